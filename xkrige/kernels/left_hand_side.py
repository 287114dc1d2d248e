"""The left-hand side of the kriging system, with the drift projected out.

With Q an orthonormal basis of the drift columns and P = I − QQᵀ, the matrix PKP + cQQᵀ is
positive definite whenever K is conditionally so. One Cholesky factor therefore serves simple,
ordinary, universal and intrinsic kriging. That matrix is K − QBᵀ − BQᵀ, where
B = KQ − Q(QᵀKQ + cI)/2 and c is the largest entry of K.
"""

from typing import NamedTuple

from xkrige.kernels.cholesky import forward, inner, row_of, subtract_multiple
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import Terms, add_covariances, square_length
from xkrige.kernels.pointers import Pointer, Rows, ahead, gather
from xkrige.kernels.vectors import (
    LANES,
    Lanes,
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    ones_at,
    splat,
    sqrt,
    subtract_product,
)

# A drift column counts as dependent when less than 1e-7 of its length is new.
_DEPENDENT = 1e-14
# Beyond this condition number, round-off would show in the fourth digit of the weights.
WORST_CONDITION = 1e12
# Where a factor's few single numbers are kept.
SCALE, IS_UNSTABLE, IS_DEFICIENT, ORIGIN = range(4)


class Known(NamedTuple):
    """The samples, and what makes up their side of the system."""

    points: Pointer  # (samples, 3)
    errors: Pointer  # (samples,) error variances, or empty
    groups: Pointer  # (samples,) whole numbers as floats, or empty
    covariates: Pointer  # (samples, externals)
    values: Pointer  # (samples,) where the solver is to apply the weights itself, or empty
    has_errors: bool
    has_values: bool
    group_sill: float
    terms: Terms
    power: int  # Covariances are raised to this, for disjunctive kriging.
    ridge: float  # Added to the diagonal, as a share of the largest entry.
    variables: int
    segments: Pointer  # (variables + 1,) the rows of each variable in a neighbourhood
    constants: int  # The drift columns: one for each variable's mean, or none, ...
    monomials: int  # ... products of two of (x, y, z, 1), ...
    factors: Pointer  # (monomials, 2)
    externals: int  # ... and the covariates.


class Factor(NamedTuple):
    """A neighbourhood's share of the work, whichever cells it serves."""

    size: int
    columns: int
    notes: Rows  # SCALE and the like; the origin is x, y, z and then the covariates
    near: Rows  # (size, 3)
    present: Rows  # 1 for a sample, 0 for padding
    groups: Rows
    errors: Rows
    values: Rows
    basis: Rows  # Q: (columns, size)
    coupling: Rows  # B: (columns, size)
    triangle: Rows  # (columns, columns): R of the drift's QR, with a reciprocal diagonal
    floors: Rows  # the squared length below which a drift column is nothing
    matrix: Rows


def factor_rows(size: int, columns: int) -> int:
    """The room that `lay_out` needs."""
    return 8 + 2 * columns + size * (7 + 2 * columns) + columns**2 + size * (size + 1) // 2


@inline
def lay_out(room: Rows, size: int, known: Known) -> Factor:
    columns = known.constants + known.monomials + known.externals
    near = ahead(room, 8 + columns)
    basis = ahead(near, 7 * size)
    triangle = ahead(basis, 2 * columns * size)
    floors = ahead(triangle, columns * columns)
    return Factor(
        size, columns, room, near, ahead(near, 3 * size), ahead(near, 4 * size),
        ahead(near, 5 * size), ahead(near, 6 * size), basis, ahead(basis, columns * size), triangle,
        floors, ahead(floors, columns),
    )  # fmt: skip


@step
def collect(known: Known, factor: Factor, members: Pointer, sets: Pointer, work: Pointer) -> None:
    """Read each lane's samples. `sets` holds where each lane's list starts in `members`."""
    size, external = factor.size, known.constants + known.monomials
    for j in range(size):
        present = 0
        for index in range(LANES):
            member = members[sets[index] + j]
            present |= (member >= 0) << index
            work[index] = max(member, 0)
        factor.present[j] = ones_at(present)
        for axis in range(3):
            factor.near[3 * j + axis] = gather(known.points, work, 3, axis)
        factor.errors[j] = gather(known.errors, work, 1, 0) if known.has_errors else splat(0.0)
        if known.has_values:
            factor.values[j] = gather(known.values, work, 1, 0)
        if known.group_sill != 0.0:
            factor.groups[j] = gather(known.groups, work, 1, 0)
        for index in range(known.externals):
            value = gather(known.covariates, work, known.externals, index)
            factor.basis[(external + index) * size + j] = value


@inline
def pick(which: int, x: Lanes, y: Lanes, z: Lanes, other: float) -> Lanes:
    return x if which == 0 else y if which == 1 else z if which == 2 else splat(other)


@step
def _fill_drift(known: Known, factor: Factor) -> None:
    """Drift columns about the first sample, so that large coordinates cost no digits."""
    size, near, basis = factor.size, factor.near, factor.basis
    for axis in range(3):
        factor.notes[ORIGIN + axis] = near[axis]
    for column in range(factor.columns):
        own, total, index = ahead(basis, column * size), splat(0.0), column - known.constants
        first = own[0]
        for j in range(size):
            if index < 0:
                inside = known.segments[column] <= j < known.segments[column + 1]
                value = reach = splat(1.0 if inside else 0.0)
            elif index < known.monomials:
                x, y = near[3 * j] - near[0], near[3 * j + 1] - near[1]
                z, second = near[3 * j + 2] - near[2], known.factors[2 * index + 1]
                value = pick(known.factors[2 * index], x, y, z, 1.0) * pick(second, x, y, z, 1.0)
                reach = square_length(x, y, z)
                reach = reach if second == 3 else reach * reach
            else:
                value = own[j] - first
                reach = add_product(value * value, first * 1e-12, first)
                factor.notes[ORIGIN + 3 + index - known.monomials] = first
            own[j] = value * factor.present[j]
            total = add_product(total, reach, factor.present[j])
        factor.floors[column] = total * _DEPENDENT


@step
def _orthonormalise(known: Known, factor: Factor) -> None:
    """Gram–Schmidt, twice over for accuracy. A dependent column becomes zero."""
    size, columns = factor.size, factor.columns
    factor.notes[IS_DEFICIENT] = 0.0
    for column in range(columns):
        own, triangle = ahead(factor.basis, column * size), ahead(factor.triangle, column * columns)
        for other in range(column):
            triangle[other] = 0.0
        for turn in range(2 * column):
            earlier = ahead(factor.basis, (turn % column) * size)
            shared_part = inner(earlier, own, size)
            subtract_multiple(own, earlier, shared_part, size)
            triangle[turn % column] += shared_part
        length, floor = inner(own, own, size), factor.floors[column]
        triangle[column] = inverse = if_at_most(length, floor, 0.0, 1.0 / sqrt(length))
        for j in range(size):
            own[j] *= inverse
        if column >= known.constants:  # A variable with no samples in reach is no fault.
            factor.notes[IS_DEFICIENT] += if_at_most(length, floor, 1.0, 0.0)


@step
def finish_covariances(
    known: Known, factor: Factor, group: Lanes, count: int, values: Rows
) -> None:
    """Apply the power and the group error, and clear the padding."""
    for j in range(count):
        value = values[j]
        for _ in range(known.power - 1):
            value *= values[j]
        if known.group_sill != 0.0:
            value += if_at_most(absolute(factor.groups[j] - group), 0.0, known.group_sill, 0.0)
        values[j] = value * factor.present[j]


@step
def add_row(
    known: Known, terms: Terms, variable: int, near: Rows, count: int, point: Lanes, out: Rows,
    spare: Rows,
) -> None:  # fmt: skip
    """Covariances of one variable at a point with the first rows of a neighbourhood."""
    for other in range(known.variables):
        start = known.segments[other]
        length = min(known.segments[other + 1], count) - start
        pair = variable * known.variables + other
        add_covariances(
            terms, pair, ahead(near, 3 * start), length, point, ahead(out, start), spare
        )


@step
def _fill_matrix(known: Known, factor: Factor, spare: Rows) -> None:
    near, size, scale, variable = factor.near, factor.size, splat(0.0), 0
    for i in range(size):
        while i >= known.segments[variable + 1]:
            variable += 1
        for j in range(i + 1):
            spare[j] = 0.0
        point = (near[3 * i], near[3 * i + 1], near[3 * i + 2])
        add_row(known, known.terms, variable, near, i + 1, point, spare, ahead(spare, size))
        finish_covariances(known, factor, factor.groups[i], i + 1, spare)
        spare[i] += factor.errors[i]
        own, present, largest = row_of(factor.matrix, i), factor.present[i], splat(0.0)
        for j in range(i + 1):
            own[j] = value = spare[j] * present
            largest = maximum(largest, absolute(value))
        scale = maximum(scale, largest)
    factor.notes[SCALE] = scale = if_at_most(scale, 0.0, 1.0, scale)
    for i in range(size):
        row_of(factor.matrix, i)[i] += if_at_most(factor.present[i], 0.0, 1.0, known.ridge) * scale


@step
def _project(factor: Factor, spare: Rows) -> None:
    size = factor.size
    for column in range(factor.columns):
        basis, coupling = ahead(factor.basis, column * size), ahead(factor.coupling, column * size)
        for i in range(size):
            own, weight, total = row_of(factor.matrix, i), basis[i], splat(0.0)
            for j in range(i):
                total = add_product(total, own[j], basis[j])
                coupling[j] = add_product(coupling[j], own[j], weight)
            coupling[i] = add_product(total, own[i], weight)
        for other in range(factor.columns):
            spare[other] = inner(ahead(factor.basis, other * size), coupling, size)
        spare[column] += factor.notes[SCALE]
        for other in range(factor.columns):
            subtract_multiple(coupling, ahead(factor.basis, other * size), spare[other] * 0.5, size)
    for column in range(factor.columns):
        basis, coupling = ahead(factor.basis, column * size), ahead(factor.coupling, column * size)
        for i in range(size):
            own, left, right = row_of(factor.matrix, i), basis[i], coupling[i]
            for j in range(i + 1):
                value = subtract_product(own[j], left, coupling[j])
                own[j] = subtract_product(value, right, basis[j])


@inline
def assemble(known: Known, factor: Factor, spare: Rows) -> None:
    """Build the projected matrix from the collected samples."""
    _fill_drift(known, factor)
    _orthonormalise(known, factor)
    _fill_matrix(known, factor, spare)
    _project(factor, spare)


@step
def judge(factor: Factor, pivot: Lanes, spare: Rows) -> None:
    """Mark the factors that round-off has spoilt.

    Pivots can hide a small eigenvalue, so a doubtful factor is probed with a vector of ±1.
    """
    scale = factor.notes[SCALE]
    condition = scale / maximum(pivot, scale * (0.1 / WORST_CONDITION))
    if bits_at_most(1e4, condition):
        for j in range(factor.size):
            spare[j] = factor.present[j] * (1.0 if (j * j * 40503 >> 7) & 1 else -1.0)
        forward(factor.matrix, factor.size, spare)
        probed = maximum(inner(spare, spare, factor.size) * scale, condition)
        condition = if_at_most(1e4, condition, probed, condition)
    factor.notes[IS_UNSTABLE] = if_at_most(condition, WORST_CONDITION, 0.0, 1.0)
