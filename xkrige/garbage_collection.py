"""A pause in Python's collection of cycles, for work that makes many objects and drops few."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 20_000


@contextmanager
def collection_paused(*, once: bool = True) -> Iterator[None]:
    """Imports, compiling and large graphs would spend much of their time in searches for garbage.

    Work that a process does only `once` is also spared the searches that would follow it. Work
    that is repeated is not, or its garbage might pile up.
    """
    thresholds = gc.get_threshold()
    if thresholds[0] == 0 or not gc.isenabled():
        yield
        return
    # Not `gc.disable()`. Dask notes that state as it is imported, and restores it after each slice.
    gc.set_threshold(0)
    try:
        yield
    finally:
        if once and gc.get_count()[0] > _MANY_OBJECTS:
            _skip_young_generations()
        gc.set_threshold(*thresholds)


def _skip_young_generations() -> None:
    """Count all objects as old, which would otherwise take them three searches to become."""
    if gc.get_freeze_count() == 0:  # What the program itself has frozen must stay so.
        gc.freeze()
        gc.unfreeze()
