"""The labels that a name in ``folds=`` stands for: a variable, a dimension, places or periods."""

import datetime
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.io.array_blocks import of_role
from xkrige.io.samples import SampleTable
from xkrige.io.variables import variable_of
from xkrige.models.checks import listed

_PERIODS = ("day", "month", "year")


def named_folds(table: SampleTable, name: str) -> xr.Variable:
    """Labels that are as lazy as the samples. A variable comes before any other meaning."""
    dataset = table.dataset
    is_word_for_time = name == "time" and name not in dataset.variables
    if table.time is not None and (name == table.time.name or is_word_for_time):
        _warn_if_times_are_scattered(table)
        return table.fields["time", 0]
    if name not in dataset.variables:
        if name in table.dims:
            return xr.Variable(name, np.arange(dataset.sizes[name]))
        if name == "places":
            axes = of_role(table.fields, "axis")
            return _blockwise(_place_labels, *axes)
        if name in _PERIODS:
            return _periods(table, name)
    if name in table.stack:
        raise InputError(
            f"Each {name!r} is kriged alone, so none can be estimated from the others. If it is a "
            f"time, make it an axis with time={name!r}."
        )
    if table.time is not None and name not in dataset.variables:
        raise InputError(
            f"folds is {name!r}, but the samples have no such variable. Add it, or name one of "
            f"{listed(dataset.variables)}; or else {listed(('places', 'blocks', *_PERIODS))}."
        )
    return variable_of(dataset, name, "folds")


def _warn_if_times_are_scattered(table: SampleTable) -> None:
    times = table.fields["time", 0]
    if table.space.time_unit != "days" or times.chunks is not None:
        return
    distinct = np.unique(times.values)
    if len(distinct) > table.rows / 2 and len(np.unique(np.floor(distinct))) < len(distinct) / 2:
        warn(
            "Most samples have a time of their own, so they are withheld one by one. For whole "
            "days, use folds='day'."
        )


def _blockwise(function: Callable[..., np.ndarray], *variables: xr.Variable) -> xr.Variable:
    return xr.apply_ufunc(function, *variables, dask="parallelized", output_dtypes=[float])


def _place_labels(*axes: np.ndarray) -> np.ndarray:
    """A hash of the coordinates, so that a block needs no other. It has a float's 53 bits."""
    spread = np.broadcast_arrays(*axes)
    # Adding 0 turns −0 into 0.
    columns = pd.DataFrame(dict(enumerate(axis.ravel() + 0.0 for axis in spread)))
    hashes = pd.util.hash_pandas_object(columns, index=False).to_numpy()
    return np.asarray(hashes >> 11, float).reshape(spread[0].shape)


def _periods(table: SampleTable, period: str) -> xr.Variable:
    """Days, months or years, each of which starts at midnight in UTC."""
    time = table.time
    if time is None:
        raise InputError(f"folds={period!r} needs time=, or else a variable of that name.")
    if time.kind == "numbers" or (time.kind == "timedeltas" and period != "day"):
        raise InputError(
            f"The samples' times are {time}, which have no {period}s. Give folds a variable that "
            "labels each period."
        )
    days = _blockwise(np.floor, table.fields["time", 0])
    if period == "day":
        return days
    return _blockwise(partial(_period_numbers, str(time.calendar), period), days)


def _period_numbers(calendar: str, period: str, days: np.ndarray) -> np.ndarray:
    positions, distinct = pd.factorize(days.ravel())
    epoch = xr.date_range("1970-01-01", periods=1, calendar=calendar, unit="s")[0]
    dates = [epoch + datetime.timedelta(days=day) for day in distinct]
    numbers = [date.year if period == "year" else 12 * date.year + date.month for date in dates]
    return np.array([*numbers, np.nan])[positions].reshape(days.shape)
