"""The parts of IRON-MCL, which ../tracker.py puts together."""
