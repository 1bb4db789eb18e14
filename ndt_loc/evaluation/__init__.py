"""Offline runs, error metrics and plots."""
