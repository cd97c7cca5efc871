"""The figures and pages of `compare-spectra` and of the other steps of its workflow."""
