"""The learner in a child process, so that it never delays a command."""
