"""Noticing that a lazy map has no estimate, while computing only what the user asks for."""

from __future__ import annotations

import threading
from collections.abc import Collection

import numpy as np

from xkrige.errors import warn_from_task
from xkrige.kernels.status import MASKED, MISSING_INPUT, NOT_COMPUTED, OUTSIDE_HULL, TOO_FEW_SAMPLES
from xkrige.system.outputs import STATUS
from xkrige.system.points import Estimator, Fields
from xkrige.tiling.tiles import TileSolver

# A lock cannot be pickled with a graph, so all the watches share this one.
_LOCK = threading.Lock()
# By the status that keeps every cell from an estimate, in the order in which they are blamed.
_REASONS = {
    TOO_FEW_SAMPLES: (
        "the search finds too few samples for every cell. Check its minimums and its radius, which "
        "is in metres for longitude and latitude, and that the samples and the target have the "
        "same units, CRS and domains"
    ),
    OUTSIDE_HULL: (
        "every cell is outside the samples' hull, beyond which a triangulation does not reach. "
        "Check that the samples and the target have the same units and CRS"
    ),
    MISSING_INPUT: (
        "every cell lacks a coordinate, a covariate or its domain. Check the target's variables "
        "for NaN, and their '_FillValue' attributes"
    ),
    MASKED: (
        "the mask leaves out every cell. It must be True where a cell is wanted, a polygon must be "
        "in the target's coordinates unless both have a CRS, and a distance is in metres for "
        "longitude and latitude"
    ),
}


def empty_map_warning(status: int) -> str:
    """The message for a map in which this status keeps every cell from an estimate."""
    return f"The map is empty: {_REASONS[status]}."


class EmptyMapWatch:
    """Warns once when the last of a map's tasks turns out to be as empty as all the others.

    A cell counts as empty if it has one of the `reported` statuses.
    Each process has its own copy, so a map that a cluster shares out is not noticed.
    """

    def __init__(self, reported: Collection[int]) -> None:
        self._reported = set(reported)
        self._task_count = 0
        self._seen: set[int] = set()
        self._statuses: set[int] = set()
        self._is_settled = not reported

    def expect(self) -> int:
        """Count one more task as a part of the map, and return its number."""
        self._task_count += 1
        return self._task_count

    def see(self, task_number: int, fields: Fields) -> Fields:
        """Note what a task gave, and pass it on."""
        if self._is_settled:
            return fields
        counts = np.bincount(fields[STATUS.name].ravel())
        with _LOCK:
            if self._is_settled:
                return fields
            self._statuses |= set(np.flatnonzero(counts).tolist()) - {NOT_COMPUTED}
            self._seen.add(task_number)
            is_empty_so_far = self._statuses <= self._reported
            self._is_settled = not is_empty_so_far or len(self._seen) == self._task_count
            is_empty = self._is_settled and is_empty_so_far
        if is_empty:
            warn_from_task(
                empty_map_warning(next(status for status in _REASONS if status in self._statuses))
            )
        return fields


def solve_watched(
    watch: EmptyMapWatch,
    task_number: int,
    solver: TileSolver,
    stack_shape: tuple[int, ...],
    limits: np.ndarray | None,
    estimator: Estimator,
    *arrays: np.ndarray,
) -> Fields:
    """The task of a tile: `TileSolver.solve`, whose result the watch sees."""
    return watch.see(task_number, solver.solve(stack_shape, limits, estimator, *arrays))
