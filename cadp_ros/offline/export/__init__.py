"""A controller as C: the sources of the step, its law as tables, and a small interface."""
