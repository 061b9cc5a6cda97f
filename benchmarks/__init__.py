"""Measurements of quality, speed and safety. `./run bench --help` lists them."""
