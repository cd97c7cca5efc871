"""OFF periods in multiunit activity, after Harding et al. (2023), BMC Neuroscience (OFFAD)."""

STEPS = {
    "multiunit": "steps:multiunit_step",
    "off-mixtures": "steps:mixtures_step",
    "off-detect": "steps:detect_step",
    "off-periods": "steps:periods_step",
}
FUNCTIONS = {
    "multiunit_activity": "functions:multiunit_activity",
    "off_mixtures": "functions:off_mixtures",
    "off_periods": "functions:off_periods",
    "curate_off_periods": "functions:curate_off_periods",
}
