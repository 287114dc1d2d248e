"""Which patches cover a cell, and with what shares: a smooth partition of unity.

At each level the cell lies in one box. It divides its share, at first 1, among the box's corners,
by a product over the axes of s(t) or 1 − s(t), where s is a cubic that rises smoothly from 0 to 1
across the box. A corner that is not crowded has a patch, which keeps its part. The parts of the
crowded corners are divided again at the next level.

So the shares sum to 1, and have continuous derivatives. A wide patch fades out across its whole
width, however small its neighbours are. A cell depends on no other cell, and on no tree of boxes.
"""

import math

import numpy as np

from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.patch_arguments import (
    LEVEL_COUNT,
    MAX_VERTICES,
    TOP_EXPONENT,
    VERTEX_LEVEL,
    VERTEX_OWNER,
    VERTEX_POSITION,
    Cover,
    CoverRules,
    CoverWorkspace,
    Exclusions,
    SampleTree,
)
from xkrige.kernels.patch_tree import has_more_inside
from xkrige.kernels.pointers import Floats, Integers, raw, section

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D
_HASH_SHIFT = 47
_CROWDED = -1


@kernel
def cover_cells(
    tree_arrays: SampleTree,
    exclusion_arrays: Exclusions,
    rules: CoverRules,
    positions: np.ndarray,
    owners: np.ndarray,
    cover_arrays: Cover,
    workspace_arrays: CoverWorkspace,
) -> int:
    """Cover as many of the cells as there is space for, in order, and return their number."""
    tree = raw(tree_arrays)
    exclusions = raw(exclusion_arrays)
    cover = raw(cover_arrays)
    workspace = raw(workspace_arrays)
    dimensions = tree.dimensions
    max_vertices = MAX_VERTICES - (LEVEL_COUNT << dimensions) - 1
    pair = 0
    owner = 0
    # The workspace holds the boxes of the levels before `depth`, and those before `first_open`
    # have only crowded corners.
    depth = first_open = rules.first_level
    for cell in range(len(positions)):
        if pair >= workspace.max_pairs or workspace.vertex_count[0] >= max_vertices:
            return cell
        position = section(raw(positions), cell * dimensions, dimensions)
        if exclusions.is_active and raw(owners)[cell] != owner:
            owner = raw(owners)[cell]
            depth = rules.first_level
        while depth > rules.first_level and not _is_in_box(workspace, position, depth - 1, tree):
            depth -= 1
        level = first_open = min(first_open, depth)
        remaining = 1.0
        for axis in range(dimensions):
            workspace.remaining_slopes[axis] = 0.0
        while remaining > 0.0:
            if level == depth:
                _enter_box(tree, exclusions, rules, cover, workspace, position, level, owner)
                depth += 1
            if workspace.patch_counts[level] > 0:
                _divide(rules, workspace, position, level, dimensions, remaining)
                pair, remaining = _hand_out(rules, cover, workspace, level, dimensions, pair)
            elif level == first_open:
                first_open += 1
            level += 1
        cover.starts[cell + 1] = pair
    return len(positions)


@inline
def _box_along(position: Floats, axis: int, level: int) -> int:
    return math.floor(position[axis]) >> (TOP_EXPONENT - level)


@inline
def _is_in_box(workspace: CoverWorkspace, position: Floats, level: int, tree: SampleTree) -> bool:
    for axis in range(tree.dimensions):
        if _box_along(position, axis, level) != workspace.boxes[level * tree.dimensions + axis]:
            return False
    return True


@step
def _enter_box(
    tree: SampleTree,
    exclusions: Exclusions,
    rules: CoverRules,
    cover: Cover,
    workspace: CoverWorkspace,
    position: Floats,
    level: int,
    owner: int,
) -> None:
    """Remember a cell's box at a level, and which of its corners have patches."""
    dimensions = tree.dimensions
    width = VERTEX_POSITION + dimensions
    box = section(workspace.boxes, level * dimensions, dimensions)
    for axis in range(dimensions):
        box[axis] = _box_along(position, axis, level)
    workspace.patch_counts[level] = 0
    for corner in range(1 << dimensions):
        # The vertex is written in the next free row, which it keeps only if it is new.
        new_number = workspace.vertex_count[0]
        vertex = section(cover.vertices, new_number * width, width)
        vertex[VERTEX_LEVEL] = level
        vertex[VERTEX_OWNER] = owner
        for axis in range(dimensions):
            index = box[axis] + (corner >> axis & 1)
            vertex[VERTEX_POSITION + axis] = index << (TOP_EXPONENT - level)
        number = _look_up(cover.vertices, workspace.slots, new_number, width)
        if number == new_number:
            workspace.vertex_count[0] += 1
            workspace.is_crowded[number] = level < TOP_EXPONENT and has_more_inside(
                tree, exclusions, vertex, rules.max_inside, workspace.stack
            )
        if workspace.is_crowded[number]:
            number = _CROWDED
        else:
            workspace.patch_counts[level] += 1
        workspace.corners[(level << dimensions) + corner] = number


@inline
def _look_up(vertices: Integers, slots: Integers, new_number: int, width: int) -> int:
    """The number of the first vertex that equals the new one, which is entered if none does."""
    vertex = section(vertices, new_number * width, width)
    key = 0
    for column in range(width):
        key = (key + vertex[column]) * _HASH_MULTIPLIER
        key ^= key >> _HASH_SHIFT
    slot = key >> _HASH_SHIFT
    while True:
        slot = (slot + 1) & (2 * MAX_VERTICES - 1)
        if slots[slot] < 0:
            slots[slot] = new_number
        number = int(slots[slot])
        differences = 0
        for column in range(width):
            differences |= vertices[number * width + column] ^ vertex[column]
        if differences == 0:
            return number


@inline
def _divide(
    rules: CoverRules,
    workspace: CoverWorkspace,
    position: Floats,
    level: int,
    dimensions: int,
    share: float,
) -> None:
    """Divide a share among the corners of the cell's box, halving it along one axis at a time."""
    shares = workspace.corner_shares
    slopes = workspace.corner_slopes
    shares[0] = share
    if rules.has_slopes:
        for axis in range(dimensions):
            slopes[axis] = workspace.remaining_slopes[axis]
    side = float(1 << (TOP_EXPONENT - level))
    for axis in range(dimensions):
        steepness = 1.0 / (side * (rules.last_ramp if axis == dimensions - 1 else rules.ramp))
        middle = (workspace.boxes[level * dimensions + axis] + 0.5) * side
        t = min(max((position[axis] - middle) * steepness + 0.5, 0.0), 1.0)
        rise = t * t * (3.0 - 2.0 * t)
        for lower in range(1 << axis):
            upper = lower + (1 << axis)
            if rules.has_slopes:
                for along in range(dimensions):
                    slope = slopes[lower * dimensions + along]
                    moved = slope * rise
                    if along == axis:
                        moved += shares[lower] * 6.0 * t * (1.0 - t) * steepness
                    slopes[upper * dimensions + along] = moved
                    slopes[lower * dimensions + along] = slope - moved
            shares[upper] = shares[lower] * rise
            shares[lower] *= 1.0 - rise


@inline
def _hand_out(
    rules: CoverRules,
    cover: Cover,
    workspace: CoverWorkspace,
    level: int,
    dimensions: int,
    pair: int,
) -> tuple[int, float]:
    """Add a pair for each patch with a share. Returns the next pair, and the share that is left."""
    remaining = 0.0
    if rules.has_slopes:
        for axis in range(dimensions):
            workspace.remaining_slopes[axis] = 0.0
    for corner in range(1 << dimensions):
        share = workspace.corner_shares[corner]
        if share <= 0.0:
            continue
        number = workspace.corners[(level << dimensions) + corner]
        slopes = section(workspace.corner_slopes, corner * dimensions, dimensions)
        if number == _CROWDED:
            remaining += share
            if rules.has_slopes:
                for axis in range(dimensions):
                    workspace.remaining_slopes[axis] += slopes[axis]
            continue
        cover.vertex_of_pair[pair] = number
        cover.shares[pair] = share
        if rules.has_slopes:
            for axis in range(dimensions):
                cover.share_slopes[pair * dimensions + axis] = slopes[axis]
        pair += 1
    return pair, remaining


@kernel
def blend_pairs(
    starts: np.ndarray, shares: np.ndarray, values: np.ndarray, total: float, out: np.ndarray
) -> None:
    """Σ wₚvₚ over each cell's pairs, for values of shape (columns, pairs).

    The shares of a cell sum to `total`. They multiply departures from the first value, so patches
    that agree give their value to the bit.
    """
    column_count, pair_count = values.shape
    cell_count = len(starts) - 1
    for column in range(column_count):
        of_pairs = section(raw(values), column * pair_count, pair_count)
        of_cells = section(raw(out), column * cell_count, cell_count)
        for cell in range(cell_count):
            first = of_pairs[raw(starts)[cell]]
            departure = 0.0
            for pair in range(raw(starts)[cell] + 1, raw(starts)[cell + 1]):
                departure += raw(shares)[pair] * (of_pairs[pair] - first)
            of_cells[cell] = total * first + departure
