"""A time coordinate as numbers: dates in days since 1970, and timedeltas in days.

The origin is fixed, so that a date has the same number in any call, whatever the other dates.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import partial
from typing import Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import NumpyOrDask
from xkrige.io.units import stated_units
from xkrige.io.variables import Owner, numbers_of, numpy_values, variable_of
from xkrige.models.durations import TimeUnit

_EPOCH = np.datetime64("1970-01-01")
_DAY = np.timedelta64(1, "D")
_MICROSECONDS_PER_DAY = 86_400e6
_STANDARD = "standard"
# Calendars that go by several names. The Gregorian ones differ only before 1582.
_CALENDAR_NAMES = {
    "gregorian": _STANDARD,
    "proleptic_gregorian": _STANDARD,
    "365_day": "noleap",
    "366_day": "all_leap",
}


@dataclass(frozen=True, kw_only=True)
class TimeAxis:
    """What a time coordinate holds."""

    name: str
    kind: Literal["dates", "timedeltas", "numbers"]
    calendar: str | None = None  # of dates
    units: str | None = None  # of numbers, if they state any

    @property
    def unit(self) -> TimeUnit:
        """What its numbers count."""
        return "numbers" if self.kind == "numbers" else "days"

    def durations(self, lags: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
        """Lags as differences of the coordinate would give them, and their attributes."""
        if self.unit == "days":
            return np.rint(lags * _MICROSECONDS_PER_DAY).astype("timedelta64[us]"), {}
        # A difference of "days since 1950" has no origin.
        return lags, {"units": self.units.partition(" since ")[0]} if self.units else {}

    def __str__(self) -> str:
        if self.kind == "dates" and self.calendar != _STANDARD:
            return f"dates of the {self.calendar} calendar"
        return f"numbers in {self.units!r}" if self.units else self.kind


def times_of(
    dataset: xr.Dataset, name: str, owner: Owner = "samples", like: TimeAxis | None = None
) -> tuple[TimeAxis, xr.Variable]:
    """A time coordinate's meaning, and its values as floats that are as lazy as it is.

    Text is read as ISO dates, in the calendar of `like`.
    """
    variable = _time_variable(dataset, name, owner)
    if variable.dtype.kind in "fiu":
        axis = TimeAxis(name=name, kind="numbers", units=stated_units(variable))
        return axis, numbers_of(dataset, name, "time", owner).astype(float)
    if isinstance(variable.dtype, pd.DatetimeTZDtype) or not isinstance(variable.dtype, np.dtype):
        variable = xr.Variable(variable.dims, numpy_values(variable))
    axis = _axis_of(variable, name, owner, like)
    convert = partial(_as_days, axis, owner)
    if variable.chunks is None:
        return axis, xr.Variable(variable.dims, convert(np.asarray(variable.values)))
    return axis, xr.Variable(variable.dims, variable.data.map_blocks(convert, dtype=float))


def _time_variable(dataset: xr.Dataset, name: str, owner: Owner) -> xr.Variable:
    if name in dataset.dims and name not in dataset.variables:
        raise InputError(
            f"{name!r} is a dimension of the {owner}, but has no labels, so its times are unknown. "
            f"Give it some, as in assign_coords({name}=...)."
        )
    return variable_of(dataset, name, "time", owner)


def _axis_of(variable: xr.Variable, name: str, owner: Owner, like: TimeAxis | None) -> TimeAxis:
    first = _first_value(variable) if variable.dtype.kind not in "mM" else None
    if variable.dtype.kind == "m" or isinstance(first, datetime.timedelta):
        return TimeAxis(name=name, kind="timedeltas")
    if variable.dtype.kind == "M" or isinstance(first, datetime.date | np.datetime64 | pd.Period):
        return TimeAxis(name=name, kind="dates", calendar=_STANDARD)
    if isinstance(first, str):
        return TimeAxis(name=name, kind="dates", calendar=(like and like.calendar) or _STANDARD)
    calendar = getattr(first, "calendar", None)
    if not calendar:
        raise _not_times(name, owner, f"it holds {first!r}")
    return TimeAxis(name=name, kind="dates", calendar=_CALENDAR_NAMES.get(calendar, calendar))


def _first_value(variable: xr.Variable) -> object:
    """The first that is not missing. Of a lazy variable, only the first block is computed."""
    data = variable.data
    if variable.chunks is not None:
        data = data.blocks[(0,) * variable.ndim]
    values = np.asarray(data).ravel()
    return next((value for value in values if not pd.isna(value)), None)


def _as_days(axis: TimeAxis, owner: Owner, values: np.ndarray) -> np.ndarray:
    """NaN where a time is missing."""
    if values.dtype.kind == "M":
        return _days_of(values - _EPOCH)
    if values.dtype.kind == "m":
        return _days_of(values)
    codes, distinct = pd.factorize(values.ravel().astype(object))
    try:
        days = [_day_of(value, axis) for value in distinct]
    except (TypeError, ValueError) as error:
        raise _not_times(axis.name, owner, str(error).splitlines()[0].rstrip(".")) from None
    return np.array([*days, np.nan])[codes].reshape(values.shape)


def _days_of(lags: np.ndarray) -> np.ndarray:
    """Whole days are split off first, so that a time has the same bits in any resolution."""
    if np.datetime_data(lags.dtype)[0] in ("Y", "M"):
        lags = lags.astype("timedelta64[s]")
    is_missing = np.isnat(lags)
    whole, rest = np.divmod(np.where(is_missing, 0 * _DAY, lags), _DAY)
    fraction = rest.astype("timedelta64[ns]") / _DAY
    return np.where(is_missing, np.nan, whole + fraction)


def _day_of(value: object, axis: TimeAxis) -> float:
    if axis.kind == "timedeltas":
        return float(_days_of(np.asarray(pd.Timedelta(value).to_timedelta64())))
    if isinstance(value, pd.Period):
        value = value.start_time + (value.end_time.ceil("s") - value.start_time) / 2
    if isinstance(value, str) and axis.calendar != _STANDARD:
        value = xr.date_range(value, periods=1, calendar=axis.calendar, use_cftime=True)[0]
    if hasattr(value, "calendar"):
        return _cftime_day(value)
    # Only ISO text is read, since 03/04 is March in some countries and April in others.
    stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else value
    stamp = pd.Timestamp(stamp)
    if stamp.tzinfo is not None:
        stamp = stamp.tz_convert(None)
    return float(_days_of(np.asarray(stamp.to_datetime64() - _EPOCH)))


def _cftime_day(date: object) -> float:
    epoch = date.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)  # type: ignore[attr-defined]
    microseconds = (date - epoch) // datetime.timedelta(microseconds=1)
    return float(_days_of(np.asarray(np.timedelta64(microseconds, "us"))))


def _not_times(name: str, owner: Owner, reason: str) -> InputError:
    return InputError(
        f"{name!r} in the {owner} must hold dates, timedeltas or numbers ({reason}). Text is read "
        "only in the form 2005-01-31 or 2005-01-31T12:00; convert any other."
    )


def finite_limits(times: NumpyOrDask) -> tuple[float, float] | None:
    """The first and the last of some times as numbers; None if all are missing."""
    is_finite = np.isfinite(times)
    first, last = dask.compute(
        np.where(is_finite, times, np.inf).min(), np.where(is_finite, times, -np.inf).max()
    )
    return (float(first), float(last)) if first <= last else None


def check_same_times(samples: TimeAxis, target: TimeAxis) -> None:
    """Refuse a target whose times cannot be compared with the samples'."""
    has_other_units = bool(samples.units and target.units and samples.units != target.units)
    if samples.kind == target.kind and samples.calendar == target.calendar and not has_other_units:
        return
    advice = "Give both in the same form."
    if samples.kind == target.kind == "dates":
        advice = f"Convert one of them, as in target.convert_calendar({samples.calendar!r})."
    raise InputError(
        f"The samples' {samples.name!r} holds {samples}, but the target's holds {target}. {advice}"
    )
