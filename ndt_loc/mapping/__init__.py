"""Turning a stream of frames into a map."""
