"""The fit to a whole recording, with no prior knowledge of the plant."""
