"""Neighbourhoods for many cells, each distinct one listed once so that its factor is shared."""

import numpy as np

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.buffers import RECENT_COUNT, Candidates, FoundNeighbourhoods, SearchWorkspace
from xkrige.kernels.candidate_search import (
    find_candidates,
    list_marked,
    mark,
    measure,
    rim,
    threshold,
)
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.pointers import Pointer, ahead, raw
from xkrige.kernels.tree_walk import search_cell

# Patches grow or shrink until choosing among spare candidates costs about as much as finding
# them: this many (cells × spare candidates).
_BALANCE = 8000


@step
def _record(sets: FoundNeighbourhoods, taken: Pointer, count: int, least: int) -> int:
    if count > sets.width:
        sets.has_overflowed[0] = 1
    if count < least or count > sets.width:
        return -1
    new, key = sets.total[0], 0
    own = ahead(sets.members, new * sets.width)
    for j in range(count):
        own[j] = np.int32(taken[j])
        key += taken[j] * taken[j]
    slot = (key * 0x1E3779B97F4A7C15 >> 40) & (RECENT_COUNT - 1)
    old = sets.recent[slot]
    if old >= 0 and sets.sizes[old] == count:
        other, difference = ahead(sets.members, old * sets.width), 0
        for j in range(count):
            difference |= own[j] ^ other[j]
        if difference == 0:
            return old
    for j in range(count, sets.width):
        own[j] = np.int32(-1)
    sets.sizes[new], sets.recent[slot], sets.total[0] = count, new, new + 1
    return new


@inline
def _search_patch(
    tree: BoxTree,
    rules: SearchRules,
    scratch: SearchWorkspace,
    found: Candidates,
    sets: FoundNeighbourhoods,
    points: Pointer,
    cells: Pointer,
    count: int,
    total: int,
    guess: float,
) -> None:
    blocks, current, size = (total + 7) >> 3, -1, 0
    for index in range(count):
        measure(found, blocks, rules.metrics, rules.is_isotropic, ahead(points, 3 * cells[index]))
        if (
            size == rules.max_points
        ):  # The last cell's samples often serve, or else tell where to cut.
            inner, outer = rim(found, blocks)
            if inner < outer and inner <= rules.squared_radius:
                sets.of_cell[cells[index]] = current
                continue
            guess = min((inner + outer) / 2, inner)
        limit = threshold(tree, rules, found, total, guess, scratch.heap_items)
        if mark(found, blocks, limit) or index == 0:
            size = list_marked(found, blocks, scratch.taken)
            current = _record(sets, scratch.taken, size, rules.min_points)
        sets.of_cell[cells[index]] = current
        guess = limit if limit > 0 else guess


@kernel
def search_cells(
    tree: BoxTree,
    rules: SearchRules,
    scratch: SearchWorkspace,
    candidates: Candidates,
    sets: FoundNeighbourhoods,
    points: np.ndarray,
    order: np.ndarray,
    is_plain: bool,
) -> None:
    """Fill `sets` for cells taken in curve order. Every route gives the same neighbourhoods."""
    index, law, work, found, out = raw(tree), raw(rules), raw(scratch), raw(candidates), raw(sets)
    start, span = 0, 16
    while start < len(order) and not out.has_overflowed[0]:
        cells = ahead(raw(order), start)
        count = min(span - start % span, len(order) - start)
        if is_plain and span > 2:
            total, guess = find_candidates(index, law, work, found, raw(points), cells, count)
            waste = count * (total - min(law.max_points, out.width))
            if total > found.capacity or waste > 8 * _BALANCE:
                span //= 2
                continue
            _search_patch(index, law, work, found, out, raw(points), cells, count, total, guess)
            if waste > 2 * _BALANCE:
                span //= 2
            elif waste < _BALANCE // 2 and count == span and span < 1024:
                span *= 2
        else:
            count, span = min(16, len(order) - start), 4
            for j in range(count):
                point = ahead(raw(points), 3 * cells[j])
                size = search_cell(index, law, work, cells[j], point, out.width)
                out.of_cell[cells[j]] = _record(out, work.taken, size, law.min_points)
        start += count
