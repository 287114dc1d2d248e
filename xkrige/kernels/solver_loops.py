"""The loops that drive the solver: over many small neighbourhoods, or over a single large one."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.cholesky import factorise, factorise_one
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.left_hand_side import (
    SCALE,
    WORST_CONDITION,
    Factor,
    Known,
    assemble,
    collect,
    judge,
    lay_out,
)
from xkrige.kernels.pointers import Pointer, ahead, gather, interleaved, raw, shared
from xkrige.kernels.right_hand_side import Solution, Wanted, solve_cells
from xkrige.kernels.vectors import LANES, add_product, splat

# The most cells that one factor serves. A popular neighbourhood is factorised again for each
# such run, which costs little and keeps all the lanes busy.
LONGEST_RUN = 64
_PIVOT_FLOOR = 0.1 / WORST_CONDITION


class Runs(NamedTuple):
    """Runs of cells that share a neighbourhood, longest first so that lanes finish together."""

    cells: Pointer
    starts: Pointer
    lengths: Pointer
    sets: Pointer


def spare_rows(size: int, columns: int) -> int:
    return 5 * size + 2 * columns


@kernel
def arrange_runs(set_of: np.ndarray, ends: np.ndarray, places: np.ndarray, runs: Runs) -> int:
    """Two counting sorts: cells by neighbourhood, then runs by length. Counters start at 0."""
    for cell in range(len(set_of)):
        ends[set_of[cell] + 2] += 1  # A cell with no neighbourhood has −1.
    for index in range(2, len(ends)):
        full, rest = divmod(ends[index], LONGEST_RUN)
        places[LONGEST_RUN] += full
        places[rest] += 1
        ends[index] += ends[index - 1]
    for cell in range(len(set_of)):
        runs.cells[ends[set_of[cell] + 1]] = cell
        ends[set_of[cell] + 1] += 1
    count = 0
    for length in range(LONGEST_RUN, 0, -1):
        places[length], count = count, count + places[length]
    for index in range(len(ends) - 2):
        for start in range(ends[index], ends[index + 1], LONGEST_RUN):
            length = min(LONGEST_RUN, ends[index + 1] - start)
            place = places[length]
            runs.starts[place], runs.lengths[place], runs.sets[place] = start, length, index
            places[length] += 1
    return count


@inline
def _turn_to_frames(wanted: Wanted, factor: Factor, cells: Pointer) -> None:
    """Express the samples as offsets east, north and up from each lane's cell."""
    near = factor.near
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
    known: Known, wanted: Wanted, members: np.ndarray, sizes: np.ndarray, runs: Runs, count: int,
    out: Solution, room: np.ndarray, is_factorised: bool, spare: np.ndarray, indices: np.ndarray,
) -> None:  # fmt: skip
    """Factorise eight neighbourhoods at a time, and solve their cells.

    Where there is only one neighbourhood, `room` may hold its factor from an earlier call.
    """
    samples, targets, plan, results = raw(known), raw(wanted), raw(runs), raw(out)
    work, cells = interleaved(raw(spare)), raw(indices)
    chosen, sets = ahead(cells, 2 * LANES), ahead(cells, 3 * LANES)
    for first in range(0, count, LANES):
        size = 0
        for index in range(LANES):
            # Lanes past the end repeat a run, which writes the same answers again.
            chosen[index] = run = min(first + index, count - 1)
            sets[index] = plan.sets[run] * results.width
            cells[index] = plan.cells[plan.starts[run]]
            size = max(size, raw(sizes)[plan.sets[run]])
        factor = lay_out(interleaved(raw(room)), (size + 3) & ~3, samples)
        if not is_factorised:
            collect(samples, factor, raw(members), sets, ahead(cells, LANES))
            if targets.has_frames:
                _turn_to_frames(targets, factor, cells)
            assemble(samples, factor, work)
            floor = factor.notes[SCALE] * _PIVOT_FLOOR
            judge(factor, factorise(factor.matrix, factor.size, floor), work)
        for turn in range(plan.lengths[first]):
            for index in range(LANES):
                run = chosen[index]
                cells[index] = plan.cells[plan.starts[run] + min(turn, plan.lengths[run] - 1)]
            solve_cells(samples, targets, factor, cells, results, work)


@kernel
def factorise_all(
    known: Known, members: np.ndarray, room: np.ndarray, spare: np.ndarray, indices: np.ndarray
) -> None:
    """Factorise the system of all the samples into `room`. `indices` starts as zeros."""
    samples, work, size = raw(known), interleaved(raw(spare)), len(members)
    factor = lay_out(shared(raw(room)), size, samples)
    collect(samples, factor, raw(members), raw(indices), ahead(raw(indices), LANES))
    assemble(samples, factor, work)
    matrix = ahead(raw(room), len(room) - size * (size + 1) // 2)
    pivot = factorise_one(matrix, size, room[SCALE] * _PIVOT_FLOOR, raw(spare))
    judge(factor, splat(pivot), work)


@kernel
def solve_global(
    known: Known, wanted: Wanted, out: Solution, room: np.ndarray, spare: np.ndarray,
    indices: np.ndarray,
) -> None:  # fmt: skip
    """Solve every cell with the factor of all the samples."""
    samples, targets, results, cells = raw(known), raw(wanted), raw(out), raw(indices)
    factor, count = lay_out(shared(raw(room)), out.width, samples), len(out.variance)
    for first in range(0, count, LANES):
        for index in range(LANES):
            cells[index] = min(first + index, count - 1)
        solve_cells(samples, targets, factor, cells, results, interleaved(raw(spare)))
