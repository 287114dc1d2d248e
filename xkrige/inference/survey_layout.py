"""Where the samples lie, at every scale, in coordinates that have no units.

Heights are stretched until the samples are as tall as they are wide, so that nothing here depends
on the unit of z. Times become one more coordinate, at the speed that `timing` chooses. The samples
are then thinned, as `box_thinning` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from xkrige.inference.box_thinning import Thinning, ThinningInTime, as_fractions, box_side
from xkrige.inference.timing import Timing
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.checks import required
from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, subset_of

# Independent realisations of one model: for each slice or domain, the samples of each variable.
Replicates: TypeAlias = Sequence[Sequence[Samples]]

_SEED = 20260101
_MAX_POOLED_SAMPLES = 120_000
_MIN_SAMPLES_IN_SUBSET = 2000
# Heights that vary by less than this on the sphere, in metres, are round-off.
_LEAST_RELIEF = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyLayout:
    """The thinned samples of every replicate and variable, in one set of coordinates."""

    replicates: Replicates  # as they were given
    space: Space
    extent: float  # the diagonal of the box around the samples, once heights and times are scaled
    vertical_stretch: float | None  # what heights are multiplied by; None where there are none
    thinnings: Sequence[Sequence[Thinning]]
    timing: Timing | None

    @classmethod
    def of(
        cls,
        replicates: Replicates,
        space: Space,
        further_stretch: float = 1.0,
        further_speed: float = 1.0,
    ) -> Self:
        """With `further_stretch`, the samples become that many times as tall as they are wide.

        `further_speed` multiplies the distance that a unit of time counts for.
        """
        pooled = [samples.points for variables in replicates for samples in variables]
        coordinates = _horizontal_and_vertical(np.concatenate(pooled), space)
        coordinates -= coordinates.min(axis=0)
        vertical_stretch = None
        if space.dimensions == 3:
            vertical_stretch = further_stretch * _width_over_height(coordinates, space)
            coordinates[:, -1] *= vertical_stretch
        starts = np.cumsum([len(points) for points in pooled])[:-1]
        timing = None
        if space.has_time:
            times = np.concatenate([required(each.times) for one in replicates for each in one])
            times -= times.min()
            largest = max(np.split(np.arange(len(times)), starts), key=len)
            timing = Timing.of(coordinates, times, largest, space.dimensions, further_speed)
            coordinates = np.column_stack([coordinates, times * timing.speed])
        extent = float(np.linalg.norm(coordinates.max(axis=0))) or 1.0

        parts = iter(np.split(as_fractions(coordinates, extent), starts))
        kind = ThinningInTime if space.has_time else Thinning
        generator = np.random.default_rng(_SEED)
        thinnings = [
            [kind.of(samples, next(parts), generator) for samples in variables]
            for variables in replicates
        ]
        return cls(
            replicates=replicates,
            space=space,
            extent=extent,
            vertical_stretch=vertical_stretch,
            thinnings=thinnings,
            timing=timing,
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


def pooled_subsets(replicates: Replicates, space: Space) -> list[Sequence[Samples]]:
    """Many large replicates are each cut down, so that they cost no more than a few."""
    limit = max(_MAX_POOLED_SAMPLES // len(replicates), _MIN_SAMPLES_IN_SUBSET)
    return [[_subset(samples, limit, space) for samples in variables] for variables in replicates]


def _subset(samples: Samples, limit: int, space: Space) -> Samples:
    if len(samples) <= limit:
        return samples
    return subset_of(InMemorySource(samples, bounds_of(samples.points)), limit, space)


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
