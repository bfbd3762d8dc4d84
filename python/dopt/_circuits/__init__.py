"""A result read as a circuit: which connections exist."""
