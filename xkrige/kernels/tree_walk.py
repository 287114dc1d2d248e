"""The search under every rule: each cell meets its samples nearest first, and takes or skips them.

A packet visits the tree's boxes nearest first, but none that lie only in sectors or groups that are
full. The samples that it meets wait until no box is nearer, and then their turn has come.
"""

from math import inf

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, SearchRules
from xkrige.kernels.box_tree import BoxTree, wins_tie
from xkrige.kernels.candidate_selection import mark_taken
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Floats, interleaved, raw
from xkrige.kernels.search_buffers import (
    Candidates,
    FoundNeighbourhoods,
    Heap,
    MetSamples,
    PacketBuffers,
    Tallies,
)
from xkrige.kernels.search_frontier import (
    measure_children,
    must_wait,
    push_children,
    smallest_lane,
    start_at_root,
)
from xkrige.kernels.search_heap import drop_top, push
from xkrige.kernels.search_instructions import if_bit_set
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
from xkrige.kernels.search_tallies import (
    Caps,
    apply_caps,
    clear_tallies,
    lacks_groups,
    limits_of_open_cells,
    list_taken,
    take,
)
from xkrige.kernels.vectors import (
    bits_at_most,
    if_at_most,
    lowest_bit,
    maximum,
    minimum,
    not_literal,
    ones_at,
    splat,
)

# The waiting samples are looked through after so many leaves.
_LEAVES_PER_TURN = 3


@kernel
def walk_cells(
    tree_arrays: BoxTree,
    rule_arrays: SearchRules,
    packet_arrays: PacketBuffers,
    heap_arrays: Heap,
    candidate_arrays: Candidates,
    met_arrays: MetSamples,
    tally_arrays: Tallies,
    found_arrays: FoundNeighbourhoods,
    points: np.ndarray,
    order: np.ndarray,
) -> int:
    """Find each cell's neighbourhood, in the given order, and return how many cells are done.

    It stops if one outgrows the width, or if more samples wait than there is room for.
    """
    tree = raw(tree_arrays)
    rules = raw(rule_arrays)
    buffers = raw(packet_arrays)
    heap = raw(heap_arrays)
    candidates = raw(candidate_arrays)
    met = raw(met_arrays)
    tallies = raw(tally_arrays)
    found = raw(found_arrays)
    # A quota is met first, whatever the other caps.
    quota = Caps(points=found.width + 1, per_sector=UNLIMITED, per_group=rules.min_per_group)
    caps = Caps(
        points=min(rules.max_points, found.width + 1),
        per_sector=rules.max_per_sector,
        per_group=rules.max_per_group,
    )
    line_up(raw(points), raw(order), len(order), buffers)
    for start in range(0, len(order), LANES):
        packet = load_packet(rules, buffers, start)
        gauges = load_gauges(tree, rules, packet.cells, buffers)
        sectors = load_sectors(rules, packet.cells, gauges, buffers)
        for is_quota in range(min(rules.min_per_group, 1), -1, -1):
            own_caps = quota if is_quota else caps
            apply_caps(rules, own_caps, sectors.total, tallies)
            if not _walk(tree, rules, packet, gauges, sectors, own_caps, heap, met, tallies):
                return start
        count = list_taken(tallies, candidates)
        mark_taken(candidates, count, splat(0.0))
        record_marked(found, candidates, count, packet.cells, rules.min_points)
        if found.has_overflowed[0]:
            return start
        failing = lacks_sectors(rules, sectors, interleaved(tallies.in_sectors))
        leave_without(found, packet.cells, failing | lacks_groups(rules, tallies))
        clear_tallies(rules, sectors.total, tallies)
    return len(order)


@inline
def _walk(
    tree: BoxTree,
    rules: SearchRules,
    packet: Packet,
    gauges: Gauges,
    sectors: Sectors,
    caps: Caps,
    heap: Heap,
    met: MetSamples,
    tallies: Tallies,
) -> bool:
    """Let each cell take samples up to the caps. False if there is no room for those that wait."""
    ceiling = ceiling_of(tree, rules)
    children = interleaved(heap.children)
    size = start_at_root(tree, heap)
    waiting = not_literal(0)
    leaf_count = 0
    limits = limits_of_open_cells(tallies, ceiling)
    while size > 0 and is_any_within(splat(0.0), limits):
        key = heap.keys[0]
        node = heap.items[0]
        size -= 1
        drop_top(heap, size)
        squares = box_distances(tree, packet, gauges, node)
        squares = if_at_most(squares, limits, squares, inf)
        nearest = _distance_from_needy(tree, rules, packet, sectors, node, squares, tallies)
        if nearest == inf:
            pass
        elif must_wait(heap, size, key, nearest):
            push(heap, size, nearest, node)
            size += 1
        elif node >= tree.leaf_count:
            first = measure_children(tree, packet, gauges, node, limits, heap)
            for child in range(LANES if rules.has_groups else 0):
                children[child] = _unless_group_is_full(
                    rules, first + child, children[child], tallies
                )
            size = push_children(first, heap, size)
        elif waiting + LANES <= met.max_leaves * LANES:
            _meet_leaf(tree, packet, gauges, sectors, node, limits, waiting, met, tallies)
            waiting += LANES
            leaf_count += 1
        else:
            return False
        if leaf_count == _LEAVES_PER_TURN or size == 0:
            frontier = heap.keys[0] if size else inf
            waiting = _take_before(tree.points, rules, caps, frontier, waiting, met, tallies)
            limits = limits_of_open_cells(tallies, ceiling)
            leaf_count = 0
    return True


@inline
def _distance_from_needy(
    tree: BoxTree,
    rules: SearchRules,
    packet: Packet,
    sectors: Sectors,
    node: int,
    squares: Lanes,
    tallies: Tallies,
) -> float:
    """The least of a node's distances from the cells that could still take one of its samples."""
    if rules.has_groups:
        squares = _unless_group_is_full(rules, node, squares, tallies)
    by_sector = interleaved(tallies.by_sector)
    spread_over_sectors(tree, packet, sectors, node, squares, by_sector)
    nearest = splat(inf)
    for sector in range(sectors.total):
        nearest = minimum(nearest, if_bit_set(tallies.open_sectors, sector, by_sector[sector], inf))
    return smallest_lane(nearest)


@inline
def _unless_group_is_full(rules: SearchRules, node: int, squares: Lanes, tallies: Tallies) -> Lanes:
    """A node whose samples all have one group is out of reach of the cells that have filled it."""
    lowest = rules.group_ranges[2 * node]
    if lowest != rules.group_ranges[2 * node + 1]:
        return squares
    return _without(squares, tallies.full_groups[int(lowest)])


@inline
def _without(squares: Lanes, lanes: int) -> Lanes:
    """Out of the reach of the cells whose bits are set."""
    return if_at_most(ones_at(lanes), 0.0, squares, inf)


@inline
def _meet_leaf(
    tree: BoxTree,
    packet: Packet,
    gauges: Gauges,
    sectors: Sectors,
    leaf: int,
    limits: Lanes,
    waiting: int,
    met: MetSamples,
    tallies: Tallies,
) -> None:
    """Add a leaf's samples to those that wait. A cell does not meet again what its quota took."""
    for child in range(LANES):
        sample = min(leaf * LANES + child, tree.sample_count - 1)
        squares = sample_distances(tree, packet, gauges, leaf * LANES + child)
        squares = _without(if_at_most(squares, limits, squares, inf), tallies.takers[sample])
        met.samples[waiting + child] = sample
        interleaved(met.distances)[waiting + child] = squares
        interleaved(met.sectors)[waiting + child] = sample_sectors(tree, packet, sectors, sample)


@inline
def _take_before(
    points: Floats,
    rules: SearchRules,
    caps: Caps,
    frontier: float,
    waiting: int,
    met: MetSamples,
    tallies: Tallies,
) -> int:
    """Give their turn to the samples that are nearer than any box. Returns how many still wait.

    In each round, every cell takes the nearest that it is allowed, if that one's turn has come.
    """
    while True:
        nearest, runner_up = _find_nearest_allowed(rules, waiting, met, tallies)
        lanes = ALL_LANES ^ bits_at_most(frontier, nearest)
        if not lanes:
            return _drop_unwanted(waiting, met)
        tied_lanes = bits_at_most(runner_up, nearest)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            j = int(tallies.choices[lane])
            if tied_lanes >> lane & 1:
                j = _winner_of_tie(points, lane, j, waiting, met)
            met.distances[j * LANES + lane] = inf
            take(rules, caps, lane, met.samples[j], int(met.sectors[j * LANES + lane]), tallies)


@inline
def _find_nearest_allowed(
    rules: SearchRules, waiting: int, met: MetSamples, tallies: Tallies
) -> tuple[Lanes, Lanes]:
    """The distances of each cell's nearest two. `choices` gets the first position of the nearest.

    The samples of full sectors and groups are put out of reach on the way.
    """
    distances = interleaved(met.distances)
    nearest = runner_up = splat(inf)
    choices = position = splat(0.0)
    for j in range(waiting):
        squares = if_bit_set(tallies.open_sectors, interleaved(met.sectors)[j], distances[j], inf)
        if rules.has_groups:
            squares = _without(squares, tallies.full_groups[rules.groups[met.samples[j]]])
        distances[j] = squares
        choices = if_at_most(nearest, squares, choices, position)
        runner_up = minimum(runner_up, maximum(nearest, squares))
        nearest = minimum(nearest, squares)
        position += 1.0
    interleaved(tallies.choices)[0] = choices
    return nearest, runner_up


@inline
def _winner_of_tie(points: Floats, lane: int, first: int, waiting: int, met: MetSamples) -> int:
    """Among the samples from `first` on that are just as near to one cell."""
    winner = first
    for j in range(first + 1, waiting):
        is_tied = met.distances[j * LANES + lane] == met.distances[first * LANES + lane]
        if is_tied and wins_tie(points, met.samples[j], met.samples[winner]):
            winner = j
    return winner


@inline
def _drop_unwanted(waiting: int, met: MetSamples) -> int:
    """Keep the samples that are still in some cell's reach, and return their count."""
    distances = interleaved(met.distances)
    numbers = interleaved(met.sectors)
    count = 0
    for j in range(waiting):
        met.order[count] = j
        count += bits_at_most(inf, distances[j]) != ALL_LANES
    for j in range(count):
        met.samples[j] = met.samples[met.order[j]]
        distances[j] = distances[met.order[j]]
        numbers[j] = numbers[met.order[j]]
    return count
