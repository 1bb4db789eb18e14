"""Particles and their evidence, shared by the tracker and by one-shot fixes."""
