"""The right-hand side of the kriging system, and its solution: weights and variances."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.cholesky import backward, forward, inner, subtract_multiple
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import Terms, square_length
from xkrige.kernels.left_hand_side import (
    IS_DEFICIENT,
    IS_UNSTABLE,
    ORIGIN,
    SCALE,
    Factor,
    Known,
    add_row,
    finish_covariances,
    pick,
)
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


class Wanted(NamedTuple):
    """The cells, and what is to be estimated at them."""

    points: Pointer  # (cells, 3)
    frames: Pointer  # (cells, 3, 3) local axes on the sphere, or empty
    covariates: Pointer  # (cells, externals)
    groups: Pointer  # (cells,) when an observation is predicted, or empty
    shape_of: Pointer  # (cells,) or empty when all cells are alike
    offsets: Pointer  # (shapes, parts, 3) the points that stand for a cell
    own: Pointer  # (shapes,) the quantity's covariance with itself
    has_frames: bool
    has_groups: bool
    has_shapes: bool
    is_exact: bool  # A cell on a sample may return that sample.
    parts: int
    terms: Terms
    variable: int
    direction: int  # the axis of a derivative, or −1


class Solution(NamedTuple):
    width: int
    weights: Pointer  # (cells, width), or empty
    estimate: Pointer  # or empty, if the samples have no values
    variance: Pointer
    status: Pointer
    explained: Pointer  # the covariance of the estimate with the quantity
    forces: Pointer  # (cells, width) the drift times its multipliers at each sample, or empty
    has_weights: bool
    is_centred: bool  # as in `combine`
    has_explained: bool
    has_forces: bool


@step
def _fill_target(
    known: Known, wanted: Wanted, factor: Factor, cells: Pointer, shapes: Pointer, sides: Rows,
    drift: Rows, spare: Rows,
) -> None:  # fmt: skip
    """Covariances and drift terms of each lane's cell, averaged over its parts."""
    size, notes, direction = factor.size, factor.notes, wanted.direction
    for j in range(size):
        sides[j] = 0.0
    for column in range(factor.columns):
        is_own = column == wanted.variable and column < known.constants and direction < 0
        drift[column] = 1.0 if is_own else 0.0
    (x0, y0, z0), stride = _place(wanted, cells), 3 * wanted.parts
    for part in range(wanted.parts):
        x = x0 + gather(wanted.offsets, shapes, stride, 3 * part)
        y = y0 + gather(wanted.offsets, shapes, stride, 3 * part + 1)
        z = z0 + gather(wanted.offsets, shapes, stride, 3 * part + 2)
        add_row(known, wanted.terms, wanted.variable, factor.near, size, (x, y, z), sides, spare)
        x, y, z = x - notes[ORIGIN], y - notes[ORIGIN + 1], z - notes[ORIGIN + 2]
        for index in range(known.monomials):
            first, second = known.factors[2 * index], known.factors[2 * index + 1]
            left, right = pick(first, x, y, z, 1.0), pick(second, x, y, z, 1.0)
            value = left * right
            if direction >= 0:
                value = right * (1.0 * (first == direction)) + left * (1.0 * (second == direction))
            drift[known.constants + index] += value * (1.0 / wanted.parts)
    for index in range(known.externals):
        value = gather(wanted.covariates, cells, known.externals, index)
        if direction < 0:
            value -= notes[ORIGIN + 3 + index]
        drift[known.constants + known.monomials + index] = value
    group = gather(wanted.groups, cells, 1, 0) if wanted.has_groups else splat(-1.0)
    finish_covariances(known, factor, group, size, sides)


@inline
def _meet_drift(factor: Factor, drift: Rows) -> int:
    """Turn the drift at the cells into coordinates on the basis; return the lanes that cannot."""
    unmet = 0
    for column in range(factor.columns):
        triangle, rest = ahead(factor.triangle, column * factor.columns), drift[column]
        for other in range(column):
            rest = subtract_product(rest, triangle[other], drift[other])
        drift[column] = rest * triangle[column]
        miss = if_at_most(triangle[column], 0.0, rest * rest, 0.0)
        unmet |= ~bits_at_most(miss, factor.floors[column] * 100.0)
    return unmet


@step
def solve_cells(
    known: Known, wanted: Wanted, factor: Factor, cells: Pointer, out: Solution, spare: Rows
) -> None:
    """Solve for one cell in each lane. `cells` has room for a second list after the first."""
    size, columns, scale = factor.size, factor.columns, factor.notes[SCALE]
    sides, weights, drift = spare, ahead(spare, size), ahead(spare, 2 * size)
    along, shapes = ahead(drift, columns), ahead(cells, LANES)
    for index in range(LANES):
        shapes[index] = wanted.shape_of[cells[index]] if wanted.has_shapes else 0
    _fill_target(known, wanted, factor, cells, shapes, sides, drift, ahead(along, columns))
    unmet = _meet_drift(factor, drift)
    for j in range(size):
        weights[j] = sides[j]
    for column in range(columns):
        subtract_multiple(weights, ahead(factor.coupling, column * size), drift[column], size)
    variance = gather(wanted.own, shapes, 1, 0)
    for column in range(columns):
        basis = ahead(factor.basis, column * size)
        along[column] = part = inner(basis, weights, size)
        subtract_multiple(weights, basis, part, size)
        variance = add_product(variance, drift[column], scale * drift[column] - 2.0 * part)
    forward(factor.matrix, size, weights)
    variance -= inner(weights, weights, size)
    backward(factor.matrix, size, weights)
    for column in range(columns):
        subtract_multiple(weights, ahead(factor.basis, column * size), 0.0 - drift[column], size)
    if wanted.is_exact and bits_at_most(variance / scale, _ROUND_OFF):
        variance = _return_samples(wanted, factor, cells, weights, variance)
    for j in range(size * out.has_weights):
        scatter(ahead(out.weights, j), cells, out.width, weights[j])
    if known.has_values:
        scatter(out.estimate, cells, 1, _weighted(factor, weights, out.is_centred))
    scatter(out.variance, cells, 1, maximum(variance, 0.0))
    if out.has_explained:
        scatter(out.explained, cells, 1, inner(weights, sides, size))
    if out.has_forces:
        for j in range(size):
            sides[j] = 0.0
        for column in range(columns):
            used = inner(ahead(factor.coupling, column * size), weights, size)
            multiplier = along[column] - used - scale * drift[column]
            subtract_multiple(sides, ahead(factor.basis, column * size), multiplier, size)
        for j in range(size):
            scatter(ahead(out.forces, j), cells, out.width, sides[j])
    _conclude(factor, cells, out, variance / scale, unmet)


@inline
def _weighted(factor: Factor, weights: Rows, is_centred: bool) -> Lanes:
    """What `combine_one` gives, to the bit, without the weights ever leaving the cache."""
    base = total = splat(0.0)
    if is_centred:
        base = factor.values[0]
        for j in range(factor.size):
            base = if_at_most(absolute(weights[j] - 1.0), 0.0, factor.values[j], base)
    for j in range(factor.size):
        total = add_product(total, weights[j], factor.values[j] - base)
    return total + base


@inline
def _conclude(factor: Factor, cells: Pointer, out: Solution, variance: Lanes, unmet: int) -> None:
    unstable = bits_at_most(1.0, factor.notes[IS_UNSTABLE]) | ~bits_at_most(-1e-7, variance)
    deficient = bits_at_most(1.0, factor.notes[IS_DEFICIENT])
    for index in range(LANES):
        bit = 1 << index
        status = REGULARIZED if deficient & bit else OK
        status = SINGULAR if unmet & bit else UNSTABLE if unstable & bit else status
        out.status[cells[index]] = np.uint8(status)


@inline
def _place(wanted: Wanted, cells: Pointer) -> tuple[Lanes, Lanes, Lanes]:
    """In its own frame, a cell is at the origin."""
    keep, points = 0.0 if wanted.has_frames else 1.0, wanted.points
    x, y = keep * gather(points, cells, 3, 0), keep * gather(points, cells, 3, 1)
    return x, y, keep * gather(points, cells, 3, 2)


@inline
def _return_samples(
    wanted: Wanted, factor: Factor, cells: Pointer, weights: Rows, variance: Lanes
) -> Lanes:
    """Where a cell is on a sample, give that sample to the last bit. Returns the new variance."""
    (x, y, z), near, chosen = _place(wanted, cells), factor.near, splat(-1.0)
    for j in range(factor.size):
        square = square_length(near[3 * j] - x, near[3 * j + 1] - y, near[3 * j + 2] - z)
        chosen = if_at_most(if_at_most(weights[j], 0.9, 1.0, square), 0.0, 1.0 * j, chosen)
    chosen = if_at_most(variance / factor.notes[SCALE], _ROUND_OFF, chosen, -1.0)
    for j in range(factor.size):
        alone = if_at_most(absolute(chosen - 1.0 * j), 0.0, 1.0, 0.0)
        weights[j] = if_at_most(chosen, -1.0, weights[j], alone)
    return if_at_most(chosen, -1.0, variance, 0.0)
