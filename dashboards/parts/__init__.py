"""The parts that all figures and pages share."""
