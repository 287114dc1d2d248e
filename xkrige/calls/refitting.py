"""What cross-validation learns again without the withheld samples: summaries and variance factors.

Where the folds are too many to learn each anew, several share what is learnt without any of them.
A sample is still predicted from all the other folds, and nothing that it is judged by has seen it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.system.job import Job
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import InMemorySource
from xkrige.system.variance_factor import VarianceFactor

SHARED_REFITS = 10
# Each fold gets a refit of its own while the refits together go through at most so many values.
MAX_VALUES_FOR_SUMMARIES = 600_000
MAX_VALUES_FOR_FACTORS = 40_000
# A regressor's refit is costly however few the samples, so only so many folds get their own.
MAX_FOLDS_FOR_REGRESSORS = 20
# Setting up one slice takes about as long as going through so many of its values.
_VALUES_PER_SLICE = 500
# The folds that share a summary come in this many runs of neighbours, which share their patches.
_RUNS = 400
# With an exclusion radius, the folds that share a refit lie in squares. At least so many span the
# samples.
_MIN_SQUARES_ACROSS = 6


# The number of each sample's refit, from the samples' folds and points.
RefitOf: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


class FirstSamples(NamedTuple):
    """The first sample along the curve of each fold that has any."""

    folds: np.ndarray  # ascending
    ranks: np.ndarray
    points: np.ndarray

    @classmethod
    def among(cls, folds: np.ndarray, ranks: np.ndarray, points: np.ndarray) -> Self:
        """Of some samples in ascending rank."""
        present, firsts = np.unique(folds, return_index=True)
        return cls(present, ranks[firsts], points[firsts])

    def shared_refits(self, job: Job, run_length: int) -> np.ndarray:
        """For each fold, the number of the refit that it shares."""
        turns = np.argsort(np.argsort(self.ranks))
        sharing = SharedRefits(job, run_length, job.space.lag_bounds(self.points))
        numbers = np.zeros(self.folds[-1] + 1, np.intp)
        numbers[self.folds] = sharing(turns, self.points)
        return numbers


@dataclass(frozen=True, eq=False)
class SharedRefits:
    """The refit that a fold shares, from its turn along the curve and its first sample's point."""

    job: Job
    run_length: int
    bounds: np.ndarray  # around all such points, in lag coordinates

    def __call__(self, turns: np.ndarray, points: np.ndarray) -> np.ndarray:
        if self.job.exclude_radius > 0:
            return self._far_apart_squares(self.job.space.lag_coordinates(points))
        # Dealt in turn along the curve, each refit lacks an even part of every area.
        return turns // self.run_length % SHARED_REFITS

    def _far_apart_squares(self, places: np.ndarray) -> np.ndarray:
        """Numbers such that the places of one, and all within the radius, are a small part."""
        radius = self.job.exclude_radius
        lower, upper = self.bounds
        side = min(2 * radius, (upper - lower).max() / _MIN_SQUARES_ACROSS) or radius
        period = math.ceil(1.5 * (side + 2 * radius) / side - 1e-9)
        squares = (np.floor((places - lower) / side) % period).astype(np.intp)
        # Either the period is 3, or there are no more squares than this along an axis.
        return np.asarray(squares @ (_MIN_SQUARES_ACROSS + 1) ** np.arange(len(lower)))


@dataclass(frozen=True, eq=False)
class RefitsByFold:
    """A `RefitOf` from a table."""

    numbers: np.ndarray

    def __call__(self, folds: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.numbers[folds])


def refits_for_summaries(samples: Samples, job: Job) -> np.ndarray:
    """For each fold, the number of the refit that gives it its trend or histogram."""
    folds = _folds(samples)
    smallest = len(samples)
    if samples.domains is not None:
        smallest = np.unique(samples.domains, return_counts=True)[1].min()
    run_length = summary_run_length(smallest, folds.max() + 1, len(samples))
    return _refit_numbers(samples, job, MAX_VALUES_FOR_SUMMARIES, run_length)


def summary_run_length(smallest_domain: int, fold_count: int, sample_count: int) -> int:
    """In folds. No domain may lie within one run, or nothing would be left to summarise it."""
    return max(smallest_domain * fold_count // (sample_count * _RUNS), 1)


def has_own_refits(fold_count: int, sample_count: int, slice_count: int, max_values: int) -> bool:
    """Whether the folds are few enough to need no sharing."""
    values = slice_count * (sample_count + _VALUES_PER_SLICE)
    return fold_count <= SHARED_REFITS or fold_count * values <= max_values


def _folds(samples: Samples) -> np.ndarray:
    return required(samples.labels).astype(np.intp)


def _refit_numbers(samples: Samples, job: Job, max_values: int, run_length: int) -> np.ndarray:
    folds = _folds(samples)
    fold_count = folds.max() + 1
    if has_own_refits(fold_count, len(samples), samples.slice_count, max_values):
        return np.arange(fold_count)
    firsts = FirstSamples.among(folds, np.arange(len(folds)), samples.points)
    return firsts.shared_refits(job, run_length)


def splits(samples: Samples, refits: np.ndarray, job: Job) -> Iterator[tuple[np.ndarray, Samples]]:
    """For each refit in turn, which samples it withholds, and the samples that it may use."""
    from scipy.spatial import KDTree

    of_samples = refits[_folds(samples)]
    for number in np.unique(of_samples):
        is_withheld = of_samples == number
        is_kept = ~is_withheld
        if job.exclude_radius > 0:
            places = job.space.lag_coordinates(samples.points)
            distances, _ = KDTree(places[is_withheld]).query(places)
            is_kept &= distances > job.exclude_radius
        yield is_withheld, samples.take(is_kept)


@dataclass(frozen=True, eq=False)
class _FactorByFold:
    """A `VarianceFactor` for withheld samples, each of which gets one that has not seen it."""

    factors: dict[int, VarianceFactor]
    refit_of: RefitOf

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        numbers = self.refit_of(required(cells.excluded_labels)[:, 0].astype(np.intp), cells.points)
        factors = np.empty((len(slices), len(cells)))
        for number in np.unique(numbers):
            factors[:, numbers == number] = self.factors[number](
                cells.take(numbers == number), slices
            )
        return factors


def with_factors_by_fold(plan: Plan, samples: Samples, plan_for: Callable[[Samples], Plan]) -> Plan:
    """The plan of all the labelled samples, with variance factors that have not seen their fold."""
    if not plan.lacks_variance_factors:
        return plan
    refits = _refit_numbers(samples, plan.job, MAX_VALUES_FOR_FACTORS, run_length=1)
    bounds = required(plan.job.curve_bounds)
    learnt = [
        plan_for(kept).with_variance_factors(InMemorySource(kept, bounds))
        for _, kept in splits(samples, refits, plan.job)
    ]
    numbers = np.unique(refits[_folds(samples)]).tolist()
    return with_learnt_factors(plan, dict(zip(numbers, learnt, strict=True)), RefitsByFold(refits))


def with_learnt_factors(plan: Plan, learnt: dict[int, Plan], refit_of: RefitOf) -> Plan:
    """The plan, in which each fold has the variance factors of its refit's plan."""
    assignments = []
    for number, assignment in enumerate(plan.assignments):
        found = {refit: each.assignments[number].variance_factor for refit, each in learnt.items()}
        factors = {refit: factor for refit, factor in found.items() if factor is not None}
        if factors:
            assignment = replace(assignment, variance_factor=_FactorByFold(factors, refit_of))
        assignments.append(assignment)
    return replace(plan, assignments=assignments)


def with_summaries_of(plan: Plan, refitted: Plan) -> Plan:
    """The plan, with the summaries of another for the same method and slices."""
    pairs = zip(plan.assignments, refitted.assignments, strict=True)
    return replace(plan, assignments=[replace(old, summary=new.summary) for old, new in pairs])


def has_regressor(plan: Plan) -> bool:
    """Whether any of its summaries fits one."""
    return any(assignment.method._regressor is not None for assignment in plan.assignments)


def refitted_plans(
    plan_for: Callable[[Samples], Plan], plan: Plan, samples: Samples
) -> Iterator[tuple[np.ndarray, Plan]]:
    """For each refit, which samples it withholds, and a plan that has learnt nothing from them."""
    job = plan.job
    if not has_regressor(plan):
        plan = with_factors_by_fold(plan, samples, plan_for)
        for is_withheld, kept in splits(samples, refits_for_summaries(samples, job), job):
            yield is_withheld, with_summaries_of(plan, plan_for(kept))
        return
    refits = np.arange(_folds(samples).max() + 1)
    if len(refits) > MAX_FOLDS_FOR_REGRESSORS:
        refits = _refit_numbers(samples, job, max_values=0, run_length=1)
    for is_withheld, kept in splits(samples, refits, job):
        # One fit of the regressor serves both the trend and the variance factor.
        source = InMemorySource(kept, required(job.curve_bounds))
        yield is_withheld, plan_for(kept).with_variance_factors(source)
