"""Timing jobs in turn, so that a slow minute on the machine slows them all alike."""

import time
from collections.abc import Callable

import numpy as np

ROUNDS = 5


def seconds(job: Callable, clock=time.perf_counter):
    start = clock()
    job()
    return clock() - start


def in_turn(*jobs: Callable, rounds=ROUNDS, clock=time.perf_counter):
    """The times of each job, a row for each, from rounds in which every job runs once."""
    return np.array([[seconds(job, clock) for job in jobs] for _ in range(rounds)]).T


def median_and_range(ratios, digits=1):
    """As in "21.3× (20.1 to 22.8)"."""
    low, middle, high = (f"{ratio:.{digits}f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
    return f"{middle}× ({low} to {high})"


def print_header(*titles):
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)
