"""Band amplitude and phase at 100 Hz, from a bank of Gaussian filters."""

STEPS = {"band-envelopes": "step:band_envelopes_step"}
FUNCTIONS = {"band_envelopes": "step:band_envelopes"}
