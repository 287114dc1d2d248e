"""A pause in Python's collection of cycles, for work that makes many objects and drops few."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 20_000


@contextmanager
def collection_paused() -> Iterator[None]:
    """Importing and compiling would spend a quarter of their time in searching for garbage."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS:
            _skip_young_generations()
        gc.enable()


def _skip_young_generations() -> None:
    """Count all objects as old, which would otherwise take them three searches to become."""
    if gc.get_freeze_count() == 0:  # What the program itself has frozen must stay so.
        gc.freeze()
        gc.unfreeze()
