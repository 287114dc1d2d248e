"""A long table of station, time and values to station × time."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.reading.coordinate_columns import CF_AXES, match_column
from xkrige.io.reading.table import RowLocator

MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class _Labels:
    """A column's distinct labels, and each row's index among them."""

    distinct: np.ndarray
    indices: np.ndarray

    def __len__(self) -> int:
        return len(self.distinct)

    def of_row(self, row: int) -> object:
        return self.distinct[self.indices[row]]

    def first_rows(self) -> np.ndarray:
        """The row in which each label first occurs."""
        _, rows = np.unique(self.indices, return_index=True)
        return rows


def pivot_to_stations(
    dataset: xr.Dataset, station: str, time: str, locate_row: RowLocator
) -> xr.Dataset:
    """Stations keep their order and times are sorted. What never changes lies along station."""
    station = match_column(dataset.variables, station, "station")
    time = match_column(dataset.variables, time, "time")
    _check_label_columns(dataset, station, time)
    stations = _factorize(dataset[station], locate_row, sort=False)
    times = _factorize(dataset[time], locate_row, sort=True)
    _check_cells(stations, times, locate_row)

    (row_dimension,) = dataset[time].dims
    result = dataset.drop_dims([row_dimension]).assign_coords(
        station=("station", stations.distinct, dataset[station].attrs),
        time=("time", times.distinct, dataset[time].attrs),
    )
    names = [name for name in dataset.variables if row_dimension in dataset[name].dims]
    names = [name for name in names if name not in (station, time, row_dimension)]
    first_rows = stations.first_rows()
    static_names = _static_columns(dataset, names, first_rows[stations.indices])
    for name in names:
        variable = dataset.variables[name].transpose(row_dimension, ...)
        if variable.attrs.get("axis") in CF_AXES:
            variable = _station_positions(dataset[name], stations, locate_row)
        elif name in static_names:
            variable = xr.Variable("station", variable.values[first_rows], variable.attrs)
        else:
            variable = _pivot(variable, stations, times)
        if name in dataset.coords:
            result = result.assign_coords({name: variable})
        else:
            result = result.assign({name: variable})
    return result


def _check_label_columns(dataset: xr.Dataset, station: str, time: str) -> None:
    if station == time or dataset[station].ndim != 1 or dataset[station].dims != dataset[time].dims:
        raise InputError(
            f"station={station!r} and time={time!r} must be two columns of one long table. "
            "Leave them out for data that already have station and time dimensions."
        )
    for dimension in ("station", "time"):
        if dimension in dataset.variables and dimension not in (station, time):
            raise InputError(
                f"The column {dimension!r} has the name of a dimension of station × time. "
                "Rename it, or pass it as station= or time=."
            )


def _factorize(column: xr.DataArray, locate_row: RowLocator, *, sort: bool) -> _Labels:
    indices, distinct = pd.factorize(column.values, sort=sort)
    if indices.min() < 0:
        raise InputError(
            f"{locate_row(int(indices.argmin()))}: {column.name!r} is empty. "
            "Every row needs a station and a time: fill it in, or delete the row."
        )
    return _Labels(distinct, indices)


def _check_cells(stations: _Labels, times: _Labels, locate_row: RowLocator) -> None:
    """The table of stations × times must fit in memory, with at most one row for each cell."""
    if len(stations) * len(times) > MAX_CELLS:
        raise InputError(
            f"{len(stations):,} stations × {len(times):,} times is past the limit of "
            f"{MAX_CELLS:,} cells. Round the times so that the stations share them."
        )
    is_repeated = pd.Index(stations.indices * len(times) + times.indices).duplicated()
    if is_repeated.any():
        row = int(is_repeated.argmax())
        raise InputError(
            f"{locate_row(row)}: station '{stations.of_row(row)}' has a second row for "
            f"{times.of_row(row)}. Each station takes one row a time: delete or average them."
        )


def _static_columns(
    dataset: xr.Dataset, names: list[Hashable], first_row_of_station: np.ndarray
) -> set[Hashable]:
    """The columns that describe a station, since they never change within one."""
    static_names = set()
    measured_names = set()
    for name in names:
        variable = dataset.variables[name]
        if variable.ndim == 1 and variable.equals(variable[first_row_of_station]):
            static_names.add(name)
        if name in dataset.data_vars and variable.dtype.kind in "iuf":
            measured_names.add(name)
    # With one reading a station, or none that changes, the values still belong to their times.
    if measured_names <= static_names:
        return static_names - measured_names
    return static_names


def _station_positions(
    coordinate: xr.DataArray, stations: _Labels, locate_row: RowLocator
) -> xr.Variable:
    """Each station's one position on an axis. Rows may leave it out, but not contradict it."""
    values = coordinate.values
    positions = pd.Series(values).groupby(stations.indices).first().to_numpy()
    expected = positions[stations.indices]
    has_moved = (values != expected) & ~np.isnan(values)
    if has_moved.any():
        row = int(has_moved.argmax())
        raise InputError(
            f"{locate_row(row)}: station '{stations.of_row(row)}' has {coordinate.name} = "
            f"{values[row]} here, and {expected[row]} before. A station has one position: correct "
            "it, or give the moved station another name."
        )
    return xr.Variable("station", positions, coordinate.attrs)


def _pivot(variable: xr.Variable, stations: _Labels, times: _Labels) -> xr.Variable:
    """A column as station × time, with NaN or NaT where a station has no row for a time."""
    kind = variable.dtype.kind
    shape = (len(stations), len(times), *variable.shape[1:])
    fill = "NaT" if kind in "mM" else np.nan
    dtype = float if kind in "iub" else variable.dtype
    values = np.full(shape, fill, dtype)
    values[stations.indices, times.indices] = variable.values
    return xr.Variable(("station", "time", *variable.dims[1:]), values, variable.attrs)
