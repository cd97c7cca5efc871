"""The statistics of a hypnogram."""
