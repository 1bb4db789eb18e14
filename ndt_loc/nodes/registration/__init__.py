"""registration_server."""
