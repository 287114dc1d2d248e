"""Which of very many samples in space and time a fit takes.

Consecutive samples share their time, so runs of them hold no short lag in time. Instead a sample
is taken if both its place and its time are chosen. Stations and pixels then keep their histories,
and dates their maps. Along each of the two axes, some are chosen at random, for the long lags. The
others crowd about a few anchors, for the short ones.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples

_PLACES_PER_TIME = 3
_PLACE_ANCHORS = 16
_TIME_ANCHORS = 6
# So many are chosen about the anchors for each one that is chosen at random.
_ANCHORED_PER_RANDOM = 2
# The odd number keeps regular times off the edges of the steps, where round-off would decide.
_TIME_STEPS = 0.9987654321 * 2**32
_GOLDEN_RATIO = 0.6180339887498949


@dataclass(frozen=True, eq=False)
class _Axis:
    """A choice among the places or the times, each of which has a whole number as its key."""

    known_keys: np.ndarray  # distinct and ascending
    anchor_count: int
    highest_score: float = math.inf

    def choosing(self, keys: np.ndarray, fraction: float) -> "_Axis":
        """The choice that takes about this fraction of samples like those with these keys."""
        if fraction >= 1:
            return self
        highest = np.quantile(self._scores(keys), fraction, method="inverted_cdf")
        return _Axis(self.known_keys, self.anchor_count, float(highest))

    def is_chosen(self, keys: np.ndarray) -> np.ndarray:
        """For any keys."""
        if self.highest_score == math.inf:
            return np.ones(len(keys), bool)
        return self._scores(keys) <= self.highest_score

    def _scores(self, keys: np.ndarray) -> np.ndarray:
        """The lowest are chosen first. About an anchor, their chance falls with distance²."""
        shares = np.linspace(0, self.anchor_count, len(self.known_keys))
        numbers, within = np.divmod(np.interp(keys, self.known_keys, shares), 1)
        # Evenly spaced anchors could all fall in one season.
        anchors = (numbers + 0.5) * _GOLDEN_RATIO % 1
        roots = 2 * abs((within - anchors + 0.5) % 1 - 0.5) * np.sqrt(_hashed(keys, 1))
        anchored = roots * (2 - roots)  # It is uniform between 0 and 1, as a hash is.
        return np.minimum(anchored, _ANCHORED_PER_RANDOM * _hashed(keys, 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class PlacesAndTimes:
    """A choice that depends on nothing but a sample's own place and time."""

    space: Space
    bounds: np.ndarray
    time_limits: tuple[float, float]
    places: _Axis
    times: _Axis

    @classmethod
    def of(cls, probe: Samples, count: int, limit: int, space: Space) -> Self:
        """For about `limit` of `count` samples, of which the probe has some at random."""
        bounds = bounds_of(_level_points(probe, space))
        time_limits = (float(required(probe.times).min()), float(required(probe.times).max()))
        place_keys = _place_keys(probe, bounds, space)
        time_keys = _time_keys(probe, time_limits)
        ratio = _distinct_count(time_keys, count) / _distinct_count(place_keys, count)
        fraction = limit / count
        of_places = min(max(math.sqrt(fraction * _PLACES_PER_TIME * ratio), fraction), 1.0)
        places = _Axis(np.unique(place_keys), _PLACE_ANCHORS).choosing(place_keys, of_places)
        # Few places can only be taken whole, so the times make up for what that adds.
        of_times = fraction / places.is_chosen(place_keys).mean()
        return cls(
            space=space,
            bounds=bounds,
            time_limits=time_limits,
            places=places,
            times=_Axis(np.unique(time_keys), _TIME_ANCHORS).choosing(time_keys, of_times),
        )

    def is_chosen(self, samples: Samples) -> np.ndarray:
        """For each sample."""
        is_chosen = self.times.is_chosen(_time_keys(samples, self.time_limits))
        place_keys = _place_keys(samples.take(is_chosen), self.bounds, self.space)
        is_chosen[is_chosen.copy()] = self.places.is_chosen(place_keys)
        return is_chosen


def _level_points(samples: Samples, space: Space) -> np.ndarray:
    """Without any z, so that a profile is taken whole."""
    if space.is_sphere:
        return space.lag_coordinates(samples.points)[:, :3]
    return samples.points * [1.0, 1.0, 0.0]


def _place_keys(samples: Samples, bounds: np.ndarray, space: Space) -> np.ndarray:
    return curve_keys(_level_points(samples, space).clip(*bounds), bounds)


def _time_keys(samples: Samples, limits: tuple[float, float]) -> np.ndarray:
    first, last = limits
    fractions = (required(samples.times).clip(first, last) - first) / (last - first or 1.0)
    return (fractions * _TIME_STEPS).astype(np.int64)


def _distinct_count(keys: np.ndarray, count: int) -> float:
    """Among `count` samples, from how often two of some that were drawn at random share a key."""
    sizes = np.unique(keys, return_counts=True)[1].astype(float)
    chance = (sizes * (sizes - 1)).sum() / len(keys) ** 2
    return float(count / (1 + chance * count))


def _hashed(keys: np.ndarray, stream: int) -> np.ndarray:
    """A number between 0 and 1 for each key, by the mixing function of SplitMix64."""
    bits = (keys.astype(np.uint64) + np.uint64(stream << 61)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (bits >> np.uint64(11)) * 2.0**-53
