"""From messages to samples, for live topics and recordings alike. It needs no ROS."""
