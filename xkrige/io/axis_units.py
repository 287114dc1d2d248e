"""The unit of each coordinate, from its attributes, its name and its CRS."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from xkrige.io.names import unit_in_name
from xkrige.io.units import degrees_in, is_degrees, metres_in, size_ratio, stated_units
from xkrige.io.variables import no_data_codes

if TYPE_CHECKING:
    from pyproj import CRS

# No projected coordinate is longer, even with the number of its zone in front.
LONGEST_COORDINATE = 1.3e8
# The Earth is 0.3 radians wide from a geostationary orbit.
_WIDEST_SCAN_ANGLE = 1.0


class AxisUnit(NamedTuple):
    """What one step of a coordinate is."""

    # As its attributes or its name state it.
    text: str | None = None
    # In degrees for a longitude or latitude, and else in metres. None if it is not known.
    size: float | None = None
    # CF's ``positive`` of a vertical coordinate: "up" or "down".
    direction: str | None = None


def crs_unit_size(crs: CRS) -> float:
    """The unit of a CRS's x and y, in degrees or in metres."""
    factor = crs.axis_info[0].unit_conversion_factor
    return size_ratio(math.degrees(factor), 1) if crs.is_geographic else factor


def angle_unit(variable: xr.Variable, crs: CRS | None, limit: float) -> AxisUnit:
    """The unit of a longitude or latitude, whose degrees cannot pass the limit."""
    text = stated_units(variable)
    of_crs = 1.0 if crs is None else crs_unit_size(crs)
    size = degrees_in(text)
    # pyproj and rioxarray write "degrees_east" for every geographic CRS, even one in grads.
    is_stock_label = text in ("degrees_east", "degrees_north")
    if size is None or is_stock_label or _is_outdated(variable, size, limit):
        return AxisUnit(size=of_crs)
    return AxisUnit(text=text, size=size)


def length_unit(name: str, variable: xr.Variable, crs: CRS | None) -> AxisUnit:
    """The unit of an x or y on a plane."""
    of_crs = None if crs is None or crs.is_geographic else crs_unit_size(crs)
    text = _dimensional_units(variable) or unit_in_name(name)
    size = metres_in(text)
    limit = LONGEST_COORDINATE
    if size is None and text is not None and crs is not None:
        height = _satellite_height(crs)
        angle = degrees_in(text)
        if height is not None and angle is not None:
            size = math.radians(angle) * height
            limit = _WIDEST_SCAN_ANGLE * height
        elif is_degrees(text):  # The label is left from before a projection.
            text = None
    if size is None:
        return AxisUnit(text=text, size=of_crs)
    if _is_outdated(variable, size, limit):
        return AxisUnit(size=of_crs)
    if of_crs is not None and size_ratio(size, of_crs) == 1:
        size = of_crs
    return AxisUnit(text=text, size=size)


def vertical_unit(name: str, variable: xr.Variable, crs: CRS | None) -> AxisUnit:
    """The unit of a z, which need not be a length."""
    text = _dimensional_units(variable) or unit_in_name(name)
    size = metres_in(text)
    if text is None and crs is not None and len(crs.axis_info) == 3:
        size = crs.axis_info[2].unit_conversion_factor
    direction = str(variable.attrs.get("positive", "")).lower()
    return AxisUnit(text, size, direction if direction in ("up", "down") else None)


def _dimensional_units(variable: xr.Variable) -> str | None:
    """Some programs write "1" where they know no units."""
    text = stated_units(variable)
    return None if text == "1" else text


def _satellite_height(crs: CRS) -> float | None:
    """CF gives a geostationary grid in scan angles, and PROJ in those times this height."""
    operation = crs.coordinate_operation
    for parameter in [] if operation is None else operation.params:
        if parameter.name.lower() == "satellite height":
            return float(parameter.value) * parameter.unit_conversion_factor
    return None


def _is_outdated(variable: xr.Variable, size: float, limit: float) -> bool:
    """Whether the values have been converted already, since in these units they are off the Earth.

    xarray keeps ``units`` through arithmetic, such as ``x * 1000`` or ``np.degrees(lat)``.
    """
    if size <= 1 or variable.chunks is not None:
        return False
    return largest_magnitude(variable) * size > limit * (1 + 1e-6)


def largest_magnitude(variable: xr.Variable) -> float:
    """Of the numbers that are not no-data codes. A lazy variable is judged by its first block."""
    if variable.dtype.kind not in "fiu":
        return 0.0
    if variable.chunks is not None:
        variable = variable[tuple(slice(sizes[0]) for sizes in variable.chunks)]
    values = np.asarray(variable.values, float)
    is_number = np.isfinite(values) & ~np.isin(values, no_data_codes(variable))
    return float(np.abs(values[is_number]).max(initial=0))
