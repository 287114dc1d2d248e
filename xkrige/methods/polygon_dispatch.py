"""Runs any method over polygons, as `dispatch` does over cells."""

from dataclasses import replace

import numpy as np

from xkrige.kernels.status import MISSING_INPUT, TOO_FEW_SAMPLES, UNSAMPLED_CLASS
from xkrige.methods.dispatch import (
    StackEstimator,
    has_covariates,
    is_of_unsampled_class,
    stack_estimator,
    with_variance_factors,
)
from xkrige.methods.linear import LinearMethod
from xkrige.methods.plan import Assignment, Plan
from xkrige.methods.polygon_networks import NetworkEstimator
from xkrige.methods.polygon_outputs import AREA_SHARE, COVERAGE, PROBABILITY
from xkrige.models.checks import required
from xkrige.models.quantities import SmoothPoint
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE, Output, blank_fields
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.polygon_means import polygon_means, status_of_ranks, status_ranks
from xkrige.system.polygons import Polygons
from xkrige.system.weights import has_estimate

# A raster seldom ends just where a polygon does. One that lacks more than this gets no estimate.
LEAST_COVERAGE = 0.9
_UNSAMPLED_DOMAIN = -1


class BoundPolygonPlan:
    """A plan with its samples: a function from `Polygons` to fields."""

    def __init__(self, plan: Plan, samples: Samples) -> None:
        self.plan = with_variance_factors(plan, samples)
        self._averages = [_Average(self.plan, each, samples) for each in self.plan.assignments]

    def __sizeof__(self) -> int:
        """The samples, and about as much again for their index."""
        return 2 * sum(average.samples.__sizeof__() for average in self._averages)

    def __call__(self, polygons: Cells) -> Fields:
        assert isinstance(polygons, Polygons)
        plan = self.plan
        totals = blank_fields(plan.outputs, plan.slice_count, len(polygons), 0)
        totals = {name: np.zeros(array.shape) for name, array in totals.items()}
        totals[STATUS.name] = totals[STATUS.name].astype(np.int64)
        coverage = np.zeros((plan.slice_count, len(polygons)))
        for average in self._averages:
            average.add_to(totals, coverage, polygons)
        fields = self._finished(totals, coverage / polygons.sums(polygons.shares), polygons)
        if plan.job.limits is not None:
            fields = plan.job.limits.clipped(fields)
        if plan.check_signs is not None:
            plan.check_signs(fields)
        return fields

    def _finished(self, totals: Fields, coverage: np.ndarray, polygons: Polygons) -> Fields:
        """From sums over the area that has its inputs, to means over it."""
        status = status_of_ranks(totals.pop(STATUS.name))
        is_lacking = coverage < LEAST_COVERAGE
        if is_lacking.any():
            status = np.where(is_lacking, self._reasons(polygons), status)
        covered = np.where(has_estimate(status), coverage * polygons.sums(polygons.shares), np.nan)
        fields = {STATUS.name: status}
        for name, total in totals.items():
            fields[name] = total / (covered**2 if name == VARIANCE.name else covered)
        if COVERAGE.name in fields:
            fields[COVERAGE.name] = coverage
        return fields

    def _reasons(self, polygons: Polygons) -> np.ndarray:
        """The status that each polygon has in each slice, if too much of it lacks its inputs."""
        reasons = np.full((self.plan.slice_count, len(polygons)), MISSING_INPUT, np.uint8)

        def too_much(is_marked: np.ndarray) -> np.ndarray:
            return polygons.sums(polygons.shares * is_marked) > 1 - LEAST_COVERAGE

        for assignment in self.plan.assignments:
            inside = assignment.selection.narrowed_cells(polygons.inside)
            is_unsampled = is_of_unsampled_class(inside, assignment.method)
            reasons[assignment.selection.slices, too_much(is_unsampled)] = UNSAMPLED_CLASS
        if polygons.inside.domains is not None:
            reasons[:, too_much(polygons.inside.domains == _UNSAMPLED_DOMAIN)] = TOO_FEW_SAMPLES
        return reasons


class _Average:
    """One assignment's part of the polygons' sums."""

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        self._selection = assignment.selection
        self.samples = self._selection(samples)
        self._limits = plan.job.limits
        job = plan.job
        is_linear = isinstance(assignment.method, LinearMethod)
        if is_linear:  # A nugget averages to nothing, unless a transform gives it a part.
            job = replace(job, quantity=SmoothPoint())
        outputs = [output for output in plan.outputs if output != COVERAGE]
        kriged = [each for each in outputs if is_linear and each in (ESTIMATE, VARIANCE)]
        averaged = [_of_points(each) for each in outputs if each not in (*kriged, STATUS)]
        self._of_polygons: StackEstimator | None = None
        self._of_points: StackEstimator | None = None
        if kriged:
            of_polygons = replace(job, realizations=None)
            self._of_polygons = self._bound(replace(plan, job=of_polygons), assignment, kriged)
        if averaged:
            wants_variance = job.wants_variance and not is_linear
            of_points = replace(job, over_polygons=False, wants_variance=wants_variance)
            self._of_points = self._bound(replace(plan, job=of_points), assignment, averaged)
        self._values_per_point = self.samples.slice_count * sum(
            int(np.prod(output.shape)) for output in averaged
        )

    def _bound(self, plan: Plan, assignment: Assignment, outputs: list[Output]) -> StackEstimator:
        plan = replace(plan, outputs=[*outputs, STATUS])
        if plan.job.over_polygons and assignment.network is not None:
            return NetworkEstimator(plan, assignment, self.samples)
        return stack_estimator(plan, assignment, self.samples)

    def add_to(self, totals: Fields, coverage: np.ndarray, polygons: Polygons) -> None:
        """Add the sums over the points that lie in its domain, and have their covariates."""
        selection = self._selection
        inside = selection.narrowed_cells(polygons.inside)
        is_served = has_covariates(inside)
        if selection.domain is not None:
            is_served &= required(inside.domains) == selection.domain
        part, numbers = replace(polygons, inside=inside).with_points(is_served)
        if len(part) == 0:
            return
        window = (..., selection.slices, numbers)
        coverage[window] += part.sums(part.shares)
        for fields in self._answers(part):
            ranks = status_ranks(fields.pop(STATUS.name))
            totals[STATUS.name][window] = np.maximum(totals[STATUS.name][window], ranks)
            # Domains are independent, so their variances add up too.
            for name, values in fields.items():
                totals[AREA_SHARE if name == PROBABILITY else name][window] += values

    def _answers(self, polygons: Polygons) -> list[Fields]:
        answers = []
        if self._of_polygons is not None:
            answers.append(self._of_polygons(polygons))
        if self._of_points is not None:
            answers.append(polygon_means(polygons, self._at_points, self._values_per_point))
        return answers

    def _at_points(self, cells: Cells) -> Fields:
        fields = required(self._of_points)(cells)
        if self._limits is not None:
            fields = self._limits.clipped(fields)
        shape = (self.samples.slice_count, len(cells))
        return {
            name: np.broadcast_to(values, (*values.shape[:-2], *shape))
            for name, values in fields.items()
        }


def _of_points(output: Output) -> Output:
    return replace(output, name=PROBABILITY) if output.name == AREA_SHARE else output
