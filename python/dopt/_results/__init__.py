"""What was learned: the result, its steps, diagnostics, summary and export."""
