"""What setup.py needs to build cadp_interfaces. Nothing here is installed."""
