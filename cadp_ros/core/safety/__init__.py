"""The shields. Nothing here imports from identification, learning or the solver's side."""
