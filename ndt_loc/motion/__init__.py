"""Following a robot from frame to frame by its wheels and its views, either of which may fail."""
