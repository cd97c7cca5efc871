"""What readers, side files and exporters share: MAT files, arrays on disk, and tables."""
