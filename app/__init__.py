"""A lake for electrophysiology."""
