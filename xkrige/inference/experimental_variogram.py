"""Experimental variograms: every pair, or seeded subsets where they are too many."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from xkrige.kernels.compiling import plain
from xkrige.kernels.pair_sums import BLOCK, Classes, sum_pairs
from xkrige.system.points import Samples
from xkrige.system.sources import Source, evenly_spaced

# Every pair is used up to this many within the largest lag, counting each slice of a stack.
MOST_PAIRS = 500_000_000
MOST_SAMPLES = 2_000_000
_PAIRS_A_LEVEL = 60_000_000
_TASKS = 16  # Fixed, so that the order of the sums does not depend on the machine.


def _task(classes: Classes, arrays: tuple[np.ndarray, ...], first: int) -> np.ndarray:
    side = 2 * classes.size + 1
    size = side * side if classes.directions < 0 else max(classes.directions, 1) * classes.size
    sums, (axes, boxes, values, groups) = np.zeros((size, 3)), arrays
    classes = classes._replace(axes=plain(classes.axes))
    sum_pairs(
        classes, plain(axes), plain(boxes), plain(values), plain(groups, np.int64), first, _TASKS,
        sums, np.empty(BLOCK),
    )  # fmt: skip
    return sums


def pair_sums(samples: Samples, classes: Classes) -> np.ndarray:
    """For each class: the count, and the sums of distances and of differences."""
    axes = np.pad(samples.points.T, ((0, 0), (0, -len(samples) % BLOCK)), constant_values=np.nan)
    blocks = axes.reshape(3, -1, BLOCK)
    boxes = np.stack([np.fmin.reduce(blocks, axis=2).T, np.fmax.reduce(blocks, axis=2).T], axis=1)
    other = samples.values if samples.secondary is None else samples.secondary[:, :, 0]
    values = np.stack(np.broadcast_arrays(samples.values, other), axis=2)
    arrays = (plain(axes), boxes, values, np.zeros(0) if samples.groups is None else samples.groups)
    if len(samples) ** 2 * values.shape[1] < 1e7:
        return np.sum([_task(classes, arrays, first) for first in range(_TASKS)], axis=0)
    shared, law = (dask.delayed(item, traverse=False) for item in (arrays, classes))
    return np.sum(
        dask.compute(*(dask.delayed(_task)(law, shared, i) for i in range(_TASKS))), axis=0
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
    source: Source, classes: Classes, prepare: Callable[[Samples], Samples]
) -> tuple[np.ndarray, bool]:
    """The sums, and whether they come from subsets.

    Short lags have few pairs, so they get larger subsets: each doubling of the lag has its own.
    """
    tops = np.unique(np.minimum(2 ** np.arange(classes.size.bit_length() + 1), classes.size))
    stretch = (tops + 0.5) / (classes.size + 0.5) if classes.directions < 0 else tops / classes.size
    reach = np.sqrt(classes.reach) * stretch
    if classes.directions >= 0:
        reach = np.minimum(tops * classes.lag * (1 + 1e-12), np.sqrt(classes.reach))
    width = source.take(evenly_spaced(source.count, 1)).values.shape[1]
    pairs = _pairs_within(source, reach) if source.count**2 * width / 2 > MOST_PAIRS else [0]
    if pairs[-1] <= MOST_PAIRS and source.count <= MOST_SAMPLES:
        return pair_sums(prepare(source.take(np.arange(source.count))), classes), False
    sums: Any = None
    for top, limit, expected in zip(tops[::-1], reach[::-1], pairs[::-1], strict=True):
        size = min(source.count * np.sqrt(_PAIRS_A_LEVEL / expected), source.count, MOST_SAMPLES)
        ranks = np.sort(np.random.default_rng(2).choice(source.count, max(int(size), 2), False))
        level = pair_sums(prepare(source.take(ranks)), classes._replace(reach=limit**2))
        sums = level if sums is None else np.where(_inside(classes, top)[:, None], level, sums)
    return sums, True


def _inside(classes: Classes, top: int) -> np.ndarray:
    if classes.directions >= 0:
        return np.tile(np.arange(classes.size) < top, max(classes.directions, 1))
    near = np.abs(np.arange(-classes.size, classes.size + 1)) <= top
    return np.outer(near, near).ravel()
