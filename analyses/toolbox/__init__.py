"""Analyses for any lab, a package each."""
