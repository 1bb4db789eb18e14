"""The command line's ROS side: the player, the simulated robot, the check and the demo."""
