"""Improving a pose that is roughly right: costs, solvers, and how firmly it is held."""
