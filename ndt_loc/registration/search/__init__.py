"""Proposing poses with no guess, and choosing among them."""
