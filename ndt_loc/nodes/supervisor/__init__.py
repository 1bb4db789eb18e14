"""nav2_supervisor."""
