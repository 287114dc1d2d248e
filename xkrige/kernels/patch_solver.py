"""The solver's loop for small patches, each of which serves many cells.

Eight patches are factorised at a time, one in each lane, as small neighbourhoods are. Then each
factor in turn is shared by all the lanes, which now hold its cells: see `shared_factor`.
"""

import numpy as np

from xkrige.kernels.arguments import (
    NeighbourhoodArrays,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
)
from xkrige.kernels.buffers import (
    CellRuns,
    LaneIndices,
    drift_column_count,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
)
from xkrige.kernels.compiling import inline, rolled_kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import (
    Floats,
    Integers,
    Rows,
    ahead,
    interleaved,
    raw,
    scatter_square,
    section,
    shared,
)
from xkrige.kernels.references import referenced
from xkrige.kernels.shared_buffers import SharedBuffers, ValueTable
from xkrige.kernels.shared_factor import solve_dual, solve_duals, solve_run
from xkrige.kernels.solver_loops import choose_runs, factorise_lanes


@rolled_kernel
def solve_patches(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    value_arrays: ValueTable,
    solution_arrays: SolutionArrays,
    buffer_arrays: SharedBuffers,
    lane_buffer: np.ndarray,
) -> None:
    """Solve a run of cells for each patch.

    `lane_buffer` is for the factors of eight, and has the size of the buffers' own `factor`.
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
    factors = referenced(lay_out_factor(interleaved(raw(lane_buffer)), size, drift_count))
    row_count = len(lane_buffer) // LANES
    workspace = referenced(lay_out_workspace(interleaved(buffers.workspace), size, drift_count))
    # A single column of values came with the samples, and has its dual form in each patch's lane.
    has_one_column = samples.has_values and values.column_count == 1
    run_count = len(run_arrays.starts)
    for first_run in range(0, run_count, LANES):
        choose_runs(runs, first_run, run_count, size, lanes)
        factorise_lanes(samples, targets, factors, all_members, lanes, workspace)
        if has_one_column:
            for j in range(size):
                interleaved(buffers.duals)[j] = factors.values[j]
            solve_dual(samples, factors, interleaved(buffers.duals))
        _separate(interleaved(raw(lane_buffer)), row_count, buffers.factor, lanes.samples)
        for lane in range(min(LANES, run_count - first_run)):
            own_rows = section(shared(buffers.factor), lane * row_count, row_count)
            factor = referenced(lay_out_factor(own_rows, size, drift_count))
            run = first_run + lane
            members = section(all_members, runs.neighbourhoods[run] * size, size)
            if not has_one_column:
                solve_duals(samples, factor, members, values, lanes.samples, buffers.duals)
            cells = section(runs.cells, runs.starts[run], runs.lengths[run])
            solve_run(
                samples,
                targets,
                factor,
                members,
                values,
                ahead(buffers.duals, lane if has_one_column else 0),
                (cells, runs.lengths[run]),
                solution,
                buffers,
            )


@inline
def _separate(rows: Rows, row_count: int, separate: Floats, starts: Integers) -> None:
    """Copy the numbers of each lane in turn. The number of rows is a multiple of the lanes'."""
    for lane in range(LANES):
        starts[lane] = lane * row_count
    for row in range(0, row_count, LANES):
        scatter_square(ahead(separate, row), starts, ahead(rows, row))
