"""From a problem, its certificates and a model to the tables that the step reads."""
