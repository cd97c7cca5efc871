"""Morlet power around events, its change from baseline, and inter-trial coherence."""
