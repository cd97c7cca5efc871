"""Band amplitude and phase at 100 Hz, from a bank of Gaussian filters."""
