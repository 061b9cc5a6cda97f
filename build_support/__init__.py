"""What setup.py needs to build the step and cadp_interfaces. Nothing here is installed."""
