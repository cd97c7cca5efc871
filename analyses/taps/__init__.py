"""Phone taps and force-sensor presses, put on the EEG's clock."""

STEPS = {"align-clocks": "step:align_clocks_step"}
FUNCTIONS = {"align_clocks": "align:align_clocks", "sync_sensors": "sensors:sync_sensors"}
