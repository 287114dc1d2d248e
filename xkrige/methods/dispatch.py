"""Runs any method over domains and the slices of a stack, so that no method has to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xkrige.kernels.status import MISSING_INPUT, TOO_FEW_SAMPLES, UNSAMPLED_CLASS
from xkrige.methods.base import Method
from xkrige.methods.cell_order import compact_order
from xkrige.methods.estimators import CheckedEstimator, NoEstimate
from xkrige.methods.plan import Assignment, Plan
from xkrige.methods.simulator import Simulator
from xkrige.models.checks import required
from xkrige.models.classes import indicator_counts
from xkrige.models.seamless import Seamless
from xkrige.models.values import is_built_in
from xkrige.simulation.streams import realization_streams
from xkrige.system.outline import Outline
from xkrige.system.outputs import blank_fields
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.polygon_kriging import PolygonKriging
from xkrige.system.realizations import SIMULATION
from xkrige.system.sources import InMemorySource


class BoundPlan:
    """A plan with its samples: a function from cells to fields."""

    def __init__(self, plan: Plan, *sample_parts: Samples) -> None:
        samples = Samples.join(sample_parts)
        plan = with_variance_factors(plan, samples)
        self.plan = plan
        self.estimators = [
            stack_estimator(plan, assignment, assignment.selection(samples))
            for assignment in plan.assignments
        ]

    def __sizeof__(self) -> int:
        """The samples, and about as much again for their index."""
        return 2 * sum(estimator.samples.__sizeof__() for estimator in self.estimators)

    def __call__(self, cells: Cells) -> Fields:
        fields = self._fields(cells)
        if self.plan.job.limits is not None:
            fields = self.plan.job.limits.clipped(fields)
        if self.plan.check_signs is not None:
            self.plan.check_signs(fields)
        return fields

    def _fields(self, cells: Cells) -> Fields:
        if len(self.estimators) == 1 and self.plan.assignments[0].selection.domain is None:
            narrowed = self.plan.assignments[0].selection.narrowed_cells(cells)
            if has_covariates(narrowed).all():  # The usual case, which needs no copy.
                return self.estimators[0](narrowed)
        plan = self.plan
        fields = blank_fields(plan.outputs, plan.slice_count, len(cells), TOO_FEW_SAMPLES)
        for estimator in self.estimators:
            _fill_in(fields, estimator, cells)
        return fields


def with_variance_factors(plan: Plan, samples: Samples) -> Plan:
    """The plan with those that it lacks. One that lacks any is given all its samples."""
    if not plan.lacks_variance_factors:
        return plan
    return plan.with_variance_factors(InMemorySource(samples, required(plan.job.curve_bounds)))


def _fill_in(fields: Fields, estimator: "StackEstimator", cells: Cells) -> None:
    """Write one assignment's answers at the cells of its domain, in its slices."""
    selection = estimator.assignment.selection
    narrowed = selection.narrowed_cells(cells)
    in_domain = np.ones(len(cells), bool)
    if selection.domain is not None:
        in_domain = required(cells.domains) == selection.domain
    fields["status"][selection.slices, in_domain] = MISSING_INPUT
    is_unsampled = in_domain & is_of_unsampled_class(narrowed, estimator.assignment.method)
    fields["status"][selection.slices, is_unsampled] = UNSAMPLED_CLASS
    estimated = np.flatnonzero(in_domain & has_covariates(narrowed))
    if len(estimated):
        answers = estimator(narrowed.take(estimated))
        for name, array in fields.items():
            array[..., selection.slices, estimated] = answers[name]


def has_inputs(plan: Plan, cells: Cells) -> np.ndarray:
    """Which cells have a domain with samples, and the covariates that its method needs."""
    is_served = np.zeros(len(cells), bool)
    for assignment in plan.assignments:
        selection = assignment.selection
        in_domain = selection.domain is None or required(cells.domains) == selection.domain
        is_served |= in_domain & has_covariates(selection.narrowed_cells(cells))
    return is_served


def has_covariates(cells: Cells) -> np.ndarray:
    """Which cells have all their covariates, and all the slopes of those."""
    is_complete = np.ones(len(cells), bool)
    for array in (cells.covariates, cells.slopes):
        if array is not None:
            is_complete &= np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
    return is_complete


def is_of_unsampled_class(cells: Cells, method: Method) -> np.ndarray:
    """Which cells lack nothing but samples of their class, which infinite indicators show."""
    count = sum(indicator_counts(method._external))
    if not count:
        return np.zeros(len(cells), bool)
    covariates = required(cells.covariates)[:, 0]
    return np.isinf(covariates[:, -count:]).any(axis=1) & ~np.isnan(covariates).any(axis=1)


class StackEstimator(ABC):
    """The estimator of all of an assignment's slices, which may lack different samples."""

    # Of the first slice, if that has no gaps.
    estimator: Estimator

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        self.plan = plan
        self.assignment = assignment
        self.samples = samples

    @abstractmethod
    def __call__(self, cells: Cells) -> Fields: ...

    def _estimator_for(
        self, samples: Samples, slices: Sequence[int], outline: Outline | None = None
    ) -> Estimator:
        """For samples that hold these of the assignment's slices."""
        method = self.assignment.method
        job = replace(self.plan.job, outline=outline)
        if self.assignment.variance_factor is not None:
            factor = partial(self.assignment.variance_factor, slices=slices)
            job = replace(job, variance_factor=factor)
        if self.assignment.needs_samples and np.isnan(samples.values).all():
            return NoEstimate(self.plan.outputs, TOO_FEW_SAMPLES)
        if job.realizations is not None:
            selection = self.assignment.selection
            numbers = np.array(self.plan.slice_numbers[selection.slices])[list(slices)]
            streams = realization_streams(job.realizations, numbers, selection.domain)
            return Simulator(method, samples, job, self.assignment.summary, streams)
        if job.over_polygons:
            linear = method._gaussian_kriging(samples, job, self.assignment.summary)
            return PolygonKriging(linear.kriging, linear.completed)
        estimator = method.estimator(samples, job, self.assignment.summary)
        if is_built_in(method):
            return estimator
        name = type(method).__name__
        return CheckedEstimator(estimator, name, method.outputs(job), samples.slice_count)


def stack_estimator(plan: Plan, assignment: Assignment, samples: Samples) -> StackEstimator:
    """The estimator of an assignment, from the samples that it has selected."""
    if isinstance(assignment.search, Seamless):
        return _GroupByGroup(plan, assignment, samples)
    return _SharedThenAgain(plan, assignment, samples)


class _GroupByGroup(StackEstimator):
    """One solve for each group of slices with the same gaps, since patches follow the samples."""

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        super().__init__(plan, assignment, samples)
        self._groups = assignment.slice_groups(samples)
        self._estimators = [
            self._estimator_for(group.samples_of(samples), group.slices, group.outline)
            for group in self._groups
        ]
        self.estimator = self._estimators[0]

    def __call__(self, cells: Cells) -> Fields:
        order = compact_order(cells, self.plan.job.space, self.assignment.speed(self.plan.job))
        if order is None:
            return self._fields(cells)
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        return {name: array[..., ranks] for name, array in self._fields(cells.take(order)).items()}

    def _fields(self, cells: Cells) -> Fields:
        outputs = self.plan.outputs
        if len(self._groups) == 1:
            answers = self.estimator(cells)
            return {output.name: answers[output.name] for output in outputs}
        fields = blank_fields(outputs, self.samples.slice_count, len(cells), TOO_FEW_SAMPLES)
        for group, estimator in zip(self._groups, self._estimators, strict=True):
            answers = estimator(cells)
            for name, array in fields.items():
                array[..., group.slices, :] = answers[name]
        return fields


class _SharedThenAgain(StackEstimator):
    """One solve for all the slices.

    A slice that lacks one of a cell's samples comes out as NaN there. Only such cells are solved
    again, once for each pattern of missing samples.
    """

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        super().__init__(plan, assignment, samples)
        self.estimator = self._estimator_for(samples, range(samples.slice_count))
        self.slices_by_gaps = _slices_by_gaps(samples)

    def __call__(self, cells: Cells) -> Fields:
        answers = self.estimator(cells)
        if not self.slices_by_gaps:
            return {output.name: answers[output.name] for output in self.plan.outputs}
        fields = {}
        for output in self.plan.outputs:
            shape = (*output.shape, self.samples.slice_count, len(cells))
            fields[output.name] = np.broadcast_to(answers[output.name], shape).copy()
        for slices in self.slices_by_gaps:
            self._solve_again(fields, slices, cells)
        return fields

    def _solve_again(self, fields: Fields, slices: list[int], cells: Cells) -> None:
        """Replace the NaN of slices that lack the same samples by answers from the rest."""
        values = fields["estimate" if self.plan.job.realizations is None else SIMULATION]
        is_missing = np.isnan(values[..., slices[0], :]).reshape(-1, len(cells))
        affected = np.flatnonzero(is_missing.any(axis=0))
        if len(affected) == 0:
            return
        samples = self.samples.replace(values=self.samples.values[:, slices])
        estimator = self._estimator_for(samples.take(samples.usable()[:, 0]), slices)
        answers = estimator(cells.take(affected))
        for name, array in fields.items():
            array[..., np.array(slices)[:, None], affected] = answers[name]


def _slices_by_gaps(samples: Samples) -> list[list[int]]:
    """The slices that lack samples, grouped by which they lack."""
    if samples.slice_count == 1:
        return []
    groups: dict[bytes, list[int]] = {}
    for number, is_missing in enumerate(np.isnan(samples.values).T):
        if is_missing.any():
            groups.setdefault(np.packbits(is_missing).tobytes(), []).append(number)
    return list(groups.values())
