"""Generalized increments: the errors of kriging samples from their neighbours.

Kriging weights λ of order k, with a weight of −1 for the kriged sample itself, filter every
polynomial of that degree. So whatever the drift, the error has mean 0, and its variance is

    Σᵢ Σⱼ λᵢ λⱼ K(xᵢ − xⱼ)

for a generalized covariance K.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.kernels.status import OK
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import SampleValues

_WITHHELD_COUNT = 1500  # shared among the replicates
_NEIGHBOURS_BY_DIMENSIONS = {1: 8, 2: 16, 3: 32}


@dataclass(frozen=True, kw_only=True)
class Increments:
    """A row for each withheld sample."""

    errors: np.ndarray  # NaN where there is no estimate
    variances: np.ndarray  # with that of the withheld sample's measurement error
    weights: np.ndarray  # of its neighbours, and last its own −1


class WithheldSamples:
    """An even spread of the samples, each with its nearest neighbours beyond `exclude_radius`."""

    def __init__(self, replicates: Sequence[Samples], space: Space, exclude_radius: float) -> None:
        self._job = Job(space, Observation(), exclude_radius=exclude_radius)
        withheld = []
        members = []
        first_sample = 0
        for samples in replicates:
            labelled = samples.each_its_own_fold()
            rows = evenly_spaced(len(samples), _WITHHELD_COUNT // len(replicates) + 1)
            withheld.append(labelled.take(rows))
            members += _neighbours(labelled, withheld[-1], self._job, first_sample)
            first_sample += len(samples)
        self.samples = Samples.join(replicates)
        self._withheld = Samples.join(withheld)
        self._cells = self._withheld.as_cells(space)
        self._members = np.vstack(members)
        of_cell = np.where(self._members[:, 0] >= 0, np.arange(len(self._members)), -1)
        self._neighbourhoods = Neighbourhoods.from_members([self._members], of_cell)

    def lags(self) -> np.ndarray:
        """xᵢ − xⱼ, of shape (withheld, i, j, 3), in the order of `Increments.weights`."""
        neighbours = self.samples.points[self._members]
        offsets = self._job.space.lags(self._withheld.points[:, None], neighbours)
        offsets = np.concatenate([offsets, np.zeros((len(offsets), 1, 3))], axis=1)
        return offsets[:, :, None] - offsets[:, None]

    def increments(self, model: Model, order: int) -> Increments:
        """Krige each withheld sample with a model and a drift of this order."""
        solver = Solver(self.samples, model, Drift(order), self._job)
        solution = solver.solve(self._neighbourhoods, self._cells)
        is_solved = solution.status == OK
        estimates = solution.times(SampleValues(self.samples.values))[0]
        withheld = self._withheld
        error_variance = 0.0 if withheld.errors is None else withheld.errors[:, 0]
        weights = np.where((self._members >= 0) & is_solved[:, None], solution.matrix, 0.0)
        return Increments(
            errors=np.where(is_solved, withheld.values[:, 0] - estimates, np.nan),
            variances=solution.variance + error_variance,
            weights=np.column_stack([weights, np.full(len(weights), -1.0)]),
        )


def _neighbours(
    samples: Samples, withheld: Samples, job: Job, first_sample: int
) -> list[np.ndarray]:
    """Batches of rows of one width. Samples are counted from `first_sample`, and −1 pads."""
    width = _NEIGHBOURS_BY_DIMENSIONS[job.space.dimensions]
    finder = neighbourhood_finder([samples], Search(width), None, job)
    batches = []
    for _, neighbourhoods in finder.batches(withheld.as_cells(job.space)):
        members = neighbourhoods.members_by_cell()
        members = np.where(members < 0, -1, members + first_sample)
        batches.append(np.pad(members, ((0, 0), (0, width - members.shape[1])), constant_values=-1))
    return batches
