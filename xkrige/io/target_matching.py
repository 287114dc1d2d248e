"""From what a user gives as the target to a `Target` that matches the samples."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import (
    of_role,
    with_role,
)
from xkrige.io.axis_kinds import is_time
from xkrige.io.axis_search import find_axes, is_geographic
from xkrige.io.cell_sizes import cell_geometry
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
from xkrige.io.targets import Target, TargetLike
from xkrige.io.times import TimeAxis, check_same_times, times_of
from xkrige.io.variables import numbers_of
from xkrige.io.vertical_axes import with_directions
from xkrige.models.checks import listed
from xkrige.models.classes import indicator_labels
from xkrige.models.quantities import Point, Quantity

if TYPE_CHECKING:
    pass


_MEANING_OF_AXIS = ("standard_name", "units", "positive")

_POINT = Point()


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
