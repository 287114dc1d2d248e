"""The tuples of the kernels that find patches, and the buffers that go with them.

Positions are lattice coordinates, in which the finest boxes have a side of 1. A patch is centred on
a vertex of the lattice of one level. Its *inside* is the boxes of that level that meet there.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import NO_NUMBERS

# The boxes of level 0 have the side 2^TOP_EXPONENT, and each level halves that, down to 1.
TOP_EXPONENT = 29
LEVEL_COUNT = TOP_EXPONENT + 1
# A vertex is a row of integers: its level, its owner (see `Exclusions`), and its coordinates.
VERTEX_LEVEL, VERTEX_OWNER, VERTEX_POSITION = range(3)
# A node of a tree is a row of floats: these three, then its sample's coordinates, then the lower
# and the upper corner of the box around its subtree.
NODE_DISCOUNT, NODE_REACH, NODE_MAX_REACH, NODE_POSITION = range(4)
NO_NODE = -1
# A batch ends before it has met this many vertices, which bounds its table and its members.
MAX_VERTICES = 1 << 15


class SampleTree(NamedTuple):
    """Samples in a binary tree, where each is a node, and ranks ahead of its subtree.

    A sample's score is its squared distance from a patch, times its discount. No sample of a
    subtree has a smaller discount than the one at its root.
    """

    dimensions: int
    root: int  # or NO_NODE
    depth: int  # at least that of the deepest node
    nodes: np.ndarray  # (samples, NODE_POSITION + 3 × dimensions)
    children: np.ndarray  # int32 (samples, 2): the left and the right one, or NO_NODE
    rows: np.ndarray  # int32 (samples,): the number by which the solver knows each
    takes_inside: bool = True  # A patch takes the samples inside it first, or else never.
    # What a distance beyond a patch is multiplied by along the last axis, which may be time.
    last_axis_weight: float = 1.0


class Exclusions(NamedTuple):
    """The samples that cross-validation withholds.

    Cells that withhold the same samples have the same owner, which is one of them, and they
    share their patches. Where nothing is withheld, every cell's owner is 0.
    """

    is_active: bool = False
    sample_labels: np.ndarray = NO_NUMBERS  # (samples,); one below 0 is never withheld
    cell_labels: np.ndarray = NO_NUMBERS  # (cells, 2): the first and last that it may not use
    squared_radius: float = -1.0  # Samples this near the cell are withheld too.
    axis_count: int = 3
    sample_points: np.ndarray = NO_NUMBERS  # (samples, axes)
    cell_points: np.ndarray = NO_NUMBERS  # (cells, axes)


class CoverRules(NamedTuple):
    """Which vertices have a patch, and how the patches are blended."""

    max_inside: int  # A vertex with more samples inside is crowded, and has no patch.
    first_level: int  # Every vertex of an earlier level counts as crowded.
    ramp: float  # the fraction of a box across which one patch gives way to the next
    last_ramp: float  # the same along the last axis, which may be time
    has_slopes: bool


class Cover(NamedTuple):
    """The pairs of a cell and one of its patches, for consecutive cells."""

    starts: np.ndarray  # int64 (cells + 1,): where each cell's pairs start
    vertex_of_pair: np.ndarray  # int64 (pairs,)
    shares: np.ndarray  # (pairs,): the blending weights
    share_slopes: np.ndarray  # (pairs, dimensions): their derivatives, if the rules ask for them
    vertices: np.ndarray  # int64 (vertices, VERTEX_POSITION + dimensions)


class CoverWorkspace(NamedTuple):
    """What the cover remembers from cell to cell."""

    max_pairs: int  # No cell is begun once there are this many.
    vertex_count: np.ndarray  # int64 (1,)
    slots: np.ndarray  # int32: a hash table of the vertices, with −1 for an empty slot
    is_crowded: np.ndarray  # uint8 (vertices,)
    boxes: np.ndarray  # int64 (levels, dimensions): the latest cell's box at each level, ...
    corners: np.ndarray  # int64 (levels, corners): ... its vertices, or −1 for the crowded, ...
    patch_counts: np.ndarray  # int64 (levels,): ... and how many of them are not crowded
    corner_shares: np.ndarray  # (corners,)
    corner_slopes: np.ndarray  # (corners, dimensions)
    remaining_slopes: np.ndarray  # (dimensions,): of the share that is left for finer levels
    stack: np.ndarray  # from `new_stack`


def max_pairs_per_cell(dimensions: int) -> int:
    """A cell can meet no more vertices than this."""
    return LEVEL_COUNT << dimensions


def new_stack(tree: SampleTree) -> np.ndarray:
    """For the nodes that a walk down a tree has yet to visit."""
    return np.empty(tree.depth + 2, np.int64)


def new_cover(cell_count: int, max_pairs: int, dimensions: int, has_slopes: bool) -> Cover:
    """There is space for one cell's pairs beyond `max_pairs`."""
    capacity = max_pairs + max_pairs_per_cell(dimensions)
    return Cover(
        starts=np.zeros(cell_count + 1, np.int64),
        vertex_of_pair=np.empty(capacity, np.int64),
        shares=np.empty(capacity),
        share_slopes=np.empty((capacity if has_slopes else 0, dimensions)),
        vertices=np.empty((MAX_VERTICES, VERTEX_POSITION + dimensions), np.int64),
    )


def new_cover_workspace(tree: SampleTree, max_pairs: int) -> CoverWorkspace:
    """The hash table is never more than half full."""
    corner_count = 1 << tree.dimensions
    return CoverWorkspace(
        max_pairs=max_pairs,
        vertex_count=np.zeros(1, np.int64),
        slots=np.full(2 * MAX_VERTICES, -1, np.int32),
        is_crowded=np.empty(MAX_VERTICES, np.uint8),
        boxes=np.empty(LEVEL_COUNT * tree.dimensions, np.int64),
        corners=np.empty(LEVEL_COUNT * corner_count, np.int64),
        patch_counts=np.empty(LEVEL_COUNT, np.int64),
        corner_shares=np.empty(corner_count),
        corner_slopes=np.empty(corner_count * tree.dimensions),
        remaining_slopes=np.empty(tree.dimensions),
        stack=new_stack(tree),
    )
