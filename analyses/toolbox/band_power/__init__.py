"""Welch spectra and band power."""
