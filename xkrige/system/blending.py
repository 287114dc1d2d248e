"""From the kriging of each patch to that of the cells which they cover.

With shares wₚ that sum to 1, the blend's weights are λ = Σ wₚλₚ, which meet the drift's constraints
as each λₚ does. A variance is convex in the weights, so Σ wₚσₚ² is an upper bound on the blend's,
and a close one, since the patches nearly agree.
"""

from dataclasses import replace

import numpy as np

from xkrige.kernels.status import OK
from xkrige.models.quantities import Quantity
from xkrige.system.patches import Patches
from xkrige.system.points import Cells
from xkrige.system.solver import Solver
from xkrige.system.weights import Keep, KrigingWeights, has_estimate


def solve_blend(
    solver: Solver, patches: Patches, cells: Cells, quantity: Quantity, keep: Keep
) -> KrigingWeights:
    """The blend of a quantity that is not a derivative."""
    pairs = patches.pairs(cells)
    of_pairs = solver.solve(patches, pairs, quantity=quantity, keep=keep)
    if patches.withheld is not None:
        # Of very many samples at one place a patch holds only some. It cannot leave out any of the
        # others, and predicts them as it would any cell.
        failed = np.flatnonzero(~of_pairs.has_estimate)
        members = patches.members[patches.of_cell[failed]]
        absent = failed[(members != patches.withheld[failed, None]).all(axis=1)]
        if len(absent):
            plain = replace(patches.for_cells(absent), withheld=None)
            again = solver.solve(plain, pairs.take(absent), quantity=quantity, keep=keep)
            of_pairs.overwrite(absent, again)
    return _blend(of_pairs, patches, cells, keep)


def solve_blended_gradient(
    solver: Solver, patches: Patches, cells: Cells, keep: Keep
) -> list[KrigingWeights]:
    """Along each axis, the derivative of the blended map: Σ wₚ ∂Zₚ/∂x + Σ (∂wₚ/∂x) Zₚ."""
    pairs = patches.pairs(cells)
    surfaces = solver.solve(patches, pairs, keep=Keep.NOTHING)
    failed = np.flatnonzero(~surfaces.has_estimate)
    by_axis = []
    for axis in range(solver.job.space.dimensions):
        of_pairs = solver.solve(patches, pairs, derivative_axis=axis, keep=keep)
        # A patch can have a slope where it has no value, as off a plane that holds its samples.
        of_pairs.discard(failed, surfaces.status[failed])
        blend = _blend(of_pairs, patches, cells, keep)
        slope = blend.estimate + patches.blend_slope(surfaces.estimate, cells, axis)
        by_axis.append(replace(blend, estimate=slope))
    return by_axis


def _blend(of_pairs: KrigingWeights, patches: Patches, cells: Cells, keep: Keep) -> KrigingWeights:
    def blended(values: np.ndarray) -> np.ndarray:
        """What was not kept stays empty."""
        return patches.blend(values) if values.size else values

    variance = (
        _blended_variance(of_pairs.variance, patches) if keep else np.full(len(cells), np.nan)
    )
    target_variance = of_pairs.target_variance
    if len(target_variance) > 1:
        target_variance = target_variance[patches.starts[:-1]]
    blend = replace(
        of_pairs,
        cells=cells,
        status=blended_status(of_pairs.status, patches),
        estimate=blended(of_pairs.estimate),
        variance=variance,
        target_variance=target_variance,
        estimate_covariance=blended(of_pairs.estimate_covariance),
    )
    if len(of_pairs.matrix):
        blend.neighbourhoods = patches.used_samples()
        blend.matrix = patches.blend_weights(of_pairs.matrix)
    if len(of_pairs.lagrange_terms):
        blend.lagrange_terms = np.zeros(0)
        blend.of_pairs = of_pairs
    return blend


def _blended_variance(variances: np.ndarray, patches: Patches) -> np.ndarray:
    """A derivative's variance may be infinite, and round-off must not take any below 0."""
    blend = np.maximum(patches.blend(variances), 0.0)
    return np.where(np.isinf(variances[patches.starts[:-1]]), np.inf, blend)


def blended_status(status: np.ndarray, patches: Patches) -> np.ndarray:
    """A cell fails if any of its patches does, and otherwise has their worst status."""
    firsts = patches.starts[:-1]
    if (status == OK).all():
        return status[: len(firsts)]
    failures = np.maximum.reduceat(np.where(has_estimate(status), 0, status), firsts)
    return np.where(failures > 0, failures, np.maximum.reduceat(status, firsts))
