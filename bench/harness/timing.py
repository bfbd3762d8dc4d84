"""Timing on a noisy machine: contestants take turns, and only their ratios are compared."""

import gc
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def seconds(work, clock=time.perf_counter):
    start = clock()
    work()
    return clock() - start


def race(contestants, rounds, clock=time.perf_counter):
    """The median seconds of each callable, on one thread."""
    gc.collect()
    with threadpool_limits(1):
        times = [[seconds(work, clock) for work in contestants] for _ in range(rounds)]
    return np.median(times, axis=0)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def mebibytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
