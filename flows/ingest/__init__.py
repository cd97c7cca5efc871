"""Putting files into a lake: converting, annotating and verifying recordings."""
