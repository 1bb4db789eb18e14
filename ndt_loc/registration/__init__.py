"""Finding the transform between two clouds. `register.py` lists the methods."""
