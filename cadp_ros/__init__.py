"""Learn the LQR gain of a running robot without breaking its limits."""
