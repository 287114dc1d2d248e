"""The search with rules for sectors alone, which need not meet the samples in order.

Whether a sample is skipped then depends only on those of its own sector. So a cell takes its
nearest among the leaders of its sectors, which a packet finds in one of two ways.

- It looks in a ball a little wider than the last packet's reach. If that fills every sector, or
  holds enough leaders, then all the samples outside it come too late to be taken.
- Or else it visits the tree's boxes nearest first. A sector's last leader only ever comes nearer,
  so a box that is farther than that, in each sector that it reaches into, holds nothing.
"""

from math import inf

import numpy as np

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.candidate_search import find_candidates
from xkrige.kernels.candidate_selection import cut_at, take_nearest
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import interleaved, raw, section
from xkrige.kernels.search_buffers import (
    Candidates,
    FoundNeighbourhoods,
    Heap,
    MetSamples,
    PacketBuffers,
    SectorLeaders,
)
from xkrige.kernels.search_frontier import (
    measure_children,
    must_wait,
    push_children,
    smallest_lane,
    start_at_root,
)
from xkrige.kernels.search_heap import drop_top, push
from xkrige.kernels.search_instructions import bits_at
from xkrige.kernels.search_leaders import (
    clear_leaders,
    count_by_sector,
    enter_block,
    list_leaders,
    settle_ties,
)
from xkrige.kernels.search_leaves import Leaves, leaves_for, no_leaves
from xkrige.kernels.search_packets import (
    ALL_LANES,
    Gauges,
    Packet,
    box_distances,
    ceiling_of,
    is_any_within,
    line_up,
    load_gauges,
    load_packet,
    sample_distances,
)
from xkrige.kernels.search_records import leave_without, record_marked
from xkrige.kernels.search_sectors import (
    Sectors,
    lacks_sectors,
    load_sectors,
    sample_sectors,
    spread_over_sectors,
)
from xkrige.kernels.vectors import (
    HUGE,
    bits_at_most,
    if_at_most,
    largest_lane,
    maximum,
    minimum,
    not_literal,
    splat,
)

# The ball's squared radius, as a multiple of the last packet's largest squared reach.
_ALLOWANCE = 1.3
# It pays while it has no more leaves, and no more samples, than these times what a cell takes.
_MAX_LEAVES_IN_BALL = 3
_MAX_SAMPLES_IN_BALL = 10
# After each failure in a row, twice as many packets go without it, up to so many.
_LONGEST_PAUSE = 64
_FAILED = -1


@kernel
def search_sectors(
    tree_arrays: BoxTree,
    rule_arrays: SearchRules,
    packet_arrays: PacketBuffers,
    heap_arrays: Heap,
    candidate_arrays: Candidates,
    met_arrays: MetSamples,
    leader_arrays: SectorLeaders,
    found_arrays: FoundNeighbourhoods,
    points: np.ndarray,
    order: np.ndarray,
) -> int:
    """Find each cell's neighbourhood, in the given order, and return how many cells are done.

    It stops if one outgrows the width, or if a packet visits more leaves than there is room for.
    """
    tree = raw(tree_arrays)
    rules = raw(rule_arrays)
    buffers = raw(packet_arrays)
    candidates = raw(candidate_arrays)
    met = raw(met_arrays)
    leaders = raw(leader_arrays)
    found = raw(found_arrays)
    heap = raw(heap_arrays)
    needed = min(rules.max_points, found.width + 1)
    ceiling = ceiling_of(tree, rules)
    leaves = no_leaves()
    ball = HUGE
    pause = waited = 0
    line_up(raw(points), raw(order), len(order), buffers)
    for start in range(0, len(order), LANES):
        packet = load_packet(rules, buffers, start)
        gauges = load_gauges(tree, rules, packet.cells, buffers)
        sectors = load_sectors(rules, packet.cells, gauges, buffers)
        enough = min(needed, sectors.total * leaders.per_sector)
        blocks = _FAILED
        waited += 1
        if ball < HUGE and waited >= pause:
            count, leaves = _look_in_ball(
                tree, packet, gauges, ball, enough, leaves, buffers, candidates
            )
            if count != _FAILED:
                blocks = _meet_candidates(
                    tree, packet, sectors, ball, count, candidates, met, leaders
                )
                if ball < ceiling and not _has_enough(sectors, ball, enough, leaders):
                    blocks = _FAILED
            pause = min(2 * pause + 1, _LONGEST_PAUSE) if blocks == _FAILED else 0
            waited = 0
        if blocks == _FAILED:
            blocks = _visit(tree, packet, gauges, sectors, needed, ceiling, heap, met, leaders)
        if blocks > met.max_leaves:
            return start
        settle_ties(tree, sectors.total, blocks, met, leaders, candidates)
        count = list_leaders(blocks, met, leaders, candidates)
        cut = cut_at(interleaved(candidates.distances), count, splat(ceiling))
        limits = take_nearest(tree.points, candidates, count, cut, needed)
        record_marked(found, candidates, count, packet.cells, rules.min_points)
        if found.has_overflowed[0]:
            return start
        if rules.min_sectors > 1 or rules.min_per_sector > 1:
            count_by_sector(sectors.total, count, limits, met, leaders, candidates)
            failing = lacks_sectors(rules, sectors, interleaved(leaders.by_sector))
            leave_without(found, packet.cells, failing)
        reach = largest_lane(if_at_most(enough, cut.count_within, limits, ceiling))
        ball = min(reach * _ALLOWANCE, ceiling)
    return len(order)


@inline
def _look_in_ball(
    tree: BoxTree,
    packet: Packet,
    gauges: Gauges,
    ball: float,
    enough: int,
    latest: Leaves,
    buffers: PacketBuffers,
    candidates: Candidates,
) -> tuple[int, Leaves]:
    """The count of the candidates in the ball, unless they are too many, and their leaves."""
    max_leaves = _MAX_LEAVES_IN_BALL * (enough + LANES)
    leaves = leaves_for(tree, packet, gauges, splat(ball), latest, max_leaves, buffers, candidates)
    if leaves.stop - leaves.start > max_leaves:
        return _FAILED, leaves
    count = find_candidates(tree, packet, gauges, splat(ball), leaves, candidates)
    return count if count <= _MAX_SAMPLES_IN_BALL * (enough + LANES) else _FAILED, leaves


@inline
def _meet_candidates(
    tree: BoxTree,
    packet: Packet,
    sectors: Sectors,
    ball: float,
    count: int,
    candidates: Candidates,
    met: MetSamples,
    leaders: SectorLeaders,
) -> int:
    """Find the leaders among the candidates in a ball. Returns how many blocks those make."""
    clear_leaders(sectors.total, splat(ball), leaders)
    block_count = (count + LANES - 1) // LANES
    for block in range(block_count):
        wanted = 0
        for j in range(block * LANES, (block + 1) * LANES):
            sample = not_literal(candidates.samples[min(j, count - 1)])
            numbers = sample_sectors(tree, packet, sectors, sample)
            wanted |= bits_at(numbers)
            met.samples[j] = sample
            interleaved(met.sectors)[j] = numbers
            squares = interleaved(candidates.distances)[j]
            interleaved(met.distances)[j] = squares if j < count else splat(inf)
        enter_block(block, wanted, met, leaders)
    return block_count


@inline
def _has_enough(sectors: Sectors, ball: float, enough: int, leaders: SectorLeaders) -> bool:
    """Whether every cell has so many leaders within the ball."""
    cut = cut_at(interleaved(leaders.distances), sectors.total * leaders.per_sector, splat(ball))
    return bits_at_most(enough, cut.count_within) == ALL_LANES


@inline
def _visit(
    tree: BoxTree,
    packet: Packet,
    gauges: Gauges,
    sectors: Sectors,
    needed: int,
    ceiling: float,
    heap: Heap,
    met: MetSamples,
    leaders: SectorLeaders,
) -> int:
    """Find the leaders. Returns how many leaves were met, or one more than there is room for."""
    leader_count = sectors.total * leaders.per_sector
    clear_leaders(sectors.total, splat(ceiling), leaders)
    limits = splat(ceiling)  # in any sector
    leaf_count = 0
    size = start_at_root(tree, heap)
    while size > 0 and is_any_within(splat(heap.keys[0]), limits):
        key = heap.keys[0]
        node = heap.items[0]
        size -= 1
        drop_top(heap, size)
        squares = box_distances(tree, packet, gauges, node)
        if needed < leader_count:  # A cell may have enough samples before its sectors are full.
            cut = cut_at(interleaved(leaders.distances), leader_count, minimum(squares, limits))
            limits = if_at_most(needed, cut.count_within, cut.farthest_within, limits)
        squares = if_at_most(squares, limits, squares, inf)
        spread_over_sectors(tree, packet, sectors, node, squares, interleaved(leaders.by_sector))
        wanted, nearest = _wanting_sectors(sectors.total, leaders)
        if not wanted:
            continue
        if must_wait(heap, size, key, nearest):
            push(heap, size, nearest, node)
            size += 1
        elif node >= tree.leaf_count:
            first = measure_children(tree, packet, gauges, node, limits, heap)
            size = push_children(first, heap, size)
        elif leaf_count < met.max_leaves:
            _meet_leaf(tree, packet, gauges, sectors, node, wanted, leaf_count, met, leaders)
            leaf_count += 1
            limits = minimum(limits, _widest_limits(sectors.total, leaders))
        else:
            return leaf_count + 1
    return leaf_count


@inline
def _wanting_sectors(sector_count: int, leaders: SectorLeaders) -> tuple[int, float]:
    """A bit for each sector that may find a leader in the node, and its distance from those."""
    wanted = 0
    nearest = splat(inf)
    for sector in range(sector_count):
        squares = interleaved(leaders.by_sector)[sector]
        limits = interleaved(leaders.limits)[sector]
        wanted |= is_any_within(squares, limits) << sector
        nearest = minimum(nearest, if_at_most(squares, limits, squares, inf))
    return wanted, smallest_lane(nearest)


@inline
def _widest_limits(sector_count: int, leaders: SectorLeaders) -> Lanes:
    widest = splat(0.0)
    for sector in range(sector_count):
        widest = maximum(widest, interleaved(leaders.limits)[sector])
    return widest


@inline
def _meet_leaf(
    tree: BoxTree,
    packet: Packet,
    gauges: Gauges,
    sectors: Sectors,
    leaf: int,
    wanted: int,
    position: int,
    met: MetSamples,
    leaders: SectorLeaders,
) -> None:
    """Keep a leaf's samples, and let them compete in the wanted sectors."""
    distances = section(interleaved(met.distances), position * LANES, LANES)
    numbers = section(interleaved(met.sectors), position * LANES, LANES)
    for child in range(LANES):
        sample = leaf * LANES + child
        met.samples[position * LANES + child] = sample
        squares = sample_distances(tree, packet, gauges, sample)
        distances[child] = if_at_most(squares, inf, squares, inf)  # Padding is NaN.
        numbers[child] = sample_sectors(tree, packet, sectors, sample)
    enter_block(position, wanted, met, leaders)
