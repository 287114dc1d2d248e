"""The estimator of a simulation, for any method that has a Gaussian kriging."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.intrinsic import Intrinsic
from xkrige.methods.kriging_method import stated_models
from xkrige.methods.linear import LinearMethod
from xkrige.methods.transformed import Transformed
from xkrige.models.checks import required
from xkrige.models.quantities import Point, Quantity, SmoothPoint
from xkrige.simulation.conditioning import ErrorSimulator
from xkrige.simulation.structure_waves import check_structure
from xkrige.simulation.unconditional import UnconditionalField
from xkrige.system.coincidence import rows_at
from xkrige.system.diagnostics import DIAGNOSTICS
from xkrige.system.job import Job
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE, Output
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.realizations import SIMULATION
from xkrige.system.weights import worst_status


def check_can_simulate(method: Method, job: Job) -> None:
    """Refuse what has no simulation. The method may be filled in or not."""
    quantity = job.quantity
    if not (quantity.is_point_value or quantity.is_average):
        raise InputError(
            f"{quantity!r} cannot be simulated: a realization is of the variable itself, at points "
            "or in blocks. Simulate points, and work out the rest from each realization."
        )
    if quantity.is_average and job.diagnostics:
        raise InputError(
            "Each point of a simulated block has its own samples, so the block has no diagnostics. "
            "Leave them out, or simulate points."
        )
    for leaf in leaves_of(method):
        _check_method(leaf)
    for model in stated_models(leaves_of(method)):
        for structure in model:
            check_structure(structure)
        if model.is_complete:
            UnconditionalField(model, job.space)  # This refuses a shape that has no spectrum.


def _check_method(method: Method) -> None:
    if not method._can_simulate:
        raise InputError(
            f"{type(method).__name__} does not describe a Gaussian field, so it cannot simulate. "
            "Use Ordinary, Simple, Universal, Residual or Cokriging; or for skewed values "
            "Lognormal, Transformed or Multigaussian."
        )
    linear = method.method if isinstance(method, Transformed) else method
    if isinstance(linear, Intrinsic) and linear.model is None:
        raise InputError(
            "Intrinsic fits a generalized covariance, which cannot be simulated. Use Universal, "
            "with xk.Power() or structures that have a sill."
        )


def simulation_outputs(job: Job) -> list[Output]:
    """The variables of a simulation, whatever its method."""
    diagnostics = [DIAGNOSTICS[name].output for name in job.diagnostics]
    moments = [ESTIMATE, VARIANCE] if job.wants_variance else []
    return [required(job.realizations).output, *moments, STATUS, *diagnostics]


class Simulator:
    """From cells to their realizations, for the streams of shape (realizations, slices)."""

    def __init__(
        self, method: Method, samples: Samples, job: Job, summary: object, streams: np.ndarray
    ) -> None:
        self._job = job
        self._estimator = method.estimator(samples, job, summary) if job.wants_variance else None
        of_points = replace(job, quantity=_quantity_of_points(method, job))
        self._gaussian = method._gaussian_kriging(samples, of_points, summary)
        wants_variance = job.variance_factor is not None and self._gaussian.factor_needs_variance
        self._errors = ErrorSimulator(
            self._gaussian.kriging, streams, wants_variance=wants_variance
        )

    def __call__(self, cells: Cells) -> Fields:
        is_average = self._job.quantity.is_average
        fields = self._in_blocks(cells) if is_average else self._at_points(cells)
        if self._estimator is not None:
            kriged = self._estimator(cells)
            fields |= {output.name: kriged[output.name] for output in (ESTIMATE, VARIANCE)}
        return fields

    def _in_blocks(self, cells: Cells) -> Fields:
        total = np.zeros(())
        statuses: list[np.ndarray] = []
        for points, weights in _points_of_blocks(cells, self._job):
            fields = self._at_points(points)
            if self._job.limits is not None:
                fields = self._job.limits.clipped(fields)
            total = total + fields[SIMULATION] * weights
            statuses = [worst_status([*statuses, fields[STATUS.name]])]
        return {SIMULATION: total, STATUS.name: statuses[0]}

    def _at_points(self, cells: Cells) -> Fields:
        gaussian = self._gaussian
        fields, errors = self._errors(cells)
        if gaussian.completed is not None:
            fields = gaussian.completed(fields, cells)
        if self._job.variance_factor is not None:
            errors = gaussian.with_factor(errors, self._job.variance_factor(cells), fields)
        values = np.add(errors, fields["estimate"], out=errors)
        if gaussian.censored is not None:
            _honour(gaussian.censored, values, cells)
        if gaussian.backward is not None:
            with np.errstate(over="ignore"):
                for realization in values:  # One at a time needs no second array of them all.
                    realization[...] = gaussian.backward(realization)
        return fields | {SIMULATION: values}


def _quantity_of_points(method: Method, job: Job) -> Quantity:
    """A nugget averages to nothing in a block, unless a transform gives it a part in the mean."""
    is_linear_average = job.quantity.is_average and isinstance(method, LinearMethod)
    return SmoothPoint() if is_linear_average or job.quantity == SmoothPoint() else Point()


def _honour(censored: Samples, scores: np.ndarray, cells: Cells) -> None:
    rows = rows_at(censored.sites(), cells.sites())
    on_samples = np.flatnonzero((rows >= 0) & ~np.isnan(scores[0, 0]))
    scores[..., on_samples] = censored.values[rows[on_samples], 0]


def _points_of_blocks(cells: Cells, job: Job) -> Iterator[tuple[Cells, np.ndarray]]:
    """Each point of the support in turn, in every block, and its weight there."""
    space = job.space
    support = job.quantity.support(cells.edges, space.dimensions)
    for index in range(support.point_count):
        offsets = support.for_cells(support.offsets[:, index])
        points = space.moved(cells.points, offsets, cells.frames)
        frames = space.frames(space.native(points))
        moved = cells.replace(points=points, frames=frames, edges=None)
        yield moved, support.for_cells(support.weights[:, index])
