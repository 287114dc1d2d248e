"""The solver's loop for patches: large neighbourhoods, each of which serves many cells.

Eight patches are factorised at a time, one in each lane, as small neighbourhoods are. Then each
factor in turn is shared by all the lanes, which now hold eight of its cells.

The estimate comes from the dual form, which needs no weights. With the symbols of `left_hand_side`
and `right_hand_side`, and z the values,

    λᵀz = αᵀk + βᵀg,    where α = M⁻¹Pz and β = Qᵀz − Bᵀα.

A cell then costs n covariances. Its variance costs one triangular solve, and its weights another.
"""

import numpy as np

from xkrige.kernels.arguments import (
    NeighbourhoodArrays,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
)
from xkrige.kernels.buffers import (
    ROW_BLOCK,
    CellRuns,
    Factor,
    LaneIndices,
    PatchBuffers,
    Workspace,
    drift_column_count,
    dual_row_count,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
)
from xkrige.kernels.cholesky import (
    back_substitute,
    forward_substitute,
    inner_product,
    subtract_multiple,
)
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place
from xkrige.kernels.left_hand_side import squared_distance_to
from xkrige.kernels.pointers import (
    Floats,
    Integers,
    Rows,
    ahead,
    gather,
    interleaved,
    numbers_of,
    raw,
    scatter,
    section,
    shared,
)
from xkrige.kernels.right_hand_side import (
    cell_centres,
    fill_right_hand_side,
    finish_weights,
    self_covariances,
    solve_constraints,
    solve_variance,
    write_status,
    write_weights,
)
from xkrige.kernels.solver_loops import choose_runs, factorise_lanes, sort_cells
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

_NO_SAMPLE = -1.0
# A sample alone supports a drift term if its entry of the inverse, times c, is below this.
_INDISPENSABLE = 1e-12


@kernel
def sort_by_patch(patch_of_cell: np.ndarray, bounds: np.ndarray, cells: np.ndarray) -> None:
    """Sort the cells by counting. `bounds` starts as zeros; see `sort_cells`."""
    sort_cells(raw(patch_of_cell), len(patch_of_cell), raw(bounds), len(bounds), raw(cells))


@kernel
def solve_patches(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    values: np.ndarray,
    solution_arrays: SolutionArrays,
    buffer_arrays: PatchBuffers,
) -> None:
    """Solve a run of cells for each patch, for values of shape (samples, columns).

    The solution's estimate has the shape (columns, cells).
    """
    samples = raw(sample_arrays)
    targets = raw(target_arrays)
    runs = raw(run_arrays)
    solution = raw(solution_arrays)
    buffers = raw(buffer_arrays)
    all_members = raw(neighbourhood_arrays).members
    size = solution.width
    drift_count = drift_column_count(samples)
    lanes: LaneIndices = lay_out_indices(buffers.indices)
    factors = lay_out_factor(interleaved(buffers.factors), size, drift_count)
    factor = lay_out_factor(shared(buffers.one_factor), size, drift_count)
    workspace = lay_out_workspace(interleaved(buffers.workspace), size, drift_count)
    columns = (raw(values), values.shape[1], len(solution_arrays.status))
    run_count = len(run_arrays.starts)
    for first_run in range(0, run_count, LANES):
        choose_runs(runs, first_run, run_count, size, lanes)
        factorise_lanes(samples, targets, factors, all_members, lanes, workspace)
        for run in range(first_run, min(first_run + LANES, run_count)):
            for row in range(len(buffer_arrays.one_factor)):
                buffers.one_factor[row] = buffers.factors[row * LANES + run - first_run]
            members = section(all_members, runs.neighbourhoods[run] * size, size)
            _solve_duals(samples, factor, members, columns, lanes.samples, buffers.duals)
            cells = section(runs.cells, runs.starts[run], runs.lengths[run])
            for first in range(0, runs.lengths[run], LANES):
                for lane in range(LANES):  # Lanes past the end repeat a cell.
                    lanes.cells[lane] = cells[min(first + lane, runs.lengths[run] - 1)]
                _solve_cells(
                    samples,
                    targets,
                    factor,
                    members,
                    columns,
                    buffers.duals,
                    lanes,
                    solution,
                    workspace,
                )


# The values, the number of their columns, and the number of cells.
_Columns = tuple[Floats, int, int]


@step
def _solve_duals(
    samples: SampleArrays,
    factor: Factor,
    members: Integers,
    columns: _Columns,
    lane_columns: Integers,
    duals: Floats,
) -> None:
    """Write α, β and the anchor for every column of the values, with a column in each lane.

    Under one unknown mean, the first sample's value is an anchor that is taken off all the
    others. Constant data then have α = β = 0, and come back exactly.
    """
    values, column_count, _ = columns
    size = factor.size
    row_count = dual_row_count(size, factor.drift_count)
    for first in range(0, column_count, LANES):
        for lane in range(LANES):
            lane_columns[lane] = min(first + lane, column_count - 1)
        alpha = section(interleaved(duals), first // LANES * row_count, row_count)
        beta = ahead(alpha, size)
        anchor = splat(0.0)
        if samples.constant_count == 1:
            anchor = gather(values, lane_columns, 1, members[0] * column_count)
        beta[factor.drift_count] = anchor
        for j in range(size):
            alpha[j] = 0.0
            if members[j] >= 0:
                alpha[j] = gather(values, lane_columns, 1, members[j] * column_count) - anchor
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


@inline
def _solve_cells(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    members: Integers,
    columns: _Columns,
    duals: Floats,
    lanes: LaneIndices,
    solution: SolutionArrays,
    workspace: Workspace,
) -> None:
    """Write out what was asked for, for one cell in each lane."""
    cells = lanes.cells
    centre = cell_centres(targets, cells)
    if targets.leaves_one_out:
        _fill_unit_vectors(targets, factor, members, cells, workspace)
    else:
        fill_right_hand_side(samples, targets, factor, lanes, centre, workspace)
    unmet_bits = solve_constraints(targets, factor, workspace.drift)
    _write_estimates(factor, columns, duals, cells, solution, workspace)
    if targets.leaves_one_out:
        inverse_entry = 0.0 - solve_variance(factor, workspace, splat(0.0))
        scatter(solution.variance, cells, 1, inverse_entry)
        unmet_bits = bits_at_most(inverse_entry * factor.scale[0], _INDISPENSABLE)
    elif solution.has_variance:
        variance = solve_variance(factor, workspace, self_covariances(targets, lanes))
        scatter(solution.variance, cells, 1, maximum(variance, 0.0))
        if solution.has_weights or solution.has_estimate_covariance or solution.has_lagrange_terms:
            finish_weights(factor, workspace)
            write_weights(factor, cells, solution, workspace)
    # The status comes from the factor alone, so that leaving out the variance changes no estimate.
    write_status(factor, cells, solution.status, splat(0.0), unmet_bits)
    if targets.is_exact and _may_be_on_a_sample(samples, factor, workspace):
        workspace.weights[0] = _sample_under(samples, factor, centre)
        places = numbers_of(workspace.weights)
        for lane in range(LANES):
            if places[lane] >= 0:
                _honour(
                    samples, targets, members, columns, solution, cells[lane], int(places[lane])
                )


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
    columns: _Columns,
    duals: Floats,
    cells: Integers,
    solution: SolutionArrays,
    workspace: Workspace,
) -> None:
    _, column_count, cell_count = columns
    row_count = dual_row_count(factor.size, factor.drift_count)
    for column in range(column_count):
        alpha = ahead(duals, column // LANES * row_count * LANES + column % LANES)
        beta = ahead(alpha, factor.size * LANES)
        total = _dual_product(alpha, workspace.covariances, factor.size)
        for term in range(factor.drift_count):
            total = add_product(total, workspace.drift[term], beta[term * LANES])
        if solution.weights_sum_to_one:
            total += beta[factor.drift_count * LANES]
        scatter(ahead(solution.estimate, column * cell_count), cells, 1, total)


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
def _may_be_on_a_sample(samples: SampleArrays, factor: Factor, workspace: Workspace) -> bool:
    """A quick test, from the distances that the covariances left behind."""
    if samples.variable_count > 1:  # Only the last variable's are left.
        return True
    distances = workspace.lags.distances
    nearest = splat(HUGE)
    for j in range(0, factor.size, ROW_BLOCK):
        first_pair = minimum(distances[j], distances[j + 1])
        second_pair = minimum(distances[j + 2], distances[j + 3])
        nearest = minimum(nearest, minimum(first_pair, second_pair))
    return bits_at_most(nearest, 0.0) != 0


@inline
def _sample_under(samples: SampleArrays, factor: Factor, centre: Place) -> Lanes:
    """The place of the primary sample that each cell is on, if that has no error."""
    place = splat(_NO_SAMPLE)
    for j in range(samples.variable_starts[1]):
        square = squared_distance_to(samples, factor, j, centre)
        objections = square + factor.error_variances[j] + (1.0 - factor.is_present[j])
        place = if_at_most(objections, 0.0, j, place)
    return place


@inline
def _honour(
    samples: SampleArrays,
    targets: TargetArrays,
    members: Integers,
    columns: _Columns,
    solution: SolutionArrays,
    cell: int,
    place: int,
) -> None:
    """Give a cell the sample that it is on, to the last bit, unless their covariates differ."""
    values, column_count, cell_count = columns
    sample = members[place]
    count = samples.covariate_count
    for index in range(count):
        if samples.covariates[sample * count + index] != targets.covariates[cell * count + index]:
            return
    for column in range(column_count):
        solution.estimate[column * cell_count + cell] = values[sample * column_count + column]
    solution.variance[cell] = 0.0
    if solution.has_weights:
        for j in range(solution.width):
            solution.weights[cell * solution.width + j] = 1.0 if j == place else 0.0
