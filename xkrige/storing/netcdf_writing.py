"""A result as a netCDF file that follows the CF conventions."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from xkrige._version import __version__
from xkrige.io.metadata import ATTRIBUTE, read_record
from xkrige.io.units import metres_in, stated_units, unit_conversion
from xkrige.io.variables import Attributes

# CF wants these in the type of their variable, which the JSON of a store does not keep.
_TYPED_ATTRIBUTES = ("flag_values", "flag_masks", "valid_min", "valid_max", "valid_range")
# Only these can have leap seconds.
_CALENDARS_OF_THE_EARTH = ("standard", "proleptic_gregorian", "julian")


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a compressed file, whose chunks are the result's."""
    result = result.copy()
    result.attrs = {**_description(result), **result.attrs}
    _unlink_bounds_without_corners(result)
    bounds = {variable.attrs.get("bounds") for variable in result.variables.values()}
    encoding = {}
    for name, variable in result.variables.items():
        if name not in bounds:  # They take their meaning from their coordinate.
            variable.attrs = _cf_attributes(name, variable)
        if name in result.data_vars:
            variable.attrs.pop("_FillValue", None)
            encoding[name] = _compression(variable)
        elif name in result.indexes or name in bounds:
            encoding[name] = _encoding_of_coordinate(variable)
    result.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _description(result: xr.Dataset) -> Attributes:
    description = {"history": f"Written by xkrige {__version__}"}
    if ATTRIBUTE in result.attrs:
        description["title"] = str(read_record(result.attrs)["variable"])
    return description


def _unlink_bounds_without_corners(result: xr.Dataset) -> None:
    """CF takes the bounds of a 2-D coordinate for corners, so a block's two ends stand alone."""
    for variable in result.variables.values():
        bounds = result.variables.get(variable.attrs.get("bounds"))
        if bounds is not None and variable.ndim >= 2 and bounds.shape[-1] == 2:
            del variable.attrs["bounds"]


def _cf_attributes(name: Hashable, variable: xr.Variable) -> Attributes:
    """What CF asks for beyond a variable's own attributes, as far as that is known."""
    attributes = dict(variable.attrs)
    for key in _TYPED_ATTRIBUTES:
        if key in attributes and variable.dtype.kind in "fiu":
            attributes[key] = _in_type(attributes[key], variable.dtype)
    calendar = _calendar_of(variable)
    if calendar is not None and (variable.dims == (name,) or name == "time"):
        attributes.setdefault("standard_name", "time")
        if calendar in _CALENDARS_OF_THE_EARTH:
            attributes.setdefault("units_metadata", "leap_seconds: unknown")
    if attributes.get("axis") in ("X", "Y") and metres_in(stated_units(variable)) is not None:
        attributes.setdefault(
            "standard_name", f"projection_{attributes['axis'].lower()}_coordinate"
        )
    if not {"long_name", "standard_name"} & set(attributes):
        attributes["long_name"] = str(name)
    if "standard_name" in attributes and unit_conversion(str(attributes.get("units")), "K"):
        attributes.setdefault("units_metadata", "temperature: unknown")
    if attributes.get("axis") == "Z" and not {"units", "positive"} <= set(attributes):
        del attributes["axis"]  # CF requires both of a vertical axis.
    return attributes


def _calendar_of(variable: xr.Variable) -> str | None:
    """None unless it holds dates."""
    if variable.dtype.kind == "M":
        return "standard"
    if variable.dtype != object or variable.size == 0:
        return None
    return getattr(variable[(0,) * variable.ndim].values.item(), "calendar", None)


def _in_type(value: object, dtype: np.dtype) -> object:
    """A value that the type cannot hold exactly stays as it is."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "fiu" or not np.array_equal(numbers.astype(dtype), numbers):
        return value
    return numbers.astype(dtype)[()]


def _compression(variable: xr.Variable) -> dict[str, object]:
    if not variable.chunks:
        return {}
    first_chunk = tuple(sizes[0] for sizes in variable.chunks)
    return {"zlib": True, "complevel": 1, "chunksizes": first_chunk}


def _encoding_of_coordinate(variable: xr.Variable) -> dict[str, object]:
    """CF's coordinate variables are numbers, so labels are written as rows of characters."""
    is_text = variable.dtype == object and all(
        isinstance(each, str) for each in variable.values.flat
    )
    return {"dtype": "S1"} if is_text else {"_FillValue": None}
