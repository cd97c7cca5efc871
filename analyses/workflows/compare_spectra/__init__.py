"""Resting EEG band power compared within people and between groups, after the VIPA study's method."""

STEPS = {
    "resting-spectrum": "step:resting_spectrum_step",
    "compare-spectra": "step:compare_spectra_step",
}
