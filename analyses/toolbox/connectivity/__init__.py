"""Connectivity between all pairs of channels, by band."""
