"""A table of cells to a Dataset of samples: finding its coordinates, and typing each column."""

from functools import partial

import numpy as np
import xarray as xr

from xkrige.errors import warn
from xkrige.io.crs import parse_crs
from xkrige.io.reading.angle_columns import signed_degrees
from xkrige.io.reading.column_types import (
    COORDINATE_ROLES,
    Role,
    column_values,
    holds_plain_angles,
    probe_column,
)
from xkrige.io.reading.coordinate_columns import (
    AxisColumns,
    find_horizontal_columns,
    label_coordinates,
    match_column,
    no_coordinates_error,
)
from xkrige.io.reading.coordinate_names import is_geographic_name
from xkrige.io.reading.no_data import find_no_data, mask_no_data, warn_of_no_data
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.reprojection import reproject
from xkrige.io.reading.stations import pivot_to_stations
from xkrige.io.reading.table import Table
from xkrige.io.reading.wkt_points import with_wkt_points_split

# The origin is far from the samples if it lies this many times their extent away.
_FAR_IN_EXTENTS = 20


def table_to_dataset(table: Table, options: ReadOptions, source_name: str) -> xr.Dataset:
    """The table's columns along ``sample``, or on station × time."""
    table, horizontal = _find_coordinates(table, options, source_name)
    roles = _column_roles(table, horizontal, options)
    dataset = mask_no_data(_typed_columns(table, roles, options), options)
    if "longitude" in roles.values():
        dataset = _with_signed_degrees(dataset, table, horizontal, source_name)
    dataset = label_coordinates(dataset, options, source_name, horizontal)
    if options.station is None:
        # Without station=, only the coordinates and the time have a role.
        for name in roles:
            _warn_of_missing_positions(dataset[name], table)
    _warn_of_zero_positions(dataset, horizontal, table, options)
    if options.to_crs is not None:
        dataset = reproject(dataset, options.to_crs, source_name)
    if options.station is not None and options.time is not None:
        return pivot_to_stations(dataset, options.station, options.time, table.locate_row)
    return dataset


def _find_coordinates(
    table: Table, options: ReadOptions, source_name: str
) -> tuple[Table, AxisColumns]:
    """The columns of x and y, and the table, which gains them if they are in a column of WKT."""
    names = list(table.frame.columns)
    probe = partial(probe_column, table, options=options)
    horizontal = find_horizontal_columns(names, probe, options, source_name)
    if horizontal is not None:
        return table, horizontal
    with_points = with_wkt_points_split(table)
    if with_points is table:
        raise no_coordinates_error(names, source_name)
    return with_points, {"x": "x", "y": "y"}


def _column_roles(table: Table, horizontal: AxisColumns, options: ReadOptions) -> dict[str, Role]:
    """The columns that are not plain data."""
    names = list(table.frame.columns)
    roles: dict[str, Role] = dict.fromkeys(horizontal.values(), "coordinate")
    if _may_hold_angles(table, horizontal, options):
        roles[horizontal["x"]] = "longitude"
        roles[horizontal["y"]] = "latitude"
    if options.z:
        roles[match_column(names, options.z, "z")] = "coordinate"
    if options.station:
        roles[match_column(names, options.station, "station")] = "station"
    if options.time:
        roles[match_column(names, options.time, "time")] = "time"
    return roles


def _may_hold_angles(table: Table, horizontal: AxisColumns, options: ReadOptions) -> bool:
    """On a local grid, '100E' and '50N' are distances, so the names or the CRS must say so."""
    if "y" not in horizontal:
        return False
    if all(holds_plain_angles(table, name) for name in horizontal.values()):
        return True
    if options.crs is not None:
        return parse_crs(options.crs).is_geographic
    return all(is_geographic_name(name, axis) for axis, name in horizontal.items())


def _typed_columns(table: Table, roles: dict[str, Role], options: ReadOptions) -> xr.Dataset:
    variables = {}
    suspects = []
    for name in table.frame.columns:
        role = roles.get(name, "data")
        values = column_values(table, name, role, options)
        is_coordinate = role in COORDINATE_ROLES
        if is_coordinate or role == "data":
            suspects += find_no_data(
                values, name, options, table.locate_row, is_coordinate=is_coordinate
            )
        attributes = dict(table.attributes.get(name, {}))
        if values.dtype.kind == "M":
            # A row of units has 'UTC' or a format there, with which xarray would not save dates.
            attributes.pop("units", None)
        # pandas lends out read-only views, of what may be the user's own frame.
        variables[name] = ("sample", values.copy(), attributes)
    warn_of_no_data(suspects, options)
    return xr.Dataset(variables)


def _with_signed_degrees(
    dataset: xr.Dataset, table: Table, horizontal: AxisColumns, source_name: str
) -> xr.Dataset:
    columns = {name: dataset.variables[name].values for name in table.frame.columns}
    if any(columns[name].dtype.kind not in "iuf" for name in horizontal.values()):
        return dataset
    degrees = signed_degrees(columns, horizontal, source_name)
    for name, standard_name in zip(degrees, ("longitude", "latitude"), strict=False):
        attributes = dict(dataset[name].attrs)
        if holds_plain_angles(table, name):
            attributes["standard_name"] = standard_name
        dataset = dataset.assign({name: ("sample", degrees[name], attributes)})
    return dataset


def _warn_of_missing_positions(coordinate: xr.DataArray, table: Table) -> None:
    rows = np.flatnonzero(np.isnan(coordinate.values))
    if rows.size:
        warn(
            f"{table.locate_row(int(rows[0]))}: the coordinate {coordinate.name!r} is missing "
            f"({rows.size} such in the column). Fill it in, or delete the row."
        )


def _warn_of_zero_positions(
    dataset: xr.Dataset, horizontal: AxisColumns, table: Table, options: ReadOptions
) -> None:
    """A lost position is often written as zeros."""
    if "y" not in horizontal or options.missing == ():
        return
    x = dataset[horizontal["x"]].values
    y = dataset[horizontal["y"]].values
    is_zero = (x == 0) & (y == 0)
    if not is_zero.any():
        return
    others = np.column_stack([x, y])[~is_zero & np.isfinite(x) & np.isfinite(y)]
    if len(others) < 2:
        return
    # Halves cannot overflow.
    half_extent = np.ptp(others / 2, axis=0).max()
    if abs(others / 2).max(axis=1).min() / _FAR_IN_EXTENTS > half_extent > 0:
        warn(
            f"{table.locate_row(int(is_zero.argmax()))}: the position (0, 0) is far from all the "
            f"others, and may stand for none ({is_zero.sum()} such). Correct it, delete the row, "
            "or pass missing=[] if it is real."
        )
