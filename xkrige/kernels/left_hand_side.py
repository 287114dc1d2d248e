"""The left-hand side of the kriging system, with the drift projected out.

With Q an orthonormal basis of the drift columns and P = I − QQᵀ, the matrix PKP + cQQᵀ is
positive definite whenever K is conditionally so. One Cholesky factor therefore serves simple,
ordinary, universal and intrinsic kriging. That matrix is K − QBᵀ − BQᵀ, where
B = KQ − Q(QᵀKQ + cI)/2 and c is the largest entry of K.
"""

from xkrige.kernels.arguments import CovarianceTerms, SampleArrays
from xkrige.kernels.buffers import Factor, Lags, Workspace
from xkrige.kernels.cholesky import forward, inner, row_of, subtract_multiple
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import add_covariances, square_length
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


@step
def collect(
    known: SampleArrays, factor: Factor, members: Pointer, sets: Pointer, work: Pointer
) -> None:
    """Read each lane's samples. `sets` holds where each lane's list starts in `members`."""
    size, external = factor.size, known.constant_count + known.monomial_count
    for j in range(size):
        present = 0
        for index in range(LANES):
            member = members[sets[index] + j]
            present |= (member >= 0) << index
            work[index] = max(member, 0)
        factor.is_present[j] = ones_at(present)
        for axis in range(3):
            factor.points[3 * j + axis] = gather(known.points, work, 3, axis)
        factor.error_variances[j] = (
            gather(known.error_variances, work, 1, 0) if known.has_error_variances else splat(0.0)
        )
        if known.has_values:
            factor.values[j] = gather(known.values, work, 1, 0)
        if known.group_sill != 0.0:
            factor.groups[j] = gather(known.groups, work, 1, 0)
        for index in range(known.covariate_count):
            value = gather(known.covariates, work, known.covariate_count, index)
            factor.drift_basis[(external + index) * size + j] = value


@inline
def pick(which: int, x: Lanes, y: Lanes, z: Lanes, other: float) -> Lanes:
    return x if which == 0 else y if which == 1 else z if which == 2 else splat(other)


@step
def _fill_drift(known: SampleArrays, factor: Factor) -> None:
    """Drift columns about the first sample, so that large coordinates cost no digits."""
    size, near, basis = factor.size, factor.points, factor.drift_basis
    for axis in range(3):
        factor.drift_origin[axis] = near[axis]
    for column in range(factor.drift_count):
        own, total, index = ahead(basis, column * size), splat(0.0), column - known.constant_count
        first = own[0]
        for j in range(size):
            if index < 0:
                inside = known.variable_starts[column] <= j < known.variable_starts[column + 1]
                value = reach = splat(1.0 if inside else 0.0)
            elif index < known.monomial_count:
                x, y = near[3 * j] - near[0], near[3 * j + 1] - near[1]
                z, second = near[3 * j + 2] - near[2], known.monomial_axes[2 * index + 1]
                value = pick(known.monomial_axes[2 * index], x, y, z, 1.0) * pick(
                    second, x, y, z, 1.0
                )
                reach = square_length(x, y, z)
                reach = reach if second == 3 else reach * reach
            else:
                value = own[j] - first
                reach = add_product(value * value, first * 1e-12, first)
                factor.drift_origin[3 + index - known.monomial_count] = first
            own[j] = value * factor.is_present[j]
            total = add_product(total, reach, factor.is_present[j])
        factor.drift_floors[column] = total * _DEPENDENT


@step
def _orthonormalise(known: SampleArrays, factor: Factor) -> None:
    """Gram–Schmidt, twice over for accuracy. A dependent column becomes zero."""
    size, columns = factor.size, factor.drift_count
    factor.dependent_count[0] = 0.0
    for column in range(columns):
        own, triangle = (
            ahead(factor.drift_basis, column * size),
            ahead(factor.drift_triangle, column * columns),
        )
        for other in range(column):
            triangle[other] = 0.0
        for turn in range(2 * column):
            earlier = ahead(factor.drift_basis, (turn % column) * size)
            shared_part = inner(earlier, own, size)
            subtract_multiple(own, earlier, shared_part, size)
            triangle[turn % column] += shared_part
        length, floor = inner(own, own, size), factor.drift_floors[column]
        triangle[column] = inverse = if_at_most(length, floor, 0.0, 1.0 / sqrt(length))
        for j in range(size):
            own[j] *= inverse
        if column >= known.constant_count:  # A variable with no samples in reach is no fault.
            factor.dependent_count[0] += if_at_most(length, floor, 1.0, 0.0)


@step
def finish_covariances(
    known: SampleArrays, factor: Factor, group: Lanes, count: int, values: Rows
) -> None:
    """Apply the power and the group error, and clear the padding."""
    for j in range(count):
        value = values[j]
        for _ in range(known.covariance_power - 1):
            value *= values[j]
        if known.group_sill != 0.0:
            value += if_at_most(absolute(factor.groups[j] - group), 0.0, known.group_sill, 0.0)
        values[j] = value * factor.is_present[j]


@step
def add_row(
    known: SampleArrays,
    terms: CovarianceTerms,
    variable: int,
    near: Rows,
    count: int,
    point: Lanes,
    weight: Lanes,
    out: Rows,
    spare: Lags,
) -> None:
    """Covariances of one variable at a point with the first rows of a neighbourhood."""
    for other in range(known.variable_count):
        start = known.variable_starts[other]
        length = min(known.variable_starts[other + 1], count) - start
        pair = variable * known.variable_count + other
        add_covariances(
            terms, pair, ahead(near, 3 * start), length, point, weight, ahead(out, start), spare
        )


@step
def _fill_matrix(known: SampleArrays, factor: Factor, spare: Rows, lags: Lags) -> None:
    near, size, scale, variable = factor.points, factor.size, splat(0.0), 0
    for i in range(size):
        while i >= known.variable_starts[variable + 1]:
            variable += 1
        for j in range(i + 1):
            spare[j] = 0.0
        point = (near[3 * i], near[3 * i + 1], near[3 * i + 2])
        add_row(known, known.terms, variable, near, i + 1, point, splat(1.0), spare, lags)
        finish_covariances(known, factor, factor.groups[i], i + 1, spare)
        spare[i] += factor.error_variances[i]
        own, present, largest = row_of(factor.matrix, i), factor.is_present[i], splat(0.0)
        for j in range(i + 1):
            own[j] = value = spare[j] * present
            largest = maximum(largest, absolute(value))
        scale = maximum(scale, largest)
    factor.scale[0] = scale = if_at_most(scale, 0.0, 1.0, scale)
    for i in range(size):
        row_of(factor.matrix, i)[i] += (
            if_at_most(factor.is_present[i], 0.0, 1.0, known.ridge) * scale
        )


@step
def _project(factor: Factor, spare: Rows) -> None:
    size = factor.size
    for column in range(factor.drift_count):
        basis, coupling = (
            ahead(factor.drift_basis, column * size),
            ahead(factor.coupling, column * size),
        )
        for i in range(size):
            own, weight, total = row_of(factor.matrix, i), basis[i], splat(0.0)
            for j in range(i):
                total = add_product(total, own[j], basis[j])
                coupling[j] = add_product(coupling[j], own[j], weight)
            coupling[i] = add_product(total, own[i], weight)
        for other in range(factor.drift_count):
            spare[other] = inner(ahead(factor.drift_basis, other * size), coupling, size)
        spare[column] += factor.scale[0]
        for other in range(factor.drift_count):
            subtract_multiple(
                coupling, ahead(factor.drift_basis, other * size), spare[other] * 0.5, size
            )
    for column in range(factor.drift_count):
        basis, coupling = (
            ahead(factor.drift_basis, column * size),
            ahead(factor.coupling, column * size),
        )
        for i in range(size):
            own, left, right = row_of(factor.matrix, i), basis[i], coupling[i]
            for j in range(i + 1):
                value = subtract_product(own[j], left, coupling[j])
                own[j] = subtract_product(value, right, basis[j])


@inline
def assemble(known: SampleArrays, factor: Factor, workspace: Workspace) -> None:
    """Build the projected matrix from the collected samples."""
    _fill_drift(known, factor)
    _orthonormalise(known, factor)
    _fill_matrix(known, factor, workspace.covariances, workspace.lags)
    _project(factor, workspace.projections)


@step
def judge(factor: Factor, pivot: Lanes, spare: Rows) -> None:
    """Mark the factors that round-off has spoilt.

    Pivots can hide a small eigenvalue, so a doubtful factor is probed with a vector of ±1.
    """
    scale = factor.scale[0]
    condition = scale / maximum(pivot, scale * (0.1 / WORST_CONDITION))
    if bits_at_most(1e4, condition):
        for j in range(factor.size):
            spare[j] = factor.is_present[j] * (1.0 if (j * j * 40503 >> 7) & 1 else -1.0)
        forward(factor.matrix, factor.size, spare)
        probed = maximum(inner(spare, spare, factor.size) * scale, condition)
        condition = if_at_most(1e4, condition, probed, condition)
    factor.is_unstable[0] = if_at_most(condition, WORST_CONDITION, 0.0, 1.0)
