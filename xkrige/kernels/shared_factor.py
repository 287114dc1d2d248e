"""Many cells that share one factor: those of a patch, or of one system of all the samples.

All the lanes read the same factor, and each holds a cell. Several vectors of cells wait in slots,
and are then substituted together.

The estimate comes from the dual form, which needs no weights. With the symbols of `left_hand_side`
and `right_hand_side`, and z the values,

    λᵀz = αᵀk + βᵀg,    where α = M⁻¹Pz and β = Qᵀz − Bᵀα.

A cell then costs n covariances. Its variance costs one triangular solve, and its weights another.
"""

from typing import TypeAlias

from xkrige.kernels.arguments import SampleArrays, SolutionArrays, TargetArrays
from xkrige.kernels.buffers import (
    ROW_BLOCK,
    Factor,
    Lags,
    LaneIndices,
    Workspace,
    WorkspaceParts,
    lay_out_indices,
    lay_out_workspace,
)
from xkrige.kernels.cholesky import (
    back_substitute,
    forward_substitute,
    inner_product,
    subtract_multiple,
)
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place
from xkrige.kernels.large_cholesky import back_substitute_all, forward_substitute_all
from xkrige.kernels.left_hand_side import squared_distance_to
from xkrige.kernels.pointers import (
    Floats,
    Integers,
    Rows,
    ahead,
    gather,
    interleaved,
    numbers_of,
    scatter,
    section,
)
from xkrige.kernels.references import referenced
from xkrige.kernels.right_hand_side import (
    NO_SAMPLE,
    add_drift_weights,
    cell_centres,
    fill_right_hand_side,
    honour_samples,
    is_nearly_exact,
    project_right_hand_side,
    self_covariances,
    solve_constraints,
    write_status,
    write_weights,
)
from xkrige.kernels.shared_buffers import (
    SharedBuffers,
    Slot,
    ValueTable,
    dual_row_count,
    slot_of,
    slot_weights,
)
from xkrige.kernels.vectors import (
    HUGE,
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    minimum,
    ones_at,
    splat,
)

# Some cells, and their number.
Run: TypeAlias = tuple[Integers, int]

# A sample alone supports a drift term if its entry of the inverse, times c, is below this.
_INDISPENSABLE = 1e-12


@step
def solve_duals(
    samples: SampleArrays,
    factor: Factor,
    members: Integers,
    values: ValueTable,
    lane_columns: Integers,
    duals: Floats,
) -> None:
    """Write the dual form of every column of the values, with a column in each lane."""
    row_count = dual_row_count(factor.size, factor.drift_count)
    for first in range(0, values.column_count, LANES):
        for lane in range(LANES):
            lane_columns[lane] = min(first + lane, values.column_count - 1)
        dual = section(interleaved(duals), first // LANES * row_count, row_count)
        for j in range(factor.size):
            row = max(members[j], 0)
            dual[j] = gather(values.values, lane_columns, 1, row * values.column_count)
        solve_dual(samples, factor, dual)


@inline
def solve_dual(samples: SampleArrays, factor: Factor, alpha: Rows) -> None:
    """Replace the values z by α, and write β and the anchor after it.

    Under one unknown mean, the first sample's value is an anchor that is taken off all the
    others. Constant data then have α = β = 0, and come back exactly.
    """
    size = factor.size
    beta = ahead(alpha, size)
    anchor = alpha[0] if samples.constant_count == 1 else splat(0.0)
    beta[factor.drift_count] = anchor
    for j in range(size):
        alpha[j] = if_at_most(factor.is_present[j], 0.0, 0.0, alpha[j] - anchor)
    for column in range(factor.drift_count):
        basis = section(factor.drift_basis, column * size, size)
        beta[column] = inner_product(basis, alpha, size)
        subtract_multiple(alpha, basis, beta[column], size)
    forward_substitute(factor.matrix, size, alpha)
    back_substitute(factor.matrix, size, alpha)
    for column in range(factor.drift_count):
        # Round-off leaves α a part along Q, which a large k would magnify.
        basis = section(factor.drift_basis, column * size, size)
        subtract_multiple(alpha, basis, inner_product(basis, alpha, size), size)
    for column in range(factor.drift_count):
        coupling = section(factor.coupling, column * size, size)
        beta[column] -= inner_product(coupling, alpha, size)


@step
def solve_run(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    members: Integers,
    values: ValueTable,
    duals: Floats,
    run: Run,
    solution: SolutionArrays,
    buffers: SharedBuffers,
) -> None:
    """Write out what was asked for, for some cells. The estimate has the shape (columns, cells).

    A patch's status comes from its factor alone, so that the variance can be left out. Any other
    system is judged by the variance too, as a small neighbourhood is.
    """
    size = factor.size
    drift_count = factor.drift_count
    lanes: LaneIndices = lay_out_indices(buffers.indices)
    lags = lay_out_workspace(interleaved(buffers.workspace), size, drift_count).lags
    vectors = slot_weights(buffers, size, drift_count)
    needs_variance = solution.has_variance or targets.leaves_one_out or not targets.are_patches
    for first in range(0, run[1], buffers.slot_count * LANES):
        count = min(buffers.slot_count, (run[1] - first + LANES - 1) // LANES)
        for index in range(count):
            slot = slot_of(buffers, index, size, drift_count)
            workspace = referenced(_workspace_of(slot, lags))
            _choose_cells(run, first + index * LANES, lanes.cells)
            own_covariance = _begin(samples, targets, factor, members, lanes, slot, workspace)
            _write_estimates(factor, values, duals, lanes.cells, solution, workspace)
            if needs_variance:
                slot.variance[0] = project_right_hand_side(factor, workspace, own_covariance)
        needs_weights = False
        if needs_variance:
            forward_substitute_all(factor.matrix, size, vectors, count)
            may_be_exact = _finish_variances(targets, factor, buffers, count)
            needs_weights = _wants_weights(targets, solution) or (
                may_be_exact and not targets.are_patches
            )
        if needs_weights:
            back_substitute_all(factor.matrix, size, vectors, count)
        for index in range(count):
            slot = slot_of(buffers, index, size, drift_count)
            _choose_cells(run, first + index * LANES, lanes.cells)
            if needs_weights:
                workspace = referenced(_workspace_of(slot, lags))
                _finish_weights(samples, targets, factor, lanes.cells, solution, slot, workspace)
            _write_variances(targets, factor, lanes.cells, solution, slot)
            if bits_at_most(0.0, slot.sample_under[0]):
                _return_samples(samples, targets, members, values, lanes.cells, solution, slot)


@inline
def _workspace_of(slot: Slot, lags: Lags) -> Workspace:
    return WorkspaceParts(
        covariances=slot.covariances,
        weights=slot.weights,
        drift=slot.drift,
        projections=slot.projections,
        lags=lags,
        end=slot.variance,
    )


@inline
def _choose_cells(run: Run, first: int, cells: Integers) -> None:
    """Lanes past the end of the run repeat a cell."""
    for lane in range(LANES):
        cells[lane] = run[0][min(first + lane, run[1] - 1)]


@inline
def _wants_weights(targets: TargetArrays, solution: SolutionArrays) -> bool:
    is_asked = solution.has_weights or solution.has_estimate_covariance
    return (is_asked or solution.has_lagrange_terms) and not targets.leaves_one_out


@inline
def _begin(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    members: Integers,
    lanes: LaneIndices,
    slot: Slot,
    workspace: Workspace,
) -> Lanes:
    """Write k and g to the slot, and what else is known before any substitution. Returns C₀."""
    centre = cell_centres(targets, lanes.cells)
    own_covariance = splat(0.0)
    if targets.leaves_one_out:
        _fill_unit_vectors(targets, factor, members, lanes.cells, workspace)
    else:
        fill_right_hand_side(samples, targets, factor, lanes, centre, workspace)
        own_covariance = self_covariances(targets, lanes)
    slot.is_unmet[0] = ones_at(solve_constraints(targets, factor, slot.drift))
    slot.sample_under[0] = NO_SAMPLE
    if targets.are_patches and targets.is_exact and _may_be_on_a_sample(factor, workspace):
        slot.sample_under[0] = _sample_under(samples, factor, centre)
    return own_covariance


@inline
def _finish_variances(
    targets: TargetArrays, factor: Factor, buffers: SharedBuffers, count: int
) -> bool:
    """Take |L⁻¹Pt|² off each variance. Returns whether any cell may be on a sample."""
    may_be_exact = False
    for index in range(count):
        slot = slot_of(buffers, index, factor.size, factor.drift_count)
        slot.variance[0] -= inner_product(slot.weights, slot.weights, factor.size)
        may_be_exact |= is_nearly_exact(targets, factor, slot.variance[0])
    return may_be_exact


@inline
def _finish_weights(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    cells: Integers,
    solution: SolutionArrays,
    slot: Slot,
    workspace: Workspace,
) -> None:
    add_drift_weights(factor, workspace)
    variance = slot.variance[0]
    if not targets.are_patches and is_nearly_exact(targets, factor, variance):
        centre = cell_centres(targets, cells)
        slot.sample_under[0] = honour_samples(samples, factor, centre, slot.weights, variance)
    write_weights(factor, cells, solution, workspace)


@inline
def _write_variances(
    targets: TargetArrays, factor: Factor, cells: Integers, solution: SolutionArrays, slot: Slot
) -> None:
    """Write each cell's status too."""
    variance = slot.variance[0]
    unmet_bits = bits_at_most(1.0, slot.is_unmet[0])
    relative_variance = splat(0.0)
    if not targets.are_patches:
        variance = if_at_most(slot.sample_under[0], NO_SAMPLE, variance, 0.0)
        relative_variance = variance / factor.scale[0]
    if targets.leaves_one_out:
        inverse_entry = 0.0 - variance
        scatter(solution.variance, cells, 1, inverse_entry)
        unmet_bits = bits_at_most(inverse_entry * factor.scale[0], _INDISPENSABLE)
    elif solution.has_variance or not targets.are_patches:
        scatter(solution.variance, cells, 1, maximum(variance, 0.0))
    write_status(factor, cells, solution.status, relative_variance, unmet_bits)


@inline
def _fill_unit_vectors(
    targets: TargetArrays, factor: Factor, members: Integers, cells: Integers, workspace: Workspace
) -> None:
    """With k = eᵢ and f = 0, the estimate is αᵢ and the variance is −Aᵢᵢ; see `leave_one_out`."""
    withheld = gather(targets.withheld, cells, 1, 0)
    for j in range(factor.size):
        is_withheld = bits_at_most(absolute(withheld - float(members[j])), 0.0)
        workspace.covariances[j] = ones_at(is_withheld) * factor.is_present[j]
    for column in range(factor.drift_count):
        workspace.drift[column] = 0.0


@inline
def _write_estimates(
    factor: Factor,
    values: ValueTable,
    duals: Floats,
    cells: Integers,
    solution: SolutionArrays,
    workspace: Workspace,
) -> None:
    row_count = dual_row_count(factor.size, factor.drift_count)
    for column in range(values.column_count):
        alpha = ahead(duals, column // LANES * row_count * LANES + column % LANES)
        beta = ahead(alpha, factor.size * LANES)
        total = _dual_product(alpha, workspace.covariances, factor.size)
        for term in range(factor.drift_count):
            total = add_product(total, workspace.drift[term], beta[term * LANES])
        if solution.weights_sum_to_one:
            total += beta[factor.drift_count * LANES]
        scatter(ahead(solution.estimate, column * values.cell_count), cells, 1, total)


@inline
def _dual_product(alpha: Floats, covariances: Rows, size: int) -> Lanes:
    """αᵀk, in four running sums so that none waits for the one before."""
    sum0 = sum1 = sum2 = sum3 = splat(0.0)
    for j in range(0, size, ROW_BLOCK):
        sum0 = add_product(sum0, covariances[j], alpha[j * LANES])
        sum1 = add_product(sum1, covariances[j + 1], alpha[(j + 1) * LANES])
        sum2 = add_product(sum2, covariances[j + 2], alpha[(j + 2) * LANES])
        sum3 = add_product(sum3, covariances[j + 3], alpha[(j + 3) * LANES])
    return (sum0 + sum1) + (sum2 + sum3)


@inline
def _may_be_on_a_sample(factor: Factor, workspace: Workspace) -> bool:
    """A quick test, from the distances that the covariances left behind."""
    distances = workspace.lags.squared_distances
    nearest = splat(HUGE)
    for j in range(0, factor.size, ROW_BLOCK):
        first_pair = minimum(distances[j], distances[j + 1])
        second_pair = minimum(distances[j + 2], distances[j + 3])
        nearest = minimum(nearest, minimum(first_pair, second_pair))
    return bits_at_most(nearest, 0.0) != 0


@inline
def _sample_under(samples: SampleArrays, factor: Factor, centre: Place) -> Lanes:
    """The place of the primary sample that each cell is on, if that has no error."""
    place = splat(NO_SAMPLE)
    for j in range(samples.variable_starts[1]):
        square = squared_distance_to(samples, factor, j, centre)
        objections = square + factor.error_variances[j] + (1.0 - factor.is_present[j])
        place = if_at_most(objections, 0.0, j, place)
    return place


@inline
def _return_samples(
    samples: SampleArrays,
    targets: TargetArrays,
    members: Integers,
    values: ValueTable,
    cells: Integers,
    solution: SolutionArrays,
    slot: Slot,
) -> None:
    """Give cells the samples that they are on, to the last bit.

    A patch has found those by their places alone, so their covariates may yet differ.
    """
    for lane in range(LANES):
        cell = cells[lane]
        place = int(numbers_of(slot.sample_under)[lane])
        if place < 0 or (
            targets.are_patches and _covariates_differ(samples, targets, members[place], cell)
        ):
            continue
        own_values = ahead(values.values, members[place] * values.column_count)
        for column in range(values.column_count):
            solution.estimate[column * values.cell_count + cell] = own_values[column]
        solution.variance[cell] = 0.0
        if solution.has_weights:
            for j in range(solution.width):
                solution.weights[cell * solution.width + j] = 1.0 if j == place else 0.0


@inline
def _covariates_differ(
    samples: SampleArrays, targets: TargetArrays, sample: int, cell: int
) -> bool:
    count = samples.covariate_count
    differ = False
    for index in range(count):
        differ |= (
            samples.covariates[sample * count + index] != targets.covariates[cell * count + index]
        )
    return differ
