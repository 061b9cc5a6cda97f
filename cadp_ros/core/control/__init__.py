"""The loop that joins the other parts, one sample at a time."""
