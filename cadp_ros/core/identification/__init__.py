"""From samples to an estimate of the plant, and to the set of plants that fit them.

These modules take samples as they come. `recording` fits a whole log at once.
"""
