"""Learning from a recording, and auditing it."""
