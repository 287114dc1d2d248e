"""The buffers that the search works in, and that it fills with neighbourhoods."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import Floats, Integers

# How many recent neighbourhoods the search remembers, to find the ones that repeat.
RECENT_COUNT = 1 << 12
# The sectors, upper and lower halves counted apart, must fit the bits of one integer.
MAX_SECTORS = 64
BITS_PER_WORD = 64


class SearchWorkspace(NamedTuple):
    """What the search keeps while it finds one cell's samples."""

    heap_keys: Floats  # squared distances ...
    heap_items: Integers  # ... to samples (≥ 0) and to nodes (complemented)
    taken: Integers  # the samples taken so far
    sector_counts: Integers
    group_counts: Integers
    is_in_quota: Integers  # 1 for the samples that a group's quota has taken
    child_distances: Floats  # (LANES,): squared, to the children of a node
    block_box: Floats  # (2, 3): the centre and the half-widths of a block of cells


class Candidates(NamedTuple):
    """The samples that some cell of a block could take."""

    capacity: int  # a multiple of LANES
    samples: Integers
    x: Floats
    y: Floats
    z: Floats
    times: Floats  # if the tree has any
    squared_distances: Floats  # from the current cell
    is_taken: Integers  # one bit for each candidate that the latest cell took


class FoundNeighbourhoods(NamedTuple):
    """The search's output while it grows; see `NeighbourhoodArrays`."""

    width: int
    members: np.ndarray
    sizes: np.ndarray
    of_cell: np.ndarray
    recent: Integers  # (RECENT_COUNT,): neighbourhoods by their hash
    total: Integers  # (1,): how many neighbourhoods there are so far
    has_overflowed: Integers  # (1,): 1 once a neighbourhood has outgrown the width


def new_candidates(width: int) -> Candidates:
    """Enough for a block of cells whose neighbourhoods have this width."""
    capacity = LANES * width + 2048
    return Candidates(
        capacity=capacity,
        samples=np.empty(capacity, np.int64),
        x=np.empty(capacity),
        y=np.empty(capacity),
        z=np.empty(capacity),
        times=np.empty(capacity),
        squared_distances=np.empty(capacity),
        is_taken=np.zeros(capacity // BITS_PER_WORD + 1, np.int64),
    )


def new_search_workspace(
    sample_count: int, node_count: int, group_count: int, candidates: Candidates
) -> SearchWorkspace:
    """The heap can hold the whole tree. Its items also serve as a list of candidates."""
    heap_size = sample_count + node_count + candidates.capacity
    return SearchWorkspace(
        heap_keys=np.empty(heap_size),
        heap_items=np.empty(heap_size, np.int64),
        taken=np.empty(candidates.capacity, np.int64),
        sector_counts=np.zeros(MAX_SECTORS, np.int64),
        group_counts=np.zeros(group_count, np.int64),
        is_in_quota=np.zeros(sample_count, np.int64),
        child_distances=np.zeros(LANES),
        block_box=np.zeros(6),
    )


def new_found_neighbourhoods(cell_count: int, width: int) -> FoundNeighbourhoods:
    """At worst each cell has its own neighbourhood, and an empty one follows them."""
    return FoundNeighbourhoods(
        width=width,
        members=np.empty((cell_count + 1, width), np.int32),
        sizes=np.empty(cell_count + 1, np.int64),
        of_cell=np.full(cell_count, -1, np.int64),
        recent=np.full(RECENT_COUNT, -1, np.int64),
        total=np.zeros(1, np.int64),
        has_overflowed=np.zeros(1, np.int64),
    )


def sector_edges(sector_count: int) -> np.ndarray:
    """The cosines and the sines of the angles at which sectors start, as (blocks, 2, LANES)."""
    sectors = np.arange(MAX_SECTORS // 2).reshape(-1, 1, LANES)
    # Each edge is turned back a hair, so that a sample right on it falls in its sector.
    angles = 2 * np.pi * sectors / sector_count - 1e-9
    return np.hstack([np.cos(angles), np.sin(angles)]).ravel()
