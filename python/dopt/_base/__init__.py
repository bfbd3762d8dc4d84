"""What everything rests on: the compiled core, checks, settings, progress and executors."""
