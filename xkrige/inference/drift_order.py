"""The order k of an intrinsic random function's drift, from split-sample errors.

The neighbours of a sample are split into an inner and an outer ring, and each ring is kriged
from the other. That is partly extrapolation, where a wrong order shows most. Each candidate is an
order with a generalized covariance of one term. At each kriged sample the candidates are ranked by
their absolute errors, and an order's score is the mean rank of its best candidate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xkrige.inference.map_errors import MapLikeCells
from xkrige.kernels.status import OK
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.models.unbounded_structures import Generalized
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import SampleValues

_CENTRES = 400  # shared among the replicates
_NEIGHBOURS_PER_AXIS = 16
_CELLS_IN_TIME = 2000
# The factor by which each higher order must lower the errors.
_COST_OF_ORDER = 1.03
# With K = −h alone, a smooth field would pass for one with a drift of a higher order.
_COVARIANCES_OF_ORDER = {
    0: (Generalized(linear=1),),
    1: (Generalized(linear=1), Generalized(spline=1), Generalized(cubic=1)),
    2: (Generalized(linear=1), Generalized(cubic=1), Generalized(quintic=1)),
}


class _Candidate(NamedTuple):
    order: int
    covariance: Generalized


class _Rings(NamedTuple):
    """The samples that are kriged, each with the other ring as its neighbourhood."""

    withheld: Samples
    neighbourhoods: Neighbourhoods


def mean_ranks(
    replicates: Sequence[Samples], space: Space, orders: Sequence[int], exclude_radius: float
) -> dict[int, float]:
    """For each order, the mean rank of the errors of its best covariance. The lowest wins."""
    from scipy.stats import rankdata

    candidates = []
    for order in orders:
        candidates += [_Candidate(order, covariance) for covariance in _COVARIANCES_OF_ORDER[order]]
    job = Job(space, Observation(), exclude_radius=exclude_radius)
    centre_count = _CENTRES // len(replicates) + 1
    errors = []
    for samples in replicates:
        rings = _rings(samples, job, centre_count)
        errors.append([_absolute_errors(samples, rings, job, each) for each in candidates])
    ranks = rankdata(np.hstack(errors), axis=0).mean(axis=1)
    candidate_orders = np.array([candidate.order for candidate in candidates])
    return {order: float(ranks[candidate_orders == order].min()) for order in orders}


def order_in_time(
    replicates: Sequence[Samples], model: Model, space: Space, orders: Sequence[int]
) -> int:
    """The order with which a model best kriges new places. A higher one must do clearly better."""
    samples = max(replicates, key=len, default=None)
    if samples is None or len(samples) < 2:
        return orders[0]
    cells = MapLikeCells.among(samples, model, Drift(orders[-1]), space, _CELLS_IN_TIME)
    errors = np.abs([cells.errors(model, Drift(order))[0][0] for order in orders])
    is_estimated = ~np.isnan(errors[0])
    # Where a higher order has no estimate, it counts as twice as far off as the lowest.
    totals = np.where(np.isnan(errors), 2 * errors[0], errors)[:, is_estimated].sum(axis=1)
    return orders[int(np.argmin(totals * _COST_OF_ORDER ** np.arange(len(orders))))]


def _rings(samples: Samples, job: Job, centre_count: int) -> _Rings:
    neighbours = _neighbours_by_distance(samples, job, centre_count)
    ring_size = neighbours.shape[1] // 2
    inner = neighbours[:, :ring_size]
    outer = neighbours[:, ring_size : 2 * ring_size]
    rings = np.vstack([inner, outer])
    withheld = samples.take(np.vstack([outer, inner]).ravel())
    ring_of_withheld = np.arange(len(rings)).repeat(ring_size)
    # Along a line, a sample's near neighbours in the other ring would tell nothing of the drift.
    in_ring = samples.points[rings[ring_of_withheld]]
    distances = job.space.distances(withheld.points[:, None], in_ring)
    is_apart = distances.min(axis=1, initial=np.inf) > job.exclude_radius
    if is_apart.any():
        withheld = withheld.take(is_apart)
        ring_of_withheld = ring_of_withheld[is_apart]
    return _Rings(withheld, Neighbourhoods.from_members([rings], ring_of_withheld))


def _neighbours_by_distance(samples: Samples, job: Job, centre_count: int) -> np.ndarray:
    """For each of an even spread of the samples, the numbers of its neighbours, nearest first."""
    count = min(_NEIGHBOURS_PER_AXIS * job.space.dimensions, len(samples))
    centres = samples.take(evenly_spaced(len(samples), centre_count)).as_cells(job.space)
    finder = neighbourhood_finder([samples], Search(count), None, job)
    batches = [found.members_by_cell()[:, :count] for _, found in finder.batches(centres)]
    members = np.vstack(batches)
    distances = job.space.distances(centres.points[:, None], samples.points[members])
    return np.take_along_axis(members, distances.argsort(axis=1, kind="stable"), axis=1)


def _absolute_errors(
    samples: Samples, rings: _Rings, job: Job, candidate: _Candidate
) -> np.ndarray:
    """Infinite where there is no estimate. Errors that are only round-off are made to tie."""
    # The covariance has an arbitrary scale, which measurement errors cannot be weighed against.
    exact = samples.replace(errors=None)
    solver = Solver(exact, candidate.covariance, Drift(candidate.order), job)
    weights = solver.solve(rings.neighbourhoods, rings.withheld.as_cells(job.space))
    estimates = weights.times(SampleValues(samples.values))[0]
    errors = abs(estimates - rings.withheld.values[:, 0])
    round_off = 1e-9 * np.ptp(samples.values)
    return np.where(weights.status == OK, np.maximum(errors, round_off), np.inf)
