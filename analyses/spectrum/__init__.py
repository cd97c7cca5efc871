"""Welch spectra and band power."""

STEPS = {"band-power": "step:band_power_step"}
FUNCTIONS = {"band_power": "step:band_power"}
