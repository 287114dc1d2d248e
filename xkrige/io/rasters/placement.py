"""Where points lie among a raster's pixels.

A position counts pixels along one dimension: 0 is the centre of the first, and −0.5 its outer edge.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from xkrige.models.space import Space

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Within this many pixels of a centre or an edge, a point is on it but for round-off.
_ROUND_OFF = 1e-7
_TURN = 360.0
_NEWTON_STEPS = 8
_SETTLED = 1e-4
_PROBES = 9


@dataclass(frozen=True, eq=False)
class Positions:
    """Of some points along one dimension. They are NaN outside the raster."""

    values: np.ndarray
    size: int
    # Whether a point on the edge between two pixels belongs to the earlier one.
    edge_goes_back: bool = False
    # Whether the first pixel follows the last, as around the globe.
    is_cyclic: bool = False

    @classmethod
    def within(
        cls, values: np.ndarray, size: int, edge_goes_back: bool = False, is_cyclic: bool = False
    ) -> Positions:
        """From positions that may have round-off, or lie beyond the outer edges."""
        halves = np.rint(2 * values) / 2
        values = np.where(np.abs(values - halves) <= _ROUND_OFF, halves, values)
        is_inside = (values >= -0.5) & (values <= size - 0.5)
        if is_cyclic:
            is_inside = np.isfinite(values)
        return cls(np.where(is_inside, values, np.nan), size, edge_goes_back, is_cyclic)

    def nearest(self) -> np.ndarray:
        """The pixel that holds each point."""
        values = self._known()
        return self._index(np.ceil(values - 0.5) if self.edge_goes_back else np.floor(values + 0.5))

    def neighbours(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The pixels on either side, with their weights; just one if all points are on centres."""
        values = self._known()
        lower = np.floor(values)
        fraction = values - lower
        below = (self._index(lower), 1 - fraction)
        return [below, (self._index(np.ceil(values)), fraction)] if fraction.any() else [below]

    def _known(self) -> np.ndarray:
        return np.nan_to_num(self.values)

    def _index(self, pixels: np.ndarray) -> np.ndarray:
        inside = pixels % self.size if self.is_cyclic else np.clip(pixels, 0, self.size - 1)
        return inside.astype(np.int64)


def along(centres: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Positions among two or more centres in order, continued in a line beyond the ends."""
    if centres[0] > centres[-1]:
        return along(-centres, -coordinates)
    lower = np.clip(np.searchsorted(centres, coordinates, "right") - 1, 0, len(centres) - 2)
    return lower + (coordinates - centres[lower]) / (centres[lower + 1] - centres[lower])


def _in_same_turn(longitudes: np.ndarray, middle: float) -> np.ndarray:
    """Within half a turn of the middle. Those that are there already keep their bits."""
    return longitudes - _TURN * np.rint((longitudes - middle) / _TURN)


class Placement(ABC):
    """How a raster's last dimensions lie in its CRS."""

    @abstractmethod
    def positions(self, coordinates: Sequence[np.ndarray]) -> list[Positions]:
        """From coordinates, x first, to positions along the dimensions, x's last."""


@dataclass(frozen=True, eq=False)
class Rectilinear(Placement):
    """Each axis has a dimension of its own. Its centres may descend, and need not be even."""

    centres: tuple[np.ndarray, ...]  # x first
    is_sphere: bool

    def positions(self, coordinates: Sequence[np.ndarray]) -> list[Positions]:
        positions = []
        for axis, (centres, values) in enumerate(zip(self.centres, coordinates, strict=True)):
            is_longitude = self.is_sphere and axis == 0
            if is_longitude:
                values = _in_same_turn(values, (centres[0] + centres[-1]) / 2)
            # As in GDAL, an edge belongs to the pixel east or south of it.
            goes_back = (centres[0] > centres[-1]) == (axis == 0)
            is_cyclic = is_longitude and _circles_the_globe(centres)
            found = Positions.within(along(centres, values), len(centres), goes_back, is_cyclic)
            positions.append(found)
        return positions[::-1]


def _circles_the_globe(longitudes: np.ndarray) -> bool:
    step = abs(longitudes[-1] - longitudes[0]) / (len(longitudes) - 1)
    return bool(abs(step * len(longitudes) - _TURN) < 0.01 * step)


@dataclass(frozen=True, eq=False)
class Turned(Placement):
    """Even pixels that are rotated or sheared."""

    # Each is (x, y): the centre of the first pixel, and the step to the next column and row.
    origin: np.ndarray
    per_column: np.ndarray
    per_row: np.ndarray
    shape: tuple[int, int]
    is_sphere: bool

    def positions(self, coordinates: Sequence[np.ndarray]) -> list[Positions]:
        x, y = coordinates
        row_count, column_count = self.shape
        if self.is_sphere:
            diagonal = self.per_row[0] * row_count + self.per_column[0] * column_count
            x = _in_same_turn(x, self.origin[0] + diagonal / 2)
        offset = (x - self.origin[0], y - self.origin[1])
        rows, columns = _steps(offset, self.per_row, self.per_column)
        return [Positions.within(rows, row_count), Positions.within(columns, column_count)]


_Pair = Sequence[np.ndarray] | np.ndarray


def _steps(offset: _Pair, per_row: _Pair, per_column: _Pair) -> tuple[np.ndarray, np.ndarray]:
    """How many rows and columns make up an offset."""
    determinant = per_column[0] * per_row[1] - per_column[1] * per_row[0]
    rows = (per_column[0] * offset[1] - per_column[1] * offset[0]) / determinant
    columns = (per_row[1] * offset[0] - per_row[0] * offset[1]) / determinant
    return rows, columns


def as_turned(
    x: np.ndarray, y: np.ndarray, shape: tuple[int, int], is_sphere: bool
) -> Turned | None:
    """From the centres at `probes` of the rows and the columns; None unless they are even."""
    centres = np.stack([x, y])
    origin = centres[:, 0, 0]
    per_row = (centres[:, -1, 0] - origin) / (shape[0] - 1)
    per_column = (centres[:, 0, -1] - origin) / (shape[1] - 1)
    with np.errstate(all="ignore"):
        rows, columns = _steps(centres - origin[:, None, None], per_row, per_column)
    misses = np.abs(rows - probes(shape[0])[:, None]) + np.abs(columns - probes(shape[1]))
    is_even = (misses < _ROUND_OFF).all()
    return Turned(origin, per_column, per_row, shape, is_sphere) if is_even else None


def probes(size: int) -> np.ndarray:
    """A few pixels from the first to the last."""
    return np.linspace(0, size - 1, _PROBES).astype(int)


@dataclass(frozen=True, eq=False)
class Curvilinear(Placement):
    """Pixels that each have their own x and y, as a weather model's do."""

    x: np.ndarray
    y: np.ndarray
    is_sphere: bool

    @cached_property
    def _tree(self) -> tuple[KDTree, np.ndarray]:
        """Over the centres that have a place, with their flat numbers."""
        from scipy.spatial import KDTree

        placed = np.flatnonzero(np.isfinite(self.x + self.y))
        return KDTree(self._points(self.x.ravel()[placed], self.y.ravel()[placed])), placed

    def _points(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return Space(2, self.is_sphere).embed([x, y])

    def positions(self, coordinates: Sequence[np.ndarray]) -> list[Positions]:
        x, y = np.broadcast_arrays(*coordinates)
        found = np.full((2, *x.shape), np.nan)
        is_placed = np.isfinite(x + y)
        found[:, is_placed] = self._inverted(x[is_placed], y[is_placed])
        return [Positions.within(*each) for each in zip(found, self.x.shape, strict=True)]

    def _inverted(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Newton's method on the bilinear map from positions to places, from the nearest centre."""
        tree, placed = self._tree
        nearest = placed[tree.query(self._points(x, y))[1]]
        found = np.array(np.unravel_index(nearest, self.x.shape), float)
        last_corner = np.array(self.x.shape)[:, None] - 2
        for _ in range(_NEWTON_STEPS):
            row, column = corner = np.clip(np.nan_to_num(found), 0, last_corner).astype(int)
            down, across = found - corner
            first, right, below, last = (
                self._offsets(row + i, column + j, x, y) for i in (0, 1) for j in (0, 1)
            )
            twist = first - right - below + last
            per_row = below - first + across * twist
            per_column = right - first + down * twist
            miss = first + across * (right - first) + down * per_row
            step = np.array(_steps(miss, per_row, per_column))
            found -= step
        return np.where(np.abs(step).max(axis=0) < _SETTLED, found, np.nan)

    def _offsets(
        self, rows: np.ndarray, columns: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """From points to centres. On the sphere they are east and north, which works at a pole."""
        east = self.x[rows, columns] - x
        north = self.y[rows, columns] - y
        if not self.is_sphere:
            return np.array([east, north])
        east, north, latitude = np.radians([east, north, y])
        radius = np.cos(latitude + north)
        bend = radius * np.sin(latitude) * (1 - np.cos(east))
        return np.array([radius * np.sin(east), np.sin(north) + bend])
