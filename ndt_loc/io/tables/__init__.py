"""Text files of numbers, as people and programs write them."""
