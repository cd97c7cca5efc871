"""Plots and review pages for OFF periods."""
