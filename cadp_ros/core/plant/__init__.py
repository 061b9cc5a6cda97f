"""The plant as it is declared: dynamics, limits, noise and units."""
