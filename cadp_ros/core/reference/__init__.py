"""Setpoints and trajectories: where the loop aims, and how far the limits let it go."""
