"""What a stimulator, or any block design, does to each electrode. After bnlcas/VNS_analysis (2017)."""

STEPS = {
    "stimulation-cycles": "step:stimulation_cycles_step",
    "stimulation-spectra": "step:stimulation_spectra_step",
    "stimulation-artifact": "step:stimulation_artifact_step",
    "stimulation": "step:stimulation_step",
    "band-envelopes": "band_envelopes.step:band_envelopes_step",
}
