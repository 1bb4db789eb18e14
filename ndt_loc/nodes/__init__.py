"""The ROS 2 nodes, one in each folder, and what starts them."""
