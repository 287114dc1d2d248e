"""What cross-validation learns again without the withheld samples: summaries and variance factors.

Where the folds are too many to learn each anew, several share what is learnt without any of them.
A sample is still predicted from all the other folds, and nothing that it is judged by has seen it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.system.job import Job
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import InMemorySource
from xkrige.system.variance_factor import VarianceFactor

SHARED_REFITS = 10
# Each fold gets a refit of its own while the refits together go through at most so many values.
_MAX_VALUES_FOR_SUMMARIES = 600_000
_MAX_VALUES_FOR_FACTORS = 40_000
# A regressor's refit is costly however few the samples, so only so many folds get their own.
_MAX_FOLDS_FOR_REGRESSORS = 20
# Setting up one slice takes about as long as going through so many of its values.
_VALUES_PER_SLICE = 500
# The folds that share a summary come in this many runs of neighbours, which share their patches.
_RUNS = 400
# With an exclusion radius, the folds that share a refit lie in squares. At least so many span the
# samples.
_MIN_SQUARES_ACROSS = 6


def refits_for_summaries(samples: Samples, job: Job) -> np.ndarray:
    """For each fold, the number of the refit that gives it its trend or histogram."""
    folds = _folds(samples)
    smallest = len(samples)
    if samples.domains is not None:
        smallest = np.unique(samples.domains, return_counts=True)[1].min()
    run_length = summary_run_length(smallest, folds.max() + 1, len(samples))
    return _refit_numbers(samples, job, _MAX_VALUES_FOR_SUMMARIES, run_length)


def summary_run_length(smallest_domain: int, fold_count: int, sample_count: int) -> int:
    """In folds. No domain may lie within one run, or nothing would be left to summarise it."""
    return max(smallest_domain * fold_count // (sample_count * _RUNS), 1)


def _folds(samples: Samples) -> np.ndarray:
    return required(samples.labels).astype(np.intp)


def _refit_numbers(samples: Samples, job: Job, max_values: int, run_length: int) -> np.ndarray:
    folds = _folds(samples)
    fold_count = folds.max() + 1
    values = samples.slice_count * (len(samples) + _VALUES_PER_SLICE)
    if fold_count <= SHARED_REFITS or fold_count * values <= max_values:
        return np.arange(fold_count)
    present, first_rows = np.unique(folds, return_index=True)
    numbers = np.zeros(fold_count, np.intp)
    if job.exclude_radius > 0:
        places = job.space.lag_coordinates(samples.points[first_rows])
        numbers[present] = _far_apart_squares(places, job.exclude_radius)
    else:  # Dealt in turn along the curve, each refit lacks an even part of every area.
        numbers[present] = np.argsort(np.argsort(first_rows)) // run_length % SHARED_REFITS
    return numbers


def _far_apart_squares(points: np.ndarray, radius: float) -> np.ndarray:
    """Numbers such that the points of one, and all within the radius, are a small part of all."""
    extent = np.ptp(points, axis=0).max()
    side = min(2 * radius, extent / _MIN_SQUARES_ACROSS) or radius
    period = math.ceil(1.5 * (side + 2 * radius) / side - 1e-9)
    squares = np.floor((points - points.min(axis=0)) / side) % period
    return np.unique(squares, axis=0, return_inverse=True)[1].ravel()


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

    factors: list[VarianceFactor]
    factor_of_fold: Callable[[np.ndarray], np.ndarray]

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        numbers = self.factor_of_fold(required(cells.excluded_labels)[:, 0].astype(np.intp))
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
    refits = _refit_numbers(samples, plan.job, _MAX_VALUES_FOR_FACTORS, run_length=1)
    bounds = required(plan.job.curve_bounds)
    learnt = [
        plan_for(kept).with_variance_factors(InMemorySource(kept, bounds))
        for _, kept in splits(samples, refits, plan.job)
    ]
    factor_of_fold = np.searchsorted(np.unique(refits[_folds(samples)]), refits)
    return with_learnt_factors(plan, learnt, factor_of_fold.take)


def with_learnt_factors(
    plan: Plan, learnt: list[Plan], factor_of_fold: Callable[[np.ndarray], np.ndarray]
) -> Plan:
    """The plan, in which each fold has the variance factors of one of some others."""
    assignments = []
    for number, assignment in enumerate(plan.assignments):
        if learnt[0].assignments[number].variance_factor is not None:
            factors = [required(each.assignments[number].variance_factor) for each in learnt]
            assignment = replace(assignment, variance_factor=_FactorByFold(factors, factor_of_fold))
        assignments.append(assignment)
    return replace(plan, assignments=assignments)


def with_summaries_of(plan: Plan, refitted: Plan) -> Plan:
    """The plan, with the summaries of another for the same method and slices."""
    pairs = zip(plan.assignments, refitted.assignments, strict=True)
    return replace(plan, assignments=[replace(old, summary=new.summary) for old, new in pairs])


def refitted_plans(
    plan_for: Callable[[Samples], Plan], plan: Plan, samples: Samples
) -> Iterator[tuple[np.ndarray, Plan]]:
    """For each refit, which samples it withholds, and a plan that has learnt nothing from them."""
    job = plan.job
    if all(assignment.method._regressor is None for assignment in plan.assignments):
        plan = with_factors_by_fold(plan, samples, plan_for)
        for is_withheld, kept in splits(samples, refits_for_summaries(samples, job), job):
            yield is_withheld, with_summaries_of(plan, plan_for(kept))
        return
    refits = np.arange(_folds(samples).max() + 1)
    if len(refits) > _MAX_FOLDS_FOR_REGRESSORS:
        refits = _refit_numbers(samples, job, max_values=0, run_length=1)
    for is_withheld, kept in splits(samples, refits, job):
        # One fit of the regressor serves both the trend and the variance factor.
        source = InMemorySource(kept, required(job.curve_bounds))
        yield is_withheld, plan_for(kept).with_variance_factors(source)
