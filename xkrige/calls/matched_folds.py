"""Folds that lie as far from the remaining samples as a target's cells lie from all of them.

This is k-fold nearest-neighbour distance matching (Linnenbrink and others, 2024), with boxes for
clusters. Boxes of many sizes are dealt into folds, from single samples upwards, and so are any
groups. The best dealing has the least Wasserstein distance between the two distributions.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import evenly_spaced

MAX_MATCHED_CELLS = 20_000
USUAL_FOLD_COUNT = 10
# So many sizes of box are tried in each doubling, divided by the root of the samples' number.
_SIZES_PER_DOUBLING = 200
_MAX_SIZES_PER_DOUBLING = 5
# A dealing is judged by the first few folds, once those hold so many samples.
_JUDGED_SAMPLES = 2000
_QUANTILES = (np.arange(200) + 0.5) / 200
# No fold may withhold more of the samples than this, or than 1.5 times its even share.
_MAX_SHARE = 0.5
# Folds whose mean distance is less than this fraction of the cells' get a warning.
_POOR_MATCH = 0.5


class _Trial(NamedTuple):
    mismatch: float
    mean_distance: float
    folds: np.ndarray


def matched_folds(samples: Samples, cells: np.ndarray, count: int, space: Space) -> np.ndarray:
    """Each sample's fold, for cells at these points."""
    from scipy.spatial import KDTree

    if len(cells) == 0:
        raise InputError("The target has no cell to match the folds to. Check it and the mask.")
    of_cells, _ = KDTree(samples.points).query(cells)
    wanted = np.quantile(of_cells, _QUANTILES)
    best = min(_trials(samples, wanted, count, space), key=lambda trial: trial.mismatch)
    if best.mean_distance < _POOR_MATCH * wanted.mean():
        warn(
            f"The target's cells lie {wanted.mean():,.4g} from the samples on average, but the "
            f"best folds only {best.mean_distance:,.4g}, so the scores will flatter the map. Leave "
            "out the far cells with mask=, or ask for fewer folds."
        )
    return best.folds


def _trials(samples: Samples, wanted: np.ndarray, count: int, space: Space) -> Iterator[_Trial]:
    """Each usable dealing, against the quantiles of the cells' distances."""
    for clusters in _clusterings(samples, wanted.mean(), space):
        folds = _dealt_evenly(clusters, count)
        is_balanced = np.bincount(folds).max() <= max(_MAX_SHARE, 1.5 / count) * len(folds)
        if is_balanced and folds.max() == count - 1:
            found = np.quantile(_judged_distances(samples.points, folds), _QUANTILES)
            yield _Trial(np.abs(found - wanted).mean(), found.mean(), folds)


def _clusterings(samples: Samples, mean_distance: float, space: Space) -> Iterator[np.ndarray]:
    """Ways to number the samples by cluster. The first, with each alone, is always usable."""
    yield np.arange(len(samples))
    if samples.groups is not None:
        yield np.unique(samples.groups, return_inverse=True)[1]
    layouts = [samples.points]
    if space.dimensions == 3:  # Upright columns keep drill holes and profiles whole.
        *horizontal, heights = space.native(samples.points)
        layouts.append(space.embed([*horizontal, 0 * heights]))
    steps = min(math.ceil(_SIZES_PER_DOUBLING / math.sqrt(len(samples))), _MAX_SIZES_PER_DOUBLING)
    for points in layouts:
        offsets = points - points.min(axis=0)
        # A box puts its samples about a fifth of its side from the others. The odd number keeps the
        # samples of a lattice off the boxes' edges.
        side = min(1.0137 * mean_distance, offsets.max() / 16.1)
        while 0 < side < min(offsets.max(), 32 * mean_distance):
            yield _box_numbers(np.floor(offsets / side))
            side *= 2 ** (1 / steps)


def _box_numbers(boxes: np.ndarray) -> np.ndarray:
    order = np.lexsort(boxes.T)
    numbers = np.empty(len(boxes), np.int64)
    numbers[order] = np.cumsum(np.r_[False, np.diff(boxes[order], axis=0).any(axis=1)])
    return numbers


def _dealt_evenly(clusters: np.ndarray, count: int) -> np.ndarray:
    """Clusters in a seeded random order, cut into folds of about equal size."""
    sizes = np.bincount(clusters)
    order = np.random.default_rng(0).permutation(len(sizes))
    middles = np.cumsum(sizes[order]) - sizes[order] / 2
    fold_of_cluster = np.empty(len(sizes), np.int64)
    fold_of_cluster[order] = np.unique(middles * count // len(clusters), return_inverse=True)[1]
    return fold_of_cluster[clusters]


def _judged_distances(points: np.ndarray, folds: np.ndarray) -> np.ndarray:
    distances = []
    for fold in range(folds.max() + 1):
        withheld = points[folds == fold]
        judged = withheld[evenly_spaced(len(withheld), _JUDGED_SAMPLES // 2)]
        distances.append(_nearest(points[folds != fold], judged))
        if len(points) > _JUDGED_SAMPLES * 5 and sum(map(len, distances)) >= _JUDGED_SAMPLES:
            break
    return np.concatenate(distances)


def _nearest(kept: np.ndarray, withheld: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    distances, _ = KDTree(kept, balanced_tree=False).query(withheld)
    return np.asarray(distances)
