"""A tree of boxes over samples that lie in curve order, eight children to a node.

Leaves are runs of eight samples, so a walk from left to right meets samples in their own
order. Nodes are numbered level by level from the leaves, and the root comes last.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.compiling import inline
from xkrige.kernels.covariance import turn
from xkrige.kernels.pointers import Pointer, ahead, interleaved
from xkrige.kernels.vectors import LANES, Lanes, absolute, add_product, splat


class BoxTree(NamedTuple):
    sample_count: int
    leaf_count: int
    root: int
    points: np.ndarray  # (leaves, 3, 8), padded with NaN
    boxes: np.ndarray  # (nodes / 8, 6, 8): centres, then half-widths
    first_children: np.ndarray  # the first child of each node; for a leaf, its first sample


def _padded(rows: np.ndarray) -> np.ndarray:
    out = np.full((len(rows), -(-rows.shape[1] // LANES) * LANES), np.nan)
    out[:, : rows.shape[1]] = rows
    return out


def node_ranges(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each level, the least and the greatest of each row under each node."""
    low = high = _padded(rows)
    levels: list[tuple[np.ndarray, np.ndarray]] = []
    while not levels or low.shape[1] > LANES or not np.isnan(low[0, 1]):
        for _ in range(3):
            low, high = np.fmin(low[:, ::2], low[:, 1::2]), np.fmax(high[:, ::2], high[:, 1::2])
        low, high = _padded(low), _padded(high)
        levels.append((low, high))
    return levels


def label_ranges(labels: np.ndarray) -> np.ndarray:
    """The least and greatest label under each node, to skip whole lines, holes or folds."""
    return kernel_array(
        np.hstack([np.vstack(level) for level in node_ranges(labels[None])]).T
    ).ravel()


def build_tree(points: np.ndarray) -> BoxTree:
    def in_lanes(rows: np.ndarray) -> np.ndarray:
        return kernel_array(rows.reshape(len(rows), -1, LANES).transpose(1, 0, 2)).ravel()

    levels = node_ranges(points.T)
    low, high = (np.hstack(side) for side in zip(*levels, strict=True))
    centre = (low + high) / 2
    # The margin outweighs round-off, so that a box surely holds its samples.
    half = (high - low) * (0.5 + 1e-12) + np.abs(centre) * 1e-15 + 1e-300
    counts = [level[0].shape[1] for level in levels]
    firsts = [0, 0, *np.cumsum(counts)]
    children = np.concatenate([firsts[i] + LANES * np.arange(n) for i, n in enumerate(counts)])
    return BoxTree(
        sample_count=len(points),
        leaf_count=counts[0],
        root=len(children) - LANES,
        points=in_lanes(_padded(points.T)),
        boxes=in_lanes(np.vstack([centre, half])),
        first_children=kernel_array(children, np.int64),
    )


@inline
def widen(row: Pointer, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The half-width, along a row of a matrix, of a box with these half-widths."""
    return add_product(add_product(x * abs(row[0]), y, abs(row[1])), z, abs(row[2]))


@inline
def children_of(tree: BoxTree, node: int, metric: Pointer, x: float, y: float, z: float) -> Lanes:
    """Offsets from a point to a node's children, and their half-widths, in the metric."""
    block, nothing = tree.first_children[node] >> 3, splat(0.0)
    if node < tree.leaf_count:
        rows = ahead(interleaved(tree.points), 3 * block)
        u, v, w = turn(metric, rows[0] - x, rows[1] - y, rows[2] - z)
        return u, v, w, nothing, nothing, nothing
    rows = ahead(interleaved(tree.boxes), 6 * block)
    u, v, w = turn(metric, rows[0] - x, rows[1] - y, rows[2] - z)
    margin = (absolute(u) + absolute(v) + absolute(w)) * 1e-10
    a, b = (
        widen(metric, rows[3], rows[4], rows[5]),
        widen(ahead(metric, 3), rows[3], rows[4], rows[5]),
    )
    return (
        u,
        v,
        w,
        a + margin,
        b + margin,
        widen(ahead(metric, 6), rows[3], rows[4], rows[5]) + margin,
    )


@inline
def coordinate(tree: BoxTree, sample: int, axis: int) -> float:
    return tree.points[(sample >> 3) * (3 * LANES) + axis * LANES + (sample & 7)]


@inline
def wins_tie(tree: BoxTree, sample: int, other: int) -> bool:
    """Of two equally near samples, the one with the lower x, then y, then z is taken."""
    for axis in range(3):
        mine, theirs = coordinate(tree, sample, axis), coordinate(tree, other, axis)
        if mine != theirs:
            return mine < theirs
    return sample < other
