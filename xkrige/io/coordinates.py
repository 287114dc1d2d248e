"""The coordinates of samples and targets, and what they mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn_once
from xkrige.io.axis_kinds import is_time, is_vertical
from xkrige.io.axis_search import find_axes, is_described, is_geographic, is_rotated
from xkrige.io.axis_units import (
    AxisUnit,
    angle_unit,
    largest_magnitude,
    length_unit,
    vertical_unit,
)
from xkrige.io.crs import base_crs, find_crs, has_rotated_pole
from xkrige.io.names import LONGITUDES, USUAL_NAMES, simplified
from xkrige.io.units import size_ratio, stated_units
from xkrige.io.variables import variable_of
from xkrige.io.vertical_axes import matching_z
from xkrige.models.checks import checked_names, listed
from xkrige.models.space import Space

if TYPE_CHECKING:
    from pyproj import CRS

# Longitudes may run on past 360, as a track's do where it has been unwrapped.
_LONGITUDE_LIMIT = 720
_LATITUDE_LIMIT = 90


@dataclass(frozen=True, kw_only=True)
class Axes:
    """The coordinates' names, x first, and what they mean."""

    names: tuple[str, ...]
    space: Space
    crs: CRS | None
    units: tuple[AxisUnit, ...]
    # What each is multiplied by to lie in `space`. That has degrees and metres on the sphere, and
    # elsewhere the unit of x.
    scales: tuple[float, ...]
    # Whether x and y are angles about a rotated pole, whose CRS may be missing.
    is_rotated: bool = False

    def horizontal(self) -> Axes:
        """Just x and y."""
        space = Space(2, self.space.is_sphere)
        return replace(
            self, names=self.names[:2], space=space, units=self.units[:2], scales=self.scales[:2]
        )

    def unscaled(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From coordinates in `space` back to the axes' own units."""
        return [values / scale for values, scale in zip(coordinates, self.scales, strict=True)]


def sample_axes(
    dataset: xr.Dataset,
    name: str | None,
    coords: str | Sequence[str] | None,
    time: str | None = None,
) -> Axes:
    """The axes that `coords` names, or else those found among all the variables but `name`."""
    names = _found_names(dataset, name, time) if coords is None else _stated_names(dataset, coords)
    return _described_axes(dataset, names, find_crs(dataset, name, names[0]))


def _found_names(dataset: xr.Dataset, name: str | None, time: str | None) -> tuple[str, ...]:
    dims = dataset.variables[name].dims if name in dataset.variables else None
    found = find_axes(dataset, name, None, dims)
    if "x" in found and _yields_to_projected_axes(dataset, found["x"], name):
        projected = find_axes(dataset, name, False, dims)
        if "y" in projected and not is_geographic(dataset, projected["y"], "y"):
            found = projected
    if "z" in found and dataset[found["z"]].ndim == 0:
        del found["z"]
    is_line = list(found) == ["x"] and not _has_possible_y(dataset, found["x"], time)
    if not is_line and not ("x" in found and "y" in found):
        raise InputError(
            f"No x and y coordinates were found among {listed(dataset.variables)}. "
            "Name them, x first, as in coords=('easting', 'northing')."
        )
    return tuple(found.values())


def _yields_to_projected_axes(dataset: xr.Dataset, x_name: str, name: str | None) -> bool:
    """A projected CRS outranks a longitude, unless that is declared to be the axis."""
    if not is_geographic(dataset, x_name, "x") or "axis" in dataset.variables[x_name].attrs:
        return False
    crs = find_crs(dataset, name)
    return crs is not None and crs.is_projected


def _stated_names(dataset: xr.Dataset, coords: str | Sequence[str]) -> tuple[str, ...]:
    names = checked_names("coords", coords)
    _check_has_no_time(dataset, names)
    if not 1 <= len(names) <= 3:
        raise InputError(f"coords={coords!r} must name one, two or three coordinates, x first.")
    for name in names:
        variable_of(dataset, name, "coords")
    return names


def _check_has_no_time(dataset: xr.Dataset, names: tuple[str, ...]) -> None:
    """A time in plain numbers may serve as one of three axes."""
    for name in (name for name in names if name in dataset.variables and is_time(dataset, name)):
        others = tuple(other for other in names if other != name)
        if others and (len(names) > 3 or dataset.variables[name].dtype.kind in "mM"):
            raise InputError(
                f"{name!r} holds times, and coords names only the axes of space. Give "
                f"coords={others!r} and time={name!r}."
            )


def _has_possible_y(dataset: xr.Dataset, x_name: str, time: str | None) -> bool:
    """Whether another coordinate beside x might be a y with an unusual name."""
    for other in dataset.drop_vars(x_name).coords.values():
        is_taken = other.name in other.dims or other.name == time
        if not is_taken and other.dims == dataset[x_name].dims and other.dtype.kind == "f":
            return True
    return False


def target_axes(target: xr.Dataset, samples: Axes, name: str, is_stated: bool) -> Axes:
    """The target's axes that match the samples', by name where it has the same names.

    `name` is the variable to estimate. `is_stated` says that the user named the samples' axes, so
    that the target may have more.
    """
    names = _matching_names(target, samples, name, is_stated)
    crs = find_crs(target, x_name=names[0])
    has_no_other_crs = crs is None or crs == samples.crs
    if has_no_other_crs and _repeats_axes(target, names, samples):
        axes = _axes_in(target, names, samples.space, samples.crs, samples.is_rotated)
    else:
        axes = _described_axes(target, names, crs)
    return axes if crs is not None else _with_units_of_samples(axes, samples)


def _matching_names(
    target: xr.Dataset, samples: Axes, name: str, is_stated: bool
) -> tuple[str, ...]:
    found = find_axes(target, name, samples.space.is_sphere)
    count = len(samples.names)
    shares_horizontal_names = all(
        axis in target.variables and target[axis].attrs.get("units") != "pixel"
        for axis in samples.names[:2]
    )
    # Where X is the northing, as in Gauss-Krüger tables, a raster's x is still the easting.
    has_crossed_names = (found.get("y"), found.get("x")) == samples.names[:2]
    if has_crossed_names and not is_stated and find_crs(target) is not None:
        shares_horizontal_names = False
    if count == 3 and "z" not in found and (z := matching_z(target, samples.names[2])):
        found["z"] = z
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
            f"{listed(available)}. Give both the same axes, under the same names, "
            "or name those to use, as in coords=('x', 'y'). A single level is a scalar z."
        )
    return tuple(names)


def _repeats_axes(target: xr.Dataset, names: tuple[str, ...], samples: Axes) -> bool:
    """Whether a target has the samples' x and y, and nothing says otherwise."""
    if names[:2] != samples.names[:2]:
        return False
    if is_geographic(target, names[0], "x"):
        return not samples.space.is_sphere and not is_described(target, names[0])
    return samples.is_rotated or not is_described(target, names[0])


def _with_units_of_samples(axes: Axes, samples: Axes) -> Axes:
    """On a plane, a target with neither a CRS nor units has the samples' units, not their CRS's."""
    if axes.space.is_sphere or samples.space.is_sphere:
        return axes
    units = [
        samples.units[index] if unit.text is None and index < 2 else unit
        for index, unit in enumerate(axes.units)
    ]
    return replace(axes, units=tuple(units))


def _described_axes(dataset: xr.Dataset, names: tuple[str, ...], crs: CRS | None) -> Axes:
    """Settle whether the coordinates are on the sphere, and whether the CRS is theirs."""
    if len(names) == 1:
        return _axes_in(dataset, names, Space(1), crs, rotated=False)
    x, y = names[:2]
    is_true = is_geographic(dataset, x, "x") and is_geographic(dataset, y, "y")
    is_swapped = is_geographic(dataset, x, "y") and is_geographic(dataset, y, "x")
    if is_swapped or (is_rotated(dataset, x, "y") and is_rotated(dataset, y, "x")):
        raise InputError(f"coords puts {x!r} first, but x comes first: coords=({y!r}, {x!r}).")
    rotated = is_rotated(dataset, x, "x") and is_rotated(dataset, y, "y")
    if crs is None or (rotated and not has_rotated_pole(crs)):
        return _axes_in(dataset, names, Space(len(names), is_true), None, rotated)
    if is_true and _lie_beside_crs(dataset, x, y, crs):
        return _axes_in(dataset, names, Space(len(names), True), base_crs(crs), rotated=False)
    space = Space(len(names), crs.is_geographic)
    return _axes_in(dataset, names, space, crs, has_rotated_pole(crs))


def _lie_beside_crs(dataset: xr.Dataset, x: str, y: str, crs: CRS) -> bool:
    """Whether a longitude and latitude are true ones, while the CRS is that of other axes."""
    is_curvilinear = dataset.variables[x].ndim > 1
    if has_rotated_pole(crs):
        # rioxarray labels the x of any geographic CRS a longitude, even about a rotated pole.
        is_named_x = simplified(x) in USUAL_NAMES["x"] and simplified(x) not in LONGITUDES
        return is_curvilinear or not is_named_x
    if crs.is_geographic:
        return False
    if is_curvilinear and is_described(dataset, x):
        return True
    are_angles = (
        largest_magnitude(dataset.variables[x]) <= _LONGITUDE_LIMIT
        and largest_magnitude(dataset.variables[y]) <= _LATITUDE_LIMIT
    )
    other_x = find_axes(dataset, None, False).get("x", x)
    if are_angles and not is_curvilinear and not is_described(dataset, x) and other_x == x:
        warn_once(
            f"{x!r} and {y!r} are taken as degrees, as their names and values suggest, but the CRS "
            f"{crs.name!r} is projected. Correct the CRS or, if they are in it, rename them "
            "x and y."
        )
    return are_angles


def _axes_in(
    dataset: xr.Dataset, names: tuple[str, ...], space: Space, crs: CRS | None, rotated: bool
) -> Axes:
    """Add the coordinates' units."""
    variables = [dataset.variables[name] for name in names]
    if space.is_sphere:
        units = [
            angle_unit(variables[0], crs, _LONGITUDE_LIMIT),
            angle_unit(variables[1], crs, _LATITUDE_LIMIT),
        ]
    else:
        units = [length_unit(name, dataset.variables[name], crs) for name in names[:2]]
    units += [vertical_unit(name, dataset.variables[name], crs) for name in names[2:]]
    common_size = 1.0 if space.is_sphere else units[0].size
    scales = [
        size_ratio(unit.size, common_size) if unit.size and common_size else 1.0 for unit in units
    ]
    if len(names) == 2 and is_vertical(dataset, names[1]):
        scales[1] = 1.0  # The depths of a section keep their own unit, as on its plot.
    # A unit in a name converts a target, but ranges along that axis are stated in it.
    for index in range(1 if crs is None and not space.is_sphere else 2, len(names)):
        if units[index].text is not None and stated_units(variables[index]) is None:
            scales[index] = 1.0
    return Axes(
        names=names,
        space=space,
        crs=crs,
        units=tuple(units),
        scales=tuple(scales),
        is_rotated=rotated,
    )


def scaled(variable: xr.Variable, scale: float) -> xr.Variable:
    """A coordinate in another unit. It is the very same variable where the scale is 1."""
    return variable if scale == 1 else variable.astype(float) * scale


def check_latitudes(latitudes: np.ndarray, owner: str) -> None:
    """Refuse latitudes beyond the poles. `owner` is a word for what holds them."""
    # A pole in single-precision radians is a few millionths of a degree off.
    if (np.abs(latitudes) > 90 + 1e-5).any():
        raise InputError(
            f"A latitude in the {owner} is {np.nanmax(np.abs(latitudes)):g}, beyond ±90. Longitude "
            "and latitude may be swapped; if they are not degrees, give their projected CRS."
        )


def wrapped_degrees(degrees: xr.Variable) -> xr.Variable:
    """The same angles, from −180 up to 180."""
    return (degrees + 180) % 360 - 180
