"""Threads for the pieces of a fit, which are far too brief to be Dask's tasks.

No piece depends on another, so their number changes no bit. There are as many threads as Dask's
threaded scheduler would use, up to a few, and none in a task on a cluster.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

import dask
from dask.system import CPU_COUNT

from xkrige.errors import is_in_worker_task

# With more, the threads would only wait for Python.
_MAX_THREADS = 4
_SERIAL_SCHEDULERS = ("synchronous", "sync", "single-threaded")

Answer = TypeVar("Answer")


def thread_count() -> int:
    """How many threads a fit may use."""
    if dask.config.get("scheduler", None) in _SERIAL_SCHEDULERS or is_in_worker_task():
        return 1
    return min(dask.config.get("num_workers", None) or CPU_COUNT, _MAX_THREADS)


def started(work: Callable[[], Answer], threads: int) -> Callable[[], Answer]:
    """Start some work on one of so many threads. Call the result to wait for its answer."""
    if threads > 1:
        return _pool(threads, os.getpid()).submit(work).result
    answer = work()
    return lambda: answer


@lru_cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so each gets a pool of its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="xkrige-fit")
