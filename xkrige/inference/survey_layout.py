"""Where the samples lie, at every scale, in coordinates that have no units.

Heights are stretched until the samples are as tall as they are wide, so that nothing here depends
on the unit of z. The samples are then thinned by boxes: level k cuts their extent into boxes of
side 2⁻ᵏ, and keeps one sample, at random, of each box that has any. A level holds all the samples
of the coarser ones, and a sample's own level is the coarsest that holds it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.system.points import Samples
from xkrige.system.sources import ranks_for_fit

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Independent realisations of one model: for each slice or domain, the samples of each variable.
Replicates: TypeAlias = Sequence[Sequence[Samples]]

_SEED = 20260101
_MAX_POOLED_SAMPLES = 120_000
_MIN_SAMPLES_IN_SUBSET = 2000
# This level holds every sample. The numbers of a box of the level before it fit in 64 bits.
FINEST_LEVEL = 16
# Coordinates are rounded to multiples of this, so that equal distances tie in any units.
_RESOLUTION = 2.0**-26
# An odd scale keeps the points of a lattice off the edges of the boxes.
_ODD_SCALE = 0.9987654321
# Heights that vary by less than this on the sphere, in metres, are round-off.
_LEAST_RELIEF = 1e-6
# The first level with so many boxes outlines the area that a map would cover.
_BOXES_IN_OUTLINE = 16


def box_side(level: int | np.ndarray) -> np.ndarray:
    """The side of a level's boxes, as a fraction of the extent."""
    return np.exp2(-np.asarray(level, float))


@dataclass(frozen=True, kw_only=True, eq=False)
class Thinning:
    """The samples of one variable in one replicate, from the coarsest level to the finest."""

    samples: Samples
    rows: np.ndarray  # their positions among those that were given
    coordinates: np.ndarray  # as fractions of the extent
    ranks: np.ndarray  # ascending: each sample's level, plus a random fraction
    _trees: dict[int, KDTree] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, samples: Samples, coordinates: np.ndarray, generator: np.random.Generator) -> Self:
        """The random numbers are dealt in an order that no change of units can alter."""
        shuffled = np.lexsort(coordinates.T)[generator.permutation(len(samples))]
        ranks = _levels(coordinates[shuffled]) + generator.random(len(samples))
        by_rank = np.argsort(ranks, kind="stable")
        rows = shuffled[by_rank]
        return cls(
            samples=samples.take(rows),
            rows=rows,
            coordinates=coordinates[rows],
            ranks=ranks[by_rank],
        )

    def __len__(self) -> int:
        return len(self.ranks)

    @property
    def level_sizes(self) -> np.ndarray:
        """How many samples each level holds. They are the first so many."""
        return np.searchsorted(self.ranks, np.arange(FINEST_LEVEL + 1) + 1)

    def tree(self, level: int) -> KDTree:
        """A search tree of the samples that a level holds."""
        from scipy.spatial import KDTree

        size = int(np.searchsorted(self.ranks, max(level, 0) + 1))
        if size not in self._trees:
            self._trees[size] = KDTree(self.coordinates[:size], balanced_tree=False)
        return self._trees[size]

    def map_shares(self, dimensions: int) -> np.ndarray:
        """For each level, the share of a map whose cells are about a box away from the samples.

        Those cells lie in an occupied box of the level before, and in an empty one of this level.
        """
        sizes = self.level_sizes
        covered = sizes * box_side(np.arange(FINEST_LEVEL + 1)) ** dimensions
        outline_level = np.searchsorted(sizes, min(_BOXES_IN_OUTLINE, len(self)))
        shares = np.r_[0.0, -np.diff(covered)].clip(0)
        shares[: outline_level + 1] = 0
        # Past the level that holds every sample, boxes shrink and tell nothing more.
        shares[np.searchsorted(sizes, len(self)) + 1 :] = 0
        return shares / (shares.sum() or 1.0)


def _levels(coordinates: np.ndarray) -> np.ndarray:
    """For each point, the coarsest level at which it is the first in its box."""
    levels = np.full(len(coordinates), FINEST_LEVEL)
    kept = np.arange(len(coordinates))
    for level in reversed(range(FINEST_LEVEL)):
        boxes = (coordinates[kept] * 2**level).astype(np.int64)
        numbers = np.ravel_multi_index(tuple(boxes.T), (2**level,) * boxes.shape[1])
        kept = kept[np.sort(np.unique(numbers, return_index=True)[1])]
        levels[kept] = level
    return levels


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyLayout:
    """The thinned samples of every replicate and variable, in one set of coordinates."""

    replicates: Replicates  # as they were given
    space: Space
    extent: float  # the diagonal of the box around the samples, once heights are stretched
    vertical_stretch: float | None  # what heights are multiplied by; None where there are none
    thinnings: Sequence[Sequence[Thinning]]

    @classmethod
    def of(cls, replicates: Replicates, space: Space, further_stretch: float = 1.0) -> Self:
        """With `further_stretch`, the samples become that many times as tall as they are wide."""
        pooled = [samples.points for variables in replicates for samples in variables]
        coordinates = _horizontal_and_vertical(np.concatenate(pooled), space)
        coordinates -= coordinates.min(axis=0)
        vertical_stretch = None
        if space.dimensions == 3:
            vertical_stretch = further_stretch * _width_over_height(coordinates, space)
            coordinates[:, -1] *= vertical_stretch
        extent = float(np.linalg.norm(coordinates.max(axis=0))) or 1.0
        coordinates = np.rint(coordinates * (_ODD_SCALE / extent / _RESOLUTION)) * _RESOLUTION

        parts = iter(np.split(coordinates, np.cumsum([len(points) for points in pooled])[:-1]))
        generator = np.random.default_rng(_SEED)
        thinnings = [
            [Thinning.of(samples, next(parts), generator) for samples in variables]
            for variables in replicates
        ]
        return cls(
            replicates=replicates,
            space=space,
            extent=extent,
            vertical_stretch=vertical_stretch,
            thinnings=thinnings,
        )

    @property
    def spacing(self) -> float:
        """The usual distance between near samples: the side of a box at their median level."""
        ranks = [thinning.ranks for variables in self.thinnings for thinning in variables]
        return self.extent * float(box_side(np.median(np.concatenate(ranks)) - 0.5))

    def lengths(self, horizontal: float) -> float | tuple[float, float, float]:
        """A range that is round in these coordinates."""
        if self.vertical_stretch is None:
            return horizontal
        return (horizontal, horizontal, horizontal / self.vertical_stretch)


def pooled_subsets(replicates: Replicates) -> list[Sequence[Samples]]:
    """Many large replicates are each cut down, so that they cost no more than a few."""
    limit = max(_MAX_POOLED_SAMPLES // len(replicates), _MIN_SAMPLES_IN_SUBSET)
    return [
        [samples.take(ranks_for_fit(len(samples), limit)) for samples in variables]
        for variables in replicates
    ]


def _horizontal_and_vertical(points: np.ndarray, space: Space) -> np.ndarray:
    """A copy with any heights in the last column. On the sphere, three columns come before it."""
    if not space.has_heights:
        return points[:, : 3 if space.is_sphere else space.dimensions].copy()
    heights = space.heights(points)
    at_sea_level = points * (EARTH_RADIUS / (EARTH_RADIUS + heights))[:, None]
    return np.column_stack([at_sea_level, heights])


def _width_over_height(coordinates: np.ndarray, space: Space) -> float:
    """1 for samples on one level, or down one well."""
    *widths, height = coordinates.max(axis=0)
    width = float(np.linalg.norm(widths) / np.sqrt(2))
    least = _LEAST_RELIEF if space.is_sphere else 0.0
    return width / float(height) if min(width, height) > least else 1.0
