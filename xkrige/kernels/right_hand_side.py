"""The right-hand side of the kriging system, and its solution: weights and variances."""

import numpy as np

from xkrige.kernels.arguments import SampleArrays, SolutionArrays, TargetArrays
from xkrige.kernels.buffers import Factor, Lags, LaneIndices, Workspace
from xkrige.kernels.cholesky import backward, forward, inner, subtract_multiple
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import square_length
from xkrige.kernels.left_hand_side import add_row, finish_covariances, pick
from xkrige.kernels.pointers import Pointer, Rows, ahead, gather, scatter
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR, UNSTABLE
from xkrige.kernels.vectors import (
    LANES,
    Lanes,
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    splat,
    subtract_product,
)

# A variance this small a share of the largest covariance is round-off.
_ROUND_OFF = 1e-9


@step
def _fill_target(
    known: SampleArrays,
    wanted: TargetArrays,
    factor: Factor,
    cells: Pointer,
    shapes: Pointer,
    sides: Rows,
    drift: Rows,
    spare: Lags,
) -> None:
    """Covariances and drift terms of each lane's cell, averaged over its parts."""
    size, direction = factor.size, wanted.derivative_axis
    for j in range(size):
        sides[j] = 0.0
    for column in range(factor.drift_count):
        is_own = column == wanted.variable and column < known.constant_count and direction < 0
        drift[column] = 1.0 if is_own else 0.0
    (x0, y0, z0), stride = _place(wanted, cells), 3 * wanted.support_size
    for part in range(wanted.support_size):
        x = x0 + gather(wanted.support_offsets, shapes, stride, 3 * part)
        y = y0 + gather(wanted.support_offsets, shapes, stride, 3 * part + 1)
        z = z0 + gather(wanted.support_offsets, shapes, stride, 3 * part + 2)
        weight = gather(wanted.support_weights, shapes, wanted.support_size, part)
        add_row(
            known,
            wanted.terms,
            wanted.variable,
            factor.points,
            size,
            (x, y, z),
            weight,
            sides,
            spare,
        )
        x, y, z = x - factor.drift_origin[0], y - factor.drift_origin[1], z - factor.drift_origin[2]
        for index in range(known.monomial_count):
            first, second = known.monomial_axes[2 * index], known.monomial_axes[2 * index + 1]
            left, right = pick(first, x, y, z, 1.0), pick(second, x, y, z, 1.0)
            value = left * right
            if direction >= 0:
                value = right * (1.0 * (first == direction)) + left * (1.0 * (second == direction))
            drift[known.constant_count + index] += value * weight
    for index in range(known.covariate_count):
        value = gather(wanted.covariates, cells, known.covariate_count, index)
        if direction < 0:
            value -= factor.drift_origin[3 + index]
        drift[known.constant_count + known.monomial_count + index] = value
    group = gather(wanted.groups, cells, 1, 0) if wanted.has_groups else splat(-1.0)
    finish_covariances(known, factor, group, size, sides)


@inline
def _meet_drift(factor: Factor, drift: Rows) -> int:
    """Turn the drift at the cells into coordinates on the basis; return the lanes that cannot."""
    unmet = 0
    for column in range(factor.drift_count):
        triangle, rest = ahead(factor.drift_triangle, column * factor.drift_count), drift[column]
        for other in range(column):
            rest = subtract_product(rest, triangle[other], drift[other])
        drift[column] = rest * triangle[column]
        miss = if_at_most(triangle[column], 0.0, rest * rest, 0.0)
        unmet |= ~bits_at_most(miss, factor.drift_floors[column] * 100.0)
    return unmet


@step
def solve_cells(
    known: SampleArrays,
    wanted: TargetArrays,
    factor: Factor,
    indices: LaneIndices,
    out: SolutionArrays,
    spare: Workspace,
) -> None:
    """Solve for one cell in each lane."""
    size, columns, scale = factor.size, factor.drift_count, factor.scale[0]
    sides, weights, drift = spare.covariances, spare.weights, spare.drift
    along, cells, shapes = spare.projections, indices.cells, indices.supports
    for index in range(LANES):
        shapes[index] = wanted.support_of_cell[cells[index]] if wanted.has_many_supports else 0
    _fill_target(known, wanted, factor, cells, shapes, sides, drift, spare.lags)
    unmet = _meet_drift(factor, drift)
    for j in range(size):
        weights[j] = sides[j]
    for column in range(columns):
        subtract_multiple(weights, ahead(factor.coupling, column * size), drift[column], size)
    variance = gather(wanted.self_covariances, shapes, 1, 0)
    for column in range(columns):
        basis = ahead(factor.drift_basis, column * size)
        along[column] = part = inner(basis, weights, size)
        subtract_multiple(weights, basis, part, size)
        variance = add_product(variance, drift[column], scale * drift[column] - 2.0 * part)
    forward(factor.matrix, size, weights)
    variance -= inner(weights, weights, size)
    backward(factor.matrix, size, weights)
    for column in range(columns):
        subtract_multiple(
            weights, ahead(factor.drift_basis, column * size), 0.0 - drift[column], size
        )
    if wanted.is_exact and bits_at_most(variance / scale, _ROUND_OFF):
        variance = _return_samples(wanted, factor, cells, weights, variance)
    for j in range(size * out.has_weights):
        scatter(ahead(out.weights, j), cells, out.width, weights[j])
    if known.has_values:
        scatter(out.estimate, cells, 1, _weighted(factor, weights, out.weights_sum_to_one))
    scatter(out.variance, cells, 1, maximum(variance, 0.0))
    if out.has_estimate_covariance:
        scatter(out.estimate_covariance, cells, 1, inner(weights, sides, size))
    if out.has_lagrange_terms:
        for j in range(size):
            sides[j] = 0.0
        for column in range(columns):
            used = inner(ahead(factor.coupling, column * size), weights, size)
            multiplier = along[column] - used - scale * drift[column]
            subtract_multiple(sides, ahead(factor.drift_basis, column * size), multiplier, size)
        for j in range(size):
            scatter(ahead(out.lagrange_terms, j), cells, out.width, sides[j])
    _conclude(factor, cells, out, variance / scale, unmet)


@inline
def _weighted(factor: Factor, weights: Rows, is_centred: bool) -> Lanes:
    """What `sum_one_column` gives, to the bit, without the weights ever leaving the cache."""
    base = total = splat(0.0)
    if is_centred:
        base = factor.values[0]
        for j in range(factor.size):
            base = if_at_most(absolute(weights[j] - 1.0), 0.0, factor.values[j], base)
    for j in range(factor.size):
        total = add_product(total, weights[j], factor.values[j] - base)
    return total + base


@inline
def _conclude(
    factor: Factor, cells: Pointer, out: SolutionArrays, variance: Lanes, unmet: int
) -> None:
    unstable = bits_at_most(1.0, factor.is_unstable[0]) | ~bits_at_most(-1e-7, variance)
    deficient = bits_at_most(1.0, factor.dependent_count[0])
    for index in range(LANES):
        bit = 1 << index
        status = REGULARIZED if deficient & bit else OK
        status = SINGULAR if unmet & bit else UNSTABLE if unstable & bit else status
        out.status[cells[index]] = np.uint8(status)


@inline
def _place(wanted: TargetArrays, cells: Pointer) -> tuple[Lanes, Lanes, Lanes]:
    """In its own frame, a cell is at the origin."""
    keep, points = 0.0 if wanted.in_local_frames else 1.0, wanted.points
    x, y = keep * gather(points, cells, 3, 0), keep * gather(points, cells, 3, 1)
    return x, y, keep * gather(points, cells, 3, 2)


@inline
def _return_samples(
    wanted: TargetArrays, factor: Factor, cells: Pointer, weights: Rows, variance: Lanes
) -> Lanes:
    """Where a cell is on a sample, give that sample to the last bit. Returns the new variance."""
    (x, y, z), near, chosen = _place(wanted, cells), factor.points, splat(-1.0)
    for j in range(factor.size):
        square = square_length(near[3 * j] - x, near[3 * j + 1] - y, near[3 * j + 2] - z)
        chosen = if_at_most(if_at_most(weights[j], 0.9, 1.0, square), 0.0, 1.0 * j, chosen)
    chosen = if_at_most(variance / factor.scale[0], _ROUND_OFF, chosen, -1.0)
    for j in range(factor.size):
        alone = if_at_most(absolute(chosen - 1.0 * j), 0.0, 1.0, 0.0)
        weights[j] = if_at_most(chosen, -1.0, weights[j], alone)
    return if_at_most(chosen, -1.0, variance, 0.0)
