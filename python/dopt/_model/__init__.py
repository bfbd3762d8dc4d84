"""The network's structure and nonlinearity, what is believed of it, and its simulation."""
