"""ndt_mapper."""
