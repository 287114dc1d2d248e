"""Samples at every scale, in coordinates that have no units.

They are thinned by boxes: level k cuts their extent into boxes of side 2⁻ᵏ, and keeps one sample,
at random, of each box that has any. A level holds all the samples of the coarser ones, and a
sample's own level is the coarsest that holds it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from xkrige.system.points import Samples

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# This level holds every sample.
FINEST_LEVEL = 16
# The numbers of a box of the level before it fit in 64 bits, along so many axes.
_AXES_IN_NUMBER = 4
# Coordinates are rounded to multiples of this, so that equal distances tie in any units.
_RESOLUTION = 2.0**-26
# An odd scale keeps the points of a lattice off the edges of the boxes.
_ODD_SCALE = 0.9987654321
# The first level with so many boxes outlines the area that a map would cover.
_BOXES_IN_OUTLINE = 16
# After so many times the places are drawn anew, or each level would hold the same few stations.
_TIMES_PER_DRAW = 5


def box_side(level: int | np.ndarray) -> np.ndarray:
    """The side of a level's boxes, as a fraction of the extent."""
    return np.exp2(-np.asarray(level, float))


def as_fractions(coordinates: np.ndarray, extent: float) -> np.ndarray:
    """Coordinates that start from 0, as a thinning takes them."""
    return np.rint(coordinates * (_ODD_SCALE / extent / _RESOLUTION)) * _RESOLUTION


@dataclass(frozen=True, kw_only=True, eq=False)
class Thinning:
    """The samples of one variable in one replicate, from the coarsest level to the finest."""

    samples: Samples
    rows: np.ndarray  # their positions among those that were given
    coordinates: np.ndarray  # as fractions of the extent
    ranks: np.ndarray  # ascending: each sample's level, plus a random fraction
    _trees: dict[tuple[int, float], KDTree] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, samples: Samples, coordinates: np.ndarray, generator: np.random.Generator) -> Self:
        """Of the samples in a box, the first in a random order is kept."""
        shuffled = cls._shuffled(coordinates, generator)
        ranks = levels_of(coordinates[shuffled]) + generator.random(len(samples))
        by_rank = np.argsort(ranks, kind="stable")
        rows = shuffled[by_rank]
        return cls(
            samples=samples.take(rows),
            rows=rows,
            coordinates=coordinates[rows],
            ranks=ranks[by_rank],
        )

    @staticmethod
    def _shuffled(coordinates: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """The random numbers are dealt in an order that no change of units can alter."""
        return np.lexsort(coordinates.T)[generator.permutation(len(coordinates))]

    def __len__(self) -> int:
        return len(self.ranks)

    @property
    def level_sizes(self) -> np.ndarray:
        """How many samples each level holds. They are the first so many."""
        return np.searchsorted(self.ranks, np.arange(FINEST_LEVEL + 1) + 1)

    def tree(self, level: int, time_factor: float = 1.0) -> KDTree:
        """A search tree of the samples that a level holds, with any times multiplied."""
        from scipy.spatial import KDTree

        size = int(np.searchsorted(self.ranks, max(level, 0) + 1))
        if (size, time_factor) not in self._trees:
            coordinates = with_time_factor(self.coordinates[:size], time_factor)
            self._trees[size, time_factor] = KDTree(coordinates, balanced_tree=False)
        return self._trees[size, time_factor]

    def map_shares(self, dimensions: int) -> np.ndarray:
        """For each level, the share of a map whose cells are about a box away from the samples.

        Those cells lie in an occupied box of the level before, and in an empty one of this level.
        """
        sizes = self.level_sizes
        return shares_of_map(sizes, sizes, dimensions)


@dataclass(frozen=True, kw_only=True, eq=False)
class ThinningInTime(Thinning):
    """The last coordinate is the time. A place is kept for several times in a row, if at all."""

    @staticmethod
    def _shuffled(coordinates: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        times = distinct_numbers(coordinates[:, -1:])
        places = distinct_numbers(np.column_stack([coordinates[:, :-1], times // _TIMES_PER_DRAW]))
        keys = [generator.permutation(each.max(initial=0) + 1)[each] for each in (times, places)]
        return np.lexsort(keys)

    def map_shares(self, dimensions: int) -> np.ndarray:
        """Maps are made of the times that have samples, so only the gaps in space count."""
        slab_counts = sizes_of_levels(self.coordinates[:, -1:])
        return shares_of_map(self.level_sizes / slab_counts.clip(1), self.level_sizes, dimensions)


def shares_of_map(box_counts: np.ndarray, sizes: np.ndarray, dimensions: int) -> np.ndarray:
    """From each level's number of occupied boxes in space, and its number of samples."""
    covered = box_counts * box_side(np.arange(FINEST_LEVEL + 1)) ** dimensions
    outline_level = np.argmax(box_counts >= min(_BOXES_IN_OUTLINE, box_counts.max()))
    shares = np.r_[0.0, -np.diff(covered)].clip(0)
    shares[: outline_level + 1] = 0
    # Past the level that holds every sample, boxes shrink and tell nothing more.
    shares[np.searchsorted(sizes, sizes[-1]) + 1 :] = 0
    return shares / (shares.sum() or 1.0)


def with_time_factor(coordinates: np.ndarray, factor: float) -> np.ndarray:
    """With the last column multiplied."""
    if factor == 1:
        return coordinates
    return np.column_stack([coordinates[:, :-1], coordinates[:, -1] * factor])


def distinct_numbers(coordinates: np.ndarray) -> np.ndarray:
    """For each row, a number from 0 that it shares with the rows that equal it."""
    order = np.lexsort(coordinates.T)
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.diff(coordinates[order], axis=0).any(axis=1).cumsum()
    return numbers


def sizes_of_levels(coordinates: np.ndarray) -> np.ndarray:
    """How many of some points each level would hold. Equal points count once."""
    _, firsts = np.unique(distinct_numbers(coordinates), return_index=True)
    return np.bincount(levels_of(coordinates[firsts]), minlength=FINEST_LEVEL + 1).cumsum()


def levels_of(coordinates: np.ndarray) -> np.ndarray:
    """For each point, the coarsest level at which it is the first in its box."""
    levels = np.full(len(coordinates), FINEST_LEVEL)
    kept = np.arange(len(coordinates))
    for level in reversed(range(FINEST_LEVEL)):
        boxes = (coordinates[kept] * 2**level).astype(np.int64)
        if boxes.shape[1] > _AXES_IN_NUMBER:
            numbers = distinct_numbers(boxes)
        else:
            numbers = np.ravel_multi_index(tuple(boxes.T), (2**level,) * boxes.shape[1])
        kept = kept[np.sort(np.unique(numbers, return_index=True)[1])]
        levels[kept] = level
    return levels
