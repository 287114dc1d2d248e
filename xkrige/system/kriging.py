"""Linear kriging of columns of values: the engine inside every kriging method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.models.model import Model
from xkrige.models.quantities import Quantity
from xkrige.system.blending import solve_blend, solve_blended_gradient
from xkrige.system.diagnostics import DIAGNOSTICS, search_diagnostics, weight_diagnostics
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.leave_one_out import has_closed_form, leave_each_out
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Fields, join_fields
from xkrige.system.solver import Solver
from xkrige.system.weights import Keep, KrigingWeights, SampleValues, has_estimate, worst_status


@dataclass(frozen=True)
class System:
    """A model and a drift, and the columns of the values that are kriged with them."""

    model: Model
    drift: Drift
    columns: slice = field(default_factory=lambda: slice(None))
    power: int = 1  # Covariances are raised to this, for disjunctive kriging.
    # What each variable has been multiplied by, in the values and the model alike.
    variable_scales: tuple[float, ...] = (1.0,)


class Kriging:
    """One finder of neighbourhoods, and one or more systems that are solved on them.

    It is an estimator. In its fields, `estimate` has a row for each column of the values, and
    `variance` a row for each system; or for each slice, if the job has a variance factor.
    """

    def __init__(self, finder: NeighbourhoodFinder, systems: Sequence[System], job: Job) -> None:
        self.finder = finder
        self.systems = tuple(systems)
        self.job = job
        self._values = [SampleValues(finder.samples.values[:, each.columns]) for each in systems]
        self._solvers = [self._solver_for(system) for system in systems]
        self._keep = Keep.VARIANCE if job.wants_variance else Keep.NOTHING
        has_many_columns = any(values.column_count > 1 for values in self._values)
        if has_many_columns and not finder.is_blended:
            self._keep |= Keep.MANY_ESTIMATES
        for name in job.diagnostics:
            self._keep |= DIAGNOSTICS[name].keep

    def _solver_for(self, system: System) -> Solver:
        solver = Solver(
            self.finder.samples,
            system.model,
            system.drift,
            self.job,
            variable_count=self.finder.variable_count,
            variable_scales=system.variable_scales,
            power=system.power,
            values=kernel_array(self.finder.samples.values[:, system.columns]),
        )
        everything = self.finder.global_neighbourhood(0)
        is_validation = self.job.quantity.is_observation
        if everything is not None and solver.shares_factors and not is_validation:
            solver.stable_factor(everything)  # Now, so that all the tiles share it.
        return solver

    def __call__(self, cells: Cells) -> Fields:
        fields = self._with_model_variance(cells)
        if self.job.variance_factor is not None:
            fields["variance"] = fields["variance"] * self.job.variance_factor(cells)
        return fields

    def _with_model_variance(self, cells: Cells) -> Fields:
        if has_closed_form(self.finder, self._solvers[0]):
            return self.fields(
                *(leave_each_out(self.finder, each, cells) for each in self._solvers)
            )
        return join_fields([self.solve(*batch) for batch in self.finder.batches(cells)])

    def weights(
        self,
        cells: Cells,
        quantities: Sequence[Quantity] = (),
        keep: Keep = Keep.ESTIMATE_COVARIANCE,
    ) -> Iterator[tuple[KrigingWeights, ...]]:
        """The weights of some cells, in consecutive batches, where there is one system.

        Each batch is searched once, and has weights for each of `quantities`, none of which may be
        a derivative. Without any, it has those for the job's quantity.
        """
        (solver,) = self._solvers
        for batch, neighbourhoods in self.finder.batches(cells):
            yield tuple(
                _solve(solver, neighbourhoods, batch, quantity, keep | self._keep)
                for quantity in quantities or [self.job.quantity]
            )

    def solver_of_weights(self) -> Solver:
        """That of the one system, for a caller who applies the weights to the values itself."""
        (solver,) = self._solvers
        return solver.of_first_column()

    def estimate(self, weights: KrigingWeights) -> np.ndarray:
        """λᵀz, of shape (columns, cells), for what `weights` gave."""
        (values,) = self._values
        return weights.times(values)

    def fields(self, *weights: KrigingWeights) -> Fields:
        """The estimate, variance, status and diagnostics from the weights of each system."""
        estimates = [each.times(values) for each, values in zip(weights, self._values, strict=True)]
        status = worst_status([each.status for each in weights])[None]
        estimate = estimates[0]
        if len(estimates) > 1:  # A cell that any system fails has no estimate from the others.
            estimate = np.where(has_estimate(status), np.vstack(estimates), np.nan)
        last = weights[-1]
        return {
            "estimate": estimate,
            "variance": np.array([each.variance for each in weights]),
            "status": status,
            **search_diagnostics(self.job, last.neighbourhoods, self.finder.samples, last.cells),
            **weight_diagnostics(self.job.diagnostics, last),
        }

    def solve(self, cells: Cells, neighbourhoods: Neighbourhoods) -> Fields:
        """The fields of one batch of cells, with the model's own variance."""
        quantity = self.job.quantity
        if not quantity.is_derivative:
            return self.fields(
                *(
                    _solve(each, neighbourhoods, cells, quantity, self._keep)
                    for each in self._solvers
                )
            )
        (solver,) = self._solvers
        by_axis = [
            self.fields(each) for each in _gradient(solver, neighbourhoods, cells, self._keep)
        ]
        status = worst_status([fields["status"] for fields in by_axis])
        gradient = {**by_axis[0], "status": status}
        for name in ("estimate", "variance"):
            components = [fields[name] for fields in by_axis]
            gradient[name] = np.where(has_estimate(status), components, np.nan)
        return gradient


def _solve(
    solver: Solver, neighbourhoods: Neighbourhoods, cells: Cells, quantity: Quantity, keep: Keep
) -> KrigingWeights:
    if isinstance(neighbourhoods, Patches):
        return solve_blend(solver, neighbourhoods, cells, quantity, keep)
    return solver.solve(neighbourhoods, cells, quantity=quantity, keep=keep)


def _gradient(
    solver: Solver, neighbourhoods: Neighbourhoods, cells: Cells, keep: Keep
) -> list[KrigingWeights]:
    if isinstance(neighbourhoods, Patches):
        return solve_blended_gradient(solver, neighbourhoods, cells, keep)
    axes = range(solver.job.space.dimensions)
    return [solver.solve(neighbourhoods, cells, derivative_axis=axis, keep=keep) for axis in axes]
