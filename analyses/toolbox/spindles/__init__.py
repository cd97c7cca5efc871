"""Sleep spindles, by the A7 detector."""
