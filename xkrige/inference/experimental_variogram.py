"""Experimental variograms: every pair, or seeded subsets where they are too many."""

from collections.abc import Callable

import dask
import numpy as np

from xkrige.kernels.arguments import VARIOGRAM_MAP, LagClasses
from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.kernels.launch import sum_pairs
from xkrige.kernels.sum_buffers import lay_out_pair_samples
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import Source, evenly_spaced

# Every pair is used up to this many within the largest lag, counting each slice of a stack.
MOST_PAIRS = 500_000_000
MAX_SAMPLES = 2_000_000
# Beyond that, each subset of the samples is sized to have about this many pairs.
_PAIRS_PER_SUBSET = 60_000_000
# The number of pairs is estimated from this many samples.
_PILOT_SAMPLES = 2000
# Below this many ordered pairs, Dask would cost more than it saves.
_MIN_PARALLEL_PAIRS = 1e7
_TASK_COUNT = 16  # Fixed, so that the order of the sums does not depend on the machine.


def thinned_sums(
    source: Source, space: Space, classes: LagClasses, prepare: Callable[[Samples], Samples]
) -> tuple[np.ndarray, bool]:
    """Each class's sums, as the kernel gives them, and whether subsets gave them.

    Short lags have few pairs, so they get larger subsets: each doubling of the lag has its own.
    `prepare` turns the samples that are read into those that are paired.
    """
    doublings = 2 ** np.arange(classes.lag_count.bit_length() + 1)
    lag_counts = np.unique(np.minimum(doublings, classes.lag_count))
    if classes.time_lag_count:  # The pairs at one place are the fewest of all.
        lag_counts = np.append(0, lag_counts)
    max_lags = _max_lags(classes, lag_counts)
    slice_count = source.take(evenly_spaced(source.count, 1)).values.shape[1]
    if source.count**2 * slice_count / 2 <= MOST_PAIRS:
        return _class_sums(prepare(source.take(np.arange(source.count))), space, classes), False
    pair_counts = _estimated_pair_counts(source, space, classes, max_lags)
    if pair_counts[-1] <= MOST_PAIRS and source.count <= MAX_SAMPLES:
        return _class_sums(prepare(source.take(np.arange(source.count))), space, classes), False

    def subset_sums(level: int) -> np.ndarray:
        size = source.count * np.sqrt(_PAIRS_PER_SUBSET / pair_counts[level])
        size = max(int(min(size, source.count, MAX_SAMPLES)), 2)
        subset = prepare(_random_subset(source, size, seed=2))
        return _class_sums(subset, space, classes._replace(squared_max_lag=max_lags[level] ** 2))

    longest = len(lag_counts) - 1
    sums = subset_sums(longest)
    for level in reversed(range(longest)):
        is_covered = _classes_within(classes, lag_counts[level])
        sums[is_covered] = subset_sums(level)[is_covered]
    return sums, True


def _class_sums(samples: Samples, space: Space, classes: LagClasses) -> np.ndarray:
    """The sums over every pair of these samples, as (classes, sums)."""
    if classes.time_lag_count and len(samples):
        samples = _by_period(samples, classes)
    other_values = samples.values if samples.secondary is None else samples.secondary[:, :, 0]
    points = space.lag_coordinates(samples.points)
    arrays = lay_out_pair_samples(
        points, samples.values, other_values, samples.groups, samples.times
    )
    tasks = range(_TASK_COUNT)
    if len(samples) ** 2 * arrays.values.shape[1] < _MIN_PARALLEL_PAIRS:
        return np.sum([sum_pairs(classes, arrays, task, _TASK_COUNT) for task in tasks], axis=0)
    lazy_arrays = dask.delayed(arrays, traverse=False)
    lazy_classes = dask.delayed(classes, traverse=False)
    lazy_sum_pairs = dask.delayed(sum_pairs)
    parts = [lazy_sum_pairs(lazy_classes, lazy_arrays, task, _TASK_COUNT) for task in tasks]
    return np.sum(dask.compute(*parts), axis=0)


def _by_period(samples: Samples, classes: LagClasses) -> Samples:
    """Along the curve within each period, so that a run of samples is near in space and time."""
    times = required(samples.times)
    periods = (times - times.min()) // (classes.time_lag * max(classes.time_lag_count / 2, 1))
    keys = curve_keys(samples.points, bounds_of(samples.points))
    return samples.take(np.lexsort((keys, periods)))


def _max_lags(classes: LagClasses, lag_counts: np.ndarray) -> np.ndarray:
    """The distances that cover the first so many lags."""
    max_lag = np.sqrt(classes.squared_max_lag)
    if classes.direction_count == VARIOGRAM_MAP:
        return max_lag * ((lag_counts + 0.5) / (classes.lag_count + 0.5))
    return np.minimum(lag_counts * classes.lag * (1 + 1e-12), max_lag)


def _classes_within(classes: LagClasses, lag_count: int) -> np.ndarray:
    """For each class, whether it is among the first so many lags."""
    if classes.direction_count == VARIOGRAM_MAP:
        is_near = np.abs(np.arange(-classes.lag_count, classes.lag_count + 1)) <= lag_count
        return np.outer(is_near, is_near).ravel()
    is_near = np.arange(classes.lag_count) < lag_count
    if classes.time_lag_count:
        is_near = np.tile(np.append(True, is_near), classes.time_lag_count)
    return np.tile(is_near, max(classes.direction_count, 1))


def _random_subset(source: Source, size: int, seed: int) -> Samples:
    ranks = np.random.default_rng(seed).choice(source.count, size, replace=False)
    return source.take(np.sort(ranks))


def _estimated_pair_counts(
    source: Source, space: Space, classes: LagClasses, max_lags: np.ndarray
) -> np.ndarray:
    """About how many pairs lie within each distance, counting each slice. Never zero."""
    from scipy.spatial.distance import pdist

    pilot = _random_subset(source, min(source.count, _PILOT_SAMPLES), seed=1)
    distances = pdist(space.lag_coordinates(pilot.points))
    counts = np.array([np.count_nonzero(distances <= max_lag) for max_lag in max_lags])
    fractions = (counts + 1) / (len(distances) + 1)
    if pilot.times is not None:
        is_soon = pdist(pilot.times[:, None]) <= (classes.time_lag_count - 0.5) * classes.time_lag
        in_both = np.array([np.count_nonzero(distances[is_soon] <= lag) for lag in max_lags])
        # Few of the pilot's pairs are near in both. Their count matters where it exceeds chance,
        # as it does along a track.
        by_chance = fractions * (is_soon.sum() + 1) / (len(distances) + 1)
        fractions = np.maximum(by_chance, in_both / len(distances))
    return fractions * source.count**2 / 2 * pilot.values.shape[1]
