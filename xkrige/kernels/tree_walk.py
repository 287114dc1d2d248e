"""The search for one cell under every rule: samples are met nearest first, and taken or skipped.

An `item` is a sample or a complemented node, as in `search_heap`. A node is skipped with all its
samples where the rules show that none of them could be taken.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, SearchRules
from xkrige.kernels.box_tree import (
    HEIGHT_TOLERANCE,
    BoxTree,
    child_boxes,
    child_height_gaps,
    child_time_gaps,
    node_box,
    sample_point,
)
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANE_BITS, LANES
from xkrige.kernels.lane_geometry import (
    Point,
    Triple,
    in_all_lanes,
    squared_distance_to_box,
    transform,
    transform_box,
)
from xkrige.kernels.pointers import Floats, Integers, interleaved, raw, section
from xkrige.kernels.search_buffers import FoundNeighbourhoods, SearchWorkspace, WalkCounts
from xkrige.kernels.search_heap import drop_top, push
from xkrige.kernels.search_records import members_of, record
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    bits_at_most,
    first_lane,
    lowest_bit,
    not_literal,
)

# A bound is multiplied by this, so that round-off cannot make it too tight.
SAFETY_FACTOR = 1 + 1e-9
_ALL_LANES = (1 << LANES) - 1
_NO_GROUP = -1


class WalkLimits(NamedTuple):
    """The limits of one walk, which need not be those of the search's rules."""

    squared_radius: float
    max_points: int
    max_per_sector: int
    max_per_group: int
    time: float  # from which lags are measured, if the tree has times
    time_radius: float


@kernel
def walk_cells(
    tree_arrays: BoxTree,
    rule_arrays: SearchRules,
    workspace_arrays: SearchWorkspace,
    count_arrays: WalkCounts,
    found_arrays: FoundNeighbourhoods,
    cell_points: np.ndarray,
    order: np.ndarray,
) -> None:
    """Find each cell's neighbourhood, in the given order. Stops if one outgrows the width."""
    tree = raw(tree_arrays)
    rules = raw(rule_arrays)
    workspace = raw(workspace_arrays)
    counts = raw(count_arrays)
    found = raw(found_arrays)
    points = raw(cell_points)
    for index in range(len(order)):
        cell = raw(order)[index]
        point = (points[3 * cell], points[3 * cell + 1], points[3 * cell + 2])
        size = search_cell(tree, rules, workspace, counts, cell, point, found.width)
        members = members_of(found, found.total[0])
        key = 0.0
        for j in range(size):
            members[j] = counts.taken[j]
            key += counts.taken[j] * counts.taken[j]
        found.of_cell[cell] = record(found, size, key, rules.min_points)
        if found.has_overflowed[0]:
            return


@step
def search_cell(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    counts: WalkCounts,
    cell: int,
    point: Point,
    width: int,
) -> int:
    """Leave a cell's samples in `counts.taken`, in ascending order, and return their count.

    The count is 0 if they fill too few sectors or groups, and above `width` if they do not fit.
    """
    for sector in range(_sector_total(rules)):
        counts.sector_counts[sector] = 0
    count = not_literal(0)
    time = rules.cell_times[cell] if tree.has_times else 0.0
    if rules.min_per_group > 0:
        quota = WalkLimits(
            squared_radius=rules.squared_radius,
            max_points=width + 1,
            max_per_sector=UNLIMITED,
            max_per_group=rules.min_per_group,
            time=time,
            time_radius=rules.time_radius,
        )
        count = walk(tree, rules, workspace, counts, quota, cell, point, count)
        for j in range(count):
            counts.is_in_quota[counts.taken[j]] = 1
    limits = WalkLimits(
        squared_radius=rules.squared_radius,
        max_points=min(rules.max_points, width + 1),
        max_per_sector=rules.max_per_sector,
        max_per_group=rules.max_per_group,
        time=time,
        time_radius=rules.time_radius,
    )
    count = walk(tree, rules, workspace, counts, limits, cell, point, count)

    filled_sectors = 0
    for sector in range(_sector_total(rules)):
        if counts.sector_counts[sector] >= rules.min_per_sector:
            filled_sectors += 1
    group_count = _count_and_clear_groups(rules.groups, counts, count) if rules.has_groups else 0
    _sort(counts.taken, count)
    is_enough = filled_sectors >= rules.min_sectors and max(group_count, 1) >= rules.min_groups
    return count if is_enough or count > width else 0


@step
def walk(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    counts: WalkCounts,
    limits: WalkLimits,
    cell: int,
    point: Point,
    count: int,
) -> int:
    """Add the nearest allowed samples to the `count` already taken, and return the new count."""
    axes_start = 9 * cell if rules.axes_vary_by_cell else 0
    metric = section(rules.metrics, axes_start, 9)
    open_sectors = 0
    for sector in range(_sector_total(rules)):
        if counts.sector_counts[sector] < limits.max_per_sector:
            open_sectors |= 1 << sector
    workspace.heap_keys[0] = 0.0
    workspace.heap_items[0] = ~tree.root
    heap_size = not_literal(1)
    while heap_size > 0 and count < limits.max_points and open_sectors:
        item = workspace.heap_items[0]
        heap_size -= 1
        drop_top(tree.points, workspace.heap_keys, workspace.heap_items, heap_size)
        group = _group_of(rules.groups, rules.group_ranges, item) if rules.has_groups else _NO_GROUP
        if group >= 0 and counts.group_counts[group] >= limits.max_per_group:
            continue
        if rules.has_labels and _is_excluded(tree, rules, cell, item, point):
            continue
        sectors = 1
        if rules.sector_count > 1:
            axes = section(rules.sector_axes, axes_start, 9)
            sectors = _sectors_of(tree, rules, axes, item, cell, point)
        if not sectors & open_sectors:
            continue
        if item < 0:
            heap_size = _push_children(
                tree, rules, workspace, heap_size, ~item, metric, cell, point, limits
            )
        elif rules.min_per_group == 0 or not counts.is_in_quota[item]:
            counts.taken[count] = item
            count += 1
            sector = lowest_bit(sectors)
            counts.sector_counts[sector] += 1
            if counts.sector_counts[sector] >= limits.max_per_sector:
                open_sectors &= ~(1 << sector)
            if group >= 0:
                counts.group_counts[group] += 1
    return count


@inline
def _push_children(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    heap_size: int,
    node: int,
    metric: Floats,
    cell: int,
    point: Point,
    limits: WalkLimits,
) -> int:
    """Put a node's children within the radius on the heap, and return its new size."""
    offsets, half_widths = child_boxes(tree, node, metric, point)
    squares = squared_distance_to_box(offsets, half_widths)
    if tree.has_heights:
        row = section(rules.height_rows, 4 * cell, 4)
        gaps = child_height_gaps(tree, node, row, point, rules.cell_heights[cell])
        squares = add_product(squares, gaps, gaps)
    bits = bits_at_most(squares, limits.squared_radius)
    if tree.has_times:
        lags = child_time_gaps(tree, node, limits.time)
        bits &= bits_at_most(lags, limits.time_radius)
        lengths = lags * rules.time_weight
        squares = add_product(squares, lengths, lengths)
    interleaved(workspace.lanes)[0] = squares
    while bits:
        lane = lowest_bit(bits)
        child = tree.first_children[node] + lane
        item = child if node < tree.leaf_count else ~child
        key = workspace.lanes[lane]
        push(tree.points, workspace.heap_keys, workspace.heap_items, heap_size, key, item)
        heap_size += 1
        bits &= bits - 1
    return heap_size


@inline
def _sector_total(rules: SearchRules) -> int:
    """Upper halves are numbered first, and lower halves after them."""
    return 2 * rules.sector_count if rules.splits_vertically else rules.sector_count


@inline
def _along_sector_axes(
    tree: BoxTree, rules: SearchRules, axes: Floats, item: int, cell: int, point: Point
) -> tuple[Triple, Triple]:
    """The offset from a cell to a sample or a node, and its half-widths: ahead, right and up."""
    if item >= 0:
        centre = sample_point(tree.points, item)
        half_widths = (0.0, 0.0, 0.0)
    else:
        centre, half_widths = node_box(tree.boxes, ~item)
    offset = (centre[0] - point[0], centre[1] - point[1], centre[2] - point[2])
    if not tree.has_heights:
        return transform(axes, in_all_lanes(offset)), transform_box(axes, in_all_lanes(half_widths))

    # Round-off must not choose the sector of a sample that is above the cell, or level with it.
    half_height = 0.0
    margin = 0.0
    if item >= 0:
        rise = tree.heights[item] - rules.cell_heights[cell]
        if abs(rise) <= HEIGHT_TOLERANCE:
            rise = 0.0
        if max(abs(offset[0]), abs(offset[1]), abs(offset[2])) <= HEIGHT_TOLERANCE:
            offset = (0.0, 0.0, 0.0)
    else:
        rise = tree.middle_heights[~item] - rules.cell_heights[cell]
        half_height = tree.half_heights[~item]
        margin = 2 * HEIGHT_TOLERANCE
    widened = (half_widths[0] + margin, half_widths[1] + margin, half_widths[2] + margin)
    ahead, right, up = transform(axes, in_all_lanes(offset))
    half_ahead, half_right, half_up = transform_box(axes, in_all_lanes(widened))
    column = rules.sector_height_column
    offsets = (ahead + rise * column[0], right + rise * column[1], up + rise * column[2])
    return offsets, (
        half_ahead + half_height * abs(column[0]),
        half_right + half_height * abs(column[1]),
        half_up + half_height * abs(column[2]),
    )


@step
def _sectors_of(
    tree: BoxTree, rules: SearchRules, axes: Floats, item: int, cell: int, point: Point
) -> int:
    """One bit for the sector of a sample, or for each that a node may reach into."""
    offsets, half_widths = _along_sector_axes(tree, rules, axes, item, cell, point)
    forward, right, up = offsets
    half_length, half_width, half_height = half_widths

    # Each lane tests one sector's first edge: does the box reach past it, and does it before it?
    edges = interleaved(rules.sector_edges)
    past_edges = 0
    before_edges = 0
    for first_sector in range(0, rules.sector_count, LANES):
        row = 2 * (first_sector >> LANE_BITS)
        cosine = edges[row]
        sine = edges[row + 1]
        side = right * cosine - forward * sine
        slack = add_product(half_width * absolute(cosine), half_length, absolute(sine))
        slack *= SAFETY_FACTOR
        past_edges |= bits_at_most(0.0, side + slack) << first_sector
        before_edges |= (~bits_at_most(slack, side) & _ALL_LANES) << first_sector
    all_sectors = (1 << rules.sector_count) - 1
    before_edges &= all_sectors
    before_next_edges = before_edges >> 1 | before_edges << (rules.sector_count - 1)
    sectors = past_edges & before_next_edges & all_sectors
    if not sectors:  # Straight above, below or at the cell.
        sectors = 1
    if not rules.splits_vertically:
        return sectors
    upper = sectors if first_lane(up) + first_lane(half_height) >= 0 else 0
    lower = sectors << rules.sector_count if first_lane(up) < first_lane(half_height) else 0
    return upper | lower


@inline
def _is_excluded(tree: BoxTree, rules: SearchRules, cell: int, item: int, point: Point) -> bool:
    """Whether cross-validation withholds a sample from the cell, or all those of a node."""
    first = rules.excluded_labels[2 * cell]
    last = rules.excluded_labels[2 * cell + 1]
    if item < 0:
        node = ~item
        return first <= rules.label_ranges[2 * node] and rules.label_ranges[2 * node + 1] <= last
    if first <= rules.labels[item] <= last:
        return True
    x, y, z = sample_point(tree.points, item)
    x -= point[0]
    y -= point[1]
    z -= point[2]
    rise = tree.heights[item] - rules.cell_heights[cell] if tree.has_heights else 0.0
    return x * x + y * y + z * z + rise * rise <= rules.squared_exclusion_radius


@inline
def _group_of(groups: Integers, group_ranges: Floats, item: int) -> int:
    """The group of a sample, or of all the samples of a node if they have the same one."""
    if item >= 0:
        return groups[item]
    node = ~item
    lowest = group_ranges[2 * node]
    return int(lowest) if lowest == group_ranges[2 * node + 1] else _NO_GROUP


@inline
def _count_and_clear_groups(groups: Integers, counts: WalkCounts, count: int) -> int:
    """How many groups the taken samples come from. Leaves the counters ready for the next cell."""
    group_count = 0
    for j in range(count):
        sample = counts.taken[j]
        if counts.group_counts[groups[sample]] > 0:
            group_count += 1
        counts.group_counts[groups[sample]] = 0
        counts.is_in_quota[sample] = 0
    return group_count


@inline
def _sort(samples: Integers, count: int) -> None:
    """An insertion sort, in place."""
    for j in range(count):
        sample = samples[j]
        gap = j
        while gap > 0 and samples[gap - 1] > sample:
            samples[gap] = samples[gap - 1]
            gap -= 1
        samples[gap] = sample
