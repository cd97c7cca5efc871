"""A spectrum as an aperiodic background and peaks."""
