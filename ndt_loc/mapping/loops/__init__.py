"""Finding that the robot is back at a place, and bending the graph to that."""
