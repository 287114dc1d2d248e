"""A target: where to estimate, and what the method needs to know there."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import (
    Blocks,
    NumpyOrDask,
    VariablesByRole,
    blocks_of,
    finite_rows,
    of_role,
    with_role,
)
from xkrige.io.axis_kinds import is_time
from xkrige.io.axis_search import find_axes, is_geographic
from xkrige.io.cell_sizes import cell_geometry
from xkrige.io.cells import Locator, ScalingLocator
from xkrige.io.conversions import locator_between
from xkrige.io.coordinates import Axes, check_latitudes, scaled, target_axes
from xkrige.io.covariate_slopes import covariate_slopes
from xkrige.io.crs import find_crs, with_crs
from xkrige.io.frame_targets import (
    FEATURE,
    frame_as_dataset,
    has_polygons,
    is_frame,
    without_false_axes,
)
from xkrige.io.grid_axes import check_cell_count
from xkrige.io.moving_samples import without_repeats
from xkrige.io.pixel_grids import with_world_coordinates
from xkrige.io.rasters.raster_targets import opened_if_raster
from xkrige.io.samples import SampleTable
from xkrige.io.target_variables import TargetVariables
from xkrige.io.times import TimeAxis, check_same_times, finite_limits, times_of
from xkrige.io.variables import numbers_of
from xkrige.io.vertical_axes import with_directions
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.checks import listed, required
from xkrige.models.classes import indicator_labels
from xkrige.models.quantities import Point, Quantity

if TYPE_CHECKING:
    from pyproj import CRS

TargetLike: TypeAlias = xr.Dataset | xr.DataArray | xr.Coordinates | pd.DataFrame | pd.Series

# A rectilinear grid's extent is taken from this many places along each axis, and any other
# target's from about this many cells at a time.
_EXTENT_PLACES_PER_AXIS = 17
_EXTENT_CELLS = 1e6

_MEANING_OF_AXIS = ("standard_name", "units", "positive")

_POINT = Point()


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


def as_dataset(target: TargetLike, table: SampleTable | None = None) -> xr.Dataset:
    """Any kind of target as a Dataset. A DataArray with a name is one of its variables.

    A frame's coordinates are named as those of the samples in `table`, where they are alike.
    """
    if is_frame(target):
        return frame_as_dataset(target, table)
    if isinstance(target, xr.Dataset):
        return target
    if isinstance(target, xr.Coordinates):
        return target.to_dataset()
    if isinstance(target, xr.DataArray):
        is_named = target.name is not None and target.name not in target.coords
        if is_named:
            return target.to_dataset()
        stated_crs = {key: value for key, value in target.attrs.items() if key == "crs"}
        dataset = target.coords.to_dataset().assign_attrs(stated_crs)
        # A dimension without labels, which may be a time, exists only while a variable has it.
        has_every_dim = set(target.dims) <= set(dataset.dims)
        return dataset if has_every_dim else dataset.assign(unnamed=(target.dims, target.data))
    raster = opened_if_raster(target)
    if raster is not None:
        return raster
    raise InputError(
        "The target must be an xarray object with coordinates, such as xk.grid(...), or a frame of "
        f"points or polygons; not a {type(target).__name__}. A method comes third, or as method=."
    )


def cell_like_samples(cell: Mapping[str, object], table: SampleTable) -> xr.Dataset:
    """One cell as a target. Coordinates that have the samples' names are in their CRS and units."""
    dataset = xr.Dataset(coords=cell)
    names = table.axes.names
    if not all(name in dataset.variables for name in names[:2]):
        _check_is_placed_on_the_sphere(dataset, table)
        return dataset
    for name in names:
        if name in dataset.variables and not dataset[name].attrs:
            attributes = table.dataset.variables[name].attrs
            stated = {key: attributes[key] for key in _MEANING_OF_AXIS if key in attributes}
            dataset = dataset.assign_coords({name: dataset[name].assign_attrs(stated)})
    return dataset if find_crs(dataset) is not None else with_crs(dataset, table.axes.crs)


def _check_is_placed_on_the_sphere(cell: xr.Dataset, table: SampleTable) -> None:
    """A mapping states no CRS, so beside samples in degrees its x and y could mean anything."""
    x_name = find_axes(cell, table.name, prefers_degrees=True).get("x")
    is_placed = x_name is not None and is_geographic(cell, x_name, "x")
    if table.space.is_sphere and not is_placed and find_crs(cell) is None:
        longitude, latitude = table.axes.names[:2]
        raise InputError(
            f"The samples are in degrees, and the cell has {listed(cell.variables)}. Give its "
            f"place as the samples do, as in {{{longitude!r}: ..., {latitude!r}: ...}}."
        )


def make_target(
    given: TargetLike,
    table: SampleTable,
    covariates: Sequence[str] = (),
    quantity: Quantity = _POINT,
    mask: object = None,
) -> Target:
    """Find and check what the method and the quantity need at the cells.

    `mask` is the user's: a DataArray, an array of the target's shape, or a variable's name.
    """
    dataset = as_dataset(given, table)
    if has_polygons(dataset):
        raise InputError(
            "Only kriging and simulation average over polygons. Give this call a grid, which the "
            "polygons can mask, or points."
        )
    centres = _cell_centres(with_world_coordinates(dataset), table)
    target = _with_blocks(centres, quantity) if quantity.is_average else centres
    if table.time is not None:
        target = _with_times(target, table.time)
    variables = TargetVariables(
        dataset=target.dataset,
        sizes=target.sizes,
        table=table,
        axes=replace(target.axes, crs=target.crs),
        coordinates=of_role(target.fields, "axis"),
    )
    rasters = variables.covariates(covariates)
    fields = {**target.fields, **with_role("covariate", rasters)}
    if quantity.is_derivative and rasters:
        fields |= with_role("slope", _slopes_within_classes(centres, covariates, rasters))
    if table.options.domains is not None:
        fields["domains", 0] = variables.domain_codes(table.options.domains)
    if mask is not None:
        fields["mask", 0] = variables.mask(mask)
    return replace(target, fields=fields)


def _cell_centres(dataset: xr.Dataset, table: SampleTable) -> Target:
    """A target that has nothing but its coordinates."""
    is_stated = table.options.coords is not None
    axes = target_axes(without_false_axes(dataset), table.axes, table.name, is_stated)
    directed_axes = with_directions(dataset, axes, table.dataset, table.axes)
    locator = locator_between(*directed_axes, len(table.stack))
    dataset = _without_repeated_positions(dataset, axes, table)
    coordinates = [numbers_of(dataset, name, "A coordinate", "target") for name in axes.names]
    sizes: dict[Hashable, int] = {}
    for coordinate in reversed(coordinates):
        sizes.update(coordinate.sizes)
    _check_sizes(sizes, table)
    if axes.space.is_sphere and coordinates[1].chunks is None:
        check_latitudes(scaled(coordinates[1], axes.scales[1]).values, "target")
    ranks = [coordinate.ndim for coordinate in coordinates]
    return Target(
        dataset=dataset,
        table=table,
        axes=axes,
        locator=locator,
        sizes=sizes,
        is_rectilinear=max(ranks) <= 1 and sum(ranks) == len(sizes),
        fields=with_role("axis", coordinates),
        bounds={},
    )


def _without_repeated_positions(dataset: xr.Dataset, axes: Axes, table: SampleTable) -> xr.Dataset:
    """A model's grid may be written out again for each time, as WRF's is."""
    for name in axes.names:
        variable = dataset.variables[name]
        if set(variable.dims) & set(table.stack) and set(variable.dims) - set(table.stack):
            positions = numbers_of(dataset, name, "A coordinate", "target")
            fixed = without_repeats(positions, list(table.stack))
            if fixed is not None:
                dataset = dataset.assign_coords({name: fixed})
    return dataset


def _check_sizes(sizes: dict[Hashable, int], table: SampleTable) -> None:
    for dim in sizes:
        if dim in table.moving_sizes:
            raise InputError(
                f"The target's cells move along {dim!r}, but each time's map needs the same cells. "
                f"Choose them, as in target.isel({dim}=0), or krige each time on its own."
            )
        if dim in table.stack:
            raise InputError(
                f"{dim!r} is a dimension of the target's coordinates, but the samples' "
                "coordinates lack it. Rename one, or name it in coords=."
            )
    if 0 in sizes.values():
        raise InputError(f"The target has no cells: its sizes are {sizes}.")
    check_cell_count(sizes)


def _with_times(target: Target, of_samples: TimeAxis) -> Target:
    """Add the cells' times. A dimension that they alone have comes first."""
    name = of_samples.name
    if name not in target.dataset.variables and name not in target.dataset.dims:
        raise InputError(
            f"The target has no {name!r}, so there are no times to estimate at. "
            f"{_advice_on_times(target, name)}"
        )
    axis, times = times_of(target.dataset, name, "target", like=of_samples)
    check_same_times(of_samples, axis)
    sizes = {dim: size for dim, size in times.sizes.items() if dim not in target.sizes}
    sizes |= target.sizes
    _check_sizes(sizes, target.table)
    dataset = target.dataset.set_coords(name)
    return replace(
        target, dataset=dataset, sizes=sizes, fields={**target.fields, ("time", 0): times}
    )


def _advice_on_times(target: Target, name: str) -> str:
    others = [other for other in target.dataset.variables if is_time(target.dataset, other)]
    if len(others) == 1 and others != [FEATURE]:
        return f"If its {others[0]!r} is meant, rename that to {name!r}."
    if target.dims == (FEATURE,):
        return (
            f"Give each row its time, as in frame.assign({name}=...), or repeat the rows for "
            f"many, as in frame.merge(pd.DataFrame({{{name!r}: times}}), how='cross')."
        )
    return (
        f"Give it one or many, as in target.assign_coords({name}=...) or, for a DataArray, "
        f"target.expand_dims({name}=[...])."
    )


def _with_blocks(target: Target, quantity: Quantity) -> Target:
    """Add the bounds of what is averaged over, and the cells' edges where those set its size."""
    space = target.axes.space
    quantity.check(space.dimensions)
    if quantity.needs_cell_edges:
        geometry = cell_geometry(target.dataset, target.axes, list(target.sizes))
        components = [component for edge in geometry.edges for component in edge]
        fields = with_role("axis", geometry.centres) | with_role("edge", components)
        return replace(target, fields=fields, bounds=geometry.bounds)
    sides = quantity.sides(space.dimensions)
    # The sides are lengths in the samples' space, which these targets' coordinates are not.
    if not sides or space.is_sphere or target.locator.conversion is not None:
        return target
    halves = xr.Variable("bounds", [-0.5, 0.5])
    centres = of_role(target.fields, "axis")
    bounds = {}
    for index, name in enumerate(target.axes.names):
        bounds[name] = centres[index] + halves * sides[index] / abs(target.locator.scale(index))
    return replace(target, bounds=bounds)


def _slopes_within_classes(
    target: Target, names: Sequence[str], covariates: Sequence[xr.Variable]
) -> list[xr.Variable]:
    """A gradient is that within the cell's own class, without the step at its border."""
    indicators = {name for classes in target.table.classes for name in indicator_labels(classes)}
    pairs = zip(names, covariates, strict=True)
    level = [xr.zeros_like(each) if name in indicators else each for name, each in pairs]
    if indicators.issuperset(names):  # No differences are taken, so any target will do.
        return [each for each in level for _ in target.axes.names]
    return _slopes(target, level)


def _slopes(target: Target, covariates: Sequence[xr.Variable]) -> list[xr.Variable]:
    axes = target.scaled_axes()
    is_raster = target.is_rectilinear and all(axis.size >= 2 for axis in axes)
    if not is_raster or target.locator.conversion is not None:
        raise InputError(
            "The gradient of a covariate or a varying mean is taken from its raster, so the "
            "target must be a rectilinear grid in the samples' CRS. Krige onto one."
        )
    return covariate_slopes(covariates, axes, target.axes.space)
