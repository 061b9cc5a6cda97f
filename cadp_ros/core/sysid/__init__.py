"""System identification: from a whole recording to a model, with no prior knowledge."""
