"""The places at which waves are summed: scattered, or in the rows and columns of a grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xkrige.kernels.wave_launch import add_on_grid, waves_at_places


class _Grid(NamedTuple):
    """The least grid that holds some places."""

    columns: np.ndarray  # the first coordinate
    rows: np.ndarray  # the other coordinates
    # Each place's number among the nodes; None where the places are all the nodes, in order.
    nodes: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Places:
    """Rows of coordinates.

    The two ways of summing round differently. So `is_grid` says whether the whole target is one,
    and never depends on which of its cells a tile happens to have.
    """

    coordinates: np.ndarray
    is_grid: bool = False

    def __len__(self) -> int:
        return len(self.coordinates)

    def take(self, rows: np.ndarray) -> "Places":
        """Some of the places."""
        return Places(self.coordinates[rows], self.is_grid)

    def at_times(self, times: np.ndarray | None) -> "Places":
        """With any times as a last coordinate."""
        if times is None:
            return self
        return Places(np.column_stack([self.coordinates, times]), self.is_grid)

    def add_waves(
        self, fields: np.ndarray, waves: np.ndarray, scale: float, is_rough: bool
    ) -> None:
        """Add `scale` times the sum of each one's waves to contiguous (fields, places)."""
        if not self.is_grid:
            fields += waves_at_places(waves, self.coordinates, scale, is_single=is_rough)
            return
        columns, rows, nodes = self._grid
        shape = (len(fields), len(rows), len(columns))
        if nodes is None:
            add_on_grid(fields.reshape(shape), waves, columns, rows, scale, is_single=is_rough)
            return
        sums = np.zeros(shape)
        add_on_grid(sums, waves, columns, rows, scale, is_single=is_rough)
        fields += sums.reshape(len(fields), -1).take(nodes, axis=1)

    @cached_property
    def _grid(self) -> _Grid:
        first = self.coordinates[:, 0]
        others = self.coordinates[:, 1:]
        # Neighbouring cells are mostly in one row, so only the first of each run need be sorted.
        is_new_row = np.zeros(len(self), bool)
        for axis in others.T:
            is_new_row[1:] |= axis[1:] != axis[:-1]
        starts = np.append(0, np.flatnonzero(is_new_row))
        lengths = np.diff(starts, append=len(self))
        width = lengths[0]
        if (lengths == width).all() and (first.reshape(-1, width) == first[:width]).all():
            return _Grid(columns=first[:width], rows=others[starts], nodes=None)
        rows, row_of_run = np.unique(others[starts], axis=0, return_inverse=True)
        columns, column_of_place = np.unique(first, return_inverse=True)
        nodes = np.repeat(row_of_run.ravel(), lengths) * len(columns) + column_of_place
        return _Grid(columns=columns, rows=rows, nodes=nodes)
