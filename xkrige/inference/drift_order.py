"""The order of the drift, from split-sample errors.

The neighbours of a sample are split into an inner and an outer ring, and each ring is kriged
from the other. That is partly extrapolation, where a wrong order shows most.
"""

from collections.abc import Sequence

import numpy as np

from xkrige.kernels.status import OK
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.models.unbounded_structures import Generalized
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.sample_search import neighbourhood_finder
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import SampleValues

_CENTRES = 400
# With K = −h alone, a smooth field would pass for one with a drift of a higher order.
_TERMS = (("linear",), ("linear", "spline", "cubic"), ("linear", "cubic", "quintic"))


def mean_ranks(
    replicates: Sequence[Samples], space: Space, orders: Sequence[int], radius: float
) -> dict[int, float]:
    """For each order, the mean rank of the errors of its best covariance. The least wins."""
    from scipy.stats import rankdata

    trials = [(order, term) for order in orders for term in _TERMS[order]]
    job, centres = Job(space, Observation(), exclude_radius=radius), _CENTRES // len(replicates) + 1
    errors = np.hstack([_errors(samples, job, trials, centres) for samples in replicates])
    ranks = rankdata(errors, axis=0).mean(axis=1)
    return {
        k: min(float(r) for r, (own, _) in zip(ranks, trials, strict=True) if own == k)
        for k in orders
    }


def _errors(samples: Samples, job: Job, trials: list[tuple[int, str]], centres: int) -> np.ndarray:
    count = min(16 * job.space.dimensions, len(samples))
    cells = samples.take(evenly_spaced(len(samples), centres)).as_cells(job.space)
    neighbourhood = neighbourhood_finder([samples], Search(count), None, job)
    members = np.vstack(
        [sets.members_by_cell()[:, :count] for _, sets in neighbourhood.batches(cells)]
    )
    distances = np.linalg.norm(samples.points[members] - cells.points[:, None], axis=2)
    members, half = (
        np.take_along_axis(members, distances.argsort(axis=1, kind="stable"), 1),
        count // 2,
    )
    inner, outer = members[:, :half], members[:, half : 2 * half]
    rings = np.pad(
        np.vstack([inner, outer]), ((0, 0), (0, -half % 4 or 4 * (half == 0))), constant_values=-1
    )
    held, set_of = (
        samples.take(np.vstack([outer, inner]).ravel()),
        np.arange(len(rings)).repeat(half),
    )
    # Along a line, a sample's near neighbours in the other ring would tell nothing of the drift.
    gaps = np.linalg.norm(samples.points[rings[set_of, :half]] - held.points[:, None], axis=2)
    is_apart = gaps.min(axis=1, initial=np.inf) > job.exclude_radius
    if is_apart.any():
        held, set_of = held.take(is_apart), set_of[is_apart]
    sets = Neighbourhoods.from_members([rings], set_of)
    exact, errors = samples.replace(errors=None), []
    for order, term in trials:
        solved = Solver(exact, Generalized().replace(**{term: 1}), Drift(order), job).solve(
            sets, held.as_cells(job.space)
        )
        misses = abs(solved.times(SampleValues(samples.values))[0] - held.values[:, 0])
        errors.append(
            np.where(solved.status == OK, np.maximum(misses, 1e-9 * np.ptp(samples.values)), np.inf)
        )
    return np.array(errors)
