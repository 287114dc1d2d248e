"""Values that wait on disk for the tasks that need them.

Dask's local schedulers hold a task's value in memory until its last user has run, and parts of the
samples have users all through a run. So a task gives a `Spilled` in place of such a value, and each
user loads it for itself. A cluster's workers spill by themselves, and get the plain value.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Generic, Self, TypeAlias, TypeVar

from xkrige.errors import InputError, is_in_worker_task
from xkrige.tiling.scratch import Scratch, current_scratch, no_room

Value = TypeVar("Value")


class Spilled(Generic[Value]):
    """A value in a file, which is deleted when nothing refers to this object any more."""

    def __init__(self, value: Value, scratch: Scratch) -> None:
        self.scratch = scratch
        self._path = scratch.new_file()
        weakref.finalize(self, _delete_if_own, self._path, os.getpid())
        try:
            with self._path.open("wb") as file:
                pickle.dump(value, file, protocol=5)
        except OSError as error:
            raise InputError(no_room(scratch.path.parent, error)) from error

    def load(self) -> Value:
        """A copy of the value, in memory."""
        try:
            with self._path.open("rb") as file:
                return pickle.load(file)
        except FileNotFoundError as error:
            raise InputError(
                f"The sorted samples in {str(self.scratch.path)!r} were deleted while a result "
                "still needed them. Make the call again."
            ) from error

    def __reduce__(self) -> tuple[Callable[[Value], MaybeSpilled[Value]], tuple[Value]]:
        """Another process may not reach the file, or may outlive it."""
        return spill, (self.load(),)

    def __deepcopy__(self, memo: object) -> Self:
        return self


MaybeSpilled: TypeAlias = Value | Spilled[Value]


def spill(value: Value) -> MaybeSpilled[Value]:
    """The value in a file, unless a cluster's worker will look after it."""
    return value if is_in_worker_task() else Spilled(value, current_scratch())


def spill_beside(other: object, value: Value) -> MaybeSpilled[Value]:
    """The value in a file, if `other` is in one."""
    return Spilled(value, other.scratch) if isinstance(other, Spilled) else value


def loaded(value: MaybeSpilled[Value]) -> Value:
    """The value itself, wherever it waits."""
    return value.load() if isinstance(value, Spilled) else value


def _delete_if_own(path: Path, process: int) -> None:
    if os.getpid() == process:
        with contextlib.suppress(OSError):
            path.unlink()
