"""The right-hand side of the kriging system, and its solution: weights and variances.

The symbols are those of `left_hand_side`. A target is a weighted average over points xₚ, so
kⱼ = Σₚ wₚ C(xⱼ − xₚ) and f = Σₚ wₚ f(xₚ), and C₀ is its covariance with itself. The constraint
Fᵀλ = f fixes the weights' part along Q, and the factor gives the rest:

    g  = R⁻ᵀf                           so that Qᵀλ = g
    t  = k − Bg,   a = Qᵀt              so that Pt = P(k − KQg)
    λ  = Qg + M⁻¹Pt                     the kriging weights
    σ² = C₀ − λᵀk − μᵀf
       = C₀ + gᵀ(cg − 2a) − |L⁻¹Pt|²    the kriging variance
    Fμ = k − Kλ = Q(a − Bᵀλ − cg)       the drift times the Lagrange multipliers
"""

from xkrige.kernels.arguments import (
    NO_AXIS,
    NO_DERIVATIVE,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
)
from xkrige.kernels.buffers import Factor, LaneIndices, Workspace
from xkrige.kernels.cholesky import (
    back_substitute,
    forward_substitute,
    inner_product,
    subtract_multiple,
)
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import (
    Place,
    gather_points,
    offset_to,
    squared_length,
    transform_each,
)
from xkrige.kernels.left_hand_side import (
    add_covariance_rows,
    finish_covariances,
    monomial_factor,
    squared_distance_to,
)
from xkrige.kernels.local_frames import in_local_frames
from xkrige.kernels.pointers import Integers, Rows, ahead, gather, scatter, section
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR, UNSTABLE
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    not_literal,
    splat,
    subtract_product,
)

# As fractions of c: a variance this small is round-off, and one this negative is a spoilt solution.
_ZERO_VARIANCE = 1e-9
_NEGATIVE_VARIANCE = -1e-7
# The target may miss a dependent drift column's constraint by this many times the column's floor.
_CONSTRAINT_SLACK = 100.0
# A cell returns the sample that it is on only if that sample has more than this weight.
_DOMINANT_WEIGHT = 0.9
_NO_GROUP = -1.0
NO_SAMPLE = -1.0


@inline
def solve_cells(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    lanes: LaneIndices,
    solution: SolutionArrays,
    workspace: Workspace,
) -> None:
    """Solve Kλ + Fμ = k and Fᵀλ = f for one cell in each lane, and write out what was asked for."""
    cells = lanes.cells
    weights = workspace.weights
    centre = cell_centres(targets, cells)
    fill_right_hand_side(samples, targets, factor, lanes, centre, workspace)
    unmet_bits = solve_constraints(targets, factor, workspace.drift)
    variance = project_right_hand_side(factor, workspace, self_covariances(targets, lanes))
    forward_substitute(factor.matrix, factor.size, weights)
    variance -= inner_product(weights, weights, factor.size)
    back_substitute(factor.matrix, factor.size, weights)
    add_drift_weights(factor, workspace)
    if is_nearly_exact(targets, factor, variance):
        chosen = honour_samples(samples, factor, centre, weights, variance)
        variance = if_at_most(chosen, NO_SAMPLE, variance, 0.0)

    scatter(solution.variance, cells, 1, maximum(variance, 0.0))
    if samples.has_values:
        estimate = _estimate(factor, weights, solution.weights_sum_to_one)
        scatter(solution.estimate, cells, 1, estimate)
    write_weights(factor, cells, solution, workspace)
    write_status(factor, cells, solution.status, variance / factor.scale[0], unmet_bits)


@inline
def self_covariances(targets: TargetArrays, lanes: LaneIndices) -> Lanes:
    """C₀ for each lane's cell."""
    rows = lanes.cells if targets.varies_by_cell else lanes.supports
    return gather(targets.self_covariances, rows, 1, 0)


@inline
def write_weights(
    factor: Factor, cells: Integers, solution: SolutionArrays, workspace: Workspace
) -> None:
    """Write out whichever of the weights, λᵀk and the Lagrange terms were asked for."""
    weights = workspace.weights
    if solution.has_weights:
        for j in range(factor.size):
            scatter(ahead(solution.weights, j), cells, solution.width, weights[j])
    if solution.has_estimate_covariance:
        covariance = inner_product(weights, workspace.covariances, factor.size)
        scatter(solution.estimate_covariance, cells, 1, covariance)
    if solution.has_lagrange_terms:
        terms = _lagrange_terms(factor, workspace)
        for j in range(factor.size):
            scatter(ahead(solution.lagrange_terms, j), cells, solution.width, terms[j])


@inline
def cell_centres(targets: TargetArrays, cells: Integers) -> Place:
    """Where each lane's cell is, in the frame of its samples."""
    x, y, z = gather_points(targets.points, cells)
    fourth = splat(0.0)
    if targets.terms.has_fourth_axis:
        fourth = gather(targets.fourth_coordinates, cells, 1, 0)
    time = gather(targets.times, cells, 1, 0) if targets.terms.has_time else splat(0.0)
    centre = (x, y, z, fourth, time)
    if not targets.in_local_frames:
        return centre
    return in_local_frames(targets, cells, gather_points(targets.origins, cells), centre)


@inline
def fill_right_hand_side(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    lanes: LaneIndices,
    centre: Place,
    workspace: Workspace,
) -> None:
    """Write k to the workspace's covariances and f to its drift, or their derivatives."""
    covariances = workspace.covariances
    drift = workspace.drift
    is_value = targets.derivative_axis == NO_DERIVATIVE
    for lane in range(LANES):
        cell = lanes.cells[lane]
        lanes.supports[lane] = targets.support_of_cell[cell] if targets.has_many_supports else 0
    if not is_value:
        _fill_direction(targets, lanes.cells, workspace.lags.direction)
    for column in range(factor.drift_count):
        is_targets_mean = column == targets.variable and column < samples.constant_count
        drift[column] = 1.0 if is_targets_mean and is_value else 0.0
    count = targets.terms.covariate_count
    at_cell = workspace.lags.covariates
    for covariate in range(count):
        at_cell[covariate] = gather(targets.covariate_values, lanes.cells, count, covariate)
        at_cell[count + covariate] = gather(targets.covariates, lanes.cells, count, covariate)
    for index in range(targets.support_size):
        point, weight = _support_point(targets, lanes, index, centre)
        add_covariance_rows(
            samples,
            targets.terms,
            factor,
            targets.variable,
            point,
            weight,
            factor.size,
            not_literal(0),
            index,
            covariances,
            workspace.lags,
        )
        for monomial in range(samples.monomial_count):
            axes = ahead(samples.monomial_axes, 2 * monomial)
            value = _monomial(axes, point, factor.drift_origin, is_value, workspace.lags.direction)
            drift[samples.constant_count + monomial] += value * weight
    for covariate in range(samples.covariate_count):
        value = gather(targets.covariates, lanes.cells, samples.covariate_count, covariate)
        if is_value:
            value -= factor.drift_origin[3 + covariate]
        drift[samples.constant_count + samples.monomial_count + covariate] = value
    group = gather(targets.groups, lanes.cells, 1, 0) if targets.has_groups else splat(_NO_GROUP)
    finish_covariances(samples, factor, group, factor.size, covariances)


@inline
def _fill_direction(targets: TargetArrays, cells: Integers, direction: Rows) -> None:
    """The axis of the derivative, as a unit vector in the frame of the samples."""
    for axis in range(3):
        if targets.has_turns:
            direction[axis] = gather(targets.turns, cells, 9, 3 * axis + targets.derivative_axis)
        else:
            direction[axis] = 1.0 if axis == targets.derivative_axis else 0.0
    direction[3] = 0.0
    if targets.has_turns and targets.terms.has_fourth_axis:
        direction[3] = gather(targets.fourth_turns, cells, 3, targets.derivative_axis)


@inline
def _support_point(
    targets: TargetArrays, lanes: LaneIndices, index: int, centre: Place
) -> tuple[Place, Lanes]:
    """One point of each lane's support, and its weight."""
    supports = lanes.supports
    offsets = ahead(targets.support_offsets, 3 * index)
    if targets.has_many_supports:
        stride = 3 * targets.support_size
        x = gather(offsets, supports, stride, 0)
        y = gather(offsets, supports, stride, 1)
        z = gather(offsets, supports, stride, 2)
        weight = gather(targets.support_weights, supports, targets.support_size, index)
    else:
        x = splat(offsets[0])
        y = splat(offsets[1])
        z = splat(offsets[2])
        weight = splat(targets.support_weights[index])
    fourth = centre[3]
    if targets.has_turns:
        if targets.terms.has_fourth_axis:
            turn = gather_points(targets.fourth_turns, lanes.cells)
            fourth += x * turn[0] + y * turn[1] + z * turn[2]
        x, y, z = transform_each(targets.turns, lanes.cells, (x, y, z))
    return (centre[0] + x, centre[1] + y, centre[2] + z, fourth, centre[4]), weight


@inline
def _monomial(axes: Integers, point: Place, origin: Rows, is_value: bool, direction: Rows) -> Lanes:
    """A monomial of the offset from the origin, or its derivative by the product rule."""
    offset = (point[0] - origin[0], point[1] - origin[1], point[2] - origin[2])
    left = monomial_factor(axes[0], offset)
    right = monomial_factor(axes[1], offset)
    if is_value:
        return left * right
    left_slope = direction[axes[0]]
    right_slope = splat(0.0) if axes[1] == NO_AXIS else direction[axes[1]]
    return right * left_slope + left * right_slope


@inline
def solve_constraints(targets: TargetArrays, factor: Factor, drift: Rows) -> int:
    """Replace f by g = R⁻ᵀf. Returns a bit for each lane whose constraints cannot all be met.

    A column that depends on the others at the samples must do so at the target too.
    """
    unmet_bits = 0
    # A derivative misses by so much for each unit of length, and the floors are for values.
    squared_unit = splat(1.0)
    if targets.derivative_axis != NO_DERIVATIVE and bits_at_most(1.0, factor.dependent_count[0]):
        squared_unit = _squared_spread(factor)
    for column in range(factor.drift_count):
        triangle = section(factor.drift_triangle, column * factor.drift_count, column + 1)
        rest = drift[column]
        for earlier in range(column):
            rest = subtract_product(rest, triangle[earlier], drift[earlier])
        drift[column] = rest * triangle[column]
        squared_miss = if_at_most(triangle[column], 0.0, rest * rest * squared_unit, 0.0)
        unmet_bits |= ~bits_at_most(squared_miss, factor.drift_floors[column] * _CONSTRAINT_SLACK)
    return unmet_bits


@inline
def _squared_spread(factor: Factor) -> Lanes:
    """The squared distance from the first sample to the farthest; 1 if they all coincide."""
    origin = (factor.points[0], factor.points[1], factor.points[2])
    largest = splat(0.0)
    for j in range(factor.size):
        square = squared_length(offset_to(factor.points, j, origin))
        largest = maximum(largest, square * factor.is_present[j])
    return if_at_most(largest, 0.0, 1.0, largest)


@inline
def project_right_hand_side(factor: Factor, workspace: Workspace, self_covariance: Lanes) -> Lanes:
    """From k and g, write Pt and a to the workspace, and return C₀ + gᵀ(cg − 2a)."""
    size = factor.size
    scale = factor.scale[0]
    weights = workspace.weights
    g = workspace.drift
    for j in range(size):
        weights[j] = workspace.covariances[j]
    for column in range(factor.drift_count):  # t = k − Bg
        subtract_multiple(weights, section(factor.coupling, column * size, size), g[column], size)
    variance = self_covariance
    for column in range(factor.drift_count):  # Pt = t − Qa
        basis = section(factor.drift_basis, column * size, size)
        a = inner_product(basis, weights, size)
        workspace.projections[column] = a
        subtract_multiple(weights, basis, a, size)
        variance = add_product(variance, g[column], scale * g[column] - 2.0 * a)
    return variance


@inline
def add_drift_weights(factor: Factor, workspace: Workspace) -> None:
    """Replace M⁻¹Pt by the weights λ."""
    size = factor.size
    weights = workspace.weights
    g = workspace.drift
    for column in range(factor.drift_count):  # λ = M⁻¹Pt + Qg
        basis = section(factor.drift_basis, column * size, size)
        subtract_multiple(weights, basis, 0.0 - g[column], size)


@inline
def is_nearly_exact(targets: TargetArrays, factor: Factor, variance: Lanes) -> bool:
    """Whether any lane's variance is so small that its cell may be on a sample."""
    return targets.is_exact and bits_at_most(variance / factor.scale[0], _ZERO_VARIANCE) != 0


@inline
def honour_samples(
    samples: SampleArrays, factor: Factor, centre: Place, weights: Rows, variance: Lanes
) -> Lanes:
    """Where a cell is on a sample, give it all the weight. Returns its place, or NO_SAMPLE."""
    chosen = splat(NO_SAMPLE)
    for j in range(factor.size):
        square = squared_distance_to(samples, factor, j, centre)
        square_if_dominant = if_at_most(weights[j], _DOMINANT_WEIGHT, 1.0, square)
        chosen = if_at_most(square_if_dominant, 0.0, j, chosen)
    chosen = if_at_most(variance / factor.scale[0], _ZERO_VARIANCE, chosen, NO_SAMPLE)
    for j in range(factor.size):
        exact_weight = if_at_most(absolute(chosen - splat(j)), 0.0, 1.0, 0.0)
        weights[j] = if_at_most(chosen, NO_SAMPLE, weights[j], exact_weight)
    return chosen


@inline
def _estimate(factor: Factor, weights: Rows, weights_sum_to_one: bool) -> Lanes:
    """λᵀz as `sum_one_column` gives it, to the bit, without the weights ever leaving the cache."""
    anchor = splat(0.0)
    if weights_sum_to_one:
        anchor = factor.values[0]
        for j in range(factor.size):
            anchor = if_at_most(absolute(weights[j] - 1.0), 0.0, factor.values[j], anchor)
    total = splat(0.0)
    for j in range(factor.size):
        total = add_product(total, weights[j], factor.values[j] - anchor)
    return total + anchor


@inline
def _lagrange_terms(factor: Factor, workspace: Workspace) -> Rows:
    """The terms −Fμ = −Q(a − Bᵀλ − cg), which have the variogram form's sign. They replace k."""
    size = factor.size
    terms = workspace.covariances
    for j in range(size):
        terms[j] = 0.0
    for column in range(factor.drift_count):
        coupling = section(factor.coupling, column * size, size)
        coupled = inner_product(coupling, workspace.weights, size)
        multiplier = workspace.projections[column] - coupled
        multiplier -= factor.scale[0] * workspace.drift[column]
        subtract_multiple(terms, section(factor.drift_basis, column * size, size), multiplier, size)
    return terms


@inline
def write_status(
    factor: Factor, cells: Integers, status: Integers, relative_variance: Lanes, unmet_bits: int
) -> None:
    """Flag each lane's cell, by its factor, its variance over c, and its constraints."""
    unstable_bits = bits_at_most(1.0, factor.is_unstable[0])
    unstable_bits |= ~bits_at_most(_NEGATIVE_VARIANCE, relative_variance)
    deficient_bits = bits_at_most(1.0, factor.dependent_count[0])
    for lane in range(LANES):
        bit = 1 << lane
        code = OK
        if unmet_bits & bit:
            code = SINGULAR
        elif unstable_bits & bit:
            code = UNSTABLE
        elif deficient_bits & bit:
            code = REGULARIZED
        status[cells[lane]] = code
