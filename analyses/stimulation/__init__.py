"""What a stimulator, or any block design, does to each electrode. After bnlcas/VNS_analysis (2017)."""

STEPS = {
    "stimulation-cycles": "steps:stimulation_cycles_step",
    "stimulation-spectra": "steps:stimulation_spectra_step",
    "stimulation-artifact": "steps:stimulation_artifact_step",
    "stimulation": "steps:stimulation_step",
}
FUNCTIONS = {
    "stimulation_cycles": "functions:stimulation_cycles",
    "stimulation_spectra": "functions:stimulation_spectra",
    "stimulation_artifact": "functions:stimulation_artifact",
    "stimulation_effects": "functions:stimulation_effects",
}
