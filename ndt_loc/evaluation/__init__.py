"""The simulator, error metrics and plots."""
