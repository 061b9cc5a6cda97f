"""From samples to an estimate of the plant, and to the set of plants that fit them."""
