"""What ROS messages, topics and tf mean, the same for a bag and a live robot."""
