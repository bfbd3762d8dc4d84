"""Timing, peers and yardsticks, which the benchmarks share."""
