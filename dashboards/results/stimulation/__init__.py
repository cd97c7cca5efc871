"""The figures and pages of `stimulation` and of the other steps of its workflow."""
