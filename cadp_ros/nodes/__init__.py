"""The ROS 2 nodes. They convert messages and handle time, and hold no mathematics."""
