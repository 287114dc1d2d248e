"""The plain search, in which each cell takes its nearest samples. Cells go in packets of eight.

A packet's first limits come from the packet before it, in two ways. The last cell's samples give
limits that are sure to admit enough, and that are tight where cells lie closer together than their
reach. Elsewhere a guess from the last reach is tighter, and is raised if it admits too few.
"""

from math import inf, sqrt

import numpy as np

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.candidate_search import exact_limits, farthest_of, find_candidates
from xkrige.kernels.candidate_selection import cut_at, take_nearest
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import interleaved, raw
from xkrige.kernels.search_buffers import (
    Candidates,
    FoundNeighbourhoods,
    Heap,
    PacketBuffers,
)
from xkrige.kernels.search_leaves import leaves_for, no_leaves
from xkrige.kernels.search_packets import (
    ALL_LANES,
    Gauges,
    Packet,
    ceiling_of,
    line_up,
    load_gauges,
    load_packet,
)
from xkrige.kernels.search_records import members_of, record_marked
from xkrige.kernels.vectors import (
    bits_at_most,
    if_at_most,
    largest_lane,
    minimum,
    not_literal,
    splat,
)

# A guess is the last packet's largest squared reach, times 1 + an allowance. Among random samples
# that reach varies by 1 / √count. The allowance grows when a guess fails, and otherwise decays.
_LEAST_ALLOWANCE = 1.5
_MOST_ALLOWANCE = 100.0
_ALLOWANCE_GROWTH = 1.5
_ALLOWANCE_DECAY = 0.97
# A failed guess is multiplied by this once. If it fails again, the sure limit takes over.
_SECOND_GUESS = 3.0
# Packets may share a leaf for each sample that a cell needs, and so many more.
_SPARE_SHARED_LEAVES = 8


@kernel
def search_cells(
    tree: BoxTree,
    rules: SearchRules,
    buffers: PacketBuffers,
    heap: Heap,
    candidates: Candidates,
    found: FoundNeighbourhoods,
    points: np.ndarray,
    order: np.ndarray,
) -> int:
    """Find each cell's neighbourhood by plain distance, and return how many cells are done.

    They go in the given order. It stops if one outgrows the width, or if ties leave more candidates
    than there is room for.
    """
    line_up(raw(points), raw(order), len(order), raw(buffers))
    return _search(
        raw(tree),
        raw(rules),
        None,
        raw(buffers),
        raw(heap),
        raw(candidates),
        raw(found),
        len(order),
    )


@kernel
def search_gauged_cells(
    tree: BoxTree,
    rules: SearchRules,
    buffers: PacketBuffers,
    heap: Heap,
    candidates: Candidates,
    found: FoundNeighbourhoods,
    points: np.ndarray,
    order: np.ndarray,
) -> int:
    """As `search_cells`, where there is a metric, or there are heights or times."""
    line_up(raw(points), raw(order), len(order), raw(buffers))
    return _search(
        raw(tree),
        raw(rules),
        raw(rules),
        raw(buffers),
        raw(heap),
        raw(candidates),
        raw(found),
        len(order),
    )


@inline
def _gauges_if_any(
    tree: BoxTree, rules: SearchRules | None, packet: Packet, buffers: PacketBuffers
) -> Gauges | None:
    if rules is None:
        return None
    return load_gauges(tree, rules, packet.cells, buffers)


@inline
def _search(
    tree: BoxTree,
    rules: SearchRules,
    rules_for_gauges: SearchRules | None,
    buffers: PacketBuffers,
    heap: Heap,
    candidates: Candidates,
    found: FoundNeighbourhoods,
    cell_count: int,
) -> int:
    ceiling = ceiling_of(tree, rules)
    needed = min(rules.max_points, found.width + 1)
    least_allowance = allowance = _LEAST_ALLOWANCE / sqrt(needed)
    last = not_literal(-1)
    reach = inf
    leaves = no_leaves()
    max_shared = needed + _SPARE_SHARED_LEAVES
    for start in range(0, cell_count, LANES):
        packet = load_packet(rules, buffers, start)
        gauges = _gauges_if_any(tree, rules_for_gauges, packet, buffers)
        to_last = splat(inf)
        if last >= 0 and found.sizes[last] == needed:
            to_last = farthest_of(tree, packet, gauges, members_of(found, last), needed)
        sure_limits = minimum(to_last, ceiling)
        limits = minimum(sure_limits, reach * (1 + allowance))
        guess = reach * (1 + allowance) * _SECOND_GUESS
        allowance = max(allowance * _ALLOWANCE_DECAY, least_allowance)
        is_exact = False
        while True:
            leaves = leaves_for(
                tree, packet, gauges, limits, leaves, max_shared, buffers, candidates
            )
            if leaves.stop - leaves.start > candidates.max_leaves:
                if is_exact:
                    return start
                limits = sure_limits = exact_limits(tree, packet, gauges, needed, ceiling, heap)
                is_exact = True
                continue
            count = find_candidates(tree, packet, gauges, limits, leaves, candidates)
            cut = cut_at(interleaved(candidates.distances), count, limits)
            if (
                bits_at_most(needed, cut.count_within) | bits_at_most(sure_limits, limits)
                == ALL_LANES
            ):
                break
            limits = if_at_most(
                needed, cut.count_within, cut.farthest_within, minimum(sure_limits, guess)
            )
            guess = inf
            allowance = min(allowance * _ALLOWANCE_GROWTH, _MOST_ALLOWANCE)

        if count == needed and bits_at_most(to_last, limits) == ALL_LANES:
            for lane in range(LANES):  # The last cell's samples are the only candidates.
                found.of_cell[packet.cells[lane]] = last
        else:
            limits = take_nearest(tree.points, candidates, count, cut, needed)
            record_marked(found, candidates, count, packet.cells, rules.min_points)
            last = found.of_cell[packet.cells[LANES - 1]]
        if found.has_overflowed[0]:
            return start
        reach = largest_lane(if_at_most(needed, cut.count_within, limits, inf))
    return cell_count
