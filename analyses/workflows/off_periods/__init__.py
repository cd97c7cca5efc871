"""OFF periods in multiunit activity, after Harding et al. (2023), BMC Neuroscience (OFFAD)."""

STEPS = {
    "multiunit": "step:multiunit_step",
    "off-mixtures": "step:mixtures_step",
    "off-detect": "step:detect_step",
    "off-periods": "step:periods_step",
}
