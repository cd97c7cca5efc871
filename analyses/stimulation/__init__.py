"""What a stimulator, or any block design, does to each electrode. After bnlcas/VNS_analysis (2017)."""

STEPS = {
    "stimulation-cycles": "cycles:stimulation_cycles_step",
    "stimulation-spectra": "spectra:stimulation_spectra_step",
    "stimulation-artifact": "artifact:stimulation_artifact_step",
    "stimulation": "step:stimulation_step",
}
FUNCTIONS = {
    "stimulation_cycles": "plain:stimulation_cycles",
    "stimulation_spectra": "plain:stimulation_spectra",
    "stimulation_artifact": "plain:stimulation_artifact",
    "stimulation_effects": "plain:stimulation_effects",
}
