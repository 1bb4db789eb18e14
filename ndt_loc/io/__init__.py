"""Other programs' files: clouds, tables, recordings and trajectories."""
