"""The closed loop, and simulated studies of it."""
