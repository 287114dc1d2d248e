"""The refits of samples that stay in their parts. They equal those of samples in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from dask.task_spec import List, TaskRef

from xkrige.calls import refitting
from xkrige.calls.folds import withholds_in_search
from xkrige.calls.folds_in_parts import FoldsInParts
from xkrige.calls.refitting import RefitOf, RefitsByFold, SharedRefits
from xkrige.methods.base import Method
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import Source
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run_for_each
from xkrige.tiling.spilling import MaybeSpilled, loaded

Planner: TypeAlias = Callable[[Source], Plan]

# A tree's own distances decide what is within the radius, so what is ruled out before has a margin.
_ROUND_OFF = 1 + 1e-9


@dataclass(frozen=True)
class RefittedPlans:
    """One plan for all the samples or, with `refit_of`, a plan for those of each refit."""

    plans: dict[int, Plan]
    refit_of: RefitOf | None

    def numbers(self, samples: Samples) -> np.ndarray:
        """The plan of each labelled sample."""
        if self.refit_of is None:
            return np.zeros(len(samples), int)
        return _refits_of(self.refit_of, samples)


@dataclass(frozen=True)
class RefitsInParts:
    """What each fold learns again, for any one slice of the samples that have these `folds`."""

    folds: FoldsInParts
    method: Method
    job: Job

    def plans(self, plan: Plan, labelled: Partition, plan_for: Planner) -> RefittedPlans:
        """From the plan of one slice, plans that have learnt nothing from their own samples."""
        if refitting.has_regressor(plan):
            return self._with_regressors(plan, labelled, plan_for)
        if plan.lacks_variance_factors:
            refit_of = self._refit_of(refitting.MAX_VALUES_FOR_FACTORS, run_length=1)
            plan = refitting.with_learnt_factors(
                plan, self._learnt(labelled, refit_of, plan_for), refit_of
            )
        if all(assignment.summary is None for assignment in plan.assignments):
            return RefittedPlans({0: plan}, None)
        plans = {
            number: refitting.with_summaries_of(plan, plan_for(kept))
            for number, kept in self._splits(labelled, self._summary_refit_of)
        }
        return RefittedPlans(plans, self._summary_refit_of)

    def _with_regressors(self, plan: Plan, labelled: Partition, plan_for: Planner) -> RefittedPlans:
        """One fit of the regressor serves both the trend and the variance factor."""
        has_few = self.folds.count <= refitting.MAX_FOLDS_FOR_REGRESSORS
        refit_of = self._each_alone if has_few else self._refit_of(max_values=0, run_length=1)
        plans = {}
        for number, learnt in self._learnt(labelled, refit_of, plan_for).items():
            # The plan of all the samples has their outlines.
            with_factors = refitting.with_learnt_factors(plan, {number: learnt}, refit_of)
            plans[number] = refitting.with_summaries_of(with_factors, learnt)
        return RefittedPlans(plans, refit_of)

    def _learnt(self, labelled: Partition, refit_of: RefitOf, plan_for: Planner) -> dict[int, Plan]:
        return {
            number: plan_for(kept).with_variance_factors(self._with_values(kept))
            for number, kept in self._splits(labelled, refit_of)
        }

    @property
    def _each_alone(self) -> RefitOf:
        return RefitsByFold(np.arange(self.folds.count))

    @cached_property
    def _summary_refit_of(self) -> RefitOf:
        partition = self.folds.partition
        if not withholds_in_search(self.method):
            return self._each_alone
        smallest = _smallest_domain(partition)
        run_length = refitting.summary_run_length(smallest, self.folds.count, partition.count)
        return self._refit_of(refitting.MAX_VALUES_FOR_SUMMARIES, run_length)

    def _refit_of(self, max_values: int, run_length: int) -> RefitOf:
        folds = self.folds
        partition = folds.partition
        slice_count = len(partition.columns)
        if refitting.has_own_refits(folds.count, partition.count, slice_count, max_values):
            return self._each_alone
        if folds.is_by_rank:
            return SharedRefits(self.job, run_length, partition.lag_bounds)
        return RefitsByFold(folds.firsts.shared_refits(self.job, run_length))

    def _splits(self, labelled: Partition, refit_of: RefitOf) -> Iterator[tuple[int, _Subset]]:
        """The number of each refit, and the samples that it may use."""
        by_part = run_for_each(labelled.tasks, partial(_refits_in, refit_of))
        near = _parts_within(labelled, self.job.exclude_radius)
        for number in np.unique(np.concatenate(by_part)).tolist():
            find_kept = partial(_kept_bits, refit_of, number, self.job)
            yield number, _Subset(labelled, run_for_each(labelled.tasks, find_kept, near))

    def _with_values(self, kept: _Subset) -> _Subset:
        """A factor's samples go by their ranks among those that the slice has."""
        if len(self.folds.partition.columns) == 1:
            return kept
        usable = run_for_each(kept.partition.tasks, _usable_bits)
        return _Subset(kept.partition, list(map(np.bitwise_and, kept.bits, usable)))


@dataclass(frozen=True)
class _Subset:
    """A `Source` of some of a partition's samples."""

    partition: Partition
    bits: list[np.ndarray]  # for each part, whether each sample is among them, eight to a byte

    @property
    def count(self) -> int:
        return int(self._starts[-1])

    @property
    def bounds(self) -> np.ndarray:
        return self.partition.bounds

    def take(self, ranks: np.ndarray) -> Samples:
        by_part = np.split(ranks, np.searchsorted(ranks, self._starts[1:-1]))
        among_all = [
            self.partition.starts[part] + self._rows(part)[chosen - self._starts[part]]
            for part, chosen in enumerate(by_part)
            if len(chosen)
        ]
        return self.partition.take(np.concatenate([ranks[:0], *among_all]))

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(self._rows(part)) for part in range(len(self.bits)))])

    def _rows(self, part: int) -> np.ndarray:
        return np.flatnonzero(np.unpackbits(self.bits[part]))


def _refits_of(refit_of: RefitOf, samples: Samples) -> np.ndarray:
    """The number of each labelled sample's refit."""
    return refit_of(required(samples.labels).astype(np.intp), samples.points)


def _refits_in(refit_of: RefitOf, part: MaybeSpilled[Samples]) -> np.ndarray:
    return np.unique(_refits_of(refit_of, loaded(part)))


def _parts_within(partition: Partition, radius: float) -> list[List]:
    """For each part, those that may have a sample within a radius of its own; none if that is 0."""
    if radius == 0:
        return [List() for _ in partition.tallies]
    keys = partition.tasks.keys
    spatial_axes = partition.lag_bounds.shape[1]  # The radius holds at all times.
    boxes = np.array([tally.box[:, :spatial_axes] for tally in partition.tallies])
    near = []
    for lower, upper in boxes:
        gaps = np.maximum(boxes[:, 0] - upper, lower - boxes[:, 1]).max(axis=1)
        near.append(List(*(TaskRef(keys[n]) for n in np.flatnonzero(gaps <= radius * _ROUND_OFF))))
    return near


def _kept_bits(
    refit_of: RefitOf,
    number: int,
    job: Job,
    part: MaybeSpilled[Samples],
    near: list[MaybeSpilled[Samples]],
) -> np.ndarray:
    """Which samples are neither withheld by a refit, nor within the radius of one that is."""
    from scipy.spatial import KDTree

    samples = loaded(part)
    is_kept = _refits_of(refit_of, samples) != number
    places = job.space.lag_coordinates(samples.points)
    reach = job.exclude_radius * _ROUND_OFF
    for others in map(loaded, near):
        withheld = job.space.lag_coordinates(others.points)
        withheld = withheld[_refits_of(refit_of, others) == number]
        lower = withheld.min(axis=0, initial=np.inf) - reach
        upper = withheld.max(axis=0, initial=-np.inf) + reach
        rows = np.flatnonzero(is_kept & ((places >= lower) & (places <= upper)).all(axis=1))
        if len(rows):
            distances, _ = KDTree(withheld).query(places[rows], distance_upper_bound=reach)
            is_kept[rows] = distances > job.exclude_radius
    return np.packbits(is_kept)


def _usable_bits(part: MaybeSpilled[Samples]) -> np.ndarray:
    return np.packbits(loaded(part).usable()[:, 0])


def _smallest_domain(partition: Partition) -> int:
    """The number of samples in the domain that has fewest, of those that have any."""
    domain_count = partition.counts.shape[2]
    if domain_count == 1:
        return partition.count
    sizes = np.sum(run_for_each(partition.tasks, partial(_domain_sizes, domain_count)), axis=0)
    return int(sizes[sizes > 0].min())


def _domain_sizes(domain_count: int, part: MaybeSpilled[Samples]) -> np.ndarray:
    return np.bincount(required(loaded(part).domains), minlength=domain_count)
