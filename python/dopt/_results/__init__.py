"""What was learned: the result, its predictions, its summary and its file."""
