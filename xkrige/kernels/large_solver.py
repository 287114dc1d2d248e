"""The solver's loop for neighbourhoods that are too large to hold eight factors in the cache.

Each is factorised alone, into rows that all the lanes share. The factor has the same bits as it
would have in a lane of its own.
"""

from xkrige.kernels.arguments import (
    NeighbourhoodArrays,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
)
from xkrige.kernels.buffers import (
    CellRuns,
    Factor,
    LaneIndices,
    Workspace,
    drift_column_count,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
)
from xkrige.kernels.compiling import inline, rolled_kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.lane_geometry import Place, gather_points
from xkrige.kernels.large_cholesky import factorise_large, find_rows
from xkrige.kernels.left_hand_side import (
    PIVOT_FLOOR,
    add_covariance_rows,
    check_condition,
    collect_samples,
    finish_matrix,
    project_out_drift,
)
from xkrige.kernels.pointers import (
    Integers,
    ahead,
    gather,
    interleaved,
    numbers_of,
    raw,
    scatter,
    scatter_square,
    section,
    shared,
)
from xkrige.kernels.references import referenced
from xkrige.kernels.shared_buffers import SharedBuffers, ValueTable, slot_weights
from xkrige.kernels.shared_factor import solve_duals, solve_run
from xkrige.kernels.solver_loops import choose_runs, express_in_frames
from xkrige.kernels.vectors import not_literal, splat


@rolled_kernel
def solve_large(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    value_arrays: ValueTable,
    solution_arrays: SolutionArrays,
    buffer_arrays: SharedBuffers,
    is_factorised: bool,
) -> None:
    """Factorise the neighbourhood of each run, and solve the run's cells.

    Where there is only one, the buffers may hold its factor and duals from an earlier call.
    """
    samples = referenced(raw(sample_arrays))
    targets = referenced(raw(target_arrays))
    runs = raw(run_arrays)
    values = raw(value_arrays)
    solution = referenced(raw(solution_arrays))
    buffers = referenced(raw(buffer_arrays))
    all_members = raw(neighbourhood_arrays).members
    size = solution.width
    drift_count = drift_column_count(samples)
    lanes: LaneIndices = lay_out_indices(buffers.indices)
    factor = referenced(lay_out_factor(shared(buffers.factor), size, drift_count))
    workspace = referenced(lay_out_workspace(interleaved(buffers.workspace), size, drift_count))
    for run in range(len(run_arrays.starts)):
        members = section(all_members, runs.neighbourhoods[run] * size, size)
        if not is_factorised:
            choose_runs(runs, run, run + 1, size, lanes)
            _factorise(samples, targets, factor, all_members, lanes, workspace, buffers)
            solve_duals(samples, factor, members, values, lanes.samples, buffers.duals)
        cells = section(runs.cells, runs.starts[run], runs.lengths[run])
        solve_run(
            samples,
            targets,
            factor,
            members,
            values,
            buffers.duals,
            (cells, runs.lengths[run]),
            solution,
            buffers,
        )


@inline
def _factorise(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    members: Integers,
    lanes: LaneIndices,
    workspace: Workspace,
    buffers: SharedBuffers,
) -> None:
    """Build and factorise M = LLᵀ for the one neighbourhood that all the lanes have."""
    collect_samples(samples, factor, members, lanes)
    if targets.in_local_frames:
        express_in_frames(factor, targets, lanes.cells)
    for variable in range(samples.variable_count):
        stop = samples.variable_starts[variable + 1]
        for top in range(samples.variable_starts[variable], stop, LANES):
            _fill_rows(samples, factor, variable, top, stop, lanes.samples, workspace)
    finish_matrix(samples, factor)
    project_out_drift(samples, factor, workspace.projections)
    vectors = slot_weights(buffers, factor.size, factor.drift_count)
    pivot_floor = factor.scale[0] * PIVOT_FLOOR
    smallest_pivot = factorise_large(
        factor.matrix, factor.size, pivot_floor, vectors, buffers.slot_count, lanes.samples
    )
    check_condition(factor, smallest_pivot, workspace.weights)


@inline
def _fill_rows(
    samples: SampleArrays,
    factor: Factor,
    variable: int,
    top: int,
    stop: int,
    indices: Integers,
    workspace: Workspace,
) -> None:
    """Write the covariances of the rows of K from `top` on, with one in each lane."""
    for lane in range(LANES):
        indices[lane] = min(top + lane, stop - 1)
    covariate_count = samples.terms.covariate_count
    for covariate in range(covariate_count):
        value = gather(numbers_of(factor.covariates), indices, covariate_count, covariate)
        workspace.lags.covariates[covariate] = value
    count = min(top + LANES, stop)
    add_covariance_rows(
        samples,
        samples.terms,
        factor,
        variable,
        _sample_places(factor, indices),
        splat(1.0),
        count,
        not_literal(0),
        not_literal(0),
        workspace.covariances,
        workspace.lags,
    )
    find_rows(top, stop, indices)
    matrix = numbers_of(factor.matrix)
    in_squares = top & -LANES
    # A shorter row spills into the first columns of the next ones, so those are written last.
    for k in range(count - 1, in_squares - 1, -1):
        scatter(ahead(matrix, k), indices, 1, workspace.covariances[k])
    for k in range(0, in_squares, LANES):
        scatter_square(ahead(matrix, k), indices, ahead(workspace.covariances, k))


@inline
def _sample_places(factor: Factor, indices: Integers) -> Place:
    x, y, z = gather_points(numbers_of(factor.points), indices)
    fourth = gather(numbers_of(factor.fourth_coordinates), indices, 1, 0)
    return x, y, z, fourth, gather(numbers_of(factor.times), indices, 1, 0)
