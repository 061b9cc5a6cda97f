"""The real-time step in C, and its binding. Start reading at `cadp_take_step` in step.c."""
