"""From raw EEG to clean EEG: blinks, filter, reference, cropping and independent components."""
