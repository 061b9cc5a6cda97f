"""`cadp design`: from a rough model to all that the controller needs."""
