"""The loop that drives the solver over many small neighbourhoods, eight at a time.

It solves the kriging system Kλ + Fμ = k, Fᵀλ = f, for the weights λ and the kriging variance
σ² = C₀ − λᵀk − μᵀf. `left_hand_side` and `right_hand_side` have the symbols and the algebra.
"""

import numpy as np

from xkrige.kernels.arguments import NeighbourhoodArrays, SampleArrays, SolutionArrays, TargetArrays
from xkrige.kernels.buffers import (
    MAX_RUN_LENGTH,
    CellRuns,
    Factor,
    LaneIndices,
    RunCounters,
    Workspace,
    drift_column_count,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
    padded_size,
)
from xkrige.kernels.cholesky import factorise
from xkrige.kernels.compiling import inline, kernel, rolled_kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.lane_geometry import gather_points
from xkrige.kernels.left_hand_side import (
    PIVOT_FLOOR,
    assemble,
    check_condition,
    collect_samples,
    sample_place,
)
from xkrige.kernels.local_frames import in_local_frames
from xkrige.kernels.pointers import (
    Integers,
    interleaved,
    prefetch,
    raw,
    section,
)
from xkrige.kernels.references import referenced
from xkrige.kernels.right_hand_side import solve_cells


@inline
def sort_cells(
    of_cell: Integers, cell_count: int, bounds: Integers, bound_count: int, cells: Integers
) -> None:
    """Sort the cells by their neighbourhood n, whose cells then start at ``bounds[n]``.

    It is counted at n + 2. After the running sum its cells start at entry n + 1, and after they
    are placed they start at entry n. Those with none, −1, thus come first.
    """
    for cell in range(cell_count):
        bounds[of_cell[cell] + 2] += 1
    for index in range(2, bound_count):
        bounds[index] += bounds[index - 1]
    for cell in range(cell_count):
        index = of_cell[cell] + 1
        cells[bounds[index]] = cell
        bounds[index] += 1


@kernel
def sort_by_neighbourhood(of_cell: np.ndarray, bounds: np.ndarray, cells: np.ndarray) -> None:
    """Sort the cells by counting. `bounds` starts as zeros; see `sort_cells`."""
    sort_cells(raw(of_cell), len(of_cell), raw(bounds), len(bounds), raw(cells))


@kernel
def arrange_runs(neighbourhood_of_cell: np.ndarray, counters: RunCounters, runs: CellRuns) -> int:
    """Sort the cells by neighbourhood, and their runs by length. Returns the number of runs."""
    bounds = counters.by_neighbourhood
    next_run = counters.by_length
    cell_count = len(neighbourhood_of_cell)
    sort_cells(raw(neighbourhood_of_cell), cell_count, raw(bounds), len(bounds), raw(runs.cells))
    for neighbourhood in range(len(bounds) - 2):
        full_runs, rest = divmod(bounds[neighbourhood + 1] - bounds[neighbourhood], MAX_RUN_LENGTH)
        next_run[MAX_RUN_LENGTH] += full_runs
        next_run[rest] += 1

    run_count = 0
    for length in range(MAX_RUN_LENGTH, 0, -1):
        runs_of_length = next_run[length]
        next_run[length] = run_count
        run_count += runs_of_length
    for neighbourhood in range(len(bounds) - 2):
        stop = bounds[neighbourhood + 1]
        for start in range(bounds[neighbourhood], stop, MAX_RUN_LENGTH):
            length = min(MAX_RUN_LENGTH, stop - start)
            run = next_run[length]
            runs.starts[run] = start
            runs.lengths[run] = length
            runs.neighbourhoods[run] = neighbourhood
            next_run[length] += 1
    return run_count


@rolled_kernel
def solve_local(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    solution_arrays: SolutionArrays,
    factor_buffer: np.ndarray,
    is_factorised: bool,
    workspace_buffer: np.ndarray,
    index_buffer: np.ndarray,
) -> None:
    """Factorise M = LLᵀ for eight runs at a time, and solve Kλ + Fμ = k, Fᵀλ = f for their cells.

    Where there is only one neighbourhood, the buffer may hold its factor from an earlier call.
    """
    samples = referenced(raw(sample_arrays))
    targets = referenced(raw(target_arrays))
    neighbourhoods = raw(neighbourhood_arrays)
    runs = raw(run_arrays)
    solution = referenced(raw(solution_arrays))
    lanes: LaneIndices = lay_out_indices(raw(index_buffer))
    drift_count = drift_column_count(samples)
    run_count = len(run_arrays.starts)
    for first_run in range(0, run_count, LANES):
        choose_runs(runs, first_run, run_count, solution.width, lanes)
        size = 0
        for lane in range(LANES):
            size = max(size, neighbourhoods.sizes[runs.neighbourhoods[lanes.runs[lane]]])
        size = solution.width if is_factorised else padded_size(size)
        factor = referenced(lay_out_factor(interleaved(raw(factor_buffer)), size, drift_count))
        workspace = referenced(
            lay_out_workspace(interleaved(raw(workspace_buffer)), size, drift_count)
        )
        if not is_factorised:
            next_runs = (first_run + LANES, min(first_run + 2 * LANES, run_count))
            _prefetch_runs(targets, neighbourhoods.members, runs, next_runs, solution.width)
            factorise_lanes(samples, targets, factor, neighbourhoods.members, lanes, workspace)
        for position in range(runs.lengths[first_run]):
            for lane in range(LANES):  # A shorter run repeats its last cell.
                run = lanes.runs[lane]
                last = runs.lengths[run] - 1
                lanes.cells[lane] = runs.cells[runs.starts[run] + min(position, last)]
            solve_cells(samples, targets, factor, lanes, solution, workspace)


@inline
def _prefetch_runs(
    targets: TargetArrays, members: Integers, runs: CellRuns, which: tuple[int, int], width: int
) -> None:
    """Runs are sorted by length, so the CPU cannot guess where their samples and cells are."""
    for run in range(which[0], which[1]):
        row = section(members, runs.neighbourhoods[run] * width, width)
        prefetch(row, 0)
        prefetch(row, width >> 1)
        prefetch(row, width - 1)
        for position in range(runs.starts[run], runs.starts[run] + runs.lengths[run]):
            prefetch(targets.points, 3 * runs.cells[position] + 1)


@inline
def choose_runs(
    runs: CellRuns, first_run: int, run_count: int, width: int, lanes: LaneIndices
) -> None:
    """Give each lane a run. Lanes past the end repeat one, which writes the same answers again."""
    for lane in range(LANES):
        run = min(first_run + lane, run_count - 1)
        lanes.runs[lane] = run
        lanes.member_starts[lane] = runs.neighbourhoods[run] * width
        lanes.cells[lane] = runs.cells[runs.starts[run]]


@inline
def factorise_lanes(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    members: Integers,
    lanes: LaneIndices,
    workspace: Workspace,
) -> None:
    """Build and factorise M = LLᵀ for the neighbourhood of each lane's run."""
    collect_samples(samples, factor, members, lanes)
    if targets.in_local_frames:
        express_in_frames(factor, targets, lanes.cells)
    assemble(samples, factor, workspace)
    smallest_pivot = factorise(factor.matrix, factor.size, factor.scale[0] * PIVOT_FLOOR)
    check_condition(factor, smallest_pivot, workspace.weights)


@inline
def express_in_frames(factor: Factor, targets: TargetArrays, cells: Integers) -> None:
    """Replace the samples' points by their offsets east, north and up from each lane's origin."""
    origin = gather_points(targets.origins, cells)
    for j in range(factor.size):
        x, y, z, fourth, _ = in_local_frames(targets, cells, origin, sample_place(factor, j))
        factor.points[3 * j] = x
        factor.points[3 * j + 1] = y
        factor.points[3 * j + 2] = z
        factor.fourth_coordinates[j] = fourth
