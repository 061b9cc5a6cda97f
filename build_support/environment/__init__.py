"""How `./run` fills its virtual environment. This runs there, on the standard library alone."""
