"""Generalized increments: the errors of kriging samples from their neighbours.

Kriging weights λ of order k, with a weight of −1 for the kriged sample itself, filter every
polynomial of that degree. So whatever the drift, the error has mean 0, and its variance is

    Σᵢ Σⱼ λᵢ λⱼ K(xᵢ − xⱼ)

for a generalized covariance K.

Along lines, a sample's nearest neighbours are all on its own line. They can neither determine a
drift nor show the distances at which a map is kriged. So where the samples leave such gaps, each
also gets neighbours that are spread widely, and every other one is kriged from across a gap.

A map may draw on samples from far around. A nugget under a quadratic drift can suit the nearest few
and be useless for those. So each sample also gets neighbours from as far as the map's search goes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.inference.gaps import Gaps
from xkrige.kernels.buffers import padded_size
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
# The farther neighbours come from so many ever sparser subsets.
_FAR_RINGS = 3
# Each gives this fraction of the nearest neighbours' number. Few samples can afford more.
_FAR_FRACTION = 0.25
_FAR_FRACTION_AMONG_FEW = 0.75
_FEW_SAMPLES = 400
# A search that takes at most this many times the nearest neighbours is like them.
_LOCAL_SEARCH = 2


@dataclass(frozen=True, kw_only=True)
class Increments:
    """A row for each withheld sample."""

    errors: np.ndarray  # NaN where there is no estimate
    variances: np.ndarray  # with that of the withheld sample's measurement error
    weights: np.ndarray  # of its neighbours, and last its own −1


class WithheldSamples:
    """An even spread of the samples, each with some neighbours beyond `exclude_radius`.

    The neighbours are spread among about the nearest `reach` samples, or with None among all.

    Attributes
    ----------
    crosses_gap : numpy.ndarray
        For each, whether its neighbours are as far away as those of a cell in a gap.
    """

    def __init__(
        self,
        replicates: Sequence[Samples],
        gaps: Sequence[Gaps | None],
        space: Space,
        exclude_radius: float,
        reach: int | None,
    ) -> None:
        self._job = Job(space, Observation())
        withheld = []
        members = []
        crosses_gap = []
        first_sample = 0
        for samples, own_gaps in zip(replicates, gaps, strict=True):
            labelled = samples.each_its_own_fold()
            rows = evenly_spaced(len(samples), _WITHHELD_COUNT // len(replicates) + 1)
            radii = [exclude_radius]
            if own_gaps is not None and own_gaps.distance > exclude_radius:
                radii.append(own_gaps.distance)
            for number, radius in enumerate(radii):
                withheld.append(labelled.take(rows[number :: len(radii)]))
                job = Job(space, Observation(), exclude_radius=radius)
                found = _neighbours(labelled, withheld[-1], own_gaps, reach, job)
                members.append(np.where(found < 0, -1, found + first_sample))
                crosses_gap.append(np.full(len(found), number > 0))
            first_sample += len(samples)
        self.crosses_gap = np.concatenate(crosses_gap)
        self.samples = Samples.join(replicates)
        self._withheld = Samples.join(withheld)
        self._cells = self._withheld.as_cells(space)
        self._members = _stacked(members, padded_size(max(block.shape[1] for block in members)))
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
    samples: Samples, withheld: Samples, gaps: Gaps | None, reach: int | None, job: Job
) -> np.ndarray:
    """A row of samples' numbers for each withheld one, which ends in any number of −1."""
    count = _NEIGHBOURS_BY_DIMENSIONS[job.space.dimensions]
    every_row = np.arange(len(samples))
    rings = [(every_row, count)]
    if gaps is not None:
        rings = [(every_row, count // 2), (gaps.spread_rows, count)]
    if reach is None or reach > _LOCAL_SEARCH * count:
        rings += _far_rings(len(samples), count, min(reach or len(samples), len(samples)))
    members = np.zeros((len(withheld), 0), int)
    for rows, ring_size in rings:
        positions = _nearest(samples.take(rows), withheld, ring_size, job)
        ring = np.where(positions < 0, -1, rows[positions])
        ring[(ring[:, :, None] == members[:, None]).any(axis=2)] = -1
        members = np.hstack([members, ring])
    members = np.take_along_axis(members, np.argsort(members < 0, axis=1, kind="stable"), axis=1)
    return members[:, : (members >= 0).sum(axis=1).max(initial=1)]


def _far_rings(sample_count: int, near_count: int, reach: int) -> list[tuple[np.ndarray, int]]:
    """Some rows, and how many of them to take, which then span ever more of the samples."""
    if reach <= near_count:
        return []
    fraction = _FAR_FRACTION_AMONG_FEW if sample_count <= _FEW_SAMPLES else _FAR_FRACTION
    size = round(fraction * near_count)
    spans = np.geomspace(near_count, reach, _FAR_RINGS + 1)[1:]
    subset_sizes = np.rint(size * sample_count / spans).astype(int).tolist()
    return [(evenly_spaced(sample_count, subset_size), size) for subset_size in subset_sizes]


def _nearest(samples: Samples, withheld: Samples, count: int, job: Job) -> np.ndarray:
    finder = neighbourhood_finder([samples], Search(count), None, job)
    batches = finder.batches(withheld.as_cells(job.space))
    return _stacked([found.members_by_cell()[:, :count] for _, found in batches], count)


def _stacked(blocks: Sequence[np.ndarray], width: int) -> np.ndarray:
    """The rows of all the blocks, padded with −1."""
    padded = []
    for block in blocks:
        padded.append(np.pad(block, ((0, 0), (0, width - block.shape[1])), constant_values=-1))
    return np.vstack(padded)
