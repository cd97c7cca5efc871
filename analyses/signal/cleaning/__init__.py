"""Applies a `Cleaning` to a recording as its samples are read. `recipe.py` is the way in."""
