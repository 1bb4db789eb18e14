"""The graph as a map file keeps it."""
