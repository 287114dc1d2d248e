"""Leave-one-out with all the other samples: one inverse gives every sample's weights."""

import numpy as np

from xkrige.kernels.launch import MAX_SIZE_IN_LANES, unpack_factor
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR
from xkrige.system.neighbourhoods import NeighbourSearch
from xkrige.system.points import Cells
from xkrige.system.solver import Solver
from xkrige.system.weights import Weights


def suits(neighbourhood: NeighbourSearch, solver: Solver) -> bool:
    samples = neighbourhood.samples
    return (
        neighbourhood.takes_all
        and solver.job.exclude_radius == 0
        and len(neighbourhood.finders) == 1
        and not (solver.has_frames or solver.is_certain)
        and len(samples) > max(MAX_SIZE_IN_LANES, neighbourhood.search.min_points)
        and bool((np.diff(samples.labels) > 0).all())
    )


def leave_each_out(neighbourhood: NeighbourSearch, cells: Cells, solver: Solver) -> Weights:
    """With A the inverse on the drift's complement, sample i has weights −Aᵢⱼ/Aᵢᵢ."""
    from scipy.linalg import lapack

    sets, samples = neighbourhood.everything(len(cells)), neighbourhood.samples
    ridge, factor = solver.stable_factor(sets)
    size = sets.members.shape[1]
    unpacked = None if factor is None else unpack_factor(factor)
    own = np.searchsorted(samples.labels, cells.barred[:, 0])
    is_regularized = ridge or unpacked is None or unpacked.is_deficient
    status = np.full(len(cells), REGULARIZED if is_regularized else OK, np.uint8)
    if unpacked is None:
        inverse = np.zeros((size, size))
    else:
        inverse = lapack.dpotri(unpacked.lower_triangle.T, overwrite_c=True)[0]
        inverse += np.triu(inverse, 1).T
        basis = unpacked.drift_basis
        inverse -= basis.T @ (basis @ inverse)
    diagonal = inverse[own, own]
    # A sample that alone supports a drift term cannot be predicted without it.
    is_lost = diagonal <= 1e-12 * np.median(np.diag(inverse))
    with np.errstate(all="ignore"):
        weights, variance = inverse[own] / -diagonal[:, None], 1 / diagonal
    weights[np.arange(len(own)), own] = 0.0
    if samples.errors is not None:
        variance -= samples.errors[own, 0]
    result = Weights(sets, sets.set_of, np.ascontiguousarray(weights), variance, status)
    result.discard(np.flatnonzero(is_lost), np.array(SINGULAR))
    return result
