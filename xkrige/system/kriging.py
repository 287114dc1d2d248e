"""Linear kriging of columns of values: the engine inside every kriging method."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from xkrige.kernels.status import OK, REGULARIZED
from xkrige.models.model import Model
from xkrige.models.quantities import Gradient
from xkrige.system import leave_one_out
from xkrige.system.neighbourhoods import Neighbourhoods, NeighbourSearch
from xkrige.system.points import Cells, Fields, Job, Samples, join_fields
from xkrige.system.solver import Drift, Solver
from xkrige.system.weights import Values, Weights


class Kriging:
    """One neighbourhood, and one or more systems on it, each for some columns of the values.

    In its fields, `estimate` has a row for each column, and `variance` one for each system.
    """

    def __init__(self, variables: Sequence[Samples], ranking: Model, search: Any, job: Job) -> None:
        self.neighbourhood = NeighbourSearch(variables, search, ranking, job)
        self.samples, self.job = self.neighbourhood.samples, job
        self.systems: list[tuple[Solver, Values]] = []

    def add(self, model: Model, drift: Drift, columns: slice = slice(None), power: int = 1) -> Self:
        variables, values = len(self.neighbourhood.finders), Values(self.samples.values[:, columns])
        solver = Solver(self.samples, variables, model, drift, self.job, power, values.alone)
        if self.neighbourhood.takes_all and not (solver.has_frames or self.job.is_validation):
            solver.stable_factor(self.neighbourhood.everything())  # Once, for all the tiles.
        self.systems.append((solver, values))
        return self

    def __call__(self, cells: Cells) -> Fields:
        if leave_one_out.suits(self.neighbourhood, self.systems[0][0]):
            solve = partial(leave_one_out.leave_each_out, self.neighbourhood, cells)
            return self._fields(cells, solve)
        return join_fields([self._batch(*batch) for batch in self.neighbourhood.batches(cells)])

    def _batch(self, cells: Cells, sets: Neighbourhoods) -> Fields:
        diagnostics = set(self.job.diagnostics)
        is_fused = all(solver.known.has_values for solver, _ in self.systems)
        keep = ["weights"] * ("negative_weights" in diagnostics or not is_fused)
        keep += ["explained"] * bool({"slope", "lagrange"} & diagnostics)
        solve = partial(Solver.solve, sets=sets, cells=cells, keep=keep)
        if not isinstance(self.job.quantity, Gradient):
            return self._fields(cells, solve)
        axes = range(self.job.space.dimensions)
        parts = [self._fields(cells, partial(solve, direction=axis)) for axis in axes]
        status = np.max([part["status"] for part in parts], axis=0)
        stacked = {
            name: np.where(np.isin(status, (OK, REGULARIZED)), [p[name] for p in parts], np.nan)
            for name in ("estimate", "variance")
        }
        return {**parts[0], **stacked, "status": status}

    def _fields(self, cells: Cells, solve: Callable[[Solver], Weights]) -> Fields:
        estimates, variances, status = [], [], np.zeros((1, len(cells)), np.uint8)
        for solver, values in self.systems:
            weights = solve(solver)
            sum_to_one = solver.sum_to_one and not isinstance(self.job.quantity, Gradient)
            estimates.append(weights.times(values, sum_to_one=sum_to_one))
            variances.append(weights.variance)
            status = np.maximum(status, weights.status)
        estimate = estimates[0]
        if len(estimates) > 1:
            estimate = np.where(np.isin(status, (OK, REGULARIZED)), np.vstack(estimates), np.nan)
        diagnostics = weights.diagnostics(self.job.diagnostics, self.samples, cells)
        return {
            "estimate": estimate,
            "variance": np.array(variances),
            "status": status,
            **diagnostics,
        }
