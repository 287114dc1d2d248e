"""Neighbourhoods for many cells, each distinct one listed once so that its factor is shared.

Where only distance matters, cells go in blocks: runs along the curve that have their candidates in
common. Otherwise each cell walks the tree alone. Both routes give the same neighbourhoods.
"""

import numpy as np

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.candidate_search import find_candidates
from xkrige.kernels.candidate_selection import (
    add_time_lags,
    farthest_taken_and_nearest_left,
    find_limit,
    list_taken,
    measure_distances,
    take_within,
)
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANE_BITS, LANES
from xkrige.kernels.lane_geometry import Point
from xkrige.kernels.pointers import Floats, Integers, raw, section
from xkrige.kernels.search_buffers import (
    RECENT_COUNT,
    Candidates,
    FoundNeighbourhoods,
    SearchWorkspace,
)
from xkrige.kernels.tree_walk import search_cell
from xkrige.kernels.vectors import HUGE

# Blocks grow or shrink until choosing among surplus candidates costs about as much as finding
# them, which it does at this many (cells × surplus candidates).
_BALANCED_SURPLUS = 8000
_FIRST_BLOCK_SIZE = 16
_MIN_BLOCK_SIZE = 4
_MAX_BLOCK_SIZE = 1024
# Where even the smallest block does not pay, this many cells go alone before it is tried again.
_CELLS_ALONE = 16
# Beyond any true squared distance, but short of that of a candidate which is out of reach.
_WITHIN_REACH = HUGE / 2
# The high bits of a product with this odd number make a hash.
_HASH_MULTIPLIER = 0x1E3779B97F4A7C15
_HASH_SHIFT = 40


@kernel
def search_cells(
    tree_arrays: BoxTree,
    rule_arrays: SearchRules,
    workspace_arrays: SearchWorkspace,
    candidate_arrays: Candidates,
    found_arrays: FoundNeighbourhoods,
    cell_points: np.ndarray,
    order: np.ndarray,
    by_blocks: bool,
) -> None:
    """Find each cell's neighbourhood, in the given order. Stops if one outgrows the width."""
    tree = raw(tree_arrays)
    rules = raw(rule_arrays)
    workspace = raw(workspace_arrays)
    candidates = raw(candidate_arrays)
    found = raw(found_arrays)
    points = raw(cell_points)
    start = 0
    block_size = _FIRST_BLOCK_SIZE
    while start < len(order) and not found.has_overflowed[0]:
        if by_blocks and block_size >= _MIN_BLOCK_SIZE:
            # A block that starts at a multiple of its size is a compact piece of the curve.
            count = min(block_size - start % block_size, len(order) - start)
            cells = section(raw(order), start, count)
            total, guess = find_candidates(tree, rules, workspace, candidates, points, cells, count)
            surplus = count * (total - min(rules.max_points, found.width))
            if total > candidates.capacity or surplus > 8 * _BALANCED_SURPLUS:
                block_size //= 2
                continue
            _search_block(
                tree, rules, workspace, candidates, found, points, cells, count, total, guess
            )
            if surplus > 2 * _BALANCED_SURPLUS:
                block_size //= 2
            elif surplus < _BALANCED_SURPLUS // 2 and count == block_size:
                block_size = min(2 * block_size, _MAX_BLOCK_SIZE)
        else:
            count = min(_CELLS_ALONE, len(order) - start)
            block_size = _MIN_BLOCK_SIZE
            for index in range(start, start + count):
                cell = raw(order)[index]
                size = search_cell(tree, rules, workspace, cell, _point(points, cell), found.width)
                found.of_cell[cell] = _record(found, workspace.taken, size, rules.min_points)
        start += count


@inline
def _point(points: Floats, cell: int) -> Point:
    return points[3 * cell], points[3 * cell + 1], points[3 * cell + 2]


@inline
def _search_block(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    candidates: Candidates,
    found: FoundNeighbourhoods,
    points: Floats,
    cells: Integers,
    cell_count: int,
    candidate_count: int,
    guess: float,
) -> None:
    """Let each cell of a block pick from its candidates. `guess` is about the squared reach."""
    vector_count = (candidate_count + LANES - 1) >> LANE_BITS
    neighbourhood = -1
    size = 0
    high = _WITHIN_REACH if tree.has_times else rules.squared_radius
    for index in range(cell_count):
        cell = cells[index]
        point = _point(points, cell)
        measure_distances(candidates, vector_count, rules.metrics, rules.is_isotropic, point)
        if tree.has_times:
            add_time_lags(candidates, vector_count, rules, rules.cell_times[cell])
        if size == rules.max_points:  # The last cell's samples often serve, or tell where to cut.
            farthest, nearest = farthest_taken_and_nearest_left(candidates, vector_count)
            if farthest < nearest and farthest <= high:
                found.of_cell[cell] = neighbourhood
                continue
            if farthest < _WITHIN_REACH:
                guess = min((farthest + nearest) / 2, farthest)
        undecided = workspace.heap_items
        limit = find_limit(tree.points, rules, candidates, candidate_count, guess, high, undecided)
        if take_within(candidates, vector_count, limit) or index == 0:
            size = list_taken(candidates, vector_count, workspace.taken)
            neighbourhood = _record(found, workspace.taken, size, rules.min_points)
        found.of_cell[cell] = neighbourhood
        if 0 < limit < _WITHIN_REACH:
            guess = limit


@step
def _record(found: FoundNeighbourhoods, taken: Integers, count: int, min_points: int) -> int:
    """The number of the neighbourhood with these samples, which is added unless it is recent.

    It is −1 if they are too few, or do not fit.
    """
    if count > found.width:
        found.has_overflowed[0] = 1
        return -1
    if count < min_points:
        return -1
    new = found.total[0]
    members = section(found.members, new * found.width, found.width)
    key = 0
    for j in range(count):
        members[j] = taken[j]
        key += taken[j] * taken[j]
    slot = (key * _HASH_MULTIPLIER >> _HASH_SHIFT) & (RECENT_COUNT - 1)
    recent = found.recent[slot]
    if recent >= 0 and found.sizes[recent] == count:
        recent_members = section(found.members, recent * found.width, found.width)
        differing_bits = 0
        for j in range(count):
            differing_bits |= members[j] ^ recent_members[j]
        if differing_bits == 0:
            return recent
    for j in range(count, found.width):
        members[j] = -1
    found.sizes[new] = count
    found.recent[slot] = new
    found.total[0] = new + 1
    return new
