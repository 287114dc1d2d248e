"""The candidates for a block of nearby cells: one visit to the tree serves them all.

Let S be the nearest samples to the block's centre c, all within r of it. A cell at c + t has them
within r + |t|, which bounds its own reach. It also takes no sample p that is farther than every q
of S. Now |p − c − t|² − |q − c − t|² = |p − c|² − |q − c|² − 2t·(p − q) is linear in t, so p is
needed only if |p − c|² ≤ r² + 2 max t·(p − q). That second bound is the tight one far from the
samples. All lengths are in the search's metric.

Where samples have times, those are one more axis of the first bound, and the second is not used. S
is then taken among the samples that are within the limits of every cell of the block.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, SearchRules
from xkrige.kernels.box_tree import (
    COORDINATE_MARGIN,
    BoxTree,
    child_boxes,
    child_time_gaps,
    sample_point,
)
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import (
    Point,
    Triple,
    in_all_lanes,
    squared_distance_to_box,
    squared_length,
    transform,
    transform_box,
)
from xkrige.kernels.pointers import Floats, Integers
from xkrige.kernels.search_buffers import Candidates, SearchWorkspace
from xkrige.kernels.tree_walk import SAFETY_FACTOR, WalkLimits, walk
from xkrige.kernels.vectors import (
    HUGE,
    absolute,
    add_product,
    bits_at_most,
    first_lane,
    maximum,
    minimum,
    not_literal,
    splat,
)


class _NearestSamples(NamedTuple):
    """What bounds S: its box, as seen from the block's centre, and r²."""

    middle: Triple
    half_widths: Triple
    squared_reach: float


@step
def find_candidates(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    candidates: Candidates,
    points: Floats,
    cells: Integers,
    cell_count: int,
) -> tuple[int, float]:
    """Collect, in ascending order, every sample that some cell of the block could take.

    Returns their count, which is past the capacity if they do not fit, and r².
    """
    centre, half_widths = _block_box(points, cells, cell_count, workspace.block_box)
    block = transform_box(rules.metrics, in_all_lanes(half_widths))
    span = _block_span(rules, cells, cell_count) if tree.has_times else (0.0, 0.0)
    nearest = _nearest_samples(tree, rules, workspace, centre, block, span)
    squared_size = first_lane(squared_length(block)) + (span[1] * rules.time_weight) ** 2
    reach = sqrt(nearest.squared_reach) + sqrt(squared_size)
    squared_reach = min(reach * reach, rules.squared_radius) * SAFETY_FACTOR

    stack = workspace.heap_items
    stack[0] = tree.root
    stack_size = 1
    count = not_literal(0)
    while stack_size > 0 and count <= candidates.capacity - LANES:
        stack_size -= 1
        node = stack[stack_size]
        offsets, child_half_widths = child_boxes(tree, node, rules.metrics, centre)
        if tree.has_times:
            squares = _squared_gaps(offsets, child_half_widths, block)
            bits = _needed_in_time(tree, rules, node, squares, span, reach)
        else:
            bits = _needed_children(offsets, child_half_widths, block, nearest, squared_reach)
        first_child = tree.first_children[node]
        # Every child is written, but only a needed one is kept: there is no branch to guess.
        if node < tree.leaf_count:
            for lane in range(LANES):
                candidates.samples[count] = first_child + lane
                count += bits >> lane & 1
        else:
            for lane in range(LANES - 1, -1, -1):
                stack[stack_size] = first_child + lane
                stack_size += bits >> lane & 1
    if stack_size > 0:
        return candidates.capacity + 1, nearest.squared_reach
    _copy_points(tree.points, candidates, count)
    if not tree.has_times:
        return count, nearest.squared_reach
    for j in range((count + LANES - 1) & -LANES):
        candidates.times[j] = tree.times[candidates.samples[j]] if j < count else np.nan
    return count, nearest.squared_reach if nearest.squared_reach < HUGE else squared_size


@inline
def _block_box(
    points: Floats, cells: Integers, cell_count: int, box: Floats
) -> tuple[Point, Point]:
    """The centre and the half-widths of the box around some cells."""
    for axis in range(3):
        low = high = points[3 * cells[0] + axis]
        for index in range(cell_count):
            value = points[3 * cells[index] + axis]
            low = min(low, value)
            high = max(high, value)
        box[axis] = (low + high) / 2
        box[3 + axis] = (high - low) / 2 * SAFETY_FACTOR + abs(box[axis]) * COORDINATE_MARGIN
    return (box[0], box[1], box[2]), (box[3], box[4], box[5])


@inline
def _block_span(rules: SearchRules, cells: Integers, cell_count: int) -> tuple[float, float]:
    """The middle of some cells' times, and half their range."""
    first = last = rules.cell_times[cells[0]]
    for index in range(cell_count):
        first = min(first, rules.cell_times[cells[index]])
        last = max(last, rules.cell_times[cells[index]])
    middle = (first + last) / 2
    return middle, (last - first) / 2 * SAFETY_FACTOR + abs(middle) * COORDINATE_MARGIN


@step
def _nearest_samples(
    tree: BoxTree,
    rules: SearchRules,
    workspace: SearchWorkspace,
    centre: Point,
    block: Triple,
    span: tuple[float, float],
) -> _NearestSamples:
    """Find S. If there are too few samples to fill a neighbourhood, it bounds nothing."""
    zero = not_literal(0)
    count = zero
    squared_radius = HUGE
    if tree.has_times:
        radius = sqrt(rules.squared_radius) / SAFETY_FACTOR - sqrt(
            first_lane(squared_length(block))
        )
        squared_radius = radius * abs(radius)
    if rules.max_points < UNLIMITED:
        limits = WalkLimits(
            squared_radius=squared_radius,
            max_points=rules.max_points,
            max_per_sector=UNLIMITED,
            max_per_group=UNLIMITED,
            time=span[0],
            time_radius=rules.time_radius / SAFETY_FACTOR - span[1],
        )
        workspace.sector_counts[0] = 0
        count = walk(tree, rules, workspace, limits, zero, centre, zero)
    if count < rules.max_points:
        return _NearestSamples(middle=block, half_widths=block, squared_reach=HUGE)

    low_x = low_y = low_z = splat(HUGE)
    high_x = high_y = high_z = splat(-HUGE)
    farthest = splat(-HUGE)
    for j in range(count):
        sample = sample_point(tree.points, workspace.taken[j])
        offset = (sample[0] - centre[0], sample[1] - centre[1], sample[2] - centre[2])
        x, y, z = transform(rules.metrics, in_all_lanes(offset))
        low_x = minimum(low_x, x)
        low_y = minimum(low_y, y)
        low_z = minimum(low_z, z)
        high_x = maximum(high_x, x)
        high_y = maximum(high_y, y)
        high_z = maximum(high_z, z)
        square = squared_length((x, y, z))
        if tree.has_times:
            square += ((tree.times[workspace.taken[j]] - span[0]) * rules.time_weight) ** 2
        farthest = maximum(farthest, square)
    middle = ((low_x + high_x) * 0.5, (low_y + high_y) * 0.5, (low_z + high_z) * 0.5)
    half_widths = (high_x - middle[0], high_y - middle[1], high_z - middle[2])
    return _NearestSamples(
        middle=middle, half_widths=half_widths, squared_reach=first_lane(farthest)
    )


@inline
def _squared_gaps(offsets: Triple, half_widths: Triple, block: Triple) -> Lanes:
    """In space, between the block and each child's box."""
    widened = (half_widths[0] + block[0], half_widths[1] + block[1], half_widths[2] + block[2])
    return squared_distance_to_box(offsets, widened)


@inline
def _needed_in_time(
    tree: BoxTree,
    rules: SearchRules,
    node: int,
    squares: Lanes,
    span: tuple[float, float],
    reach: float,
) -> int:
    """One bit for each child that some cell has within its reach, and within both its limits."""
    lags = maximum(child_time_gaps(tree, node, span[0]) - span[1], 0.0)
    lengths = lags * rules.time_weight
    bits = bits_at_most(add_product(squares, lengths, lengths), reach * reach * SAFETY_FACTOR)
    bits &= bits_at_most(squares, rules.squared_radius * SAFETY_FACTOR)
    return bits & bits_at_most(lags, rules.time_radius * SAFETY_FACTOR)


@inline
def _needed_children(
    offsets: Triple,
    half_widths: Triple,
    block: Triple,
    nearest: _NearestSamples,
    squared_reach: float,
) -> int:
    """One bit for each child's box that meets both bounds."""
    within_reach = bits_at_most(_squared_gaps(offsets, half_widths, block), squared_reach)
    # The most that p − q can be along each axis, and so the most that t·(p − q) can be.
    span_x = absolute(offsets[0] - nearest.middle[0]) + nearest.half_widths[0] + half_widths[0]
    span_y = absolute(offsets[1] - nearest.middle[1]) + nearest.half_widths[1] + half_widths[1]
    span_z = absolute(offsets[2] - nearest.middle[2]) + nearest.half_widths[2] + half_widths[2]
    gain = add_product(add_product(block[0] * span_x, block[1], span_y), block[2], span_z)
    limit = add_product(nearest.squared_reach, gain, 2.0) * SAFETY_FACTOR
    return within_reach & bits_at_most(squared_distance_to_box(offsets, half_widths), limit)


@inline
def _copy_points(points: Floats, candidates: Candidates, count: int) -> None:
    """Put the candidates' coordinates side by side, and fill the last vector up with NaN."""
    for j in range(count):
        x, y, z = sample_point(points, candidates.samples[j])
        candidates.x[j] = x
        candidates.y[j] = y
        candidates.z[j] = z
    for j in range(count, (count + LANES - 1) & -LANES):
        candidates.x[j] = np.nan
        candidates.y[j] = np.nan
        candidates.z[j] = np.nan
