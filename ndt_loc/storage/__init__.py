"""Writing files safely, and the container that our own formats share."""
