"""What is done with each raw frame, whether mapping or localizing."""
