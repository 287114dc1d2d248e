"""A target: where to estimate, and what the method needs to know there."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.io.array_blocks import (
    Blocks,
    NumpyOrDask,
    VariablesByRole,
    blocks_of,
    finite_rows,
    of_role,
    with_role,
)
from xkrige.io.cells import Locator, ScalingLocator
from xkrige.io.coordinates import Axes, scaled
from xkrige.io.samples import SampleTable
from xkrige.io.times import finite_limits
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.checks import required
from xkrige.models.quantities import Quantity

if TYPE_CHECKING:
    from pyproj import CRS

TargetLike: TypeAlias = xr.Dataset | xr.DataArray | xr.Coordinates | pd.DataFrame | pd.Series

# A rectilinear grid's extent is taken from this many places along each axis, and any other
# target's from about this many cells at a time.
_EXTENT_PLACES_PER_AXIS = 17
_EXTENT_CELLS = 1e6


class PolygonPoints(NamedTuple):
    """The points that stand for some polygons, one polygon after another."""

    # Its fields also have the roles "polygon", "share" and "area".
    points: Target
    # Where each polygon's points start, and last their number.
    starts: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """A target's variables, matched to the samples and as lazy as they came.

    `make_target` builds one.
    """

    dataset: xr.Dataset
    table: SampleTable
    axes: Axes
    locator: Locator
    # The dimensions of the coordinates in array order, so x is last.
    sizes: Mapping[Hashable, int]
    # Whether each coordinate is a scalar, or has one dimension that no other has.
    is_rectilinear: bool
    # The roles are "axis", "time", "edge", "covariate", "slope", "domains" and "mask".
    fields: VariablesByRole
    # The CF bounds of the blocks that are estimated, by the name of their coordinate.
    bounds: Mapping[str, xr.Variable]
    # Where the cells are polygons.
    polygons: PolygonPoints | None = None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of a result: those of the samples' stack, then those of the cells."""
        return (*self.table.stack, *self.sizes)

    @property
    def place_sizes(self) -> dict[Hashable, int]:
        """Those of `sizes` along which the cells' places differ, and not only their times."""
        dims = {dim for axis in of_role(self.fields, "axis") for dim in axis.dims}
        return {dim: size for dim, size in self.sizes.items() if dim in dims}

    @property
    def is_list(self) -> bool:
        """Whether the cells are points along one dimension, which may be in any order."""
        return len(self.sizes) == len(self.place_sizes) == 1 and not self.is_rectilinear

    @property
    def crs(self) -> CRS | None:
        """The target's CRS, or else the samples' where the two share their coordinates."""
        if self.axes.crs is None and self.locator.conversion is None:
            return self.table.axes.crs
        return self.axes.crs

    @property
    def has_lazy_extent(self) -> bool:
        """Whether `extent` must compute lazy coordinates that are as large as the target."""
        is_lazy = any(axis.chunks is not None for axis in of_role(self.fields, "axis"))
        return is_lazy and not self.is_rectilinear

    @property
    def has_unusual_conversion(self) -> bool:
        """Whether the cells' places depend on units, or on a longitude that has no CRS."""
        both = (self.axes, self.table.axes)
        are_angles = all(axes.space.is_sphere for axes in both)
        lacks_crs = any(axes.crs is None for axes in both)
        is_implied = self.locator.conversion is not None and are_angles and lacks_crs
        return is_implied or isinstance(self.locator, ScalingLocator)

    def with_table(self, table: SampleTable) -> Target:
        """The same cells, for another table of the same samples."""
        polygons = self.polygons
        if polygons is not None:
            polygons = polygons._replace(points=polygons.points.with_table(table))
        return replace(self, table=table, polygons=polygons)

    def blocks(self, window: Mapping[Hashable, slice] | None = None) -> Blocks:
        """Every variable, or a window of each, spread over `dims`."""
        return blocks_of(self.fields, window or {}, self.dims)

    def lattice(self) -> tuple[np.ndarray, ...] | None:
        """The axes, where the target is a rectilinear grid in the samples' own coordinates."""
        if not self.is_rectilinear or self.locator.conversion is not None:
            return None
        # Multiplying turns integers into floats, and leaves floats their own precision.
        return tuple(np.atleast_1d(axis.values) * 1.0 for axis in self.scaled_axes())

    def scaled_axes(self) -> list[xr.Variable]:
        """The coordinates in the samples' units, for a target that is in their CRS."""
        axes = of_role(self.fields, "axis")
        return [scaled(axis, self.locator.scale(index)) for index, axis in enumerate(axes)]

    def extent(self, *, visits_every_cell: bool = True) -> np.ndarray | None:
        """A box of shape (2, 3) around the cells, or None if no cell has a place.

        It is only near enough for a rectilinear grid that is converted or on the sphere, and for
        any other target that is large, unless every cell is visited.
        """
        if self.polygons is not None:
            return self.polygons.points.extent(visits_every_cell=visits_every_cell)
        if self.is_rectilinear:
            corners = [_corners(self.locator, *self._coarse_grid())]
        elif visits_every_cell:
            corners = self._corners_by_window()
        else:
            corners = [self.some_points(_EXTENT_CELLS)]
        points = np.vstack(corners)
        return bounds_of(points) if len(points) else None

    def some_points(self, limit: float) -> np.ndarray:
        """The places of all the cells or, of more than about `limit`, of every nth.

        Lazy coordinates are thinned before they are computed, which bounds the memory.
        """
        if self.polygons is not None:
            return self.polygons.points.some_points(limit)
        window = {}
        for dim, length in self._sides_of_window(limit).items():
            window[dim] = slice(None, None, math.ceil(self.sizes[dim] / length))
        points = self.locator.points(dask.compute(*self._axes_within(window)))
        return points[finite_rows(points)]

    @cached_property
    def time_limits(self) -> tuple[float, float] | None:
        """The first and the last of the cells' times; None if they have none."""
        times = self.fields.get(("time", 0))
        return None if times is None else finite_limits(times.data)

    def half_sides(self, quantity: Quantity) -> np.ndarray:
        """How far the points of any cell's support lie from its centre, by lag coordinate."""
        space = self.table.space
        farthest = np.zeros(3)
        for edges in self._edges_by_window() if quantity.needs_cell_edges else [None]:
            offsets = quantity.support(edges, space.dimensions).offsets
            farthest = np.maximum(farthest, np.abs(offsets).max(axis=(0, 1)))
        if not space.is_sphere:
            return farthest
        level = np.full(3, math.hypot(farthest[0], farthest[1]))
        return np.append(level, farthest[2]) if space.has_heights else level

    def _edges_by_window(self) -> Iterator[np.ndarray]:
        """Those of the cells that have a place."""
        geometry = {key: value for key, value in self.fields.items() if key[0] in ("axis", "edge")}
        for window in self._windows():
            (blocks,) = dask.compute(blocks_of(geometry, window, self.dims))
            cells, is_placed = self.locator.cells(blocks, (1,) * len(self.table.stack))
            edges = required(cells.edges if is_placed is None else cells.take(is_placed).edges)
            if len(edges):
                yield edges

    def _coarse_grid(self) -> list[np.ndarray]:
        coarse_axes = []
        for axis in of_role(self.fields, "axis"):
            values = np.asarray(axis.values)
            values = values[np.isfinite(values)]
            low, high = (values.min(), values.max()) if values.size else (np.nan, np.nan)
            coarse_axes.append(np.linspace(low, high, _EXTENT_PLACES_PER_AXIS))
        return list(np.meshgrid(*coarse_axes, sparse=True))

    def _corners_by_window(self) -> list[np.ndarray]:
        windows = [self._axes_within(window) for window in self._windows()]
        if not self.has_lazy_extent:
            return [_corners(self.locator, *axes) for axes in windows]
        return list(
            dask.compute(*(dask.delayed(_corners)(self.locator, *axes) for axes in windows))
        )

    def _windows(self) -> Iterator[dict[Hashable, slice]]:
        sides = self._sides_of_window(_EXTENT_CELLS)
        by_dim = [
            [slice(start, start + side) for start in range(0, self.sizes[dim], side)]
            for dim, side in sides.items()
        ]
        for slices in itertools.product(*by_dim):
            yield dict(zip(sides, slices, strict=True))

    def _sides_of_window(self, cells: float) -> dict[Hashable, int]:
        """The shortest dimensions go first, so that the cells they cannot use go to the others."""
        sides = {}
        sizes = self.place_sizes
        for done, dim in enumerate(sorted(sizes, key=lambda dim: sizes[dim])):
            even_side = math.ceil(cells ** (1 / (len(sizes) - done)))
            sides[dim] = min(sizes[dim], even_side)
            cells /= sides[dim]
        return sides

    def _axes_within(self, window: Mapping[Hashable, slice]) -> list[NumpyOrDask]:
        axes = with_role("axis", of_role(self.fields, "axis"))
        return list(blocks_of(axes, window, tuple(self.sizes)).values())


def _corners(locator: Locator, *axes: np.ndarray) -> np.ndarray:
    """The lowest and the highest corner of the cells' places; no rows if they have none."""
    points = locator.points(axes)
    points = points[finite_rows(points)]
    return bounds_of(points) if len(points) else points
