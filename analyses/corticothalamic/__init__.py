"""A neural field model of cortex and thalamus, fitted to EEG spectra (Abeysuriya and Robinson 2016)."""

STEPS = {"corticothalamic-fit": "step:corticothalamic_fit_step"}
FUNCTIONS = {
    "fit_corticothalamic": "labelled:fit_corticothalamic",
    "track_corticothalamic": "labelled:track_corticothalamic",
    "corticothalamic_spectrum": "labelled:corticothalamic_spectrum",
}
