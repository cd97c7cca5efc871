"""The style sheet and the pages that are not made in Python."""
