"""The data model: what a recording is, wherever its samples lie."""
