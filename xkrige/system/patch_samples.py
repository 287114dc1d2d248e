"""The pools from which a patch takes its samples, and how far away each sample can matter.

A patch takes a quota from each pool: the samples of least distance / length^⅔, after all those that
are inside it. So its samples are dense nearby and ever sparser further out. The pools are:

- all the samples of each variable;
- for a secondary variable that is much denser than the primary, those at the primary's places;
- with covariates, each stratum of the samples, so that a class or a value that is rare still
  reaches every patch, and the drift's coefficients can be found;
- with classes, each class, and each combination of those of several variables;
- with a `GroupError`, the pairs at which groups cross;
- with time, all the samples twice more: once in boxes that are short in time, which gives other
  places at the patch's time, and once in boxes that are long, which gives its place at other times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.kernels.patch_arguments import SampleTree
from xkrige.kernels.patch_launch import build_sample_tree
from xkrige.models.checks import required
from xkrige.models.model import TIME_AXIS
from xkrige.system.class_strata import by_class, by_combination, has_few_combinations
from xkrige.system.crossings import crossing_lengths
from xkrige.system.lattice import ROOT_SIDE, TOP_SIDE, Lattice
from xkrige.system.nested_thinning import NestedThinning
from xkrige.system.outline import Outline
from xkrige.system.patch_rules import (
    LENGTH_POWER,
    SLENDER_REACH,
    PatchRules,
    is_much_denser,
)
from xkrige.system.points import Samples
from xkrige.system.repeats import Repeats

# With two, one is left when cross-validation withholds the other.
_LEAST_OF_CLASS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool:
    """Samples of one variable, along the curve of their thinning."""

    variable: int
    quota: int
    thinning: NestedThinning
    rows: np.ndarray  # their numbers among the samples of all the variables
    lengths: np.ndarray  # in lattice units
    reaches: np.ndarray  # the distance beyond which a sample serves only if it is inside a patch
    margins: np.ndarray  # the side of the box whose other samples decide its reach
    # Lengths that do not come from the thinning. Such a pool has no samples inside a patch.
    has_stated_lengths: bool = False
    # For a thinning in boxes that are not cubes: the samples' own finest boxes, and what a lag in
    # time counts for. Such a pool has no samples inside a patch either.
    boxes: np.ndarray | None = None
    time_weight: float = 1.0

    def tree(self) -> SampleTree:
        """The samples as the kernels search them."""
        discounts = self.lengths ** (-2 * LENGTH_POWER)
        boxes = self.thinning.boxes if self.boxes is None else self.boxes
        tree = build_sample_tree(boxes, discounts, self.reaches, self.rows)
        takes_inside = not self.has_stated_lengths and self.boxes is None
        return tree._replace(takes_inside=takes_inside, last_axis_weight=self.time_weight)


class PatchSamples:
    """The pools of some samples, which need not be all that their outline describes.

    Attributes
    ----------
    lattice : Lattice
    pools : list of Pool
    everything : Pool
        The samples of all the variables, by which a vertex is found crowded or not.
    """

    def __init__(
        self,
        variables: Sequence[Samples],
        rules: PatchRules,
        outline: Outline,
        curve_bounds: np.ndarray | None,
    ) -> None:
        self.rules = rules
        self.reach = rules.reach(outline)
        self._slenderness_bits = rules.slenderness_bits(outline)
        self.max_inside = rules.max_inside(outline)
        self.lattice: Lattice = rules.lattice(outline)
        self._points = np.concatenate([samples.sites() for samples in variables])
        times = self._points[:, TIME_AXIS] if rules.space.has_time else None
        self._boxes = self.lattice.finest_boxes(self._points[:, :TIME_AXIS], times)
        self._primary_count = len(variables[0])
        self._labels = [samples.labels for samples in variables if samples.labels is not None]
        starts = np.cumsum([0, *map(len, variables)])
        self._repeats = Repeats.among(self._points, starts)
        self.pools = []
        for variable in range(len(variables)):
            rows = np.arange(starts[variable], starts[variable + 1])
            if is_much_denser(outline, variable):
                self.pools += self._dense_secondary(rows, variable)
            else:
                self.pools.append(self._pool(rows, rules.main_quota, variable))
            if rules.space.has_time:
                self.pools += self._slender_pools(rows, variable)
        self.everything = self.pools[0]
        if len(variables) > 1:
            self.everything = self._pool(np.arange(starts[-1]), 0)
        if rules.indicator_counts:
            self.pools += self._classes(variables[0])
        if rules.strata_quota > rules.classes_quota:
            self.pools += self._strata(variables[0], outline)
        if rules.crossings_quota:
            self.pools.append(self._crossings(variables[0], curve_bounds))

    def _pool(self, rows: np.ndarray, quota: int, variable: int = 0) -> Pool:
        rows = self._repeats.scrambled(rows, self._boxes)
        thinning = NestedThinning.of(self._boxes.take(rows, axis=1))
        lengths = thinning.lengths(ROOT_SIDE)
        # The first few samples of any box reach two sides beyond it. A patch then has them all or
        # enough to know that it is crowded, and a tight cluster far away is more than one sample.
        sides = np.ldexp(1.0, thinning.exponents(self.max_inside + 1))
        return Pool(
            variable=variable,
            quota=quota,
            thinning=thinning,
            rows=rows[thinning.order],
            lengths=lengths,
            reaches=np.maximum(self.reach * lengths, 2 * sides),
            margins=np.maximum(lengths, sides),
        )

    def _slender_pools(self, rows: np.ndarray, variable: int) -> list[Pool]:
        """For other places at the same time, and for the same place at other times."""
        rows = self._repeats.scrambled(rows, self._boxes)
        is_time = np.arange(len(self._boxes)) == len(self._boxes) - 1
        ratio = 2.0**self._slenderness_bits
        return [
            self._slender_pool(rows, variable, ~is_time, ratio),
            self._slender_pool(rows, variable, is_time, 1 / ratio),
        ]

    def _slender_pool(
        self, rows: np.ndarray, variable: int, is_long: np.ndarray, time_weight: float
    ) -> Pool:
        """Thinned in boxes that are longer along some axes. A length is that of a long side."""
        boxes = self._boxes.take(rows, axis=1)
        thinning = NestedThinning.of(boxes >> (self._slenderness_bits * is_long[:, None]))
        lengths = thinning.lengths(ROOT_SIDE) * 2.0**self._slenderness_bits
        return Pool(
            variable=variable,
            quota=self.rules.slender_quota,
            thinning=thinning,
            rows=rows[thinning.order],
            lengths=lengths,
            reaches=SLENDER_REACH * self.reach * lengths,
            margins=lengths,
            boxes=boxes.take(thinning.order, axis=1),
            time_weight=time_weight,
        )

    def _dense_secondary(self, rows: np.ndarray, variable: int) -> list[Pool]:
        """A distant primary sample says most together with the secondary one at the same place."""
        places = self._points.view([("", float)] * self._points.shape[1]).ravel()
        is_paired = np.isin(places[rows], places[: self._primary_count])
        paired_quota = self.rules.paired_quota
        return [
            self._pool(rows, self.rules.main_quota - paired_quota, variable),
            self._pool(rows[is_paired], paired_quota, variable),
        ]

    def _strata(self, samples: Samples, outline: Outline) -> list[Pool]:
        """Samples are alike if each covariate is at its least, at its greatest, or between.

        That sets apart every class of some dummies, and the zeros of rain from the rest. If the
        strata outnumber the places, every sample of those that are left out can still be taken
        from the main pool.
        """
        numbers = self.rules.covariate_count - sum(self.rules.indicator_counts)
        places = self.rules.strata_quota - self.rules.classes_quota
        covariates = required(samples.covariates)[:, 0, :numbers]
        lowest, highest = outline.covariate_limits[:, :numbers]
        patterns = (covariates > lowest).astype(np.uint8) + (covariates == highest)
        strata = np.zeros(len(samples), np.int64)
        for column in patterns.T:
            strata = np.unique(3 * strata + column, return_inverse=True)[1]
        count = strata.max(initial=0) + 1
        quota = max(places // count, 1)
        return [
            self._pool(np.flatnonzero(strata == stratum), quota if stratum < places else 0)
            for stratum in range(count)
        ]

    def _classes(self, samples: Samples) -> list[Pool]:
        """Every class reaches every patch, even if that takes more than its size allows.

        The quotas do not depend on which classes these samples have, or they would on the tile.
        """
        counts = self.rules.indicator_counts
        class_count = sum(counts) + len(counts)
        quota = max(self.rules.classes_quota // class_count, _LEAST_OF_CLASS)
        pools = [self._pool(rows, quota) for rows in by_class(samples, counts).values()]
        if has_few_combinations(counts):
            pools += [self._pool(rows, 1) for rows in by_combination(samples, counts).values()]
        return pools

    def _crossings(self, samples: Samples, curve_bounds: np.ndarray | None) -> Pool:
        if curve_bounds is None:
            curve_bounds = bounds_of(samples.points)
        lengths = crossing_lengths(samples, curve_bounds) * self.lattice.largest_stretch
        rows = np.flatnonzero(lengths)
        thinning = NestedThinning.of(self._boxes.take(rows, axis=1))
        rows = rows[thinning.order]
        return Pool(
            variable=0,
            quota=self.rules.crossings_quota,
            thinning=thinning,
            rows=rows,
            lengths=lengths[rows],
            reaches=self.reach * lengths[rows],
            margins=lengths[rows],
            has_stated_lengths=True,
        )

    def most_spread(self) -> np.ndarray:
        """The samples of greatest length, as many as one patch takes, by their ascending rows."""
        chosen = []
        for pool in self.pools:
            longest = np.argsort(-pool.lengths, kind="stable")[: pool.quota]
            reaches_every_cell = pool.reaches[longest] >= ROOT_SIDE + TOP_SIDE
            chosen.append(pool.rows[longest[reaches_every_cell]])
        return np.unique(np.concatenate(chosen))

    def reaches(self) -> np.ndarray:
        """For each sample, a distance in lattice units beyond which no cell depends on it.

        Among only some of the samples the distances come out no shorter. Cells get the same bits
        from any samples that include all those within these distances of them.
        """
        reaches = np.zeros(len(self._points))
        for pool in [*self.pools, self.everything]:
            # A patch of the finest level needs all its samples, which are within 2 of its cells.
            of_pool = pool.reaches + pool.margins + 2
            reaches[pool.rows] = np.maximum(reaches[pool.rows], of_pool)
        if self._labels:
            reaches = np.maximum(reaches, self._reaches_without_any_fold())
        # That also keeps the first and the last sample, which may make a crossing with the next.
        return self._repeats.together(reaches)

    def _reaches_without_any_fold(self) -> np.ndarray:
        """A withheld fold leaves vertices less crowded, so other samples come inside a patch."""
        pool = self.everything
        folds = np.concatenate(self._labels)[pool.rows]
        exponents = pool.thinning.exponents_without_any_fold(self.max_inside + 1, folds)
        reaches = np.zeros(len(self._points))
        reaches[pool.rows] = 3 * np.ldexp(1.0, exponents) + 2
        return reaches
