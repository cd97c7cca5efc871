"""Slow waves in sleep, and how spindles couple to them."""
