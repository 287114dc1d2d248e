"""Experimental variograms: every pair, or seeded subsets where they are too many."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from xkrige.kernels.arguments import LagClasses
from xkrige.kernels.buffers import lay_out_pair_samples
from xkrige.kernels.launch import sum_pairs
from xkrige.system.points import Samples
from xkrige.system.sources import Source, evenly_spaced

# Every pair is used up to this many within the largest lag, counting each slice of a stack.
MOST_PAIRS = 500_000_000
MOST_SAMPLES = 2_000_000
_PAIRS_A_LEVEL = 60_000_000
_TASKS = 16  # Fixed, so that the order of the sums does not depend on the machine.


def pair_sums(samples: Samples, classes: LagClasses) -> np.ndarray:
    """For each class: the count, and the sums of distances and of differences."""
    other = samples.values if samples.secondary is None else samples.secondary[:, :, 0]
    arrays = lay_out_pair_samples(samples.points, samples.values, other, samples.groups)
    if len(samples) ** 2 * arrays.values.shape[1] < 1e7:
        return np.sum(
            [sum_pairs(classes, arrays, first, _TASKS) for first in range(_TASKS)], axis=0
        )
    shared, law = (dask.delayed(item, traverse=False) for item in (arrays, classes))
    return np.sum(
        dask.compute(*(dask.delayed(sum_pairs)(law, shared, i, _TASKS) for i in range(_TASKS))),
        axis=0,
    )


def _pairs_within(source: Source, reach: np.ndarray) -> np.ndarray:
    """About how many pairs lie within each distance."""
    from scipy.spatial.distance import pdist

    ranks = np.sort(np.random.default_rng(1).choice(source.count, min(source.count, 2000), False))
    samples = source.take(ranks)
    distances = pdist(samples.points)
    shares = np.array([(distances <= limit).sum() + 1 for limit in reach]) / (len(distances) + 1)
    return shares * source.count**2 / 2 * samples.values.shape[1]


def thinned_sums(
    source: Source, classes: LagClasses, prepare: Callable[[Samples], Samples]
) -> tuple[np.ndarray, bool]:
    """The sums, and whether they come from subsets.

    Short lags have few pairs, so they get larger subsets: each doubling of the lag has its own.
    """
    tops = np.unique(
        np.minimum(2 ** np.arange(classes.lag_count.bit_length() + 1), classes.lag_count)
    )
    stretch = (
        (tops + 0.5) / (classes.lag_count + 0.5)
        if classes.direction_count < 0
        else tops / classes.lag_count
    )
    reach = np.sqrt(classes.squared_max_lag) * stretch
    if classes.direction_count >= 0:
        reach = np.minimum(tops * classes.lag * (1 + 1e-12), np.sqrt(classes.squared_max_lag))
    width = source.take(evenly_spaced(source.count, 1)).values.shape[1]
    pairs = _pairs_within(source, reach) if source.count**2 * width / 2 > MOST_PAIRS else [0]
    if pairs[-1] <= MOST_PAIRS and source.count <= MOST_SAMPLES:
        return pair_sums(prepare(source.take(np.arange(source.count))), classes), False
    sums: Any = None
    for top, limit, expected in zip(tops[::-1], reach[::-1], pairs[::-1], strict=True):
        size = min(source.count * np.sqrt(_PAIRS_A_LEVEL / expected), source.count, MOST_SAMPLES)
        ranks = np.sort(np.random.default_rng(2).choice(source.count, max(int(size), 2), False))
        level = pair_sums(prepare(source.take(ranks)), classes._replace(squared_max_lag=limit**2))
        sums = level if sums is None else np.where(_inside(classes, top)[:, None], level, sums)
    return sums, True


def _inside(classes: LagClasses, top: int) -> np.ndarray:
    if classes.direction_count >= 0:
        return np.tile(np.arange(classes.lag_count) < top, max(classes.direction_count, 1))
    near = np.abs(np.arange(-classes.lag_count, classes.lag_count + 1)) <= top
    return np.outer(near, near).ravel()
