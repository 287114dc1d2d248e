"""A tree of boxes over samples that lie in curve order, eight children to a node.

Leaves are runs of eight samples, so a walk from left to right meets samples in their own
order. Nodes are numbered level by level from the leaves, and the root comes last. The children of
a node lie side by side in memory.

Samples on the sphere may have heights. The boxes are then around the places below them, and each
has a range of heights too. Where samples have times, each box has a range of those.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import NO_NUMBERS, kernel_array
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANE_BITS, LANES
from xkrige.kernels.lane_geometry import (
    Point,
)
from xkrige.kernels.pointers import Floats, Integers

# Boxes are widened by these fractions, which outweigh round-off, so that they surely hold their
# samples: of their width, and of their coordinates.
_WIDTH_MARGIN = 1e-12
_COORDINATE_MARGIN = 1e-15
_MIN_HALF_WIDTH = 1e-300
# Heights, and the places below them, carry the round-off of the Earth's radius. Those that differ
# by less than this are the same.
HEIGHT_TOLERANCE = 1e-8


class BoxTree(NamedTuple):
    """The tree that `build_tree` makes."""

    sample_count: int
    node_count: int
    leaf_count: int  # with padding; nodes below this number are leaves
    root: int
    points: Floats  # (leaves, 3, LANES), padded with NaN
    boxes: Floats  # (nodes / LANES, 6, LANES): centres, then half-widths
    first_children: Integers  # (nodes,); for a leaf, its first sample
    has_heights: bool = False
    heights: Floats = NO_NUMBERS  # (leaves × LANES,), padded with NaN
    middle_heights: Floats = NO_NUMBERS  # (nodes,)
    half_heights: Floats = NO_NUMBERS  # (nodes,)
    has_times: bool = False
    times: Floats = NO_NUMBERS  # (leaves × LANES,), padded with NaN
    earliest_times: Floats = NO_NUMBERS  # (nodes,)
    latest_times: Floats = NO_NUMBERS  # (nodes,)


def build_tree(points: np.ndarray) -> BoxTree:
    """The tree over one or more points, which lie in curve order.

    They have the shape (samples, 3), or (samples, 4) with their heights last.
    """
    leaves = _in_lanes(points)
    lows, highs = _node_ranges(leaves)
    low = np.hstack(lows)
    high = np.hstack(highs)
    centres = (low + high) / 2
    half_widths = (high - low) * (0.5 + _WIDTH_MARGIN) + np.abs(centres) * _COORDINATE_MARGIN
    half_widths += _MIN_HALF_WIDTH
    level_sizes = [level.shape[1] for level in lows]
    node_count = sum(level_sizes)
    return BoxTree(
        sample_count=len(points),
        node_count=node_count,
        leaf_count=level_sizes[0],
        root=node_count - LANES,
        points=kernel_array(leaves[:, :3]).ravel(),
        boxes=_in_lanes(np.vstack([centres[:3], half_widths[:3]]).T).ravel(),
        first_children=_first_children(level_sizes),
        has_heights=points.shape[1] > 3,
        heights=kernel_array(leaves[:, 3:]).ravel(),
        middle_heights=kernel_array(centres[3:]).ravel(),
        half_heights=kernel_array(half_widths[3:] + 2 * HEIGHT_TOLERANCE).ravel(),
    )


def with_times(tree: BoxTree, times: np.ndarray) -> BoxTree:
    """The tree, with a time for each of its samples."""
    leaves = _in_lanes(times[:, None])
    lows, highs = _node_ranges(leaves)
    return tree._replace(
        has_times=True,
        times=leaves.ravel(),
        earliest_times=np.hstack(lows).ravel(),
        latest_times=np.hstack(highs).ravel(),
    )


def label_ranges(labels: np.ndarray) -> np.ndarray:
    """The least and greatest label under each node, to skip entire lines, holes or folds."""
    lows, highs = _node_ranges(_in_lanes(labels[:, None]))
    return kernel_array(np.vstack([np.hstack(lows), np.hstack(highs)]).T).ravel()


def _padded(rows: np.ndarray) -> np.ndarray:
    """The rows, filled up with NaN to a multiple of LANES."""
    row_count, length = rows.shape
    padded = np.full((row_count, length + -length % LANES), np.nan)
    padded[:, :length] = rows
    return padded


def _in_lanes(table: np.ndarray) -> np.ndarray:
    """From (items, columns) to (items / LANES, columns, LANES), filled up with NaN."""
    whole, rest = divmod(len(table), LANES)
    leaves = np.empty((whole + bool(rest), table.shape[1], LANES))
    leaves[:whole] = table[: whole * LANES].reshape(whole, LANES, table.shape[1]).swapaxes(1, 2)
    leaves[whole:] = np.nan
    leaves[whole:, :, :rest] = table[whole * LANES :].T
    return leaves


def _node_ranges(leaves: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each level from the leaves up, each column's least and greatest, as (columns, nodes)."""
    low = _across_lanes(np.fmin, leaves).T
    high = _across_lanes(np.fmax, leaves).T
    lows = [_padded(low)]
    highs = [_padded(high)]
    while low.shape[1] > 1:
        low = _across_lanes(np.fmin, lows[-1].reshape(len(low), -1, LANES))
        high = _across_lanes(np.fmax, highs[-1].reshape(len(high), -1, LANES))
        lows.append(_padded(low))
        highs.append(_padded(high))
    return lows, highs


def _across_lanes(combine: np.ufunc, vectors: np.ndarray) -> np.ndarray:
    """NumPy's own reduction over so short an axis is far slower."""
    first, *others = vectors.reshape(-1, LANES).T
    result = first.copy()
    for lane in others:
        combine(result, lane, out=result)
    return result.reshape(vectors.shape[:-1])


def _first_children(level_sizes: list[int]) -> np.ndarray:
    levels = [LANES * np.arange(level_sizes[0])]
    start_of_level_below = 0
    for size_below, size in pairwise(level_sizes):
        levels.append(start_of_level_below + LANES * np.arange(size))
        start_of_level_below += size_below
    return kernel_array(np.concatenate(levels), np.int64)


@inline
def sample_point(points: Floats, sample: int) -> Point:
    """A sample's coordinates, from the tree's points."""
    start = (sample >> LANE_BITS) * (3 * LANES) + (sample & (LANES - 1))
    return points[start], points[start + LANES], points[start + 2 * LANES]


@inline
def node_box(boxes: Floats, node: int) -> tuple[Point, Point]:
    """A node's centre and half-widths, from the tree's boxes."""
    start = (node >> LANE_BITS) * (6 * LANES) + (node & (LANES - 1))
    centre = (boxes[start], boxes[start + LANES], boxes[start + 2 * LANES])
    return centre, (boxes[start + 3 * LANES], boxes[start + 4 * LANES], boxes[start + 5 * LANES])


@inline
def wins_tie(points: Floats, sample: int, other: int) -> bool:
    """Of two equally near samples, the one with the lower x, then y, then z is taken."""
    x, y, z = sample_point(points, sample)
    other_x, other_y, other_z = sample_point(points, other)
    if x != other_x:
        return x < other_x
    if y != other_y:
        return y < other_y
    if z != other_z:
        return z < other_z
    return sample < other
