"""What was recorded of each step, and how the data were taken."""
