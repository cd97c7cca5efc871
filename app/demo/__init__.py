"""A simulated lab."""
