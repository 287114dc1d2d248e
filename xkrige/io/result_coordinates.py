"""The coordinates that a result takes from its target and its samples."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xkrige.io.axis_units import crs_unit_size
from xkrige.io.crs import cf_axis_attributes, with_crs, without_grid_mappings
from xkrige.io.frame_targets import columns_of
from xkrige.io.targets import Target
from xkrige.io.variables import Attributes


def result_coordinates(target: Target) -> xr.Dataset:
    """The target's coordinates, the stack's, the cells' bounds and the CRS."""
    stack = target.table.coordinates(target.table.stack)
    result = _target_coordinates(target)
    result = result.drop_vars([*stack.variables, *target.table.stack], errors="ignore")
    result = result.assign_coords(stack.coords).assign_coords(_scalars_of_samples(target))
    # The attributes are edited from here on, and those of the inputs must stay as they are.
    result = result.copy()
    for name, bounds in target.bounds.items():
        result = result.assign_coords({f"{name}_bounds": xr.Variable(bounds.dims, bounds.data)})
        result[name].attrs["bounds"] = f"{name}_bounds"
    _make_storable(result)
    for name, cf_axis in zip(target.axes.names, "XYZ", strict=False):
        result[name].attrs = {**_axis_attributes(target, cf_axis), **result[name].attrs}
    result.attrs = {}
    return with_crs(result, target.crs)


def _target_coordinates(target: Target) -> xr.Dataset:
    """Those that lie along the cells, and the axes' CF bounds unless blocks bring new ones."""
    dataset = target.dataset
    names = [*target.axes.names, *columns_of(dataset)]
    coordinates = without_grid_mappings(dataset.set_coords(names).coords.to_dataset())
    kept_bounds = set()
    for name in target.axes.names:
        bounds_name = coordinates[name].attrs.get("bounds")
        if bounds_name in dataset.variables:
            coordinates = coordinates.assign_coords({bounds_name: dataset.variables[bounds_name]})
            if name not in target.bounds:
                kept_bounds.add(bounds_name)
    unrelated = [
        name
        for name, variable in coordinates.variables.items()
        if not set(variable.dims) <= set(target.sizes) and name not in kept_bounds
    ]
    return coordinates.drop_vars(unrelated)


def _scalars_of_samples(target: Target) -> dict[Hashable, xr.Variable]:
    """The samples' scalar coordinates, such as the date of one slice."""
    coordinates = without_grid_mappings(target.table.dataset.coords.to_dataset())
    taken = {*target.axes.names, *target.table.axes.names, *target.dims, target.table.options.time}
    taken |= {name for name, array in target.dataset.coords.items() if array.ndim > 0}
    return {
        name: variable
        for name, variable in coordinates.variables.items()
        if variable.ndim == 0 and name not in taken
    }


def _make_storable(result: xr.Dataset) -> None:
    """Drop the encodings of the inputs' files, and leave only attributes that netCDF can hold."""
    for variable in result.variables.values():
        encoding = variable.encoding
        variable.encoding = {"calendar": encoding["calendar"]} if "calendar" in encoding else {}
        variable.attrs = {key: _storable(value) for key, value in variable.attrs.items()}
        if variable.attrs.get("bounds") not in result.variables:
            variable.attrs.pop("bounds", None)


def _storable(value: object) -> object:
    """Numbers, text and flat lists of them stay as they are. Anything else becomes text."""
    if np.asarray(value, object).ndim < 2 and np.asarray(value).dtype.kind in "fiuU":
        return value
    return str(value)


def _axis_attributes(target: Target, cf_axis: str) -> Attributes:
    """What GDAL and other CF readers need to place the grid."""
    attributes = {} if cf_axis == "Z" else _horizontal_attributes(target, cf_axis)
    if target.is_rectilinear:
        attributes["axis"] = cf_axis
    return attributes


def _horizontal_attributes(target: Target, cf_axis: str) -> Attributes:
    axes = target.axes
    unit = axes.units["XY".index(cf_axis)]
    attributes: Attributes = {}
    if axes.space.is_sphere and not axes.is_rotated and unit.size == 1:
        if cf_axis == "X":
            return {"standard_name": "longitude", "units": "degrees_east"}
        return {"standard_name": "latitude", "units": "degrees_north"}
    if target.crs is not None:
        attributes = cf_axis_attributes(target.crs, cf_axis)
        attributes.pop("axis", None)
        # A target that states no units has the samples', which need not be those of their CRS.
        if unit.text is not None and unit.size not in (None, crs_unit_size(target.crs)):
            attributes["units"] = unit.text
    return attributes
