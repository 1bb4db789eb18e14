"""Making ROS importable: our interfaces, and the DDS profile."""
