"""A greedy sampling design: each new site is the one that lowers the kriging variance most."""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.seamless import Seamless
from xkrige.models.search import Search
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import InMemorySource, evenly_spaced

MAX_CELLS = 60_000
# A site's gain is judged from this many of the cells around it, kriged from this many samples.
_SCORED_CELLS = 600
_SCORED_SAMPLES = 150
# A site matters out to 1.5 times the distance of its neighbour of this rank.
_SCREENING_RANK = 12
_CANDIDATES = 150
# The best candidate is refined among a few cells within these fractions of its nearest sample.
_REFINING_RADII = (0.5, 0.2)
_REFINING_CELLS = 7


class Site(NamedTuple):
    """A chosen cell."""

    cell: int
    variance_before: float
    mean_variance_after: float


class _Effect(NamedTuple):
    """What one more sample would do to the cells around it."""

    cells: np.ndarray
    falls: np.ndarray  # in their variance
    thinning: float  # how many cells each of these stands for


class SamplingDesign:
    """The kriging variance over some cells, as sites join the samples."""

    def __init__(self, plan: Plan, samples: Samples, cells: Cells) -> None:
        from scipy.spatial import KDTree

        # The trial sites have no values, so any factor must come from the samples that exist.
        plan = plan.with_variance_factors(InMemorySource(samples, required(plan.job.curve_bounds)))
        self.plan = _with_whole_systems(plan)
        self.samples = samples
        self.cells = cells
        self.cell_places = plan.job.space.lag_coordinates(cells.points)
        self.cell_tree = KDTree(self.cell_places)
        self.sample_tree = KDTree(plan.job.space.lag_coordinates(samples.points))
        self.new_samples: list[Samples] = []
        self.is_free = np.ones(len(cells), bool)
        variance = BoundPlan(plan, samples)(cells)["variance"][0] if len(cells) else np.zeros(0)
        # A cell that has no estimate gains more from a sample than any that has.
        self.unestimated_variance = 2 * np.nanmax(variance, initial=0) or 1.0
        self.variance = np.nan_to_num(variance, nan=self.unestimated_variance)

    def choose(self, count: int, *, by_mean: bool) -> list[Site]:
        """Add so many sites: by their effect on the mean variance, or else by their variance."""
        improvable = int((self.variance > 0).sum())
        if improvable < count:
            raise InputError(
                f"n={count}, but the target has only {improvable} cells whose variance a sample "
                "could cut."
            )
        heap = self._candidates(count) if by_mean else []
        sites = []
        for _ in range(count):
            if heap:
                cell = self._refined(*self._pop_best(heap))
            else:
                cell = int(np.argmax(np.where(self.is_free, self.variance, -1)))
            sites.append(self._add(cell))
        return sites

    def _add(self, cell: int) -> Site:
        before = self.variance[cell]
        effect = self._effect(cell, MAX_CELLS)
        self.variance[effect.cells] -= effect.falls
        self.new_samples.append(self._sample_at(cell))
        self.is_free[cell] = False
        return Site(cell, before, self.variance.mean())

    def _sample_at(self, cell: int) -> Samples:
        """A sample like the first in all but place, with the usual error and a group of its own."""
        place = self.cells.take(slice(cell, cell + 1))
        sample = self.samples.take(slice(1)).replace(
            points=place.points,
            covariates=place.covariates,
            domains=place.domains,
            values=np.zeros((1, 1)),
        )
        if self.samples.errors is not None:
            sample = sample.replace(errors=np.nanmedian(self.samples.errors, axis=0, keepdims=True))
        if self.samples.groups is not None:
            new_group = self.samples.groups.max(keepdims=True) + 1 + len(self.new_samples)
            sample = sample.replace(groups=new_group)
        return sample

    def _variance_from(self, samples: list[Samples], cells: Cells) -> np.ndarray:
        variance = BoundPlan(self.plan, *samples)(cells)["variance"][0]
        return np.nan_to_num(variance, nan=self.unestimated_variance)

    def _effect(self, cell: int, max_cells: int) -> _Effect:
        point = self.cell_places[cell]
        ranks = np.arange(min(len(self.samples), _SCORED_SAMPLES)) + 1
        distances, nearest = self.sample_tree.query(point, ranks)
        radius = 1.5 * distances[_SCREENING_RANK] if len(distances) > _SCREENING_RANK else np.inf
        around = self._cells_within(cell, radius)
        judged = around
        if len(around) > max_cells:
            judged = np.sort(np.random.default_rng(cell).choice(around, max_cells, replace=False))
        samples = [self.samples.take(np.sort(nearest)), *self.new_samples]
        cells = self.cells.take(judged)
        before = self._variance_from(samples, cells)
        after = self._variance_from([*samples, self._sample_at(cell)], cells)
        falls = np.clip(before - after, 0, self.variance[judged])
        return _Effect(judged, falls, len(around) / len(judged))

    def _cells_within(self, cell: int, radius: float) -> np.ndarray:
        point = self.cell_places[cell]
        return np.array(self.cell_tree.query_ball_point(point, radius, return_sorted=True))

    def _gain(self, cell: int) -> float:
        """How much the summed variance would fall; −1 for a cell that cannot be chosen."""
        if not self.is_free[cell] or self.variance[cell] <= 0:
            return -1.0
        effect = self._effect(cell, _SCORED_CELLS)
        return float(effect.falls.sum() * effect.thinning)

    def _candidates(self, count: int) -> list[tuple[float, int]]:
        """Cells drawn in proportion to their squared variance, as a heap of (−gain, cell)."""
        odds = (self.variance * self.is_free) ** 2
        # The first to arrive among exponential clocks are a weighted draw without replacement.
        arrivals = np.random.default_rng(0).exponential(size=len(odds))
        arrivals /= odds / odds.max() + 1e-300
        drawn = np.argsort(arrivals)[: _CANDIDATES + 2 * count].tolist()
        return sorted((-self._gain(cell), cell) for cell in drawn)

    def _pop_best(self, heap: list[tuple[float, int]]) -> tuple[float, int]:
        """A gain only falls as sites are added, so only the leaders need a new look."""
        while True:
            _, cell = heapq.heappop(heap)
            gain = self._gain(cell)
            if not heap or gain >= -heap[0][0]:
                return gain, cell
            heapq.heappush(heap, (-gain, cell))

    def _refined(self, gain: float, cell: int) -> int:
        gap, _ = self.sample_tree.query(self.cell_places[cell])
        for fraction in _REFINING_RADII:
            around = self._cells_within(cell, fraction * gap)
            for other in around[evenly_spaced(len(around), _REFINING_CELLS)].tolist():
                gain, cell = max((gain, cell), (self._gain(other), other))
        return cell if gain >= 0 else int(np.argmax(self.variance * self.is_free))


def _with_whole_systems(plan: Plan) -> Plan:
    """A site's effect is found among a few samples, so `Seamless` can be the kriging of them all.

    New patches for each trial site would add noise to the small differences that are compared.
    """
    assignments = []
    for assignment in plan.assignments:
        if isinstance(assignment.search, Seamless):
            method = assignment.method.replace(search=Search(max_points=None))
            assignment = replace(assignment, method=method)
        assignments.append(assignment)
    return replace(plan, assignments=assignments)
