"""Phone taps and force-sensor presses, put on the EEG's clock."""
