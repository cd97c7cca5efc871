"""BrainTrak's files of sleep spectra."""
