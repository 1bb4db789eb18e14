"""The ndt-loc command."""
