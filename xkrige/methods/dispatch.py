"""Runs any method over domains and the slices of a stack, so that no method has to."""

import numpy as np

from xkrige.kernels.status import MISSING_INPUT, TOO_FEW_SAMPLES
from xkrige.methods.estimators import CheckedEstimator, NoEstimate
from xkrige.methods.plan import Assignment, Plan
from xkrige.models.checks import required
from xkrige.models.values import is_built_in
from xkrige.system.outputs import blank_fields
from xkrige.system.points import Cells, Estimator, Fields, Samples


class BoundPlan:
    """A plan with its samples: a function from cells to fields."""

    def __init__(self, plan: Plan, *sample_parts: Samples) -> None:
        samples = Samples.join(sample_parts)
        self.plan = plan
        self.estimators = [
            StackEstimator(plan, assignment, assignment.selection(samples))
            for assignment in plan.assignments
        ]

    def __sizeof__(self) -> int:
        """The samples, and about as much again for their index."""
        return 2 * sum(estimator.samples.__sizeof__() for estimator in self.estimators)

    def __call__(self, cells: Cells) -> Fields:
        if len(self.estimators) == 1 and self.plan.assignments[0].selection.domain is None:
            narrowed = self.plan.assignments[0].selection.narrowed_cells(cells)
            if _has_covariates(narrowed).all():  # The usual case, which needs no copy.
                return self.estimators[0](narrowed)
        plan = self.plan
        fields = blank_fields(plan.outputs, plan.slice_count, len(cells), TOO_FEW_SAMPLES)
        for estimator in self.estimators:
            _fill_in(fields, estimator, cells)
        return fields


def _fill_in(fields: Fields, estimator: "StackEstimator", cells: Cells) -> None:
    """Write one assignment's answers at the cells of its domain, in its slices."""
    selection = estimator.assignment.selection
    narrowed = selection.narrowed_cells(cells)
    in_domain = np.ones(len(cells), bool)
    if selection.domain is not None:
        in_domain = required(cells.domains) == selection.domain
    fields["status"][selection.slices, in_domain] = MISSING_INPUT
    estimated = np.flatnonzero(in_domain & _has_covariates(narrowed))
    if len(estimated):
        answers = estimator(narrowed.take(estimated))
        for name, array in fields.items():
            array[..., selection.slices, estimated] = answers[name]


def _has_covariates(cells: Cells) -> np.ndarray:
    """Which cells have all their covariates, and all the slopes of those."""
    is_complete = np.ones(len(cells), bool)
    for array in (cells.covariates, cells.slopes):
        if array is not None:
            is_complete &= np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
    return is_complete


class StackEstimator:
    """One solve for all of an assignment's slices.

    A slice that lacks one of a cell's samples comes out as NaN there. Only such cells are solved
    again, once for each pattern of missing samples.
    """

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        self.plan = plan
        self.assignment = assignment
        self.samples = samples
        self.estimator = self._estimator_for(samples)
        self.slices_by_gaps = _slices_by_gaps(samples)

    def _estimator_for(self, samples: Samples) -> Estimator:
        method = self.assignment.method
        outputs = self.plan.outputs
        if self.assignment.needs_samples and np.isnan(samples.values).all():
            return NoEstimate(outputs, TOO_FEW_SAMPLES)
        estimator = method.estimator(samples, self.plan.job, self.assignment.summary)
        if is_built_in(method):
            return estimator
        return CheckedEstimator(estimator, type(method).__name__, outputs, samples.slice_count)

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
        is_missing = np.isnan(fields["estimate"][..., slices[0], :]).reshape(-1, len(cells))
        affected = np.flatnonzero(is_missing.any(axis=0))
        if len(affected) == 0:
            return
        samples = self.samples.replace(values=self.samples.values[:, slices])
        estimator = self._estimator_for(samples.take(samples.usable()[:, 0]))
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
