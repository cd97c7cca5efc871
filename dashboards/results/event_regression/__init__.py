"""The figures and pages of `event-regression` and of the other steps of its workflow."""
