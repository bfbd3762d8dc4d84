"""Saved files: the archive, and the versions of the format."""
