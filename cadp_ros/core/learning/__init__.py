"""From data to a better gain. It only proposes, and no limit depends on it."""
