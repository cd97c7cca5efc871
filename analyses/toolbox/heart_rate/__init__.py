"""Heartbeats and heart rate from an EKG lead."""
