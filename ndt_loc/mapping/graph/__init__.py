"""The keyframes' poses and the robot's calibration: matches, loops and their solution."""
