"""A neural field model of cortex and thalamus, fitted to EEG spectra (Abeysuriya and Robinson 2016)."""

STEPS = {
    "corticothalamic-fit": "step:corticothalamic_fit_step",
    "sleep-spectra": "sleep_spectra.step:sleep_spectra_step",
}
