"""Lengths of time. Dates are measured in days, and plain numbers in their own units."""

import datetime
import math
import re
from typing import Literal, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_number

DurationLike: TypeAlias = float | str | datetime.timedelta | np.timedelta64
# What a time coordinate holds: dates or timedeltas, which are counted in days; or plain numbers.
TimeUnit: TypeAlias = Literal["days", "numbers"]

_IN_DAYS = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?)D")
# Spellings that pandas is dropping, and which mean the same in the other case.
_OTHER_CASE = re.compile(r"(?<![a-zA-Z])[dwHS](?![a-zA-Z])")
_UNITS_PER_DAY = {"D": 1, "h": 24, "min": 1440, "s": 86_400}
_HAS_UNIT = re.compile(r"[a-zA-Z:]")


class Days(float):
    """A number of days that was given with a unit, so that it suits only times that have one."""

    def as_text(self) -> str:
        """What `checked_duration` reads back, to the bit."""
        return f"{float(self)!r}D"

    def in_handy_unit(self) -> tuple[float, str]:
        """In the longest unit of which there is at least one; under a second, in days."""
        counts = ((self * count, unit) for unit, count in _UNITS_PER_DAY.items())
        return next((each for each in counts if each[0] >= 1), (float(self), "D"))


def checked_duration(name: str, value: object, *, may_be_zero: bool = False) -> float | None:
    """None or a length of time, which may be infinite. One with a unit becomes `Days`."""
    if value is None:
        return None
    is_infinite = isinstance(value, str) and value == "inf"
    days = None if is_infinite else _days_of(name, value)
    number = checked_number(
        name,
        value if days is None else days,
        at_least=0 if may_be_zero else -math.inf,
        above=-math.inf if may_be_zero else 0,
        may_be_infinite=True,
    )
    return number if days is None else Days(number)


def _days_of(name: str, value: object) -> float | None:
    """None for anything that has no unit."""
    if isinstance(value, Days):
        return value
    if isinstance(value, str) and (match := _IN_DAYS.fullmatch(value)):
        return float(match[1])
    if getattr(getattr(value, "dtype", None), "kind", "") == "m" and np.ndim(value) == 0:  # type: ignore[arg-type]
        value = np.asarray(value)[()]
    if not isinstance(value, str | datetime.timedelta | np.timedelta64):
        return None
    import pandas as pd

    try:
        if isinstance(value, str) and not _HAS_UNIT.search(value):
            raise ValueError("It has no unit.")  # pandas would take it as nanoseconds.
        spelled = value
        if isinstance(value, str) and not value.startswith("P"):  # ISO 8601 has capitals only.
            spelled = _OTHER_CASE.sub(lambda unit: unit[0].swapcase(), value)
        return float(pd.Timedelta(spelled) / pd.Timedelta(days=1))
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} must be a number, or a length of time such as '36h' or '5.5D', not {value!r}. "
            "Months and years have no fixed length, so give them in days."
        ) from None


def as_time_lags(lags: object) -> np.ndarray:
    """One or many lags as numbers, of days where they have a unit."""
    array = np.asarray(lags)
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "D"))
    if array.dtype.kind in "fiub":
        return array.astype(float)
    days = [checked_duration("time_lag", lag, may_be_zero=True) for lag in array.ravel().tolist()]
    return np.array(days, float).reshape(array.shape)


def check_duration_suits(owner: object, name: str, value: float | None, unit: TimeUnit) -> None:
    """Refuse a length of time with a unit, where the times have none."""
    if isinstance(value, Days) and unit == "numbers":
        raise InputError(
            f"{owner!r} has a {name} with a unit, but the times are plain numbers. Give it as a "
            "number in the same units as those, or turn the times into dates."
        )
