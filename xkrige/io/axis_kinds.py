"""Telling from its type, attributes or name whether a variable is a time or a depth."""

import datetime
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xkrige.io.names import USUAL_NAMES, simplified, without_unit

_TIME_NAMES = (
    *("time", "times", "validtime", "timecounter", "oceantime", "timestamp", "datetime"),
    *("date", "year", "month", "day", "fecha"),
)
# As a column's name these may mean something else, as `t` means a temperature.
_TIME_DIMENSION_NAMES = ("t", "minute", "hour", "week", "season", "dayofyear", "doy", "epoch")
_DEPTH_NAMES = (
    *("depth", "deptht", "profundidad", "pres", "pressure", "pressurelevel", "plev"),
    *("depthm", "depthcm", "depthkm", "depthft", "presdbar", "pressuredbar", "pressurehpa"),
    *("level", "lev", "isobaric", "isobaricinhpa"),
    *USUAL_NAMES["z"],
)
_HEIGHT_NAMES = ("height", "altitude", "alt", "elevation", "elev")
# Unlike a pressure or a level, these are lengths below or above a datum.
_DIRECTION_OF_NAME = {
    **dict.fromkeys(("depth", "deptht", "depthwater", "waterdepth", "profundidad"), "down"),
    **dict.fromkeys((*_HEIGHT_NAMES, "rl"), "up"),
}


def is_time(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable, or a dimension with no labels, is a time."""
    if simplified(name) in _TIME_NAMES:
        return True
    if name in dataset.dims and simplified(name) in _TIME_DIMENSION_NAMES:
        return True
    variable = dataset.variables.get(name)
    if variable is None:
        return False
    attributes = variable.attrs
    return (
        str(attributes.get("axis", "")).upper() == "T"
        or attributes.get("standard_name") == "time"
        or " since " in str(attributes.get("units", ""))
        or _holds_times(variable)
    )


def _holds_times(variable: xr.Variable) -> bool:
    if variable.dtype.kind in "mM":
        return True
    if variable.dtype.kind != "O" or variable.chunks is not None or variable.size == 0:
        return False
    first = variable.values.flat[0]
    return isinstance(first, datetime.date | pd.Period) or hasattr(first, "calendar")


def is_depth(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable is a depth or a level, which tells apart samples at one place."""
    variable = dataset[name].variable
    attributes = variable.attrs
    is_downward = str(attributes.get("positive", "")).lower() == "down"
    is_named = simplified(name) in _DEPTH_NAMES or attributes.get("standard_name") == "depth"
    return variable.dtype.kind in "fiu" and (is_downward or is_named)


def is_vertical(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable is a depth or any height, which may be just that of the ground."""
    variable = dataset[name].variable
    is_marked = "positive" in variable.attrs or str(variable.attrs.get("axis", "")).upper() == "Z"
    is_height = variable.dtype.kind in "fiu" and (is_marked or simplified(name) in _HEIGHT_NAMES)
    return is_height or is_depth(dataset, name)


def direction_in_name(name: Hashable) -> str | None:
    """CF's ``positive`` for a name: "down" for a depth's, "up" for a height's, and else None."""
    return _DIRECTION_OF_NAME.get(without_unit(name))


def direction_of(name: Hashable, variable: xr.Variable) -> str | None:
    """Which way a z runs, by its attributes or else by its name."""
    stated = str(variable.attrs.get("positive", "")).lower()
    if stated in ("up", "down"):
        return stated
    return direction_in_name(variable.attrs.get("standard_name")) or direction_in_name(name)
