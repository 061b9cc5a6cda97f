"""The `cadp_controller` node and its parts."""
