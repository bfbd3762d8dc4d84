"""Identification from recordings, and the choice of order."""
