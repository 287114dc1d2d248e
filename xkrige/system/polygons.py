"""Polygons as cells: each stands for some points, which share its area among them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xkrige.system.points import Cells


@dataclass(frozen=True, eq=False, kw_only=True)
class Polygons(Cells):
    """Some polygons, none of them without points. `points` has the first point of each."""

    inside: Cells  # the points of one polygon after another
    starts: np.ndarray  # where each polygon's points start, and last their number
    shares: np.ndarray  # each point's weight in its polygon's average
    areas: np.ndarray  # of the piece of its polygon that each point stands for

    @classmethod
    def of(
        cls, inside: Cells, numbers: np.ndarray, shares: np.ndarray, areas: np.ndarray
    ) -> tuple[Polygons, np.ndarray]:
        """From points with the ascending numbers of their polygons. Also gives each number once."""
        starts = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
        if len(numbers) == 0:
            starts = np.zeros(1, np.int64)
        firsts = starts[:-1]
        polygons = cls(
            points=inside.points[firsts], inside=inside, starts=starts, shares=shares, areas=areas
        )
        return polygons, numbers[firsts]

    @cached_property
    def of_point(self) -> np.ndarray:
        """The number of each point's polygon."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def take(self, rows: slice | np.ndarray) -> Polygons:
        """The polygons chosen by a slice, a mask or their numbers."""
        chosen = np.arange(len(self))[rows]
        counts = np.diff(self.starts)[chosen]
        starts = np.r_[0, np.cumsum(counts)]
        points = np.arange(starts[-1]) + np.repeat(self.starts[chosen] - starts[:-1], counts)
        return Polygons(
            points=self.points[chosen],
            inside=self.inside.take(points),
            starts=starts,
            shares=self.shares[points],
            areas=self.areas[points],
        )

    def with_points(self, is_kept: np.ndarray) -> tuple[Polygons, np.ndarray]:
        """Only some points, with the shares that they had; and which polygons still have any."""
        if is_kept.all():
            return self, np.arange(len(self))
        kept = (self.of_point[is_kept], self.shares[is_kept], self.areas[is_kept])
        return Polygons.of(self.inside.take(is_kept), *kept)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each polygon of a number for each point, in the order of the points."""
        return np.bincount(self.of_point, values, len(self))

    def runs(self, length: int, limit: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of about `limit` points, and where the runs of each begin and end within it.

        A run is at most `length` points of one polygon. Runs are the same whatever other polygons
        there are, so a sum that goes run by run does not depend on the batches.
        """
        places = np.arange(len(self.shares)) - self.starts[self.of_point]
        bounds = np.r_[np.flatnonzero(places % length == 0), len(places)]
        first = 0
        while first < len(bounds) - 1:
            last = int(np.searchsorted(bounds, bounds[first] + limit, side="right")) - 1
            last = max(last, first + 1)
            yield slice(bounds[first], bounds[last]), bounds[first : last + 1] - bounds[first]
            first = last
