"""The `cadp` command."""
