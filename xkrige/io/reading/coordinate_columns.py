"""Which columns are the coordinates, and their CF attributes."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.io.axis_search import is_rotated
from xkrige.io.crs import parse_crs, with_crs
from xkrige.io.names import USUAL_NAMES, simplified
from xkrige.io.reading.cell_parsing import normalized_text
from xkrige.io.reading.coordinate_names import (
    Familiarity,
    is_geographic_name,
    name_pairs,
    vertical_partner,
)
from xkrige.io.reading.coordinate_pairs import PROBED_ROWS, ColumnProbe, choose_pair
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import listed_names
from xkrige.io.units import degrees_in, stated_units

if TYPE_CHECKING:
    from pyproj import CRS

# The name of the column on each of the axes "x", "y" and "z" that the samples have.
AxisColumns = dict[str, str]

CF_AXES = ("X", "Y", "Z")

_GEOGRAPHIC_ATTRIBUTES = {
    "x": {"standard_name": "longitude", "units": "degrees_east"},
    "y": {"standard_name": "latitude", "units": "degrees_north"},
}
# An attribute, and its values on x and on y, in order of preference.
_IDENTIFYING_ATTRIBUTES = (
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
    ("axis", "X", "Y"),
    ("standard_name", "longitude", "latitude"),
    ("units", "degrees_east", "degrees_north"),
)
_MAX_LONGITUDE = 360
_MAX_LATITUDE = 90
# R and pandas write row numbers in a first column that has no name.
_ROW_NUMBERS = "column_1"
_MAY_NAME_AN_AXIS = re.compile(r"[a-df-z]|(?<![\d.])e", re.IGNORECASE)


def names_coordinates(cells: Sequence[object], options: ReadOptions) -> bool:
    """Whether a row of cells names the coordinates, and so could be the header."""
    if has_usual_names(cells, options):
        return True
    if options.x is not None or options.y is not None:
        return False
    words = [cell for cell in cells if isinstance(cell, str) and _MAY_NAME_AN_AXIS.search(cell)]
    pairs = name_pairs(list(dict.fromkeys(words)))
    return any(pair.familiarity < Familiarity.DOUBTFUL for pair in pairs)


def has_usual_names(cells: Sequence[object], options: ReadOptions) -> bool:
    """Whether a row has the names that x= and y= give, or else the commonest ones."""
    names = {simplified(cell) for cell in cells if isinstance(cell, str) and cell}
    x_names = USUAL_NAMES["x"] if options.x is None else [simplified(options.x)]
    y_names = USUAL_NAMES["y"] if options.y is None else [simplified(options.y)]
    has_x = not names.isdisjoint(x_names)
    has_y = not names.isdisjoint(y_names)
    may_be_a_line = options.x is not None and options.y is None
    return has_x and (has_y or may_be_a_line)


def match_column(columns: Iterable[Hashable], requested: str, option: str) -> str:
    """The column that an option names: exactly, or else ignoring case and padding."""
    names = [str(column) for column in columns]
    for normalize in (normalized_text, _casefolded, simplified):
        matches = [name for name in names if normalize(name) == normalize(requested)]
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"{option}={requested!r} names no single column. Give one of {listed_names(names)}."
    )


def find_horizontal_columns(
    names: Sequence[str], probe: ColumnProbe, options: ReadOptions, source_name: str
) -> AxisColumns | None:
    """The x column and, unless the samples lie on a line, the y column. None if there are none."""
    stated: AxisColumns = {}
    if options.x is not None:
        stated["x"] = match_column(names, options.x, "x")
    if options.y is not None:
        stated["y"] = match_column(names, options.y, "y")
    if stated:
        return _with_partner(stated, names, options)
    is_geographic = None if options.crs is None else parse_crs(options.crs).is_geographic
    pair = choose_pair(names, probe, is_geographic, source_name)
    return None if pair is None else {"x": pair.x, "y": pair.y}


def no_coordinates_error(names: Sequence[str], source_name: str) -> InputError:
    """The error for a table in which x and y were not found."""
    return InputError(
        f"{source_name} has no pair of columns with the usual names of coordinates, such as x and "
        f"y or longitude and latitude. Name them with x= and y=, from {listed_names(names)}."
    )


def label_coordinates(
    dataset: xr.Dataset,
    options: ReadOptions,
    source_name: str,
    horizontal: AxisColumns | None = None,
) -> xr.Dataset:
    """Make the coordinate variables float64 coordinates with CF attributes, and add the CRS.

    ``horizontal`` names x and y, if they have been found already.
    """
    axes = _find_axes(dataset, horizontal, options, source_name)
    dataset = _demote_other_axes(dataset, axes)
    is_geographic = _is_geographic(dataset, axes, options)
    for axis, name in axes.items():
        variable = dataset.variables[name]
        if variable.dtype.kind not in "iuf":
            raise InputError(
                f"The coordinate {name!r} of {source_name} holds {variable.dtype} values, and "
                f"must hold numbers. Convert it, or name another column with {axis}=."
            )
        attributes = {**variable.attrs, "axis": axis.upper()}
        if is_geographic:
            attributes.update(_geographic_attributes(dataset, name, axis))
        elif axis != "z" and _is_misnamed_as_degrees(name, options):
            attributes["standard_name"] = f"projection_{axis}_coordinate"
            if "deg" in str(attributes.get("units")):
                del attributes["units"]
        values = variable.data.astype(np.float64, copy=False)
        dataset = dataset.assign_coords({name: xr.Variable(variable.dims, values, attributes)})
    return with_crs(dataset, options.crs)


def _geographic_attributes(dataset: xr.Dataset, name: str, axis: str) -> dict[str, str]:
    """Angles about a rotated pole, or in another unit such as radians, keep their own labels."""
    if axis not in _GEOGRAPHIC_ATTRIBUTES or is_rotated(dataset, name, axis):
        return {}
    attributes = dict(_GEOGRAPHIC_ATTRIBUTES[axis])
    if degrees_in(stated_units(dataset.variables[name])) not in (None, 1):
        del attributes["units"]
    return attributes


def reconcile_crs(data_crs: object, stated_crs: object) -> object:
    """The CRS that the data carry, which crs= may repeat but not contradict; or else crs=."""
    if data_crs is None:
        return stated_crs
    if stated_crs is None:
        return data_crs
    parsed = parse_crs(data_crs)
    stated = parse_crs(stated_crs)
    # ESRI's .prj files spell the names within a CRS in their own way.
    if not parsed.equals(stated, ignore_axis_order=True) and not _have_one_code(parsed, stated):
        raise InputError(
            f"crs={stated_crs!r} conflicts with the samples' own CRS, {parsed.name!r}. "
            "Leave crs= out, or correct the data's CRS. To convert the coordinates, pass to_crs=."
        )
    return data_crs


def names_with_attribute(dataset: xr.Dataset, key: str, value: str) -> list[str]:
    """The variables whose attribute ``key`` has this value."""
    variables = dataset.variables
    return [str(name) for name in variables if variables[name].attrs.get(key) == value]


def _casefolded(name: object) -> str:
    return normalized_text(name).casefold()


def _have_one_code(first: CRS, second: CRS) -> bool:
    code = first.to_2d().to_epsg()
    return code is not None and code == second.to_2d().to_epsg()


def _with_partner(
    stated: AxisColumns, names: Sequence[str], options: ReadOptions
) -> AxisColumns | None:
    """Complete x= or y= with the name that matches it, or else with a usual name."""
    if len(stated) == 2:
        return stated
    ((axis, name),) = stated.items()
    other_axis = "y" if axis == "x" else "x"
    partners = [
        getattr(pair, other_axis)
        for pair in name_pairs(names)
        if getattr(pair, axis) == name
        and pair.is_matched
        and pair.familiarity < Familiarity.DOUBTFUL
    ]
    if len(partners) == 1:
        partner = partners[0]
    else:
        has_geographic_crs = options.crs is not None and parse_crs(options.crs).is_geographic
        prefers_geographic = has_geographic_crs or is_geographic_name(name, axis)
        usual_names = sorted(
            USUAL_NAMES[other_axis],
            key=lambda usual: is_geographic_name(usual, other_axis) != prefers_geographic,
        )
        other_names = [other for other in names if other != name]
        partner = _find_by_usual_name(other_names, usual_names, other_axis)
    if partner is None:
        return stated if axis == "x" else None
    return dict(sorted({axis: name, other_axis: partner}.items()))


def _find_by_usual_name(names: Sequence[str], usual_names: Sequence[str], axis: str) -> str | None:
    """The column that has the first of the usual names to occur."""
    simple_names = {name: simplified(name) for name in names}
    for usual_name in usual_names:
        matches = [name for name in names if simple_names[name] == usual_name]
        if len(matches) > 1:
            raise InputError(
                f"Any of {listed_names(matches)} could be {axis}. Choose one with {axis}=."
            )
        if matches:
            return matches[0]
    return None


def _find_axes(
    dataset: xr.Dataset, horizontal: AxisColumns | None, options: ReadOptions, source_name: str
) -> AxisColumns:
    names = [str(name) for name in dataset.variables]
    if horizontal is None and options.x is None and options.y is None:
        horizontal = _find_by_attributes(dataset)
    if horizontal is None:
        probe = partial(_probe_variable, dataset)
        horizontal = find_horizontal_columns(names, probe, options, source_name)
    if horizontal is None:
        raise no_coordinates_error(names, source_name)
    axes = dict(horizontal)
    z = _find_vertical_column(dataset, axes, options)
    if z:
        axes["z"] = z
    if len(set(axes.values())) < len(axes):
        raise InputError(f"Each axis needs its own column, and these are {axes}. Check x=, y=, z=.")
    return axes


def _probe_variable(dataset: xr.Dataset, name: str) -> np.ndarray | None:
    """Some values of a column of a table. Grids, and values left on disk, are not looked at."""
    variable = dataset.variables[name]
    if len(dataset.dims) != 1 or variable.ndim != 1 or variable.chunks:
        return None
    values = variable.values[:: variable.size // PROBED_ROWS + 1]
    return values.astype(float) if values.dtype.kind in "iuf" else np.full(len(values), np.nan)


def _find_by_attributes(dataset: xr.Dataset) -> AxisColumns | None:
    for key, x_value, y_value in _IDENTIFYING_ATTRIBUTES:
        x_names = names_with_attribute(dataset, key, x_value)
        y_names = names_with_attribute(dataset, key, y_value)
        if len(x_names) == 1 and len(y_names) == 1:
            return {"x": x_names[0], "y": y_names[0]}
    return None


def _find_vertical_column(
    dataset: xr.Dataset, horizontal: AxisColumns, options: ReadOptions
) -> str | None:
    """Unless z= says so, a column named z is an axis only if another is left to estimate."""
    if options.z is False:
        return None
    if options.z is not None:
        return match_column(dataset.variables, options.z, "z")
    if _has_rejected_x_and_y(dataset, horizontal, options):
        return None
    numeric_names = []
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "iuf" and variable.ndim and name not in horizontal.values():
            numeric_names.append(str(name))
    z = _find_by_usual_name(numeric_names, USUAL_NAMES["z"], "z")
    if z is None and options.x is None and simplified(horizontal["x"]) not in USUAL_NAMES["x"]:
        z = vertical_partner(horizontal["x"], numeric_names)

    measured_names = {name for name in numeric_names if name in dataset.data_vars and name != z}
    if _ROW_NUMBERS in measured_names and dataset[_ROW_NUMBERS].dtype.kind == "i":
        measured_names.discard(_ROW_NUMBERS)
    if options.station is not None and options.time is not None:
        measured_names.discard(match_column(dataset.variables, options.station, "station"))
        measured_names.discard(match_column(dataset.variables, options.time, "time"))
    return z if measured_names and "y" in horizontal else None


def _has_rejected_x_and_y(
    dataset: xr.Dataset, horizontal: AxisColumns, options: ReadOptions
) -> bool:
    """Where the values showed X and Y to be components of a field, Z is the third."""
    x_attributes = dataset.variables[horizontal["x"]].attrs
    is_marked = "axis" in x_attributes or "standard_name" in x_attributes
    if options.x is not None or options.crs is not None or is_marked:
        return False
    others = {simplified(name) for name in dataset.variables if name not in horizontal.values()}
    return {"x", "y"} <= others and simplified(horizontal["x"]) != "x"


def _demote_other_axes(dataset: xr.Dataset, axes: AxisColumns) -> xr.Dataset:
    """A station's height, left as a coordinate, would later be taken for a third axis."""
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        if name in axes.values() or name in dataset.dims:
            continue
        is_axis = variable.attrs.get("axis") in CF_AXES
        is_vertical = simplified(name) in USUAL_NAMES["z"] or "positive" in variable.attrs
        if is_axis or is_vertical:
            variable.attrs.pop("axis", None)
            if name in dataset.coords:
                dataset = dataset.reset_coords([name])
    return dataset


def _is_geographic(dataset: xr.Dataset, axes: AxisColumns, options: ReadOptions) -> bool:
    """Whether x and y are longitude and latitude, by the CRS or else by their names."""
    if "y" not in axes:
        return False
    x = dataset[axes["x"]]
    y = dataset[axes["y"]]
    crs = None if options.crs is None else parse_crs(options.crs)
    is_projected = crs is not None and crs.is_projected
    is_swapped = is_geographic_name(x.name, "y") and is_geographic_name(y.name, "x")
    if is_swapped and (not is_projected or _may_be_degrees(y, x)):
        raise InputError(f"x={x.name!r} and y={y.name!r} are swapped: x is the longitude.")
    if crs is None:
        _warn_unless_degrees(x, y)
        return _have_geographic_names(x, y)
    # Projected metres under the headers 'Longitud' and 'Latitud' are common, and are let through.
    if is_projected and _have_geographic_names(x, y) and _may_be_degrees(x, y):
        raise InputError(
            f"{x.name!r} and {y.name!r} hold degrees, but the CRS {crs.name!r} is projected. "
            "crs= says what the file holds: give crs='EPSG:4326', and convert with to_crs=."
        )
    return bool(crs.is_geographic)


def _warn_unless_degrees(x: xr.DataArray, y: xr.DataArray) -> None:
    """Under names such as 'lat_va', 385659 may be metres, or 38°56'59" without its marks."""
    are_named_so = is_geographic_name(x.name, "x") and is_geographic_name(y.name, "y")
    if are_named_so and not _have_geographic_names(x, y):
        warn(
            f"{x.name!r} and {y.name!r} are too large for degrees, and were taken as positions on "
            "a plane. If they are projected, give crs=. If they are degrees, minutes and seconds "
            "run together, add each one's hemisphere, as in 385659N."
        )


def _is_misnamed_as_degrees(name: str, options: ReadOptions) -> bool:
    is_named_so = is_geographic_name(name, "x") or is_geographic_name(name, "y")
    return is_named_so and options.crs is not None and parse_crs(options.crs).is_projected


def _have_geographic_names(x: xr.DataArray, y: xr.DataArray) -> bool:
    if is_geographic_name(x.name, "x") and is_geographic_name(y.name, "y"):
        # The commonest names are trusted, so that a wrong latitude is later reported as one.
        is_usual = simplified(x.name) in USUAL_NAMES["x"]
        return is_usual or bool(y.chunks) or _may_be_degrees(x, y)
    is_longitude = x.attrs.get("standard_name") == "longitude"
    is_latitude = y.attrs.get("standard_name") == "latitude"
    return bool(is_longitude and is_latitude)


def _may_be_degrees(x: xr.DataArray, y: xr.DataArray) -> bool:
    """Whether most values are small enough. Those that are left on disk are not looked at."""
    if x.chunks or y.chunks or x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf":
        return False
    has_large_x = 2 * (abs(x) > _MAX_LONGITUDE).sum() > x.count()
    has_large_y = 2 * (abs(y) > _MAX_LATITUDE).sum() > y.count()
    return not has_large_x and not has_large_y
