"""Restricted likelihood as a product of kriging predictions.

Put the samples in a random order, and predict each from those before it, with the drift
filtered out. The product of the errors' densities is the restricted likelihood: exactly if all
earlier samples are used, and in Vecchia's approximation if only the nearest are.
"""

from collections.abc import Sequence

import numpy as np

from xkrige.inference.parameters import Parameters
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.status import OK, REGULARIZED
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.points import Cells, Samples
from xkrige.system.sample_search import neighbourhood_finder
from xkrige.system.solver import Solver
from xkrige.system.weights import Keep

_TERMS = 4000
_STEP = 1e-4

Replicates = Sequence[Sequence[Samples]]  # For each slice or domain, each variable's samples.


def _chosen(count: int, limit: int) -> np.ndarray:
    """Ranks to predict. Early ones are far from their neighbours, and tell of the long ranges."""
    if count <= limit:
        return np.arange(count)
    early = np.geomspace(limit // 16 + 1, count, limit * 3 // 8, endpoint=False).astype(int)
    even = np.linspace(0, count, limit * 9 // 16, endpoint=False).astype(int)
    return np.unique(np.r_[: limit // 16, early, even])


class Likelihood:
    def __init__(
        self, replicates: Replicates, space: Space, drift: Drift, neighbours: int,
        ranking: Model | None = None,
    ) -> None:  # fmt: skip
        self.variables, self.drift, self.job = (
            len(replicates[0]),
            drift,
            Job(space, Observation()),
        )
        count, generator = len(replicates[0]), np.random.default_rng(20260101)
        limit = max(_TERMS // (len(replicates) * count**2), 32)
        found: list[list[tuple[Samples, Neighbourhoods, int]]] = [[] for _ in range(count)]
        stacked: list[Samples] = []
        for variables in replicates:
            ranks = np.split(
                generator.permutation(sum(map(len, variables))), np.cumsum([*map(len, variables)])
            )
            ranked = [v.replace(labels=r * 1.0) for v, r in zip(variables, ranks, strict=False)]
            neighbourhood = neighbourhood_finder(
                ranked, Search(max_points=neighbours), ranking, self.job
            )
            for own, samples in zip(found, ranked, strict=True):
                chosen = np.argsort(required(samples.labels))[_chosen(len(samples), limit)]
                held = samples.take(np.sort(chosen))
                own += _searched(neighbourhood, space, held, sum(map(len, stacked)))
            stacked.append(neighbourhood.samples)
        self.samples = Samples.join(stacked)
        self.values = kernel_array(self.samples.values[:, 0])
        self.parts = [(index, *_joined(own, space)) for index, own in enumerate(found) if own]
        self.usable: np.ndarray | None = None

    def terms(self, model: Model) -> tuple[np.ndarray, np.ndarray] | None:
        """Each prediction's error and variance, or None if the model is ill-conditioned."""
        solver = Solver(
            self.samples,
            model,
            self.drift,
            self.job,
            variable_count=self.variables,
            values=self.values,
        )
        rows = []
        for variable, held, cells, sets in self.parts:
            weights = solver.solve(sets, cells, variable=variable, keep=Keep.NOTHING)
            error = held.values[:, 0] - weights.estimate
            noise = 0.0 if held.errors is None else held.errors[:, 0]
            rows.append([error, weights.variance + noise, weights.status])
        errors, variances, status = np.hstack(rows)
        if self.usable is None:  # Whether the drift can be met depends on the places alone.
            self.usable = np.flatnonzero(np.isin(status, (OK, REGULARIZED)) & (variances > 0))
            self.status = status
        if (status > self.status).any() or not (variances[self.usable] > 0).all():
            return None
        return errors[self.usable], variances[self.usable]

    def cost(self, model: Model) -> float:
        """Minus twice the logarithm of the likelihood, less a constant."""
        return _cost(self.terms(model))

    def maximise(self, parameters: Parameters, tolerance: float) -> tuple[np.ndarray, float]:
        """Fisher scoring, within the bounds and a trust region."""
        vector, reach = parameters.start, 2.0
        terms = self.terms(parameters.model(vector))
        for _ in range(40):
            if terms is None or not len(vector):
                break
            gradient, information = self._scores(parameters, vector, *terms)
            for _ in range(6):
                trial = _stepped(vector, gradient, information, reach, parameters.bounds)
                better = self.terms(parameters.model(trial))
                gain, promised = _cost(terms) - _cost(better), gradient @ (vector - trial) / 2
                if gain > 0 or promised < tolerance / 10:
                    break
                reach = np.abs(trial - vector).max() / 3
            if gain > 0:
                reach = min(2 * reach, 2.0) if gain > promised / 2 else reach / 2
                vector, terms = trial, better
            if gain <= 0 or max(gain, promised / 4) < tolerance:
                break
        return vector, _cost(terms)

    def _scores(
        self, parameters: Parameters, vector: np.ndarray, errors: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        shifts, stretches = np.zeros((2, len(vector), len(errors)))
        for index, unit in enumerate(np.eye(len(vector))):
            if (moved := self.terms(parameters.model(vector + _STEP * unit))) is not None:
                shifts[index] = (moved[0] - errors) / np.sqrt(variances) / _STEP
                stretches[index] = np.log(moved[1] / variances) / _STEP
        scores = errors / np.sqrt(variances)
        gradient = (2 * shifts * scores + stretches * (1 - scores**2)).sum(axis=1)
        information = 2 * np.einsum("it,jt->ij", shifts, shifts)
        return gradient, information + np.einsum("it,jt->ij", stretches, stretches)


def _cost(terms: tuple[np.ndarray, np.ndarray] | None) -> float:
    return np.inf if terms is None else float((terms[0] ** 2 / terms[1] + np.log(terms[1])).sum())


def _stepped(
    vector: np.ndarray, gradient: np.ndarray, information: np.ndarray, reach: float,
    bounds: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The best step for the quadratic model, within the bounds and within `reach` of the start."""
    from scipy.optimize import lsq_linear

    factor = np.linalg.cholesky(information + np.diag(np.diag(information) * 1e-9 + 1e-10))
    limits = np.maximum(bounds[0] - vector, -reach), np.minimum(bounds[1] - vector, reach)
    step = lsq_linear(factor.T, -np.linalg.solve(factor, gradient), limits, method="bvls").x
    return np.clip(vector + step, *bounds)


def _searched(
    neighbourhood: NeighbourhoodFinder, space: Space, held: Samples, offset: int
) -> list[tuple[Samples, Neighbourhoods, int]]:
    barred = np.column_stack([required(held.labels), np.full(len(held), np.inf)])
    cells, found, start = held.as_cells(space).replace(excluded_labels=barred), [], 0
    for part, sets in neighbourhood.batches(cells):
        found.append((held.take(slice(start, start + len(part))), sets, offset))
        start += len(part)
    return found


def _joined(
    found: list[tuple[Samples, Neighbourhoods, int]], space: Space
) -> tuple[Samples, Cells, Neighbourhoods]:
    """The searches of all replicates as one, with each variable's columns as wide as any."""
    blocks = [
        np.split(sets.members_by_cell(), sets.variable_starts[1:-1], axis=1) for _, sets, _ in found
    ]
    widths = np.max([[block.shape[1] for block in own] for own in blocks], axis=0)
    rows = []
    for own, (_, _, offset) in zip(blocks, found, strict=True):
        pads = [
            ((0, 0), (0, width - block.shape[1])) for block, width in zip(own, widths, strict=True)
        ]
        members = np.hstack(
            [np.pad(b, pad, constant_values=-1) for b, pad in zip(own, pads, strict=True)]
        )
        rows.append(np.where(members < 0, -1, members + offset))
    members, held = np.vstack(rows).astype(np.int32), Samples.join([held for held, _, _ in found])
    present = members >= 0
    sizes = members.shape[1] - present[:, ::-1].argmax(axis=1)
    # Lanes that hold systems of one size waste nothing, and early ranks have small ones.
    order = np.argsort(sizes, kind="stable")
    set_of = np.where(present.any(axis=1), np.argsort(order), -1)
    sets = Neighbourhoods(
        members=members[order],
        sizes=sizes[order],
        of_cell=set_of,
        variable_starts=np.cumsum([0, *widths]),
    )
    return held, held.as_cells(space), sets
