"""NDT maps: building, merging and the forms that matching needs."""
