"""Leave-one-out with all the other samples: one inverse gives every sample's weights.

Let A be the samples' block of the inverse of the kriging matrix. Sample i is then predicted from
the others with the weights −Aᵢⱼ / Aᵢᵢ, and with the error variance 1 / Aᵢᵢ. Its error is αᵢ / Aᵢᵢ,
where α = Az. A patch leaves out one of its samples by the same formulas.
"""

import numpy as np

from xkrige.kernels.launch import MAX_SIZE_IN_LANES, UnpackedFactor, unpack_factor
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR, UNSAMPLED_CLASS
from xkrige.models.checks import required
from xkrige.system.class_strata import by_class
from xkrige.system.neighbourhoods import NeighbourhoodFinder
from xkrige.system.points import Cells
from xkrige.system.solver import Solver
from xkrige.system.weights import KrigingWeights


def has_closed_form(finder: NeighbourhoodFinder, solver: Solver) -> bool:
    """Whether each cell is one sample, predicted from all the others, of which there are many."""
    job = solver.job
    if not job.quantity.is_observation or job.exclude_radius > 0:
        return False
    if finder.variable_count > 1 or not solver.shares_factors or solver.has_no_variance:
        return False
    if len(finder.samples) <= MAX_SIZE_IN_LANES:  # Solving each is then quick enough.
        return False
    each_is_a_fold = (np.diff(required(finder.samples.labels)) > 0).all()
    return bool(each_is_a_fold) and finder.global_neighbourhood(0, withheld=1) is not None


def inverse_of(factor: UnpackedFactor) -> np.ndarray:
    """A = P (PKP + cQQᵀ)⁻¹, where P projects the drift's basis Q out."""
    from scipy.linalg import lapack

    inverse = lapack.dpotri(factor.lower_triangle.T, overwrite_c=True)[0]
    inverse += np.triu(inverse, 1).T  # LAPACK fills in one triangle.
    inverse -= factor.drift_basis.T @ (factor.drift_basis @ inverse)
    return inverse


def leave_each_out(finder: NeighbourhoodFinder, solver: Solver, cells: Cells) -> KrigingWeights:
    """The weights of cells that are withheld samples, where `has_closed_form` holds."""
    samples = finder.samples
    everything = required(finder.global_neighbourhood(len(cells)))
    ridge, factor = solver.stable_factor(everything)
    inverse = np.zeros((everything.width, everything.width))
    status = REGULARIZED if ridge else OK
    if factor is not None:
        unpacked = unpack_factor(factor)
        inverse = inverse_of(unpacked)
        status = REGULARIZED if unpacked.is_deficient else status
    withheld = np.searchsorted(required(samples.labels), required(cells.excluded_labels)[:, 0])
    # A cell whose sample this slice lacks has no observation, so its answer is never used.
    withheld = np.minimum(withheld, len(samples) - 1)
    diagonal = inverse[withheld, withheld]
    with np.errstate(all="ignore"):
        matrix = inverse[withheld] / -diagonal[:, None]
        variance = 1 / diagonal
    matrix[np.arange(len(cells)), withheld] = 0.0
    if samples.errors is not None:  # As from the solver, the variance lacks the sample's own error.
        variance -= samples.errors[withheld, 0]
    weights = KrigingWeights(
        cells=cells,
        neighbourhoods=everything,
        matrix=np.ascontiguousarray(matrix),
        status=np.full(len(cells), status, np.uint8),
        sum_to_one=solver.weights_sum_to_one,
        variance=variance,
    )
    # A sample that alone supports a drift term cannot be predicted without it.
    is_indispensable = diagonal <= 1e-12 * np.median(np.diag(inverse))
    weights.discard(np.flatnonzero(is_indispensable), SINGULAR)
    if solver.drift.indicator_counts:
        for rows in by_class(samples, solver.drift.indicator_counts).values():
            if len(rows) == 1:
                weights.discard(np.flatnonzero(withheld == rows[0]), UNSAMPLED_CLASS)
    return weights
