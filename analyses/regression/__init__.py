"""The first level: event-locked EEG regressed on each event's predictors, at every channel and time."""

STEPS = {"event-regression": "step:event_regression_step"}
FUNCTIONS = {"event_regression": "functions:event_regression"}
