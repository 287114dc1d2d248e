"""Lags along different axes over which a model varies equally.

A model in space and time has no one metric, unless it is a single structure. Samples must still be
ranked, so the lags are compared at which the semivariance along each axis has risen by one amount:
half of the lesser of its full rises in space and in time. Nuggets rise at once, and are left out.
"""

import math
from functools import lru_cache

import numpy as np

from xkrige.models.continuous import is_continuous
from xkrige.models.model import TIME_AXIS, Model, Structure
from xkrige.models.sills import direct_sill

# An axis along which the model never rises so far counts as needing the longest of these lags.
_LAGS = np.geomspace(1e-15, 1e15, 301)
_BISECTIONS = 50
# More digits would hold only the bisection's round-off, which could break a tie between samples.
_DIGITS = 12


@lru_cache(maxsize=64)
def _half_lags(structures: tuple[Structure, ...]) -> tuple[float, ...]:
    rises = [_semivariance(structures, axis, _LAGS).max() for axis in range(TIME_AXIS + 1)]
    full_rises = [rise for rise in (max(rises[:TIME_AXIS]), rises[TIME_AXIS]) if rise > 0]
    level = min(full_rises, default=1.0) / 2
    if not all(structure.has_sill for structure in structures):
        # A rise without end is taken where the first structure without a sill has h = 1.
        endless = next(structure for structure in structures if not structure.has_sill)
        level = min(level, direct_sill(endless.amplitude, 0) or 1.0)
    return tuple(_lag_at(structures, axis, level) for axis in range(TIME_AXIS + 1))


def equivalent_lags(model: Model) -> tuple[float, ...]:
    """Along x, y, z and time, for a complete model."""
    structures = tuple(structure for structure in model if is_continuous(structure))
    try:
        return _half_lags(structures)
    except TypeError:  # A user's structure may have a parameter with no hash.
        return _half_lags.__wrapped__(structures)


def _semivariance(structures: tuple[Structure, ...], axis: int, lags: np.ndarray) -> np.ndarray:
    offsets = np.zeros((len(lags), TIME_AXIS + 1))
    offsets[:, axis] = lags
    total = np.zeros(len(lags))
    for structure in structures:
        fall = structure.unit_covariance(0 * offsets) - structure.unit_covariance(offsets)
        total += direct_sill(structure.amplitude, 0) * np.abs(fall)
    return total


def _lag_at(structures: tuple[Structure, ...], axis: int, level: float) -> float:
    """The first lag at which the semivariance reaches a level."""
    reached = np.flatnonzero(_semivariance(structures, axis, _LAGS) >= level)
    if len(reached) == 0:
        return float(_LAGS[-1])
    low, high = _LAGS[max(reached[0] - 1, 0)], _LAGS[reached[0]]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _semivariance(structures, axis, np.array([middle]))[0] >= level:
            high = middle
        else:
            low = middle
    return float(high)


def horizontal_lag(model: Model, dimensions: int) -> float:
    """The geometric mean of the equivalent lags along x and y, but for a zonal axis."""
    lags = equivalent_lags(model)[: min(dimensions, 2)]
    return _geometric_mean([lag for lag in lags if lag < _LAGS[-1]] or list(lags))


def model_speed(model: Model, dimensions: int) -> float:
    """The horizontal distance over which a model varies as much as over a unit of time."""
    speed = horizontal_lag(model, dimensions) / equivalent_lags(model)[TIME_AXIS]
    return float(f"{speed:.{_DIGITS}g}")


def horizontal_stretch(metric: np.ndarray, dimensions: int) -> float:
    """What a metric multiplies a horizontal distance by, as a mean like `horizontal_lag`'s."""
    stretches = np.linalg.norm(metric[:, : min(dimensions, 2)], axis=0)
    return _geometric_mean([float(each) for each in stretches if each > 0] or [1.0])


def _geometric_mean(numbers: list[float]) -> float:
    return float(math.prod(numbers) ** (1 / len(numbers)))
