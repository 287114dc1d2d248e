"""Finding the coordinates of samples and targets, and what they mean."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import find_crs, parse_crs
from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified
from xkrige.io.variables import variable_of
from xkrige.models.checks import checked_names, listed
from xkrige.models.space import Space

if TYPE_CHECKING:
    from pyproj import CRS

_WGS84 = 4326


@dataclass(frozen=True)
class Axes:
    """The coordinates' names, x first, and what they mean."""

    names: tuple[str, ...]
    space: Space
    crs: CRS | None


class _DegreeMarks(NamedTuple):
    """Any one of these makes a variable a longitude, or a latitude."""

    standard_name: str
    units: tuple[str, ...]
    names: tuple[str, ...]


_DEGREE_MARKS = {
    "x": _DegreeMarks(
        standard_name="longitude",
        units=("degreeseast", "degreeeast", "degreese", "degreee"),
        names=LONGITUDES,
    ),
    "y": _DegreeMarks(
        standard_name="latitude",
        units=("degreesnorth", "degreenorth", "degreesn", "degreen"),
        names=LATITUDES,
    ),
}


class _Rank(NamedTuple):
    """How unlikely a variable is to be an axis. The fields are compared in this order."""

    # The axes of a rotated pole are degrees that no sphere formula may be applied to.
    is_rotated: bool
    is_data_variable: bool
    lacks_cf_attributes: bool
    is_degrees: bool
    position_in_usual_names: int


def sample_axes(dataset: xr.Dataset, name: str | None, coords: str | Sequence[str] | None) -> Axes:
    """The axes that `coords` names, or else those found among all the variables but `name`."""
    if coords is not None:
        return _stated_axes(dataset, coords)
    found = _find_axes(dataset, excluded=name, prefers_degrees=None)
    if "z" in found and dataset[found["z"]].ndim == 0:
        del found["z"]
    is_line = list(found) == ["x"] and not _has_possible_y(dataset, found["x"])
    if not is_line and not ("x" in found and "y" in found):
        raise InputError(
            f"No x and y coordinates were found among {listed(dataset.variables)}. "
            "Name them, x first, as in coords=('easting', 'northing')."
        )
    return _described_axes(dataset, tuple(found.values()))


def _stated_axes(dataset: xr.Dataset, coords: str | Sequence[str]) -> Axes:
    names = checked_names("coords", coords)
    if not 1 <= len(names) <= 3:
        raise InputError(f"coords={coords!r} must name one, two or three coordinates, x first.")
    for name in names:
        variable_of(dataset, name, "coords")
    return _described_axes(dataset, names)


def _has_possible_y(dataset: xr.Dataset, x_name: str) -> bool:
    """Whether another coordinate beside x might be a y with an unusual name."""
    for other in dataset.drop_vars(x_name).coords.values():
        is_index = other.name in other.dims
        if not is_index and other.dims == dataset[x_name].dims and other.dtype.kind == "f":
            return True
    return False


def target_axes(target: xr.Dataset, samples: Axes, name: str, is_stated: bool) -> Axes:
    """The target's axes that match the samples', by name where it has the same names.

    `name` is the variable to estimate. `is_stated` says that the user named the samples' axes, so
    that the target may have more.
    """
    found = _find_axes(target, excluded=name, prefers_degrees=samples.space.is_sphere)
    count = len(samples.names)
    shares_horizontal_names = all(axis in target.variables for axis in samples.names[:2])
    names = []
    for axis, sample_name in zip("xyz", samples.names, strict=False):
        if sample_name in target.variables and (axis == "z" or shares_horizontal_names):
            names.append(sample_name)
        elif axis in found:
            names.append(found[axis])
    has_more_axes = any(target[found[axis]].ndim > 0 for axis in "xyz"[count:] if axis in found)
    if len(names) < count or (has_more_axes and not is_stated):
        available = dict.fromkeys([*found.values(), *target.coords])
        raise InputError(
            f"The samples lie on {listed(samples.names)}, but the target has "
            f"{listed(available)}. Give both the same axes, "
            "or name those to use, as in coords=('x', 'y'). A single level is a scalar z."
        )
    return _described_axes(target, tuple(names))


def _find_axes(
    dataset: xr.Dataset, excluded: str | None, prefers_degrees: bool | None
) -> dict[str, str]:
    """The likeliest variable for each of "x", "y" and "z" that has one."""
    found = {}
    for axis in "xyz":
        candidates = _candidates(dataset, axis, excluded)
        if not candidates:
            continue
        if axis != "z" and prefers_degrees is not None:
            candidates.sort(key=lambda name: _is_degrees(dataset, name, axis) != prefers_degrees)
        # xarray allows any hashable name, but a coordinate's is text in all but the rarest cases.
        found[axis] = cast(str, candidates[0])
        if axis == "x":  # A latitude goes with a longitude, and a northing with an easting.
            prefers_degrees = _is_degrees(dataset, found["x"], "x")
    return found


def _candidates(dataset: xr.Dataset, axis: str, excluded: str | None) -> list[Hashable]:
    """Likeliest first: by CF attributes, then by name. Only x and y may be data variables."""
    usual_names = USUAL_NAMES[axis]
    ranks = {}
    for name, variable in dataset.variables.items():
        is_data_variable = name not in dataset.coords
        if name == excluded or (axis == "z" and is_data_variable):
            continue
        is_marked = _is_marked_as_axis(dataset, name, axis)
        if simplified(name) in usual_names:
            position = usual_names.index(simplified(name))
        elif is_marked:
            position = len(usual_names)
        else:
            continue
        ranks[name] = _Rank(
            is_rotated=str(variable.attrs.get("standard_name", "")).startswith("grid_l"),
            is_data_variable=is_data_variable,
            lacks_cf_attributes=not is_marked,
            is_degrees=_is_degrees(dataset, name, axis),
            position_in_usual_names=position,
        )
    return sorted(ranks, key=lambda name: ranks[name])


def _is_marked_as_axis(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    """Whether the variable's CF attributes, and not just its name, say that it is this axis."""
    attributes = dataset.variables[name].attrs
    if str(attributes.get("axis", "")).lower() == axis:
        return True
    if attributes.get("standard_name") == f"projection_{axis}_coordinate":
        return True
    is_described = "units" in attributes or "standard_name" in attributes
    return is_described and _is_degrees(dataset, name, axis)


def _is_degrees(dataset: xr.Dataset, name: Hashable, axis: str) -> bool:
    """Whether the variable is a longitude, for the axis "x", or a latitude, for "y"."""
    if axis not in _DEGREE_MARKS:
        return False
    marks = _DEGREE_MARKS[axis]
    attributes = dataset.variables[name].attrs
    return (
        attributes.get("standard_name") == marks.standard_name
        or simplified(attributes.get("units", "")) in marks.units
        or simplified(name) in marks.names
    )


def _described_axes(dataset: xr.Dataset, names: tuple[str, ...]) -> Axes:
    """Add the CRS, and whether the coordinates are on the sphere."""
    crs = find_crs(dataset)
    if len(names) == 1:
        return Axes(names=names, space=Space(1), crs=crs)
    x, y = names[:2]
    if _is_degrees(dataset, x, "y") and _is_degrees(dataset, y, "x"):
        raise InputError(f"coords puts {x!r} first, but x comes first: coords=({y!r}, {x!r}).")
    is_sphere = _is_degrees(dataset, x, "x") and _is_degrees(dataset, y, "y")
    if crs is not None:
        if is_sphere and (crs.is_projected or crs.is_derived):
            # The CRS is that of other coordinates; these degrees are in the one it is based on.
            crs = crs.source_crs or crs.geodetic_crs
        else:
            is_sphere = is_sphere or crs.is_geographic
    return Axes(names=names, space=Space(len(names), is_sphere), crs=crs)


def conversion(source: Axes, destination: Axes) -> tuple[str, str] | None:
    """The two CRSs, as WKT, if a target's coordinates must be converted to the samples'."""
    if source.space.dimensions < 2 or _are_alike(source, destination):
        return None
    source_crs = _stated_or_usual_crs(source)
    destination_crs = _stated_or_usual_crs(destination)
    if source_crs is None or destination_crs is None:
        lacking = "target" if source_crs is None else "samples"
        raise InputError(
            "One of samples and target is in degrees and the other is not, and there is no CRS "
            f"for the {lacking}. Give it, with crs= in xk.grid or xk.read_samples."
        )
    return source_crs.to_wkt(), destination_crs.to_wkt()


def _are_alike(first: Axes, second: Axes) -> bool:
    """Axes without a CRS are taken to share the others', unless only one pair is degrees."""
    if first.space.is_sphere != second.space.is_sphere:
        return False
    if first.crs is None or second.crs is None:
        return True
    return first.crs.equals(second.crs, ignore_axis_order=True)


def _stated_or_usual_crs(axes: Axes) -> CRS | None:
    if axes.crs is None and axes.space.is_sphere:
        return parse_crs(_WGS84)
    return axes.crs


def check_latitudes(latitudes: np.ndarray, owner: str) -> None:
    """Refuse latitudes beyond the poles. `owner` is a word for what holds them."""
    if (np.abs(latitudes) > 90 + 1e-9).any():
        raise InputError(
            f"A latitude in the {owner} is {np.nanmax(np.abs(latitudes)):g}, beyond ±90. Longitude "
            "and latitude may be swapped; if they are not degrees, give their projected CRS."
        )


def wrapped_degrees(degrees: xr.Variable) -> xr.Variable:
    """The same angles, from −180 up to 180."""
    return (degrees + 180) % 360 - 180
