"""The left-hand side of the kriging system, with the drift projected out.

The kriging weights λ and the Lagrange multipliers μ solve

    K λ + F μ = k        K: covariances among the samples      k: between samples and target
    Fᵀλ       = f        F: the drift terms at the samples     f: the drift terms at the target

Factorise F = QR with QᵀQ = I, and let P = I − QQᵀ project the drift out. With c the largest entry
of K, the matrix

    M = PKP + cQQᵀ = K − QBᵀ − BQᵀ,    where B = KQ − Q(QᵀKQ + cI)/2,

is positive definite whenever K is conditionally so. One Cholesky factor M = LLᵀ therefore serves
simple, ordinary, universal and intrinsic kriging. This module builds Q, R, B and M, for a different
neighbourhood in each lane, and `right_hand_side` solves with them.
"""

from xkrige.kernels.arguments import NO_AXIS, CovarianceTerms, SampleArrays
from xkrige.kernels.buffers import Factor, Lags, LaneIndices, Workspace
from xkrige.kernels.cholesky import forward_substitute, inner_product, row_of, subtract_multiple
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import add_covariances
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place, Triple, offset_to, squared_length
from xkrige.kernels.pointers import Integers, Rows, ahead, gather, section
from xkrige.kernels.vectors import (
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

# A drift column counts as dependent when less than this much of its squared length is new.
_DEPENDENT = 1e-14
# A covariate's own square counts this much in that length, so that its round-off is no variation.
_COVARIATE_LEVEL = 1e-12
# Heights on the sphere, and the places below them, are known to about 10⁻⁹. With this added to a
# squared offset, that round-off is no variation either.
_LEAST_SQUARED_OFFSET = 0.1
# Beyond this condition number, round-off would show in the fourth digit of the weights.
_MAX_CONDITION = 1e12
# A factor whose pivots suggest a condition number beyond this one is looked at more closely.
_DOUBTFUL_CONDITION = 1e4
# Pivots are kept above this fraction of c, which is low enough to mark the factor as unstable.
PIVOT_FLOOR = 0.1 / _MAX_CONDITION
# Scrambles the signs of the vector that probes a doubtful factor.
_SIGN_HASH = 40503


@step
def collect_samples(
    samples: SampleArrays, factor: Factor, members: Integers, lanes: LaneIndices
) -> None:
    """Copy each lane's samples into the factor. Padding reads sample 0, and is marked absent."""
    first_covariate = samples.constant_count + samples.monomial_count
    for j in range(factor.size):
        present_bits = 0
        for lane in range(LANES):
            member = members[lanes.member_starts[lane] + j]
            present_bits |= 1 << lane if member >= 0 else 0
            lanes.samples[lane] = max(member, 0)
        factor.is_present[j] = ones_at(present_bits)
        for axis in range(3):
            factor.points[3 * j + axis] = gather(samples.points, lanes.samples, 3, axis)
        if samples.terms.has_fourth_axis:
            factor.fourth_coordinates[j] = gather(samples.fourth_coordinates, lanes.samples, 1, 0)
        if samples.terms.has_time:
            factor.times[j] = gather(samples.times, lanes.samples, 1, 0)
        if samples.has_error_variances:
            factor.error_variances[j] = gather(samples.error_variances, lanes.samples, 1, 0)
        else:
            factor.error_variances[j] = 0.0
        if samples.has_values:
            factor.values[j] = gather(samples.values, lanes.samples, 1, 0)
        if samples.group_sill != 0.0:
            factor.groups[j] = gather(samples.groups, lanes.samples, 1, 0)
        for covariate in range(samples.covariate_count):
            value = gather(samples.covariates, lanes.samples, samples.covariate_count, covariate)
            factor.drift_basis[(first_covariate + covariate) * factor.size + j] = value
            if samples.terms.covariate_count:
                factor.covariates[j * samples.covariate_count + covariate] = value


@inline
def sample_place(factor: Factor, j: int) -> Place:
    """Where one of the collected samples is."""
    point = ahead(factor.points, 3 * j)
    return point[0], point[1], point[2], factor.fourth_coordinates[j], factor.times[j]


@inline
def squared_distance_to(samples: SampleArrays, factor: Factor, j: int, place: Place) -> Lanes:
    """From a place to one of the collected samples. It is 0 only if their times agree too."""
    square = squared_length(offset_to(factor.points, j, place))
    if samples.terms.has_time:
        square += absolute(factor.times[j] - place[4])
    if not samples.terms.has_fourth_axis:
        return square
    lag = factor.fourth_coordinates[j] - place[3]
    return add_product(square, lag, lag)


@inline
def assemble(samples: SampleArrays, factor: Factor, workspace: Workspace) -> None:
    """Build Q, R, B and the projected matrix M from the collected samples."""
    _fill_drift(samples, factor)
    _orthonormalise(factor, samples.constant_count, samples.indicator_count)
    _fill_matrix(samples, factor, workspace.covariances, workspace.lags)
    _fill_coupling(factor, workspace.projections)
    _project_matrix(factor)


@inline
def monomial_factor(axis: int, offset: Triple) -> Lanes:
    """x, y, z, or 1 for NO_AXIS."""
    if axis == 0:
        return offset[0]
    if axis == 1:
        return offset[1]
    return offset[2] if axis == 2 else splat(1.0)


@step
def _fill_drift(samples: SampleArrays, factor: Factor) -> None:
    """Write F where Q will be, about the first sample, so that large coordinates cost no digits.

    Each column also gets a floor, from the squared length that it could have at this spread.
    """
    size = factor.size
    origin = (factor.points[0], factor.points[1], factor.points[2])
    for axis in range(3):
        factor.drift_origin[axis] = factor.points[axis]
    for column in range(factor.drift_count):
        entries = section(factor.drift_basis, column * size, size)
        monomial = column - samples.constant_count
        covariate = monomial - samples.monomial_count
        first = entries[0]
        total = splat(0.0)
        for j in range(size):
            if monomial < 0:  # The mean of the variable that has this column's number.
                starts = samples.variable_starts
                value = splat(1.0 if starts[column] <= j < starts[column + 1] else 0.0)
                magnitude = value
            elif covariate < 0:
                axes = ahead(samples.monomial_axes, 2 * monomial)
                offset = offset_to(factor.points, j, origin)
                value = monomial_factor(axes[0], offset) * monomial_factor(axes[1], offset)
                magnitude = _squared_size(samples, axes[0], offset)
                if axes[1] != NO_AXIS:
                    magnitude = magnitude * _squared_size(samples, axes[1], offset)
            else:
                value = entries[j] - first
                magnitude = add_product(value * value, first * _COVARIATE_LEVEL, first)
                factor.drift_origin[3 + covariate] = first
            entries[j] = value * factor.is_present[j]
            total = add_product(total, magnitude, factor.is_present[j])
        factor.drift_floors[column] = total * _DEPENDENT


@inline
def _squared_size(samples: SampleArrays, axis: int, offset: Triple) -> Lanes:
    """What a factor of a monomial is measured against. On the sphere, z has a unit of its own."""
    if not samples.terms.has_fourth_axis:
        return squared_length(offset)
    x, y, z = offset
    square = z * z if axis == 2 else add_product(x * x, y, y)
    return square + _LEAST_SQUARED_OFFSET


@step
def _orthonormalise(factor: Factor, constant_count: int, indicator_count: int) -> None:
    """F = QR by Gram–Schmidt, twice over for accuracy. A dependent column of Q becomes zero."""
    size = factor.size
    factor.dependent_count[0] = 0.0
    for column in range(factor.drift_count):
        entries = section(factor.drift_basis, column * size, size)
        triangle = section(factor.drift_triangle, column * factor.drift_count, column + 1)
        for earlier in range(column):
            triangle[earlier] = 0.0
        for visit in range(2 * column):
            earlier = visit % column
            basis = section(factor.drift_basis, earlier * size, size)
            projection = inner_product(basis, entries, size)
            subtract_multiple(entries, basis, projection, size)
            triangle[earlier] += projection
        square = inner_product(entries, entries, size)
        floor = factor.drift_floors[column]
        reciprocal = if_at_most(square, floor, 0.0, 1.0 / sqrt(square))
        triangle[column] = reciprocal
        for j in range(size):
            entries[j] *= reciprocal
        # A variable or a class with no samples in reach is no fault.
        if constant_count <= column < factor.drift_count - indicator_count:
            factor.dependent_count[0] += if_at_most(square, floor, 1.0, 0.0)


@step
def add_covariance_row(
    samples: SampleArrays,
    terms: CovarianceTerms,
    variable: int,
    point: Place,
    weight: Lanes,
    sample_points: Rows,
    fourth_coordinates: Rows,
    times: Rows,
    covariates: Rows,
    count: int,
    out: Rows,
    lags: Lags,
) -> None:
    """Add the weighted covariances of one variable at a point with the first `count` samples."""
    for other in range(samples.variable_count):
        start = samples.variable_starts[other]
        length = min(samples.variable_starts[other + 1], count) - start
        pair = variable * samples.variable_count + other
        points = ahead(sample_points, 3 * start)
        fourths = ahead(fourth_coordinates, start)
        later = ahead(times, start)
        sums = ahead(out, start)
        # Only a system of one variable has covariates, and its samples start at 0.
        add_covariances(
            terms, pair, point, weight, points, fourths, later, covariates, length, sums, lags
        )


@step
def finish_covariances(
    samples: SampleArrays, factor: Factor, group: Lanes, count: int, covariances: Rows
) -> None:
    """Apply the power, add the group's error for samples in `group`, and clear the padding."""
    if samples.covariance_power > 1:
        for j in range(count):
            covariance = covariances[j]
            for _ in range(samples.covariance_power - 1):
                covariances[j] *= covariance
    if samples.group_sill != 0.0:
        for j in range(count):
            difference = absolute(factor.groups[j] - group)
            covariances[j] += if_at_most(difference, 0.0, samples.group_sill, 0.0)
    for j in range(count):
        covariances[j] *= factor.is_present[j]


@step
def _fill_matrix(samples: SampleArrays, factor: Factor, row: Rows, lags: Lags) -> None:
    """K, with the error variances and the ridge on its diagonal. Padding has only c there."""
    points = factor.points
    fourths = factor.fourth_coordinates
    covariate_count = samples.terms.covariate_count
    scale = splat(0.0)
    variable = 0
    for i in range(factor.size):
        while i >= samples.variable_starts[variable + 1]:
            variable += 1
        for j in range(i + 1):
            row[j] = 0.0
        point = sample_place(factor, i)
        for covariate in range(covariate_count):
            lags.covariates[covariate] = factor.covariates[i * covariate_count + covariate]
        weight = splat(1.0)
        add_covariance_row(
            samples,
            samples.terms,
            variable,
            point,
            weight,
            points,
            fourths,
            factor.times,
            factor.covariates,
            i + 1,
            row,
            lags,
        )
        finish_covariances(samples, factor, factor.groups[i], i + 1, row)
        row[i] += factor.error_variances[i]
        entries = row_of(factor.matrix, i)
        is_present = factor.is_present[i]
        largest = splat(0.0)
        for j in range(i + 1):
            value = row[j] * is_present
            entries[j] = value
            largest = maximum(largest, absolute(value))
        scale = maximum(scale, largest)
    scale = if_at_most(scale, 0.0, 1.0, scale)
    factor.scale[0] = scale
    for i in range(factor.size):
        fraction = if_at_most(factor.is_present[i], 0.0, 1.0, samples.ridge)
        row_of(factor.matrix, i)[i] += fraction * scale


@step
def _fill_coupling(factor: Factor, projections: Rows) -> None:
    """B = KQ − Q(QᵀKQ + cI)/2, column by column."""
    size = factor.size
    for column in range(factor.drift_count):
        basis = section(factor.drift_basis, column * size, size)
        coupling = section(factor.coupling, column * size, size)
        for i in range(size):  # Each entry below the diagonal also stands for its mirror image.
            entries = row_of(factor.matrix, i)
            basis_entry = basis[i]
            total = splat(0.0)
            for j in range(i):
                total = add_product(total, entries[j], basis[j])
                coupling[j] = add_product(coupling[j], entries[j], basis_entry)
            coupling[i] = add_product(total, entries[i], basis_entry)
        for other in range(factor.drift_count):
            basis = section(factor.drift_basis, other * size, size)
            projections[other] = inner_product(basis, coupling, size)
        projections[column] += factor.scale[0]
        for other in range(factor.drift_count):
            basis = section(factor.drift_basis, other * size, size)
            subtract_multiple(coupling, basis, projections[other] * 0.5, size)


@step
def _project_matrix(factor: Factor) -> None:
    """Replace K by M = K − QBᵀ − BQᵀ."""
    size = factor.size
    for column in range(factor.drift_count):
        basis = section(factor.drift_basis, column * size, size)
        coupling = section(factor.coupling, column * size, size)
        for i in range(size):
            entries = row_of(factor.matrix, i)
            basis_entry = basis[i]
            coupling_entry = coupling[i]
            for j in range(i + 1):
                value = subtract_product(entries[j], basis_entry, coupling[j])
                entries[j] = subtract_product(value, coupling_entry, basis[j])


@step
def check_condition(factor: Factor, smallest_pivot: Lanes, probe: Rows) -> None:
    """Mark the factors that round-off has spoilt, by an estimate of M's condition number.

    The first estimate is c over the smallest pivot. Pivots can hide a small eigenvalue, so for a
    doubtful factor it is raised to c·sᵀM⁻¹s, where s is a fixed vector of ±1.
    """
    scale = factor.scale[0]
    condition = scale / maximum(smallest_pivot, scale * PIVOT_FLOOR)
    if bits_at_most(_DOUBTFUL_CONDITION, condition):
        for j in range(factor.size):
            sign = 1.0 if (j * j * _SIGN_HASH >> 7) & 1 else -1.0
            probe[j] = factor.is_present[j] * sign
        forward_substitute(factor.matrix, factor.size, probe)
        probed = maximum(inner_product(probe, probe, factor.size) * scale, condition)
        condition = if_at_most(_DOUBTFUL_CONDITION, condition, probed, condition)
    factor.is_unstable[0] = if_at_most(condition, _MAX_CONDITION, 0.0, 1.0)
