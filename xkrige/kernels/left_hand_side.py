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
from xkrige.kernels.buffers import EXTRA_ENTRIES, ROW_BLOCK, Factor, Lags, LaneIndices, Workspace
from xkrige.kernels.cholesky import (
    block_of,
    forward_substitute,
    four_rows,
    inner_product,
    row_of,
    subtract_multiple,
)
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import Places, add_covariances, place_of
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place, Triple, gather_points, offset_to, squared_length
from xkrige.kernels.pointers import Integers, Rows, ahead, gather, section
from xkrige.kernels.quads import QUAD, consecutive, four_times, largest_part, side_by_side
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    not_literal,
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
    padded_bits = 0
    for j in range(factor.size):
        absent_bits = _choose_members(ahead(members, j), lanes)
        padded_bits |= absent_bits
        point = ahead(factor.points, 3 * j)
        point[0], point[1], point[2] = gather_points(samples.points, lanes.samples)
        factor.is_present[j] = ones_at(~absent_bits)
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
    factor.is_padded[0] = ones_at(padded_bits)


@inline
def _choose_members(members: Integers, lanes: LaneIndices) -> int:
    """Give each lane one member of its neighbourhood. Returns a bit for each that is padding."""
    signs = 0
    for lane in range(LANES):
        member = members[lanes.member_starts[lane]]
        lanes.samples[lane] = member
        signs |= member
    absent_bits = 0
    if signs < 0:
        for lane in range(LANES):
            absent_bits |= 1 << lane if lanes.samples[lane] < 0 else 0
            lanes.samples[lane] = max(lanes.samples[lane], 0)
    return absent_bits


@inline
def sample_place(factor: Factor, j: int) -> Place:
    """Where one of the collected samples is."""
    return place_of(_places(factor), j)


@inline
def _places(factor: Factor) -> Places:
    return factor.points, factor.fourth_coordinates, factor.times, factor.covariates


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
    _fill_matrix(samples, factor, workspace.lags)
    project_out_drift(samples, factor, workspace.projections)


@inline
def project_out_drift(samples: SampleArrays, factor: Factor, projections: Rows) -> None:
    """The steps of `assemble` that follow once K is filled in."""
    _add_ridge(samples, factor)
    _fill_drift(samples, factor)
    _orthonormalise(factor, samples.constant_count, samples.indicator_count)
    _fill_coupling(factor, projections)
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


@inline
def add_covariance_rows(
    samples: SampleArrays,
    terms: CovarianceTerms,
    factor: Factor,
    variable: int,
    point: Place,
    weight: Lanes,
    count: int,
    extra_rows: int,
    earlier_points: int,
    out: Rows,
    lags: Lags,
) -> None:
    """As `add_covariances`, for one variable at a point with the first `count` samples."""
    places = _places(factor)
    for other in range(samples.variable_count):
        start = samples.variable_starts[other]
        stop = min(samples.variable_starts[other + 1], count)
        pair = variable * samples.variable_count + other
        if start < stop:
            span = (start, stop, extra_rows)
            add_covariances(terms, pair, point, weight, places, span, earlier_points, out, lags)


@inline
def finish_covariances(
    samples: SampleArrays, factor: Factor, group: Lanes, count: int, covariances: Rows
) -> None:
    """Apply the power, add the group's error for samples in `group`, and clear the padding."""
    if not _needs_finishing(samples, factor):
        return
    for j in range(count):
        covariance = covariances[j]
        for _ in range(samples.covariance_power - 1):
            covariance *= covariances[j]
        if samples.group_sill != 0.0:
            difference = absolute(factor.groups[j] - group)
            covariance += if_at_most(difference, 0.0, samples.group_sill, 0.0)
        covariances[j] = covariance * factor.is_present[j]


@inline
def _needs_finishing(samples: SampleArrays, factor: Factor) -> bool:
    return samples.covariance_power > 1 or samples.group_sill != 0.0 or _is_padded(factor)


@inline
def _is_padded(factor: Factor) -> bool:
    return bits_at_most(1.0, factor.is_padded[0]) != 0


@step
def _fill_matrix(samples: SampleArrays, factor: Factor, lags: Lags) -> None:
    """K, with the error variances on its diagonal, and zeros for padding.

    What is written past the end of a row lands in later ones, which are yet to be filled.
    """
    covariate_count = samples.terms.covariate_count
    # Rows can go together as long as the same sills and covariates serve them.
    end_of_alike = 0 if covariate_count else min(samples.variable_starts[1], factor.size)
    variable = not_literal(0)
    top = not_literal(0)
    while top < factor.size:
        while top >= samples.variable_starts[variable + 1]:
            variable += 1
        for covariate in range(covariate_count):
            lags.covariates[covariate] = factor.covariates[top * covariate_count + covariate]
        extra_rows = _extra_rows(top, end_of_alike)
        add_covariance_rows(
            samples,
            samples.terms,
            factor,
            variable,
            sample_place(factor, top),
            splat(1.0),
            top + 1,
            extra_rows,
            not_literal(0),
            row_of(factor.matrix, top),
            lags,
        )
        top += extra_rows + 1
    finish_matrix(samples, factor)


@inline
def finish_matrix(samples: SampleArrays, factor: Factor) -> None:
    """As `finish_covariances` for each row of K, whose diagonal also gets the error variances."""
    if not (samples.has_error_variances or _needs_finishing(samples, factor)):
        return
    has_work = samples.covariance_power > 1 or samples.group_sill != 0.0
    for i in range(factor.size):
        row = row_of(factor.matrix, i)
        is_padding = bits_at_most(factor.is_present[i], 0.0) != 0
        has_work |= is_padding  # No earlier row reaches a column of padding.
        if has_work:
            finish_covariances(samples, factor, factor.groups[i], i + 1, row)
        row[i] += factor.error_variances[i]
        if is_padding:
            for j in range(i + 1):
                row[j] *= factor.is_present[i]


@inline
def _extra_rows(top: int, stop: int) -> int:
    """How many of the rows after `top`, and before `stop`, the workspace has room for."""
    row = top + 1
    entry_count = row + 1
    while row < stop and entry_count <= EXTRA_ENTRIES:
        row += 1
        entry_count += row + 1
    return row - top - 1


@inline
def _add_ridge(samples: SampleArrays, factor: Factor) -> None:
    """Find c, and add the ridge to the diagonal of K. Padding gets c itself there."""
    count = (factor.size * (factor.size + 1)) >> 1
    entries = consecutive(factor.matrix)
    largest = absolute(entries[count - QUAD])
    for start in range(0, count - QUAD, QUAD):
        largest = maximum(largest, absolute(entries[start]))
    scale = largest_part(largest)
    scale = if_at_most(scale, 0.0, 1.0, scale)
    factor.scale[0] = scale
    if samples.ridge != 0.0 or _is_padded(factor):
        for i in range(factor.size):
            fraction = if_at_most(factor.is_present[i], 0.0, 1.0, samples.ridge)
            row_of(factor.matrix, i)[i] += fraction * scale


@step
def _fill_coupling(factor: Factor, projections: Rows) -> None:
    """B = KQ − Q(QᵀKQ + cI)/2, column by column."""
    size = factor.size
    for column in range(factor.drift_count):
        coupling = section(factor.coupling, column * size, size)
        _multiply(factor.matrix, size, section(factor.drift_basis, column * size, size), coupling)
        for other in range(factor.drift_count):
            basis = section(factor.drift_basis, other * size, size)
            projections[other] = inner_product(basis, coupling, size)
        projections[column] += factor.scale[0]
        for other in range(factor.drift_count):
            basis = section(factor.drift_basis, other * size, size)
            subtract_multiple(coupling, basis, projections[other] * 0.5, size)


@inline
def _multiply(matrix: Rows, size: int, vector: Rows, product: Rows) -> None:
    """Write K times a vector. Each entry below the diagonal also stands for its mirror image."""
    for top in range(0, size, ROW_BLOCK):
        row0, row1, row2, row3 = four_rows(matrix, top)
        block = block_of(matrix, top)
        x0, x1, x2, x3 = vector[top], vector[top + 1], vector[top + 2], vector[top + 3]
        totals = four_times(0.0)
        for j in range(top):
            totals = add_product(totals, block[j], vector[j])
            total = add_product(add_product(product[j], row0[j], x0), row1[j], x1)
            product[j] = add_product(add_product(total, row2[j], x2), row3[j], x3)
        totals = add_product(totals, block[top], x0)
        second = side_by_side(ahead(row1, -1), row1, row2, row3)
        totals = add_product(totals, second[top + 1], x1)
        third = side_by_side(ahead(row2, -2), ahead(row2, -1), row2, row3)
        totals = add_product(totals, third[top + 2], x2)
        consecutive(product)[top] = add_product(totals, consecutive(row3)[top], x3)


@step
def _project_matrix(factor: Factor) -> None:
    """Replace K by M = K − QBᵀ − BQᵀ."""
    size = factor.size
    for column in range(factor.drift_count):
        basis = section(factor.drift_basis, column * size, size)
        coupling = section(factor.coupling, column * size, size)
        for top in range(0, size, ROW_BLOCK):
            block = block_of(factor.matrix, top)
            basis_entries = consecutive(basis)[top]
            coupling_entries = consecutive(coupling)[top]
            for j in range(top + 1):
                values = subtract_product(block[j], basis_entries, coupling[j])
                block[j] = subtract_product(values, coupling_entries, basis[j])
            for i in range(1, ROW_BLOCK):  # The rest of the corner on the diagonal.
                row = row_of(factor.matrix, top + i)
                for j in range(1, i + 1):
                    value = subtract_product(row[top + j], basis[top + i], coupling[top + j])
                    row[top + j] = subtract_product(value, coupling[top + i], basis[top + j])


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
