"""Which columns are the coordinates, and their CF attributes."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import parse_crs, with_crs
from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified
from xkrige.io.reading.cell_parsing import normalized_text
from xkrige.io.reading.read_options import ReadOptions

# The name of the column on each of the axes "x", "y" and "z" that the samples have.
AxisColumns = dict[str, str]

CF_AXES = ("X", "Y", "Z")

_GEOGRAPHIC_NAMES: dict[str, Sequence[str]] = {"x": LONGITUDES, "y": LATITUDES}
_PROJECTED_NAMES: dict[str, Sequence[str]] = {
    "x": [name for name in USUAL_NAMES["x"] if name not in LONGITUDES],
    "y": [name for name in USUAL_NAMES["y"] if name not in LATITUDES],
}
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
_MAX_LATITUDE = 90
_MAX_LISTED_NAMES = 30


def names_coordinates(cells: Sequence[object], options: ReadOptions) -> bool:
    """Whether a row of cells names the coordinates, and so could be the header."""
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
        f"{option}={requested!r} names no single column. Give one of {_listed(names)}."
    )


def find_horizontal_columns(
    names: Sequence[str], options: ReadOptions, source_name: str
) -> AxisColumns:
    """The x column and, unless the samples lie on a line, the y column."""
    stated: AxisColumns = {}
    if options.x is not None:
        stated["x"] = match_column(names, options.x, "x")
    if options.y is not None:
        stated["y"] = match_column(names, options.y, "y")

    preferences = [_PROJECTED_NAMES, _GEOGRAPHIC_NAMES]
    if _prefers_geographic(stated, options):
        preferences.reverse()
    other_names = [name for name in names if name not in stated.values()]
    for usual_names in preferences:
        x = stated.get("x") or _find_by_usual_name(other_names, usual_names["x"], "x")
        y = stated.get("y") or _find_by_usual_name(other_names, usual_names["y"], "y")
        if x and y:
            return {"x": x, "y": y}
    if "x" in stated:
        return stated
    raise InputError(
        f"{source_name} has no pair of columns with the usual names of coordinates, such as x and "
        f"y or longitude and latitude. Name them with x= and y=, from {_listed(names)}."
    )


def label_coordinates(dataset: xr.Dataset, options: ReadOptions, source_name: str) -> xr.Dataset:
    """Make the coordinate variables float64 coordinates with CF attributes, and add the CRS."""
    axes = _find_axes(dataset, options, source_name)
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
            attributes.update(_GEOGRAPHIC_ATTRIBUTES.get(axis, {}))
        values = variable.data.astype(np.float64, copy=False)
        dataset = dataset.assign_coords({name: xr.Variable(variable.dims, values, attributes)})
    return with_crs(dataset, options.crs)


def reconcile_crs(data_crs: object, stated_crs: object) -> object:
    """The CRS that the data carry, which crs= may repeat but not contradict; or else crs=."""
    if data_crs is None:
        return stated_crs
    if stated_crs is None:
        return data_crs
    parsed = parse_crs(data_crs)
    if not parsed.equals(parse_crs(stated_crs), ignore_axis_order=True):
        raise InputError(
            f"crs={stated_crs!r} conflicts with the samples' own CRS, {parsed.name!r}. "
            "Reading does not reproject: leave crs= out, or correct the data's CRS."
        )
    return data_crs


def names_with_attribute(dataset: xr.Dataset, key: str, value: str) -> list[str]:
    """The variables whose attribute ``key`` has this value."""
    variables = dataset.variables
    return [str(name) for name in variables if variables[name].attrs.get(key) == value]


def _casefolded(name: object) -> str:
    return normalized_text(name).casefold()


def _listed(names: Sequence[str]) -> str:
    quoted = [repr(name[:60]) for name in names[:_MAX_LISTED_NAMES]]
    if len(names) > _MAX_LISTED_NAMES:
        quoted.append("…")
    return ", ".join(quoted)


def _prefers_geographic(stated: AxisColumns, options: ReadOptions) -> bool:
    if options.crs is not None and parse_crs(options.crs).is_geographic:
        return True
    return any(simplified(name) in _GEOGRAPHIC_NAMES[axis] for axis, name in stated.items())


def _find_by_usual_name(names: Sequence[str], usual_names: Sequence[str], axis: str) -> str | None:
    """The column that has the first of the usual names to occur."""
    simple_names = {name: simplified(name) for name in names}
    for usual_name in usual_names:
        matches = [name for name in names if simple_names[name] == usual_name]
        if len(matches) > 1:
            raise InputError(f"Any of {_listed(matches)} could be {axis}. Choose one with {axis}=.")
        if matches:
            return matches[0]
    return None


def _find_axes(dataset: xr.Dataset, options: ReadOptions, source_name: str) -> AxisColumns:
    axes = None
    if options.x is None and options.y is None:
        axes = _find_by_attributes(dataset)
    if axes is None:
        names = [str(name) for name in dataset.variables]
        axes = find_horizontal_columns(names, options, source_name)
    z = _find_vertical_column(dataset, axes, options)
    if z:
        axes["z"] = z
    if len(set(axes.values())) < len(axes):
        raise InputError(f"Each axis needs its own column, and these are {axes}. Check x=, y=, z=.")
    return axes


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
    numeric_names = []
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "iuf" and variable.ndim and name not in horizontal.values():
            numeric_names.append(str(name))
    z = _find_by_usual_name(numeric_names, USUAL_NAMES["z"], "z")

    measured_names = {name for name in numeric_names if name in dataset.data_vars and name != z}
    if options.station is not None and options.time is not None:
        measured_names.discard(match_column(dataset.variables, options.station, "station"))
        measured_names.discard(match_column(dataset.variables, options.time, "time"))
    return z if measured_names and "y" in horizontal else None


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
    if simplified(x.name) in LATITUDES and simplified(y.name) in LONGITUDES:
        raise InputError(f"x={x.name!r} and y={y.name!r} are swapped: x is the longitude.")
    if options.crs is None:
        return _have_geographic_names(x, y)
    crs = parse_crs(options.crs)
    # Projected metres under the headers 'Longitud' and 'Latitud' are common, and are let through.
    if crs.is_projected and _have_geographic_names(x, y) and _may_be_latitudes(y):
        raise InputError(
            f"{x.name!r} and {y.name!r} hold degrees, but the CRS {crs.name!r} is projected. "
            "crs= says what the file holds, and does not reproject: give crs='EPSG:4326'."
        )
    return bool(crs.is_geographic)


def _have_geographic_names(x: xr.DataArray, y: xr.DataArray) -> bool:
    if simplified(x.name) in LONGITUDES and simplified(y.name) in LATITUDES:
        return True
    is_longitude = x.attrs.get("standard_name") == "longitude"
    is_latitude = y.attrs.get("standard_name") == "latitude"
    return bool(is_longitude and is_latitude)


def _may_be_latitudes(y: xr.DataArray) -> bool:
    """Values that are left on disk are not looked at."""
    if y.chunks or y.dtype.kind not in "iuf":
        return False
    return not (abs(y) > _MAX_LATITUDE).any()
