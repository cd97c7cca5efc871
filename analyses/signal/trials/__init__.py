"""The trials of conditions, for the analyses that average around events."""
