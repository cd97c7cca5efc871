"""From raw EEG to clean EEG: blinks, filter, reference, cropping and independent components."""

STEPS = {"preprocess": "preprocess_step:preprocess_step", "ica": "ica_step:ica_step"}
FUNCTIONS = {"preprocess": "preprocess_step:preprocess", "ica": "ica_step:ica"}
