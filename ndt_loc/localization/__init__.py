"""Finding and tracking a pose in a map."""
