"""Files and parameters: from what users write to what the core takes."""
