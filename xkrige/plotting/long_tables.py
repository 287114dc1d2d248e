"""A result whose rows repeat some places at many times, as a table of times by places."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.io.frame_targets import GEOMETRY, has_polygons
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.io.times import times_of

# A table that is emptier than this is of scattered samples, which share neither places nor times.
_LEAST_FILLED_SHARE = 0.25


def with_time_dimension(result: xr.Dataset) -> xr.Dataset:
    """On one map, the rows of a place would hide one another. Any other result is left as it is."""
    time = read_record(result.attrs)["sample_options"].get("time")
    names = [*axes_of_result(result), *([GEOMETRY] if has_polygons(result) else [])]
    if time not in result.coords or result[time].ndim != 1 or time in result.dims:
        return result
    (dim,) = result[time].dims
    if any(result[name].dims != (dim,) for name in names):
        return result
    places = pd.DataFrame({name: result[name].values for name in names})
    place_of_row = places.groupby(names, sort=False, dropna=False).ngroup().to_numpy()
    days = times_of(result, time, "target")[1].values
    rows = _rows_by_time_and_place(days, place_of_row)
    if rows is None:
        return result

    first_rows = np.unique(place_of_row, return_index=True)[1]
    of_rows = [name for name, each in result.coords.items() if dim in each.dims]
    of_places = [name for name in of_rows if _is_of_places(result[name], first_rows[place_of_row])]
    table = result.drop_vars(of_rows).isel({dim: xr.Variable((time, dim), rows.clip(0))})
    is_given = xr.Variable((time, dim), rows >= 0)
    table = table.assign(
        {name: each.where(is_given) for name, each in table.items() if dim in each.dims}
    )
    coordinates = {name: result.variables[name][first_rows] for name in of_places}
    times = result.variables[time][rows.max(axis=1)]
    coordinates[time] = xr.Variable(time, times.data, times.attrs)
    return _labelled(table.assign_coords(coordinates), dim)


def _rows_by_time_and_place(days: np.ndarray, place_of_row: np.ndarray) -> np.ndarray | None:
    """With −1 where there is no row. None if the rows make no such table."""
    time_of_row, distinct = pd.factorize(days, sort=True)
    shape = (len(distinct), int(place_of_row.max()) + 1)
    repeats_places = shape[0] > 1 and shape[1] < len(days)
    if not repeats_places or len(days) < _LEAST_FILLED_SHARE * shape[0] * shape[1]:
        return None
    rows = np.full(shape, -1)
    dated = np.flatnonzero(time_of_row >= 0)
    rows[time_of_row[dated], place_of_row[dated]] = dated
    return rows


def _is_of_places(column: xr.DataArray, first_row_of_place: np.ndarray) -> bool:
    values = column.variable.to_base_variable()
    return values.ndim == 1 and values.equals(values[first_row_of_place])


def _labelled(table: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """A column of text that tells the places apart, as a station's name does, labels them."""
    for name, column in table.coords.items():
        is_text = column.dims == (dim,) and column.dtype.kind in "OUT" and name != GEOMETRY
        if is_text and dim not in table.coords and pd.Index(column.values).is_unique:
            return table.swap_dims({dim: name})
    return table
