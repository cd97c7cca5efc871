"""Event-locked EEG regressed on each event's predictors, at every channel and time.

The modules here are the first level. The steps before and after it have packages of their own.
"""

STEPS = {
    "event-regression": "step:event_regression_step",
    "align-clocks": "align_clocks.step:align_clocks_step",
    "group-clusters": "group_clusters.step:group_clusters_step",
    "preprocess": "preprocess.step:preprocess_step",
    "ica": "preprocess.step:ica_step",
}
