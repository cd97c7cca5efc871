"""Heartbeats and heart rate from an EKG lead."""

STEPS = {"heart-rate": "step:heart_rate_step"}
FUNCTIONS = {"heart_rate": "step:heart_rate"}
