"""Zarr v3 stores that are synced when written and checked when read."""
