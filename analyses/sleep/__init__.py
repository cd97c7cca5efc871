"""Unit-area spectra of sliding 30 s blocks, with artifacts left out (Abeysuriya and Robinson 2016)."""

STEPS = {"sleep-spectra": "step:sleep_spectra_step"}
FUNCTIONS = {"sleep_spectra": "spectra:sleep_spectra"}
