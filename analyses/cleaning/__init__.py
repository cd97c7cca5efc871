"""From raw EEG to clean EEG: blinks, filter, reference, cropping and independent components."""

STEPS = {"preprocess": "step:preprocess_step", "ica": "step:ica_step"}
FUNCTIONS = {"preprocess": "preprocessing:preprocess", "ica": "components:ica"}
