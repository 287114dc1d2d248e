"""The loops that drive the solver: over many small neighbourhoods, or over a single large one."""

import numpy as np

from xkrige.kernels.arguments import NeighbourhoodArrays, SampleArrays, SolutionArrays, TargetArrays
from xkrige.kernels.buffers import (
    MAX_RUN_LENGTH,
    CellRuns,
    Factor,
    RunCounters,
    drift_column_count,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
    padded_size,
)
from xkrige.kernels.cholesky import factorise, factorise_one
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.left_hand_side import WORST_CONDITION, assemble, collect, judge
from xkrige.kernels.pointers import Pointer, gather, interleaved, raw, shared
from xkrige.kernels.right_hand_side import solve_cells
from xkrige.kernels.vectors import LANES, add_product, splat

_PIVOT_FLOOR = 0.1 / WORST_CONDITION


@kernel
def arrange_runs(set_of: np.ndarray, counters: RunCounters, runs: CellRuns) -> int:
    """Two counting sorts: cells by neighbourhood, then runs by length. Counters start at 0."""
    ends, places = counters
    for cell in range(len(set_of)):
        ends[set_of[cell] + 2] += 1  # A cell with no neighbourhood has −1.
    for index in range(2, len(ends)):
        full, rest = divmod(ends[index], MAX_RUN_LENGTH)
        places[MAX_RUN_LENGTH] += full
        places[rest] += 1
        ends[index] += ends[index - 1]
    for cell in range(len(set_of)):
        runs.cells[ends[set_of[cell] + 1]] = cell
        ends[set_of[cell] + 1] += 1
    count = 0
    for length in range(MAX_RUN_LENGTH, 0, -1):
        places[length], count = count, count + places[length]
    for index in range(len(ends) - 2):
        for start in range(ends[index], ends[index + 1], MAX_RUN_LENGTH):
            length = min(MAX_RUN_LENGTH, ends[index + 1] - start)
            place = places[length]
            runs.starts[place], runs.lengths[place], runs.neighbourhoods[place] = (
                start,
                length,
                index,
            )
            places[length] += 1
    return count


@inline
def _turn_to_frames(wanted: TargetArrays, factor: Factor, cells: Pointer) -> None:
    """Express the samples as offsets east, north and up from each lane's cell."""
    near = factor.points
    for j in range(factor.size):
        x = near[3 * j] - gather(wanted.points, cells, 3, 0)
        y = near[3 * j + 1] - gather(wanted.points, cells, 3, 1)
        z = near[3 * j + 2] - gather(wanted.points, cells, 3, 2)
        for axis in range(3):
            total = x * gather(wanted.frames, cells, 9, 3 * axis)
            total = add_product(total, y, gather(wanted.frames, cells, 9, 3 * axis + 1))
            near[3 * j + axis] = add_product(
                total, z, gather(wanted.frames, cells, 9, 3 * axis + 2)
            )


@kernel
def solve_local(
    known: SampleArrays,
    wanted: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    runs: CellRuns,
    out: SolutionArrays,
    storage: np.ndarray,
    is_factorised: bool,
    spare: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Factorise eight neighbourhoods at a time, and solve their cells.

    Where there is only one neighbourhood, `storage` may hold its factor from an earlier call.
    """
    samples, targets, plan, results = raw(known), raw(wanted), raw(runs), raw(out)
    lanes, sets, count = lay_out_indices(raw(indices)), raw(neighbourhoods), len(runs.starts)
    drift_count = drift_column_count(samples)
    for first in range(0, count, LANES):
        size = 0
        for index in range(LANES):
            # Lanes past the end repeat a run, which writes the same answers again.
            lanes.runs[index] = run = min(first + index, count - 1)
            lanes.member_starts[index] = plan.neighbourhoods[run] * results.width
            lanes.cells[index] = plan.cells[plan.starts[run]]
            size = max(size, sets.sizes[plan.neighbourhoods[run]])
        size = results.width if is_factorised else padded_size(size)
        factor = lay_out_factor(interleaved(raw(storage)), size, drift_count)
        work = lay_out_workspace(interleaved(raw(spare)), size, drift_count)
        if not is_factorised:
            collect(samples, factor, sets.members, lanes.member_starts, lanes.samples)
            if targets.in_local_frames:
                _turn_to_frames(targets, factor, lanes.cells)
            assemble(samples, factor, work)
            floor = factor.scale[0] * _PIVOT_FLOOR
            judge(factor, factorise(factor.matrix, factor.size, floor), work.weights)
        for turn in range(plan.lengths[first]):
            for index in range(LANES):
                run = lanes.runs[index]
                lanes.cells[index] = plan.cells[plan.starts[run] + min(turn, plan.lengths[run] - 1)]
            solve_cells(samples, targets, factor, lanes, results, work)


@kernel
def factorise_global(
    known: SampleArrays,
    members: np.ndarray,
    storage: np.ndarray,
    spare: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Factorise the system of all the samples into `storage`. `indices` starts as zeros."""
    samples, lanes, size = raw(known), lay_out_indices(raw(indices)), len(members)
    factor = lay_out_factor(shared(raw(storage)), size, drift_column_count(samples))
    work = lay_out_workspace(interleaved(raw(spare)), size, factor.drift_count)
    collect(samples, factor, raw(members), lanes.member_starts, lanes.samples)
    assemble(samples, factor, work)
    numbers = lay_out_factor(raw(storage), size, factor.drift_count)
    pivot = factorise_one(numbers.matrix, size, numbers.scale[0] * _PIVOT_FLOOR, raw(spare))
    judge(factor, splat(pivot), work.weights)


@kernel
def solve_global(
    known: SampleArrays,
    wanted: TargetArrays,
    out: SolutionArrays,
    storage: np.ndarray,
    spare: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Solve every cell with the factor of all the samples."""
    samples, targets, results = raw(known), raw(wanted), raw(out)
    lanes, count = lay_out_indices(raw(indices)), len(out.variance)
    factor = lay_out_factor(shared(raw(storage)), out.width, drift_column_count(samples))
    work = lay_out_workspace(interleaved(raw(spare)), out.width, factor.drift_count)
    for first in range(0, count, LANES):
        for index in range(LANES):
            lanes.cells[index] = min(first + index, count - 1)
        solve_cells(samples, targets, factor, lanes, results, work)
