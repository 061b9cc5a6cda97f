"""Tools that need no ROS: simulation, design, recordings and reports."""
