"""The order and the conditioning sets of the Vecchia approximation.

A joint density is the product of each value's density given all the earlier ones. The
approximation conditions each on only N(i), the nearest of the earlier samples:

    p(z₁, …, zₙ) ≈ Πᵢ p(zᵢ | z_N(i))

The order is random, with a fixed seed. Of a long product only some factors are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.inference.scales import Replicates
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.search import Search
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.points import Cells, Samples

_SEED = 20260101
# The number of factors for one variable, shared among the replicates.
_MAX_PREDICTIONS = 4000
_MIN_PREDICTIONS_PER_REPLICATE = 32


@dataclass(frozen=True, kw_only=True)
class ConditioningSets:
    """Some samples of one variable, each with the earlier samples that it is predicted from."""

    variable: int
    predicted: Samples
    cells: Cells  # the places of `predicted`
    neighbourhoods: Neighbourhoods


@dataclass(frozen=True, kw_only=True)
class VecchiaFactors:
    """The factors of the product. They depend on the samples' places, and not on their values."""

    samples: Samples  # of every replicate and variable, as the neighbourhoods number them
    variable_count: int
    sets: tuple[ConditioningSets, ...]  # one for each variable that has samples


@dataclass(frozen=True, kw_only=True)
class _Batch:
    """What the search found for some samples of one replicate."""

    predicted: Samples
    members: list[np.ndarray]  # for each variable, a row for each predicted sample


def vecchia_factors(
    replicates: Replicates, job: Job, neighbour_count: int, ranking_model: Model | None
) -> VecchiaFactors:
    """Order the samples, and find so many earlier neighbours of each variable.

    Distances are in the metric of `ranking_model`, or plain ones without it.
    """
    variable_count = len(replicates[0])
    limit = _MAX_PREDICTIONS // (len(replicates) * variable_count**2)
    limit = max(limit, _MIN_PREDICTIONS_PER_REPLICATE)
    search = Search(max_points=neighbour_count)
    generator = np.random.default_rng(_SEED)
    batches: list[list[_Batch]] = [[] for _ in range(variable_count)]
    stacked = []
    first_sample = 0
    for variables in replicates:
        ranked = _with_random_ranks(variables, generator)
        finder = neighbourhood_finder(ranked, search, ranking_model, job)
        for variable, samples in enumerate(ranked):
            predicted = _samples_to_predict(samples, limit)
            batches[variable] += _earlier_neighbours(finder, predicted, job, first_sample)
        stacked.append(finder.samples)
        first_sample += len(finder.samples)
    sets = [_joined(variable, found, job) for variable, found in enumerate(batches) if found]
    return VecchiaFactors(
        samples=Samples.join(stacked), variable_count=variable_count, sets=tuple(sets)
    )


def _with_random_ranks(
    variables: Sequence[Samples], generator: np.random.Generator
) -> list[Samples]:
    """The samples, labelled with their ranks in one random order of all the variables."""
    counts = [len(samples) for samples in variables]
    order = generator.permutation(sum(counts)).astype(float)
    ranks = np.split(order, np.cumsum(counts)[:-1])
    return [
        samples.replace(labels=labels) for samples, labels in zip(variables, ranks, strict=True)
    ]


def _samples_to_predict(samples: Samples, limit: int) -> Samples:
    """At most `limit` of the samples, with the early ranks favoured.

    Early samples are far from their neighbours, and so tell of the long ranges.
    """
    count = len(samples)
    if count <= limit:
        return samples
    first = np.arange(limit // 16)
    early = np.geomspace(limit // 16 + 1, count, limit * 3 // 8, endpoint=False).astype(int)
    evenly_spread = np.linspace(0, count, limit * 9 // 16, endpoint=False).astype(int)
    positions = np.unique(np.concatenate([first, early, evenly_spread]))
    by_rank = np.argsort(required(samples.labels))
    return samples.take(np.sort(by_rank[positions]))


def _earlier_neighbours(
    finder: NeighbourhoodFinder, predicted: Samples, job: Job, first_sample: int
) -> list[_Batch]:
    """Search among the samples of lower rank. Their numbers are counted from `first_sample`."""
    later_ranks = np.column_stack([required(predicted.labels), np.full(len(predicted), np.inf)])
    cells = predicted.as_cells(job.space).replace(excluded_labels=later_ranks)
    batches = []
    start = 0
    for batch_cells, neighbourhoods in finder.batches(cells):
        stop = start + len(batch_cells)
        members = neighbourhoods.members_by_cell()
        members = np.where(members < 0, -1, members + first_sample)
        by_variable = np.split(members, neighbourhoods.variable_starts[1:-1], axis=1)
        batches.append(_Batch(predicted=predicted.take(slice(start, stop)), members=by_variable))
        start = stop
    return batches


def _joined(variable: int, batches: Sequence[_Batch], job: Job) -> ConditioningSets:
    """The batches of all the replicates as one, so that one call of the solver serves them."""
    predicted = Samples.join([batch.predicted for batch in batches])
    by_variable = zip(*(batch.members for batch in batches), strict=True)
    members = [_stacked_rows(blocks) for blocks in by_variable]
    unsorted = Neighbourhoods.from_members(members, np.arange(len(predicted)))
    # Systems that are solved side by side waste least if they have one size, and those of the
    # early ranks are small.
    by_size = np.argsort(unsorted.sizes, kind="stable")
    has_neighbours = (unsorted.members >= 0).any(axis=1)
    of_cell = np.where(has_neighbours, np.argsort(by_size), -1)
    return ConditioningSets(
        variable=variable,
        predicted=predicted,
        cells=predicted.as_cells(job.space),
        neighbourhoods=Neighbourhoods.from_members([block[by_size] for block in members], of_cell),
    )


def _stacked_rows(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of all the blocks, padded with −1 to the widest."""
    width = max(block.shape[1] for block in blocks)
    padded = []
    for block in blocks:
        padded.append(np.pad(block, ((0, 0), (0, width - block.shape[1])), constant_values=-1))
    return np.vstack(padded)
