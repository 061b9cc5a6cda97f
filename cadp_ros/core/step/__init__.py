"""The real-time step in C, and its binding. Start reading at `cadp_step` in step.c."""
