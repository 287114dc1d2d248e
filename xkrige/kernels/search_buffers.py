"""The buffers that the search works in, and that it fills with neighbourhoods."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import Floats, Integers
from xkrige.kernels.search_instructions import packing_moves

# How many recent neighbourhoods the search remembers, to find the ones that repeat.
RECENT_COUNT = 1 << 12
# The sectors, upper and lower halves counted apart, must fit the bits of one integer.
MAX_SECTORS = 64
BITS_PER_WORD = 64
# So many bits, in whole bytes, fit exactly in a float.
MARKS_PER_WORD = 48
_MOVES = packing_moves()


class PacketBuffers(NamedTuple):
    """What packets keep of their cells. All but the cells are rows of lanes."""

    cells: Integers  # (packets, LANES)
    places: Floats  # (packets, 3)
    metric: Floats  # (3, 3)
    height_row: Floats  # (4,)
    sector_axes: Floats  # (3, 3)


class SearchWorkspace(NamedTuple):
    """What a visit to the tree keeps."""

    heap_keys: Floats  # squared distances ...
    heap_items: Integers  # ... to samples (≥ 0) and to nodes (complemented)
    lanes: Floats  # (LANES,): a vector whose lanes are to be read one by one
    limits: Floats  # (LANES,)


class WalkCounts(NamedTuple):
    """What the walk of one cell has taken so far."""

    taken: Integers
    sector_counts: Integers
    group_counts: Integers
    is_in_quota: Integers  # 1 for the samples that a group's quota has taken


class Candidates(NamedTuple):
    """The samples that some cell of a packet could take, and the leaves that they come from."""

    max_leaves: int  # There is room for all the samples of so many.
    queue: Integers  # int32: the nodes within reach, level by level from the root
    wanted: Integers  # for each node of a level, a bit for each child within reach
    moves: Integers  # `packing_moves`
    samples: Integers  # int32
    positions: Integers  # int32: some rows of the distances
    distances: Floats  # (candidates, LANES): squared, from each cell
    marks: Floats  # (words, LANES): a bit for each candidate that the cell takes
    keys: Floats  # (LANES,): the sum of the squares of those samples' numbers
    tie_limits: Floats  # (LANES,): the distance at which a cell has a tie to settle


class FoundNeighbourhoods(NamedTuple):
    """The search's output while it grows; see `NeighbourhoodArrays`."""

    width: int
    members: np.ndarray
    sizes: np.ndarray
    of_cell: np.ndarray
    recent: Integers  # (RECENT_COUNT,): neighbourhoods by the hash of their key
    recent_keys: Floats  # (RECENT_COUNT,): NaN where there is none yet
    total: Integers  # (1,): how many neighbourhoods there are so far
    has_overflowed: Integers  # (1,): 1 once a neighbourhood has outgrown the width


def _rows(count: int) -> np.ndarray:
    """Rows of lanes, none of which straddles a cache line. Their memory is not touched."""
    numbers = np.empty((count + 1) * LANES)
    start = -(numbers.__array_interface__["data"][0] // numbers.itemsize) % LANES
    return numbers[start : start + count * LANES]


def new_packet_buffers(cell_count: int) -> PacketBuffers:
    """For the packets of so many cells."""
    packet_count = -(-cell_count // LANES)
    return PacketBuffers(
        cells=np.empty(packet_count * LANES, np.int64),
        places=_rows(3 * packet_count),
        metric=_rows(9),
        height_row=_rows(4),
        sector_axes=_rows(9),
    )


def usual_max_leaves(width: int) -> int:
    """Room for a packet whose cells have no samples in common, in leaves mostly out of reach."""
    return 4 * width + 256


def new_candidates(max_leaves: int, node_count: int) -> Candidates:
    """Lists have a vector to spare."""
    room = (max_leaves + 1) * LANES
    return Candidates(
        max_leaves=max_leaves,
        queue=np.empty(node_count + LANES, np.int32),
        wanted=np.empty(max_leaves, np.int64),
        moves=_MOVES,
        samples=np.empty(room, np.int32),
        positions=np.empty(room, np.int32),
        distances=_rows(room),
        marks=_rows(room // MARKS_PER_WORD + 1),
        keys=np.empty(LANES),
        tie_limits=np.empty(LANES),
    )


def new_search_workspace(sample_count: int, node_count: int) -> SearchWorkspace:
    """The heap can hold the whole tree."""
    return SearchWorkspace(
        heap_keys=np.empty(sample_count + node_count),
        heap_items=np.empty(sample_count + node_count, np.int64),
        lanes=np.empty(LANES),
        limits=np.empty(LANES),
    )


def new_walk_counts(sample_count: int, group_count: int, width: int) -> WalkCounts:
    """A walk stops once it has taken one sample more than the width."""
    return WalkCounts(
        taken=np.empty(width + 1, np.int64),
        sector_counts=np.zeros(MAX_SECTORS, np.int64),
        group_counts=np.zeros(group_count, np.int64),
        is_in_quota=np.zeros(sample_count, np.int64),
    )


def new_found_neighbourhoods(cell_count: int, width: int) -> FoundNeighbourhoods:
    """At worst each cell has its own neighbourhood. Spare rows follow, for whole vectors."""
    row_count = cell_count + 2 * LANES
    return FoundNeighbourhoods(
        width=width,
        members=np.empty((row_count, width), np.int32),
        sizes=np.empty(row_count, np.int64),
        of_cell=np.full(cell_count, -1, np.int64),
        recent=np.empty(RECENT_COUNT, np.int64),
        recent_keys=np.full(RECENT_COUNT, np.nan),
        total=np.zeros(1, np.int64),
        has_overflowed=np.zeros(1, np.int64),
    )


def sector_edges(sector_count: int) -> np.ndarray:
    """The cosines and the sines of the angles at which sectors start, as (blocks, 2, LANES)."""
    sectors = np.arange(MAX_SECTORS // 2).reshape(-1, 1, LANES)
    # Each edge is turned back a hair, so that a sample right on it falls in its sector.
    angles = 2 * np.pi * sectors / sector_count - 1e-9
    return np.hstack([np.cos(angles), np.sin(angles)]).ravel()
