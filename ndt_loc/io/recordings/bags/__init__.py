"""ROS 1, sqlite3 and MCAP bags, read without ROS."""
