"""A long table of station, time and values to station × time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.reading.coordinate_columns import match_column

MAX_CELLS = 500_000_000

Place = Callable[[Any], str]


def by_station_and_time(dataset: xr.Dataset, station: str, time: str, place: Place) -> xr.Dataset:
    """Stations keep their order and times are sorted. What never changes lies along station."""
    station = match_column(dataset.variables, station, "station")
    time = match_column(dataset.variables, time, "time")
    _check_labels(dataset, station, time)
    rows, stations = _numbered(dataset[station], place, sort=False)
    columns, times = _numbered(dataset[time], place, sort=True)
    _check_cells(rows, columns, stations, times, place)
    (dimension,) = dataset[time].dims
    result = dataset.drop_dims([dimension]).assign_coords(
        station=("station", stations, dataset[station].attrs),
        time=("time", times, dataset[time].attrs),
    )
    names = [name for name in dataset.variables if dimension in dataset[name].dims]
    names = [name for name in names if name not in (station, time, dimension)]
    first = np.unique(rows, return_index=True)[1]
    fixed = {name for name in names if _is_fixed(dataset.variables[name], first[rows])}
    # With one reading a station, or none that changes, the values still belong to their times.
    measured = {n for n in names if n in dataset.data_vars and dataset[n].dtype.kind in "iuf"}
    fixed -= measured if measured <= fixed else set()
    for name in names:
        variable = dataset.variables[name].transpose(dimension, ...)
        if variable.attrs.get("axis") in ("X", "Y", "Z"):
            variable = _position(dataset[name], rows, stations, place)
        elif name in fixed:
            variable = xr.Variable("station", variable.values[first], variable.attrs)
        else:
            variable = _spread(variable, rows, columns)
        result = (result.assign_coords if name in dataset.coords else result.assign)(
            {name: variable}
        )
    return result


def _check_labels(dataset: xr.Dataset, station: str, time: str) -> None:
    if station == time or dataset[station].ndim != 1 or dataset[station].dims != dataset[time].dims:
        raise InputError(
            f"station={station!r} and time={time!r} must be two columns of one long table. "
            "Leave them out for data that already have station and time dimensions."
        )
    if taken := {"station", "time"} & (set(dataset.variables) - {station, time}):
        raise InputError(
            f"The column {taken.pop()!r} has the name of a dimension of station × time. "
            "Rename it, or pass it as station= or time=."
        )


def _numbered(labels: xr.DataArray, place: Place, sort: bool) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(labels.values, sort=sort)
    if codes.min() < 0:
        raise InputError(
            f"{place(codes.argmin())}: {labels.name!r} is empty. "
            "Every row needs a station and a time: fill it in, or delete the row."
        )
    return codes, distinct


def _check_cells(
    rows: np.ndarray, columns: np.ndarray, stations: np.ndarray, times: np.ndarray, place: Place
) -> None:
    if len(stations) * len(times) > MAX_CELLS:
        raise InputError(
            f"{len(stations):,} stations × {len(times):,} times is past the limit of "
            f"{MAX_CELLS:,} cells. Round the times so that the stations share them."
        )
    repeated = pd.Index(rows * len(times) + columns).duplicated()
    if repeated.any():
        row = repeated.argmax()
        raise InputError(
            f"{place(row)}: station '{stations[rows[row]]}' has a second row for "
            f"{times[columns[row]]}. Each station takes one row a time: delete or average them."
        )


def _is_fixed(variable: xr.Variable, first: np.ndarray) -> bool:
    return variable.ndim == 1 and variable.equals(variable[first])


def _position(
    coordinate: xr.DataArray, rows: np.ndarray, stations: np.ndarray, place: Place
) -> xr.Variable:
    values = coordinate.values
    known = pd.Series(values).groupby(rows).first().to_numpy()
    if (moved := np.abs(values - known[rows]) > 0).any():
        row = moved.argmax()
        raise InputError(
            f"{place(row)}: station '{stations[rows[row]]}' has {coordinate.name} = {values[row]} "
            f"here, and {known[rows[row]]} before. A station has one position: correct it, or "
            "give the moved station another name."
        )
    return xr.Variable("station", known, coordinate.attrs)


def _spread(variable: xr.Variable, rows: np.ndarray, columns: np.ndarray) -> xr.Variable:
    kind = variable.dtype.kind
    shape = (rows.max() + 1, columns.max() + 1, *variable.shape[1:])
    dtype = float if kind in "iub" else variable.dtype
    values = np.full(shape, "NaT" if kind in "mM" else np.nan, dtype)
    values[rows, columns] = variable.values
    return xr.Variable(("station", "time", *variable.dims[1:]), values, variable.attrs)
