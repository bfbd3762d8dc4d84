"""Simulated systems, which the tests share."""
