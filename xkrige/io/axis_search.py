"""Finding which variables of samples or a target are their coordinates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, cast

import xarray as xr

from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified
from xkrige.io.units import metres_in, stated_units


class _DegreeMarks(NamedTuple):
    """Any one of these makes a variable a longitude, or a latitude."""

    standard_name: str
    units: tuple[str, ...]
    names: tuple[str, ...]


_DEGREE_MARKS = {
    "x": _DegreeMarks(
        standard_name="longitude",
        units=("degreeseast", "degreeeast", "degreese", "degreee", "degreeswest", "degreewest"),
        names=LONGITUDES,
    ),
    "y": _DegreeMarks(
        standard_name="latitude",
        units=("degreesnorth", "degreenorth", "degreesn", "degreen", "degreessouth"),
        names=LATITUDES,
    ),
}
_ROTATED_NAMES = {
    "x": ("rlon", "gridlongitude", "srlon"),
    "y": ("rlat", "gridlatitude", "srlat"),
    "z": (),
}
# rioxarray gives these to the cells of a raster whose grid is turned.
CELL_CENTRE_NAMES = {"x": "xc", "y": "yc"}


class _Rank(NamedTuple):
    """How unlikely a variable is to be an axis. The fields are compared in this order."""

    # Such as the other points of a staggered grid, the cells' bounds, or a satellite's position.
    is_elsewhere: bool
    counts_pixels: bool
    # True longitudes and latitudes need no grid mapping, which is easily lost.
    is_rotated: bool
    is_other_kind: bool
    is_data_variable: bool
    lacks_cf_attributes: bool
    is_degrees: bool
    position_in_usual_names: int
    # Where nothing else decides, the centres of a staggered grid are its fewest points.
    size: int


def find_axes(
    dataset: xr.Dataset,
    excluded: str | None,
    prefers_degrees: bool | None,
    dims: tuple[Hashable, ...] | None = None,
) -> dict[str, str]:
    """The likeliest variable for each of "x", "y" and "z" that has one.

    `dims` are those of the variable that the axes are to place, if there is one.
    """
    found = {}
    for axis in "xyz":
        ranks = _ranks(dataset, axis, excluded, prefers_degrees, dims)
        if not ranks:
            continue
        # xarray allows any hashable name, but a coordinate's is text in all but the rarest cases.
        found[axis] = cast(str, min(ranks, key=lambda name: ranks[name]))
        if axis == "x":  # A latitude goes with a longitude, and a northing with an easting.
            prefers_degrees = is_geographic(dataset, found["x"], "x")
    return found


def _ranks(
    dataset: xr.Dataset,
    axis: str,
    excluded: str | None,
    prefers_degrees: bool | None,
    dims: tuple[Hashable, ...] | None,
) -> dict[Hashable, _Rank]:
    """Of all that have the CF attributes or a usual name. Only x and y may be data variables."""
    usual_names = (*USUAL_NAMES[axis], *_ROTATED_NAMES[axis], CELL_CENTRE_NAMES.get(axis))
    ranks = {}
    for name, variable in dataset.variables.items():
        is_data_variable = name not in dataset.coords
        if name == excluded or (axis == "z" and is_data_variable):
            continue
        is_marked = _is_marked_as_axis(dataset, name, axis)
        is_named = simplified(name) in usual_names
        if not (is_named or is_marked):
            continue
        is_degrees = is_geographic(dataset, name, axis)
        counts_pixels = variable.attrs.get("units") == "pixel"
        has_other_dims = dims is not None and not set(variable.dims) <= set(dims)
        ranks[name] = _Rank(
            is_elsewhere=has_other_dims or (variable.ndim == 0 and not is_named),
            counts_pixels=counts_pixels,
            is_rotated=is_rotated(dataset, name, axis),
            is_other_kind=axis != "z" and prefers_degrees not in (None, is_degrees),
            is_data_variable=is_data_variable,
            lacks_cf_attributes=not is_marked,
            is_degrees=is_degrees,
            position_in_usual_names=(*usual_names, simplified(name)).index(simplified(name)),
            size=0 if is_named or axis == "z" else variable.size,
        )
    return ranks


def _is_marked_as_axis(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    """Whether the variable's CF attributes, and not just its name, say that it is this axis."""
    attributes = dataset.variables[name].attrs
    if str(attributes.get("axis", "")).lower() == axis:
        return True
    if _is_projected(dataset, name, axis):
        return True
    is_angle = is_geographic(dataset, name, axis) or is_rotated(dataset, name, axis)
    return is_angle and is_described(dataset, name)


def is_described(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether the variable has attributes that say what it is."""
    attributes = dataset.variables[name].attrs
    return "units" in attributes or "standard_name" in attributes


def _is_projected(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    standard_names = (f"projection_{axis}_coordinate", f"projection_{axis}_angular_coordinate")
    return dataset.variables[name].attrs.get("standard_name") in standard_names


def is_rotated(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    """Whether the variable is the longitude, for "x", or the latitude about a rotated pole."""
    if axis not in _DEGREE_MARKS:
        return False
    standard_name = dataset.variables[name].attrs.get("standard_name")
    is_marked = standard_name == f"grid_{_DEGREE_MARKS[axis].standard_name}"
    return is_marked or simplified(name) in _ROTATED_NAMES[axis]


def is_geographic(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    """Whether the variable is a true longitude, for the axis "x", or a true latitude, for "y"."""
    if axis not in _DEGREE_MARKS:
        return False
    marks = _DEGREE_MARKS[axis]
    variable = dataset.variables[name]
    has_mark = (
        variable.attrs.get("standard_name") == marks.standard_name
        or simplified(variable.attrs.get("units", "")) in marks.units
        or simplified(name) in marks.names
    )
    if not has_mark or is_rotated(dataset, name, axis) or _is_projected(dataset, name, axis):
        return False
    return metres_in(stated_units(variable)) is None
