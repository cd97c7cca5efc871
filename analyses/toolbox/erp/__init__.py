"""Event-related potentials: averages by condition, difference waves and window measures."""
