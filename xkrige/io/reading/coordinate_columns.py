"""Which columns are the coordinates, and their CF attributes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import parse_crs, with_crs
from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified
from xkrige.io.reading.options import Options
from xkrige.io.reading.spelling import tidy

_DEGREES = {"x": LONGITUDES, "y": LATITUDES}
_PLANAR = {axis: [n for n in USUAL_NAMES[axis] if n not in _DEGREES[axis]] for axis in "xy"}
_CF_DEGREES = {
    "x": {"standard_name": "longitude", "units": "degrees_east"},
    "y": {"standard_name": "latitude", "units": "degrees_north"},
}


def names_coordinates(cells: Sequence[Any], options: Options) -> bool:
    """Whether a row of cells could be the header."""
    names = {simplified(cell) for cell in cells if isinstance(cell, str) and cell}
    has = {
        axis: not names.isdisjoint(USUAL_NAMES[axis] if given is None else [simplified(given)])
        for axis, given in (("x", options.x), ("y", options.y))
    }
    is_line = options.x is not None and options.y is None
    return has["x"] and (has["y"] or is_line)


def match_column(names: Iterable[Any], wanted: str, option: str) -> str:
    """The column that an option names: exactly, or else ignoring case and padding."""
    names = [str(name) for name in names]
    for form in (tidy, lambda name: tidy(name).casefold(), simplified):
        matches = [name for name in names if form(name) == form(wanted)]
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"{option}={wanted!r} names no single column. Give one of {_listed(names)}.")


def horizontal_names(names: Sequence[str], options: Options, source: str) -> dict[str, str]:
    """The x column and, unless the samples lie on a line, the y column."""
    given = {
        axis: match_column(names, wanted, axis)
        for axis, wanted in (("x", options.x), ("y", options.y))
        if wanted is not None
    }
    is_geographic = options.crs is not None and parse_crs(options.crs).is_geographic
    if any(simplified(name) in _DEGREES[axis] for axis, name in given.items()):
        is_geographic = True
    others = [name for name in names if name not in given.values()]
    for usual in (_DEGREES, _PLANAR) if is_geographic else (_PLANAR, _DEGREES):
        x, y = (given.get(axis) or _by_usual_name(others, usual[axis], axis) for axis in "xy")
        if x and y:
            return {"x": x, "y": y}
    if "x" in given:
        return given
    raise InputError(
        f"{source} has no pair of columns with the usual names of coordinates, such as x and y "
        f"or longitude and latitude. Name them with x= and y=, from {_listed(names)}."
    )


def label_coordinates(dataset: xr.Dataset, options: Options, source: str) -> xr.Dataset:
    """Make the coordinate variables float64 coordinates with CF attributes, and add the CRS."""
    names = [str(name) for name in dataset.variables]
    axes = _by_attributes(dataset, options) or horizontal_names(names, options, source)
    if z := _vertical_name(dataset, axes, options):
        axes["z"] = z
    if len(set(axes.values())) < len(axes):
        raise InputError(f"Each axis needs its own column, and these are {axes}. Check x=, y=, z=.")
    dataset = _demote_other_axes(dataset, axes)
    in_degrees = _in_degrees(dataset, axes, options)
    for axis, name in axes.items():
        variable = dataset.variables[name]
        if variable.dtype.kind not in "iuf":
            raise InputError(
                f"The coordinate {name!r} of {source} holds {variable.dtype} values, and must "
                f"hold numbers. Convert it, or name another column with {axis}=."
            )
        attributes = {**variable.attrs, "axis": axis.upper()}
        attributes.update(_CF_DEGREES.get(axis, {}) if in_degrees else {})
        values = variable.data.astype(np.float64, copy=False)
        dataset = dataset.assign_coords({name: xr.Variable(variable.dims, values, attributes)})
    return with_crs(dataset, options.crs)


def agreed_crs(own: Any, given: Any) -> Any:
    """The data's own CRS, which crs= may repeat but not contradict."""
    if own is None or given is None:
        return given if own is None else own
    if not parse_crs(own).equals(parse_crs(given), ignore_axis_order=True):
        raise InputError(
            f"crs={given!r} conflicts with the samples' own CRS, {parse_crs(own).name!r}. "
            "Reading does not reproject: leave crs= out, or correct the data's CRS."
        )
    return own


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:30]) + (", …" if len(names) > 30 else "")


def _by_usual_name(names: Sequence[str], usual: Sequence[str], axis: str) -> str | None:
    simple = [simplified(name) for name in names]
    best = next((candidate for candidate in usual if candidate in simple), None)
    matches = [name for name, short in zip(names, simple, strict=True) if short == best]
    if len(matches) > 1:
        raise InputError(f"Any of {_listed(matches)} could be {axis}. Choose one with {axis}=.")
    return matches[0] if matches else None


def _by_attributes(dataset: xr.Dataset, options: Options) -> dict[str, str] | None:
    if options.x is not None or options.y is not None:
        return None
    for key, wanted in (
        ("standard_name", ("projection_x_coordinate", "projection_y_coordinate")),
        ("axis", ("X", "Y")),
        ("standard_name", ("longitude", "latitude")),
        ("units", ("degrees_east", "degrees_north")),
    ):
        x, y = (
            [str(name) for name, one in dataset.variables.items() if one.attrs.get(key) == value]
            for value in wanted
        )
        if len(x) == len(y) == 1:
            return {"x": x[0], "y": y[0]}
    return None


def _vertical_name(dataset: xr.Dataset, axes: dict[str, str], options: Options) -> str | None:
    if options.z is not None:
        return None if options.z is False else match_column(dataset.variables, options.z, "z")
    numeric = [
        str(name)
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "iuf" and variable.ndim and name not in axes.values()
    ]
    z = _by_usual_name(numeric, USUAL_NAMES["z"], "z")
    labels = [
        match_column(dataset.variables, name, option)
        for option, name in (("station", options.station), ("time", options.time))
        if name is not None
    ]
    data = [name for name in numeric if name in dataset.data_vars and name not in (z, *labels)]
    return z if data and "y" in axes else None


def _demote_other_axes(dataset: xr.Dataset, axes: dict[str, str]) -> xr.Dataset:
    """A station's height, left as a coordinate, would later be taken for a third axis."""
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        is_axis = variable.attrs.get("axis") in ("X", "Y", "Z")
        is_vertical = simplified(name) in USUAL_NAMES["z"] or "positive" in variable.attrs
        if name not in axes.values() and name not in dataset.dims and (is_axis or is_vertical):
            variable.attrs.pop("axis", None)
            dataset = dataset.reset_coords([name]) if name in dataset.coords else dataset
    return dataset


def _in_degrees(dataset: xr.Dataset, axes: dict[str, str], options: Options) -> bool:
    if "y" not in axes:
        return False
    x, y = dataset[axes["x"]], dataset[axes["y"]]
    if simplified(x.name) in LATITUDES and simplified(y.name) in LONGITUDES:
        raise InputError(f"x={x.name!r} and y={y.name!r} are swapped: x is the longitude.")
    is_named = simplified(x.name) in LONGITUDES and simplified(y.name) in LATITUDES
    is_named = is_named or (x.attrs.get("standard_name"), y.attrs.get("standard_name")) == (
        "longitude",
        "latitude",
    )
    if options.crs is None:
        return is_named
    crs = parse_crs(options.crs)
    # Projected metres under the headers 'Longitud' and 'Latitud' are common, and are let through.
    is_doubtful = is_named and crs.is_projected and not y.chunks and y.dtype.kind in "iuf"
    if is_doubtful and not (abs(y) > 90).any():
        raise InputError(
            f"{x.name!r} and {y.name!r} hold degrees, but the CRS {crs.name!r} is projected. "
            "crs= says what the file holds, and does not reproject: give crs='EPSG:4326'."
        )
    return bool(crs.is_geographic)
