"""The plain search for a patch of nearby cells: one visit to the tree serves them all."""

from math import sqrt

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, SearchRules
from xkrige.kernels.box_tree import BoxTree, children_of, coordinate, widen, wins_tie
from xkrige.kernels.buffers import Candidates, SearchWorkspace
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import square_length, turn
from xkrige.kernels.pointers import Pointer, ahead, interleaved
from xkrige.kernels.tree_walk import walk
from xkrige.kernels.vectors import (
    LANES,
    Lanes,
    absolute,
    add_product,
    bits_at_most,
    count_bits,
    if_at_most,
    lane,
    largest,
    lowest_bit,
    maximum,
    minimum,
    ones_at,
    splat,
)

_SAFELY = 1 + 1e-9


@inline
def _patch_box(points: Pointer, cells: Pointer, count: int, box: Pointer) -> None:
    """Write the centre and the half-widths."""
    for axis in range(3):
        low = high = points[3 * cells[0] + axis]
        for index in range(count):
            value = points[3 * cells[index] + axis]
            low, high = min(low, value), max(high, value)
        box[axis] = (low + high) / 2
        box[3 + axis] = (high - low) / 2 * _SAFELY + abs(box[axis]) * 1e-15


@inline
def _nearest_box(
    tree: BoxTree, metric: Pointer, taken: Pointer, count: int, centre: Pointer
) -> Lanes:
    """The centre and half-widths of the samples taken, and the farthest one's squared distance."""
    a = b = c = splat(1e300)
    d = e = f = farthest = splat(-1e300)
    for j in range(count):
        x, y = coordinate(tree, taken[j], 0) - centre[0], coordinate(tree, taken[j], 1) - centre[1]
        u, v, w = turn(metric, splat(x), splat(y), splat(coordinate(tree, taken[j], 2) - centre[2]))
        a, b, c = minimum(a, u), minimum(b, v), minimum(c, w)
        d, e, f = maximum(d, u), maximum(e, v), maximum(f, w)
        farthest = maximum(farthest, square_length(u, v, w))
    middle = (a + d) * 0.5, (b + e) * 0.5, (c + f) * 0.5
    return middle, (d - middle[0], e - middle[1], f - middle[2]), lane(farthest, 0)


@step
def find_candidates(
    tree: BoxTree,
    rules: SearchRules,
    scratch: SearchWorkspace,
    found: Candidates,
    points: Pointer,
    cells: Pointer,
    count: int,
) -> tuple[int, float]:
    """Collect every sample that some cell of the patch could take.

    Let S be the nearest samples to the patch's centre c, all within r of it. A cell at c + t
    has them within r + |t|, which bounds its own reach. It also takes no p that is farther than
    all of S, and |p − c − t|² − |q − c − t|² is linear in t; that second bound is the tight one
    far from the samples. Returns the count (past `found.capacity` if they do not fit) and r².
    """
    metric, centre, stack = rules.metrics, scratch.block_box, scratch.heap_items
    _patch_box(points, cells, count, centre)
    p, q, r = splat(centre[3]), splat(centre[4]), splat(centre[5])
    p, q, r = (
        widen(metric, p, q, r),
        widen(ahead(metric, 3), p, q, r),
        widen(ahead(metric, 6), p, q, r),
    )
    nearest = scratch.sector_counts[0] = 0
    if rules.max_points < UNLIMITED:
        none, any_number = (
            np.int64(0),
            np.int64(UNLIMITED),
        )  # As literals, they would compile again.
        nearest = walk(
            tree,
            rules,
            scratch,
            none,
            centre,
            1e300,
            none,
            rules.max_points,
            any_number,
            any_number,
        )
    middle, half, farthest = _nearest_box(tree, metric, scratch.taken, nearest, centre)
    if nearest < rules.max_points:
        middle, half, farthest = (p, q, r), (p, q, r), 1e300
    reach = sqrt(farthest) + sqrt(lane(square_length(p, q, r), 0))
    reach = min(reach * reach, rules.squared_radius) * _SAFELY
    stack[0], size, total = tree.root, 1, 0
    while size > 0 and total <= found.capacity - LANES:
        node, size = stack[size - 1], size - 1
        u, v, w, a, b, c = children_of(tree, node, metric, centre[0], centre[1], centre[2])
        swing = add_product(
            p * (absolute(u - middle[0]) + half[0] + a), q, absolute(v - middle[1]) + half[1] + b
        )
        swing = add_product(swing, r, absolute(w - middle[2]) + half[2] + c)
        u, v, w = absolute(u) - a, absolute(v) - b, absolute(w) - c
        to_centre = square_length(maximum(u, 0.0), maximum(v, 0.0), maximum(w, 0.0))
        to_patch = square_length(maximum(u - p, 0.0), maximum(v - q, 0.0), maximum(w - r, 0.0))
        bits = bits_at_most(to_patch, reach)
        bits &= bits_at_most(to_centre, add_product(farthest, swing, 2.0) * _SAFELY)
        first = tree.first_children[node]
        if node < tree.leaf_count:
            for index in range(LANES):
                found.samples[total] = first + index
                total += bits >> index & 1
        else:
            for index in range(LANES - 1, -1, -1):
                stack[size] = first + index
                size += bits >> index & 1
    if size > 0:
        return found.capacity + 1, farthest
    for axis in range(3):
        row = ahead(found.points, axis * found.capacity)
        for j in range(total):
            row[j] = coordinate(tree, found.samples[j], axis)
        for j in range(total, (total + 7) & ~7):
            row[j] = np.nan
    return total, farthest


@inline
def measure(
    found: Candidates, blocks: int, metric: Pointer, is_round: bool, point: Pointer
) -> None:
    """Squared distances from a cell, rounded exactly as `walk` rounds them."""
    xs, ys = interleaved(found.points), interleaved(ahead(found.points, found.capacity))
    zs, squares = (
        interleaved(ahead(found.points, 2 * found.capacity)),
        interleaved(found.squared_distances),
    )
    x, y, z = point[0], point[1], point[2]
    for block in range(blocks):
        u, v, w = xs[block] - x, ys[block] - y, zs[block] - z
        if not is_round:
            u, v, w = turn(metric, u, v, w)
        squares[block] = square_length(u, v, w)


@inline
def rim(found: Candidates, blocks: int) -> tuple[float, float]:
    """The squared distances to the farthest marked candidate and to the nearest other one."""
    inner, outer = splat(0.0), splat(1e300)
    for block in range(blocks):
        squares = interleaved(found.squared_distances)[block]
        marks = ones_at(found.is_taken[block >> 3] >> ((block & 7) * LANES))
        inner = maximum(inner, if_at_most(marks, 0.0, 0.0, squares))
        outer = minimum(outer, if_at_most(marks, 0.0, squares, 1e300))
    return largest(inner), -largest(0.0 - outer)


@inline
def _count_within(found: Candidates, blocks: int, limit: float) -> int:
    count = 0
    for block in range(blocks):
        count += count_bits(bits_at_most(interleaved(found.squared_distances)[block], limit))
    return count


@step
def threshold(
    tree: BoxTree, rules: SearchRules, found: Candidates, total: int, guess: float, spare: Pointer
) -> float:
    """A squared distance that admits just the cell's own samples.

    Counting is cheap in vectors, so the threshold is narrowed from the neighbouring cell's
    rather than anything being sorted.
    """
    blocks, wanted = (total + 7) >> 3, rules.max_points
    low, below, high, above = -0.5, 0, rules.squared_radius, total
    if high < 1e300:
        above = _count_within(found, blocks, high)
    if above <= wanted:
        return high
    limit, pace, is_bracketed = min(guess, high), (guess + 1e-300) / wanted, False
    for attempt in range(60):
        count = _count_within(found, blocks, limit)
        if count == wanted:
            return limit
        if count < wanted:
            low, below = limit, count
        else:
            high, above, is_bracketed = limit, count, True
        if above - below <= 2 or (is_bracketed and attempt >= 4 and above - below <= 2 * attempt):
            break
        limit, pace = limit + (wanted - count) * pace, pace * 2
        if is_bracketed and below > 0 and attempt < 3:
            limit = low + (high - low) * (wanted + 0.5 - below) / (above + 1 - below)
        elif not max(low, 0.0) < limit < high:
            limit = (max(low, 0.0) + high) / 2
    _settle(tree, found, blocks, low, high, wanted - below, spare)
    return low


@inline
def _settle(
    tree: BoxTree,
    found: Candidates,
    blocks: int,
    low: float,
    high: float,
    needed: int,
    spare: Pointer,
) -> None:
    """Choose among the few that counting has not separated, ties included: they get −1."""
    squares, count = found.squared_distances, 0
    for block in range(blocks):
        values = interleaved(squares)[block]
        bits = bits_at_most(values, high) & ~bits_at_most(values, low)
        while bits:
            spare[count] = block * LANES + lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
    for first in range(needed):
        best = first
        for j in range(first + 1, count):
            mine, theirs = spare[j], spare[best]
            if squares[mine] < squares[theirs] or (
                squares[mine] == squares[theirs]
                and wins_tie(tree, found.samples[mine], found.samples[theirs])
            ):
                best = j
        squares[spare[best]], spare[best] = -1.0, spare[first]


@inline
def mark(found: Candidates, blocks: int, limit: float) -> bool:
    """Update the masks, and tell whether they changed."""
    changed = False
    for word in range((blocks + 7) >> 3):
        bits = 0
        for block in range(word * 8, min(word * 8 + 8, blocks)):
            bits |= bits_at_most(interleaved(found.squared_distances)[block], limit) << (
                (block & 7) * LANES
            )
        changed |= bits != found.is_taken[word]
        found.is_taken[word] = bits
    return changed


@inline
def list_marked(found: Candidates, blocks: int, taken: Pointer) -> int:
    count = 0
    for word in range((blocks + 7) >> 3):
        bits = found.is_taken[word]
        while bits:
            taken[count] = found.samples[word * 64 + lowest_bit(bits)]
            bits, count = bits & (bits - 1), count + 1
    return count
