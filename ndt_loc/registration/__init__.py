"""Finding the transform between two clouds, and deciding whether to trust it."""
