"""A simulated robot with a depth camera. A real robot runs it only to compile kernels."""
