"""Point clouds and meshes. `formats.py` lists the formats."""
