"""Neighbourhoods for many cells, each distinct one listed once so that its factor is shared."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.box_tree import Tree
from xkrige.kernels.candidate_search import (
    Candidates,
    find_candidates,
    list_marked,
    mark,
    measure,
    rim,
    threshold,
)
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.pointers import Pointer, ahead, raw
from xkrige.kernels.tree_walk import Rules, Scratch, search_cell

MEMORY = 1 << 12  # how many recent neighbourhoods are remembered
# Patches grow or shrink until choosing among spare candidates costs about as much as finding
# them: this many (cells × spare candidates).
_BALANCE = 8000


class Sets(NamedTuple):
    width: int
    members: Pointer  # (sets, width): samples in ascending order, padded with −1
    sizes: Pointer
    set_of: Pointer  # (cells,), −1 where there are too few samples
    recent: Pointer  # (MEMORY,) by hash
    tally: Pointer  # the number of sets, and whether one outgrew the width


@step
def _record(sets: Sets, taken: Pointer, count: int, least: int) -> int:
    if count > sets.width:
        sets.tally[1] = 1
    if count < least or count > sets.width:
        return -1
    new, key = sets.tally[0], 0
    own = ahead(sets.members, new * sets.width)
    for j in range(count):
        own[j] = np.int32(taken[j])
        key += taken[j] * taken[j]
    slot = (key * 0x1E3779B97F4A7C15 >> 40) & (MEMORY - 1)
    old = sets.recent[slot]
    if old >= 0 and sets.sizes[old] == count:
        other, difference = ahead(sets.members, old * sets.width), 0
        for j in range(count):
            difference |= own[j] ^ other[j]
        if difference == 0:
            return old
    for j in range(count, sets.width):
        own[j] = np.int32(-1)
    sets.sizes[new], sets.recent[slot], sets.tally[0] = count, new, new + 1
    return new


@inline
def _search_patch(
    tree: Tree, rules: Rules, scratch: Scratch, found: Candidates, sets: Sets, points: Pointer,
    cells: Pointer, count: int, total: int, guess: float, is_round: bool,
) -> None:  # fmt: skip
    blocks, current, size = (total + 7) >> 3, -1, 0
    for index in range(count):
        measure(found, blocks, rules.turns, is_round, ahead(points, 3 * cells[index]))
        if size == rules.most:  # The last cell's samples often serve, or else tell where to cut.
            inner, outer = rim(found, blocks)
            if inner < outer and inner <= rules.reach:
                sets.set_of[cells[index]] = current
                continue
            guess = min((inner + outer) / 2, inner)
        limit = threshold(tree, rules, found, total, guess, scratch.items)
        if mark(found, blocks, limit) or index == 0:
            size = list_marked(found, blocks, scratch.taken)
            current = _record(sets, scratch.taken, size, rules.least)
        sets.set_of[cells[index]] = current
        guess = limit if limit > 0 else guess


@kernel
def search_cells(
    tree: Tree, rules: Rules, scratch: Scratch, candidates: Candidates, sets: Sets,
    points: np.ndarray, order: np.ndarray, is_plain: bool, is_round: bool,
) -> None:  # fmt: skip
    """Fill `sets` for cells taken in curve order. Every route gives the same neighbourhoods."""
    index, law, work, found, out = raw(tree), raw(rules), raw(scratch), raw(candidates), raw(sets)
    start, span = 0, 16
    while start < len(order) and not out.tally[1]:
        cells = ahead(raw(order), start)
        count = min(span - start % span, len(order) - start)
        if is_plain and span > 2:
            total, guess = find_candidates(index, law, work, found, raw(points), cells, count)
            waste = count * (total - min(law.most, out.width))
            if total > found.room or waste > 8 * _BALANCE:
                span //= 2
                continue
            _search_patch(
                index, law, work, found, out, raw(points), cells, count, total, guess, is_round
            )
            if waste > 2 * _BALANCE:
                span //= 2
            elif waste < _BALANCE // 2 and count == span and span < 1024:
                span *= 2
        else:
            count, span = min(16, len(order) - start), 4
            for j in range(count):
                point = ahead(raw(points), 3 * cells[j])
                size = search_cell(index, law, work, cells[j], point, out.width)
                out.set_of[cells[j]] = _record(out, work.taken, size, law.least)
        start += count
