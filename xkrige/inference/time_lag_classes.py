"""The lags in time of an experimental variogram, where the user leaves them out."""

import math

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import required
from xkrige.models.durations import Days, checked_duration
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import Source, evenly_spaced

_USUAL_COUNT = 15
# With only the longest lag given, the samples' own step is used if it gives no more classes.
_MAX_COUNT_OF_STEPS = 100
_SUBSET_SIZE = 50_000
_PILOT_SIZE = 1000
# Scattered times get classes so wide that the nearest in space holds a few pairs for each sample,
# within these limits.
_PAIRS_PER_SAMPLE = 4
_WANTED_PAIRS = (1000, 100_000)
_SECONDS_PER_DAY = 86_400
_ROUND_SECONDS = [
    *(count * unit for unit in (1, 60) for count in (1, 2, 5, 10, 15, 30)),
    *(hours * 3600 for hours in (1, 2, 3, 6, 12, 24)),
]


def time_lag_classes(
    source: Source, space: Space, lag: float, time_lag: object, max_time_lag: object
) -> tuple[float, int]:
    """The classes' width, and their number, which includes that of lag 0."""
    width = _checked("time_lag", time_lag, space)
    longest = _checked("max_time_lag", max_time_lag, space)
    if width is not None and longest is not None:
        if 0 < longest < width * (1 - 1e-9):
            raise InputError("time_lag is longer than max_time_lag. Shorten it, or leave one out.")
        return width, _count_within(longest, width)
    subset = _subset(source)
    duration = float(np.ptp(required(subset.times)))
    if width is None:
        width = _usual_width(subset, source.count, space, lag, longest)
    if longest is not None:
        return width, _count_within(longest, width)
    return width, 1 + min(math.ceil(duration / 3 / width - 1e-9), _USUAL_COUNT)


def _checked(name: str, value: object, space: Space) -> float | None:
    length = checked_duration(name, value, may_be_zero=name == "max_time_lag")
    if length == math.inf:
        raise InputError(f"{name} must be finite.")
    if isinstance(length, Days) and space.time_unit == "numbers":
        raise InputError(
            f"{name} has a unit, but the times are plain numbers. Give a number in their units."
        )
    return None if length is None else float(length)


def _count_within(longest: float, width: float) -> int:
    return 1 + math.floor(min(longest / width + 1e-9, 1e18))


def _subset(source: Source) -> Samples:
    """Half of it spans all the times, and half is one run, which shows their step."""
    start = max(source.count - _SUBSET_SIZE, 0) // 2
    run = np.arange(start, min(start + _SUBSET_SIZE, source.count))
    return source.take(np.union1d(run, evenly_spaced(source.count, _SUBSET_SIZE)))


def _usual_width(
    subset: Samples, count: int, space: Space, lag: float, longest: float | None
) -> float:
    step = _regular_step(subset, space)
    if not longest:
        return step or _rounded(_width_with_enough_pairs(subset, count, space, lag), space)
    if step is None:
        return _rounded(longest / _USUAL_COUNT, space)
    if longest / step <= _MAX_COUNT_OF_STEPS:
        return step
    return step * math.ceil(longest / step / _USUAL_COUNT)


def _regular_step(subset: Samples, space: Space) -> float | None:
    """That of stations or of a raster stack. A track's steps, however even, say nothing."""
    times = np.unique(required(subset.times))
    places = np.unique(subset.points, axis=0)
    if len(times) < 2 or min(len(times), len(places)) > len(subset) / 2:
        return None
    gaps = np.diff(times)
    usual = np.quantile(gaps, 0.25, method="lower")
    # Months differ a little in length, and so do the times of a satellite's passes.
    alike = gaps[abs(gaps - usual) < usual / 5]
    if len(alike) < len(gaps) / 3:
        return None
    step = float(alike.mean())
    if space.time_unit == "days" and step * _SECONDS_PER_DAY > 10:
        return round(step * _SECONDS_PER_DAY) / _SECONDS_PER_DAY
    return float(f"{step:.7g}")


def _width_with_enough_pairs(subset: Samples, count: int, space: Space, lag: float) -> float:
    from scipy.spatial.distance import pdist

    duration = float(np.ptp(required(subset.times)))
    if duration == 0:
        return 1.0
    rows = np.random.default_rng(0).permutation(len(subset))[:_PILOT_SIZE]
    is_near = pdist(space.lag_coordinates(subset.points[rows])) <= lag
    near_pairs = (is_near.sum() + 1) / (len(is_near) + 1) * count**2 / 2
    # A class takes the lags of either sign, so it has twice its share of the duration.
    share = np.clip(_PAIRS_PER_SAMPLE * count, *_WANTED_PAIRS) / near_pairs / 2
    return float(duration * np.clip(share, 1e-3, 1 / _USUAL_COUNT))


def _rounded(length: float, space: Space) -> float:
    """The next round number: of seconds, minutes or hours within a day, and else 1, 2 or 5 tens."""
    seconds = length * _SECONDS_PER_DAY * (1 - 1e-9)
    if space.time_unit == "days" and 1 <= seconds <= _SECONDS_PER_DAY:
        return next(each for each in _ROUND_SECONDS if each >= seconds) / _SECONDS_PER_DAY
    power = 10.0 ** math.floor(math.log10(length))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= length * (1 - 1e-9))
