"""Whether time is an axis, and the times at which to estimate."""

import datetime
import math
import re
from argparse import Namespace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.cli.literals import parse_literal
from xkrige.cli.method_flags import method_from_flags
from xkrige.cli.model_text import parse_model
from xkrige.errors import InputError
from xkrige.io.reading.coordinate_columns import match_column
from xkrige.io.reading.dates import parse_dates
from xkrige.io.sample_times import distinct_times
from xkrige.io.times import TimeAxis, times_of
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import stated_models
from xkrige.models.durations import checked_duration
from xkrige.models.model import Model, continuous_structures

# A date of cftime behaves as a Timestamp does.
_Time: TypeAlias = pd.Timestamp | pd.Timedelta

_TARGET_FLAGS = ("times", "time_step", "time_bounds")
_FLAGS_THAT_NEED_TIME = ("space_time", *_TARGET_FLAGS, "time_radius", "time_lag", "max_time_lag")
_MAX_TIMES = 1_000_000
# Steps that follow the calendar, with pandas's names for them.
_CALENDAR_STEPS = {"month": "MS", "year": "YS"}


def has_time_axis(options: Namespace) -> bool:
    """With --station, --time makes a stack, unless something else speaks of time."""
    stated = {name: value for name, value in vars(options).items() if value is not None}
    typed = [name for name in _FLAGS_THAT_NEED_TIME if stated.get(name, False) is not False]
    if options.time is None:
        if typed:
            flag = "--" + typed[0].replace("_", "-")
            raise InputError(f"{flag} needs --time, the name of the samples' times.")
        return False
    if options.station is None or typed:
        return True
    if options.command != "variogram":
        return _varies_in_time(method_from_flags(options))
    return options.model is not None and _varies_in_time(parse_model(options.model))


def time_name(options: Namespace, samples: xr.Dataset) -> str | None:
    """The name of the time axis, as the samples spell it; None where there is no such axis."""
    return match_column(samples.variables, options.time, "time") if options.space_time else None


def _varies_in_time(method: Method | Model) -> bool:
    leaves = leaves_of(method) if isinstance(method, Method) else []
    leaves += [leaf.method for leaf in leaves if hasattr(leaf, "method")]  # within a transform
    models = [method] if isinstance(method, Model) else stated_models(leaves)
    structures = [structure for model in models for structure in continuous_structures(model)]
    return any(each.time_range is not None or each.is_temporal for each in structures)


def has_target_times(options: Namespace) -> bool:
    """Whether any flag says when to estimate."""
    return any(vars(options).get(name) is not None for name in _TARGET_FLAGS)


def times_from_flags(options: Namespace, samples: xr.Dataset, name: str) -> xr.Variable:
    """Those of --times, or else steps or the samples' own times within --time-bounds."""
    axis, _ = times_of(samples, name)
    if options.times is not None and (options.time_step or options.time_bounds):
        raise InputError("--times lists the times. Leave out --time-step and --time-bounds.")
    if options.times not in (None, ["samples"]):
        times = _parsed_times("--times", options.times, axis, options.dayfirst)
        if not times.is_unique:
            raise InputError(f"--times has {times[times.duplicated()][0]} twice. Give it once.")
    else:
        times = _times_within_bounds(options, distinct_times(samples, name), axis)
    return xr.Variable(name, times, samples[name].attrs)


def _times_within_bounds(options: Namespace, own_times: pd.Index, axis: TimeAxis) -> pd.Index:
    if isinstance(own_times, xr.CFTimeIndex) and axis.calendar == "standard":
        own_times = own_times.to_datetimeindex(time_unit="us")
    elif isinstance(own_times[0], str):
        own_times = _parsed_times("--time", list(own_times), axis, options.dayfirst).sort_values()
    first, last = own_times[0], own_times[-1]
    if options.time_bounds is not None:
        first, last = _parsed_times("--time-bounds", options.time_bounds, axis, options.dayfirst)
        if first > last:
            raise InputError("--time-bounds takes the first time, and then the last.")
    if options.time_step is not None:
        return _steps(first, last, options.time_step, axis, is_rounded=not options.time_bounds)
    is_early_enough = own_times <= last
    if axis.kind == "dates" and options.time_bounds and _is_whole_day(options.time_bounds[1], last):
        is_early_enough = own_times < last + datetime.timedelta(days=1)
    times = own_times[(own_times >= first) & is_early_enough]
    if times.empty:
        raise InputError(
            f"No sample's time is within --time-bounds; they run from {own_times[0]} to "
            f"{own_times[-1]}. Change the bounds, or add --time-step."
        )
    return times


def _is_whole_day(text: str, date: _Time) -> bool:
    """Whether a date was typed without a time of day."""
    return date == _midnight(date) and not re.search(r":|\dT\d", text)


def _parsed_times(flag: str, texts: list[str], axis: TimeAxis, dayfirst: bool | None) -> pd.Index:
    """In the same form as the samples' times."""
    times = []
    for text in texts:
        try:
            time = _parsed_time(flag, text, axis, dayfirst)
        except InputError:
            raise
        except (ValueError, OverflowError):
            time = None
        if time is None or pd.isna(time):
            example = {"dates": "2024-01-31T12:00", "timedeltas": "36h", "numbers": "12.5"}
            raise InputError(
                f"{flag} has {text!r}, but the samples' times are {axis}. Write each as "
                f"{example[axis.kind]} is written."
            )
        times.append(time)
    return xr.IndexVariable(axis.name, np.array(times)).to_index()


def _parsed_time(flag: str, text: str, axis: TimeAxis, dayfirst: bool | None) -> object:
    if axis.kind == "numbers":
        return float(text) if math.isfinite(float(text)) else None
    if axis.kind == "timedeltas":
        return _timedelta(flag, text, may_be_zero=True).to_timedelta64()
    if axis.calendar != "standard":
        return xr.date_range(text, periods=1, calendar=str(axis.calendar), use_cftime=True)[0]
    return parse_dates(
        [text], lambda _: f"{flag} has {text!r}", allow_compact=True, dayfirst=dayfirst
    )[0]


def _timedelta(flag: str, text: str, *, may_be_zero: bool = False) -> pd.Timedelta:
    """A number counts days."""
    days = checked_duration(flag, parse_literal(text), may_be_zero=may_be_zero)
    if days is None or days > pd.Timedelta.max.days:
        raise InputError(f"{flag} must be a length of time such as 6h, not {text!r}.")
    return pd.Timedelta(microseconds=round(days * 86_400e6))


def _steps(first: _Time, last: _Time, text: str, axis: TimeAxis, *, is_rounded: bool) -> pd.Index:
    """From the first time to the last. Rounded, they start at midnight or at a whole step."""
    if axis.kind == "numbers":
        return pd.Index(_numeric_steps(float(first), float(last), text, is_rounded))
    if axis.kind == "dates" and text in _CALENDAR_STEPS:
        if is_rounded:
            first = _midnight(first).replace(day=1, **({"month": 1} if text == "year" else {}))
        frequency = _CALENDAR_STEPS[text]
        is_cftime = hasattr(first, "calendar")
        return xr.date_range(
            first, last, freq=frequency, calendar=str(axis.calendar), use_cftime=is_cftime
        )
    step = _timedelta("--time-step", text).to_pytimedelta()
    if not step:
        raise InputError(f"--time-step {text} is too short. Give a microsecond or more.")
    if is_rounded:
        origin = _midnight(first) if axis.kind == "dates" else 0 * step
        first = origin + (first - origin) // step * step
    count = _checked_count((last - first) // step + 1, text)
    times = [first + number * step for number in range(count)]
    return xr.CFTimeIndex(times) if hasattr(first, "calendar") else pd.Index(times)


def _midnight(date: _Time) -> _Time:
    return date.replace(hour=0, minute=0, second=0, microsecond=0)


def _numeric_steps(first: float, last: float, text: str, is_rounded: bool) -> np.ndarray:
    step = parse_literal(text)
    if not isinstance(step, int | float) or not 0 < step < math.inf:
        raise InputError(
            f"The times are plain numbers, so --time-step must be a number above 0, not {text!r}."
        )
    if is_rounded:
        first = math.floor(first / step + 1e-9) * step
    count = _checked_count(np.floor((last - first) / step + 1e-9) + 1, text)
    return first + np.arange(count) * float(step)


def _checked_count(count: float, step: str) -> int:
    if count > _MAX_TIMES:
        raise InputError(
            f"--time-step {step} gives {count:,.0f} times, past the limit of {_MAX_TIMES:,}. "
            "Use a longer one."
        )
    return int(count)


def at_times(
    target: xr.Dataset, times: xr.Variable, variable_names: list[str | None]
) -> xr.Dataset:
    """The target's places at these times. Its own times stay only where a covariate needs them."""
    (name,) = times.dims
    if name not in target.variables or target[name].ndim == 0:
        return target.drop_vars([name], errors="ignore").assign_coords({name: times})
    if target[name].dims != (name,):
        raise InputError(
            "Each place of --like has a time of its own. Leave out --times, --time-step and "
            "--time-bounds, or remove that column."
        )
    varying = [
        each for each in variable_names if each and each in target and name in target[each].dims
    ]
    if not varying:
        return target.drop_dims([name]).assign_coords({name: times})
    positions = target.indexes[name].get_indexer(times.to_index())
    if positions.min() < 0:
        raise InputError(
            f"--like has no {varying[0]!r} at {times.to_index()[positions.argmin()]}. Choose among "
            "its own times."
        )
    return target.isel({name: positions})
