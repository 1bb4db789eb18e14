"""Finding every place in the map where some views may have been taken."""
