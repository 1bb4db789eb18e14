"""Files: clouds, maps, trajectories and recordings."""
