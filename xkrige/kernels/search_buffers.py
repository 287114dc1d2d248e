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
    """What packets keep of their cells. The floats are rows of lanes."""

    cells: Integers  # (packets, LANES)
    places: Floats  # (packets, 3)
    metric: Floats  # (3, 3)
    height_row: Floats  # (4,)
    sector_axes: Floats  # (3, 3)
    shared_metric: Floats  # (3, 3): that of the packet whose leaves others share
    longest_unit: float  # the longest offset that has the length 1 in any cell's metric


class Heap(NamedTuple):
    """The parts of the tree that are yet to be visited; see `search_heap`."""

    keys: Floats  # squared distances
    items: Integers
    children: Floats  # (LANES, LANES): the distances of a node's children, from each cell
    lanes: Floats  # (LANES,): numbers on their way to the heap, to be read one by one
    limits: Floats  # (LANES,): the key at which each cell had enough samples


class MetSamples(NamedTuple):
    """The samples that a packet has measured and put into sectors, in the order that it did."""

    max_leaves: int  # There is room for all the samples of so many.
    samples: Integers  # int32
    distances: Floats  # (samples, LANES): squared, from each cell
    sectors: Floats  # (samples, LANES): the sector that each cell has the sample in
    order: Integers  # int32: the positions of some of them


class SectorLeaders(NamedTuple):
    """The squared distances of the nearest samples so far in each sector of each cell."""

    per_sector: int
    distances: Floats  # (sectors, per_sector, LANES), ascending
    runners_up: Floats  # (sectors, LANES): of the next nearest
    limits: Floats  # (sectors, LANES): that of the last leader, or the ceiling if that is less
    wanted: Integers  # for each block met, a bit for each sector in which its samples competed
    by_sample: Floats  # (LANES, LANES): the limits for each sample of the block at hand
    by_sector: Floats  # (sectors, LANES): the distances of the node at hand, and later counts


class Tallies(NamedTuple):
    """What the cells of a walking packet have taken so far. All start as zeros."""

    taken: Integers  # int32: the samples that any has taken
    taken_count: Integers  # (1,)
    takers: Integers  # uint8 (samples,): a bit for each cell
    sizes: Floats  # (LANES,): how many each has taken ...
    in_sectors: Floats  # (sectors, LANES): ... from each sector
    in_groups: Floats  # (groups, LANES): ... and from each group
    group_counts: Floats  # (LANES,): from how many groups
    open_sectors: Integers  # (LANES,): a bit for each with room; none once a cell has enough
    full_groups: Integers  # uint8 (groups,): a bit for each cell that has no room for more
    by_sector: Floats  # (sectors, LANES): the distances of the node at hand
    choices: Floats  # (LANES,): the position of the waiting sample that each takes next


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


def new_packet_buffers(cell_count: int, longest_unit: float) -> PacketBuffers:
    """For the packets of so many cells."""
    packet_count = -(-cell_count // LANES)
    return PacketBuffers(
        cells=np.empty(packet_count * LANES, np.int64),
        places=_rows(3 * packet_count),
        metric=_rows(9),
        height_row=_rows(4),
        sector_axes=_rows(9),
        shared_metric=np.zeros(9 * LANES),
        longest_unit=longest_unit,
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


def new_heap(item_count: int) -> Heap:
    """For so many items at once."""
    return Heap(
        keys=np.empty(item_count),
        items=np.empty(item_count, np.int64),
        children=_rows(LANES),
        lanes=np.empty(LANES),
        limits=np.empty(LANES),
    )


def new_met_samples(max_leaves: int) -> MetSamples:
    """The list of positions has a vector to spare."""
    room = max_leaves * LANES
    return MetSamples(
        max_leaves=max_leaves,
        samples=np.empty(room, np.int32),
        distances=_rows(room),
        sectors=_rows(room),
        order=np.empty(room + LANES, np.int32),
    )


def new_sector_leaders(per_sector: int, max_leaves: int) -> SectorLeaders:
    """For any number of sectors."""
    return SectorLeaders(
        per_sector=per_sector,
        distances=_rows(MAX_SECTORS * per_sector),
        runners_up=_rows(MAX_SECTORS),
        limits=_rows(MAX_SECTORS),
        wanted=np.empty(max_leaves, np.int64),
        by_sample=_rows(LANES),
        by_sector=_rows(MAX_SECTORS),
    )


def new_tallies(sample_count: int, group_count: int, width: int) -> Tallies:
    """A cell stops once it has taken one sample more than the width."""
    return Tallies(
        taken=np.zeros(LANES * (width + 1), np.int32),
        taken_count=np.zeros(1, np.int64),
        takers=np.zeros(sample_count, np.uint8),
        sizes=np.zeros(LANES),
        in_sectors=np.zeros(MAX_SECTORS * LANES),
        in_groups=np.zeros(group_count * LANES),
        group_counts=np.zeros(LANES),
        open_sectors=np.zeros(LANES, np.int64),
        full_groups=np.zeros(group_count, np.uint8),
        by_sector=np.zeros(MAX_SECTORS * LANES),
        choices=np.zeros(LANES),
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
    """The cosine and the sine of the angle at which each sector starts, and the first's again."""
    sectors = np.arange(sector_count + 1) % sector_count
    # Each edge is turned back a hair, so that a sample right on it falls in its sector.
    angles = 2 * np.pi * sectors / sector_count - 1e-9
    return np.column_stack([np.cos(angles), np.sin(angles)]).ravel()
