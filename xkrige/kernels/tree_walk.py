"""The search for one cell under every rule: samples are met nearest first, and taken or skipped."""

from typing import Any

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, SearchRules
from xkrige.kernels.box_tree import BoxTree, children_of, coordinate, widen, wins_tie
from xkrige.kernels.buffers import SearchWorkspace
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.covariance import square_length, turn
from xkrige.kernels.pointers import Pointer, ahead, interleaved
from xkrige.kernels.vectors import (
    LANES,
    absolute,
    add_product,
    bits_at_most,
    lane,
    lowest_bit,
    maximum,
    splat,
)


@inline
def _comes_first(tree: BoxTree, key: float, item: int, other_key: float, other: int) -> bool:
    if key != other_key:
        return key < other_key
    return wins_tie(tree, item, other) if (item | other) >= 0 else item < other


@step
def _lift(tree: BoxTree, keys: Pointer, items: Pointer, place: int, key: float, item: int) -> None:
    while place > 0:
        parent = (place - 1) >> 1
        if not _comes_first(tree, key, item, keys[parent], items[parent]):
            break
        keys[place], items[place], place = keys[parent], items[parent], parent
    keys[place], items[place] = key, item


@inline
def _drop_first(tree: BoxTree, keys: Pointer, items: Pointer, size: int) -> None:
    """Sink the gap to the bottom without a branch to guess, then lift the last entry into it."""
    place, child = 0, 1
    while child < size:
        child += _comes_first(tree, keys[child + 1], items[child + 1], keys[child], items[child])
        keys[place], items[place], place, child = keys[child], items[child], child, 2 * child + 1
    _lift(tree, keys, items, place, keys[size], items[size])


@step
def _sectors_of(
    tree: BoxTree, rules: SearchRules, axes: Pointer, item: int, x: float, y: float, z: float
) -> int:
    """One bit for the sector of a sample, or for each that a node may reach into."""
    if item >= 0:
        place, p, q, r = ahead(tree.points, (item >> 3) * 3 * LANES + (item & 7)), 0.0, 0.0, 0.0
    else:
        place = ahead(tree.boxes, (~item >> 3) * 6 * LANES + (~item & 7))
        p, q, r = place[3 * LANES], place[4 * LANES], place[5 * LANES]
    along, right, up = turn(axes, splat(place[0] - x), splat(place[8] - y), splat(place[16] - z))
    long = widen(axes, splat(p), splat(q), splat(r))
    wide = widen(ahead(axes, 3), splat(p), splat(q), splat(r))
    past = before = 0
    for block in range(0, rules.sector_count, LANES):
        cosine, sine = (
            interleaved(rules.sector_edges)[block >> 2],
            interleaved(rules.sector_edges)[(block >> 2) + 1],
        )
        side = right * cosine - along * sine
        slack = add_product(wide * absolute(cosine), long, absolute(sine)) * (1 + 1e-9)
        past |= bits_at_most(0.0, side + slack) << block
        before |= (~bits_at_most(slack, side) & 255) << block
    every = (1 << rules.sector_count) - 1
    before &= every
    bits = past & (before >> 1 | before << (rules.sector_count - 1)) & every
    bits = bits if bits else 1  # Straight above, below or at the cell.
    if not rules.splits_vertically:
        return bits
    height, tall = lane(up, 0), lane(widen(ahead(axes, 6), splat(p), splat(q), splat(r)), 0)
    return (bits if height + tall >= 0 else 0) | (
        bits << rules.sector_count if height < tall else 0
    )


@inline
def _is_barred(
    tree: BoxTree, rules: SearchRules, cell: int, item: int, x: float, y: float, z: float
) -> bool:
    first, last = rules.excluded_labels[2 * cell], rules.excluded_labels[2 * cell + 1]
    if item < 0:
        return first <= rules.label_ranges[2 * ~item] and rules.label_ranges[2 * ~item + 1] <= last
    u, v = coordinate(tree, item, 0) - x, coordinate(tree, item, 1) - y
    w = coordinate(tree, item, 2) - z
    return (
        first <= rules.labels[item] <= last
        or u * u + v * v + w * w <= rules.squared_exclusion_radius
    )


@inline
def _only_group(rules: SearchRules, item: int) -> int:
    if item >= 0:
        return rules.groups[item]
    low = rules.group_ranges[2 * ~item]
    return int(low) if low == rules.group_ranges[2 * ~item + 1] else -1


@step
def walk(
    tree: BoxTree,
    rules: SearchRules,
    scratch: SearchWorkspace,
    cell: int,
    point: Pointer,
    reach: float,
    count: int,
    most: int,
    most_per_sector: int,
    most_per_group: int,
) -> int:
    """Add samples to the `count` already taken, up to `most`, and return the new count."""
    start = 9 * cell if rules.axes_vary_by_cell else 0
    keys, items, metric = scratch.heap_keys, scratch.heap_items, ahead(rules.metrics, start)
    x, y, z = point[0], point[1], point[2]
    open_sectors = 0
    for sector in range(rules.sector_count << rules.splits_vertically):
        open_sectors |= (scratch.sector_counts[sector] < most_per_sector) << sector
    keys[0], items[0], size = 0.0, ~tree.root, 1
    while size > 0 and count < most and open_sectors:
        item, size = items[0], size - 1
        _drop_first(tree, keys, items, size)
        group = _only_group(rules, item) if rules.has_groups else -1
        if group >= 0 and scratch.group_counts[group] >= most_per_group:
            continue
        if rules.has_labels and _is_barred(tree, rules, cell, item, x, y, z):
            continue
        sectors = 1
        if rules.sector_count > 1:
            sectors = _sectors_of(tree, rules, ahead(rules.sector_axes, start), item, x, y, z)
        if not sectors & open_sectors:
            continue
        if item < 0:
            u, v, w, a, b, c = children_of(tree, ~item, metric, x, y, z)
            a, b = maximum(absolute(u) - a, 0.0), maximum(absolute(v) - b, 0.0)
            interleaved(scratch.child_distances)[0] = square = square_length(
                a, b, maximum(absolute(w) - c, 0.0)
            )
            bits, flip = bits_at_most(square, reach), 0 if ~item < tree.leaf_count else -1
            while bits:
                index = lowest_bit(bits)
                child = (tree.first_children[~item] + index) ^ flip
                _lift(tree, keys, items, size, scratch.child_distances[index], child)
                bits, size = bits & (bits - 1), size + 1
        elif rules.min_per_group == 0 or not scratch.is_in_quota[item]:
            scratch.taken[count], sector = item, lowest_bit(sectors)
            count += 1
            scratch.sector_counts[sector] += 1
            open_sectors &= ~((scratch.sector_counts[sector] >= most_per_sector) << sector)
            if group >= 0:
                scratch.group_counts[group] += 1
    return count


@step
def search_cell(
    tree: BoxTree,
    rules: SearchRules,
    scratch: SearchWorkspace,
    cell: int,
    point: Pointer,
    room: int,
) -> int:
    """Leave a cell's samples in `scratch.taken`, in order. Return how many, or 0 if too few."""
    count: Any = np.int64(0)  # As a literal, it would have `walk` compiled again.
    taken = scratch.taken
    for sector in range(rules.sector_count << rules.splits_vertically):
        scratch.sector_counts[sector] = 0
    for final in range(rules.min_per_group == 0, 2):
        for j in range(count):
            scratch.is_in_quota[taken[j]] = 1
        most = min(rules.max_points, room + 1) if final else room + 1
        per_sector = rules.max_per_sector if final else UNLIMITED
        per_group = rules.max_per_group if final else rules.min_per_group
        count = walk(
            tree,
            rules,
            scratch,
            cell,
            point,
            rules.squared_radius,
            count,
            most,
            per_sector,
            per_group,
        )
    sectors = groups = 0
    for sector in range(rules.sector_count << rules.splits_vertically):
        sectors += scratch.sector_counts[sector] >= rules.min_per_sector
    for j in range(count):
        sample, place = taken[j], j
        if rules.has_groups:
            groups += scratch.group_counts[rules.groups[sample]] > 0
            scratch.group_counts[rules.groups[sample]] = scratch.is_in_quota[sample] = 0
        while place > 0 and taken[place - 1] > sample:
            taken[place], place = taken[place - 1], place - 1
        taken[place] = sample
    enough = sectors >= rules.min_sectors and max(groups, 1) >= rules.min_groups
    return count if enough or count > room else 0
