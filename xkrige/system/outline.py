"""The few facts about all the samples that patches depend on, beside the samples near them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.models.space import Space
from xkrige.system.points import Samples


@dataclass(frozen=True)
class Outline:
    """The number and the extremes of the samples of one domain and slice.

    The outlines of parts of the samples add up to that of them all.
    """

    counts: tuple[int, ...]  # for each variable
    # The least and the greatest of each lag coordinate, padded to four; of the time, or 0; and then
    # of each covariate.
    lowest: tuple[float, ...]
    highest: tuple[float, ...]

    @classmethod
    def of(cls, variables: Sequence[Samples], space: Space) -> Outline:
        """From the samples of each variable."""
        columns = [_columns(samples, space) for samples in variables]
        lowest = [[column.min(initial=np.inf) for column in each] for each in columns]
        highest = [[column.max(initial=-np.inf) for column in each] for each in columns]
        return cls(
            counts=tuple(map(len, variables)),
            lowest=tuple(np.min(lowest, axis=0).tolist()),
            highest=tuple(np.max(highest, axis=0).tolist()),
        )

    def __add__(self, other: Outline) -> Outline:
        return Outline(
            counts=tuple(np.add(self.counts, other.counts).tolist()),
            lowest=tuple(map(min, self.lowest, other.lowest)),
            highest=tuple(map(max, self.highest, other.highest)),
        )

    @property
    def count(self) -> int:
        """The number of samples of the variable that has most."""
        return max(self.counts)

    @property
    def bounds(self) -> np.ndarray:
        """A box of shape (2, 3) around the samples or, with heights, the places below them."""
        return np.array([self.lowest[:3], self.highest[:3]])

    @property
    def height_limits(self) -> np.ndarray:
        """The least and the greatest height above the sphere; 0 where there are no heights."""
        return np.array([self.lowest[3], self.highest[3]])

    @property
    def time_limits(self) -> np.ndarray:
        """The earliest and the latest time; 0 where there are no times."""
        return np.array([self.lowest[4], self.highest[4]])

    def extent_with_heights(self, height_stretch: float) -> np.ndarray:
        """On the sphere, the two longest sides of `bounds`, and the stretched range of heights."""
        horizontal = np.sort(np.ptp(self.bounds, axis=0))[1:]
        return np.array([*horizontal, np.ptp(self.height_limits) * height_stretch])

    @property
    def covariate_limits(self) -> np.ndarray:
        """Of shape (2, covariates)."""
        return np.array([self.lowest[5:], self.highest[5:]])


def _columns(samples: Samples, space: Space) -> list[np.ndarray]:
    coordinates = list(space.lag_coordinates(samples.points).T)
    if not space.has_heights:
        coordinates.append(np.zeros(min(len(samples), 1)))
    coordinates.append(np.zeros(min(len(samples), 1)) if samples.times is None else samples.times)
    covariates = [] if samples.covariates is None else list(samples.covariates[:, 0].T)
    return [*coordinates, *covariates]
