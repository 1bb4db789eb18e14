"""Rigid transforms, small linear algebra and spatial hashing."""
