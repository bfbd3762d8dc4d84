"""Time and memory. Its test files are the regression suite."""
