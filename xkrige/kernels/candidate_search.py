"""The candidates of a packet: every sample that some cell has within a limit of its own.

The limits may be guesses. A cell that finds enough samples within its limit has found its nearest,
since all the samples that were left out are farther.
"""

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Integers, ahead, interleaved
from xkrige.kernels.search_buffers import Candidates, SearchWorkspace
from xkrige.kernels.search_heap import drop_top, push
from xkrige.kernels.search_instructions import pack_range
from xkrige.kernels.search_leaves import Leaves
from xkrige.kernels.search_packets import (
    Packet,
    box_distances,
    is_any_within,
    plain_sample_distances,
    sample_distances,
)
from xkrige.kernels.vectors import count_bits, maximum, not_literal, splat


@inline
def find_candidates(
    tree: BoxTree,
    rules: SearchRules,
    packet: Packet,
    limits: Lanes,
    leaves: Leaves,
    candidates: Candidates,
) -> int:
    """List the leaves' samples that some cell has within its limit, and return their count.

    All are measured before any is listed, so that no measurement waits for another's result.
    """
    distances = interleaved(candidates.distances)
    queue = ahead(candidates.queue, leaves.start)
    for j in range(leaves.stop - leaves.start):
        first = queue[j] * LANES
        bits = 0
        if packet.is_plain:
            for child in range(LANES):
                squares = plain_sample_distances(tree, packet, first + child)
                distances[j * LANES + child] = squares
                bits |= is_any_within(squares, limits) << child
        else:
            for child in range(LANES):
                squares = sample_distances(tree, rules, packet, first + child)
                distances[j * LANES + child] = squares
                bits |= is_any_within(squares, limits) << child
        candidates.wanted[j] = bits
    count = 0
    for j in range(leaves.stop - leaves.start):
        bits = candidates.wanted[j]
        first = queue[j] * LANES
        moves = candidates.moves[bits]
        pack_range(ahead(candidates.samples, count), first, moves)
        pack_range(ahead(candidates.positions, count), j * LANES, moves)
        count += count_bits(bits)
    for j in range(count):
        distances[j] = distances[candidates.positions[j]]
    return count


@inline
def farthest_of(
    tree: BoxTree, rules: SearchRules, packet: Packet, samples: Integers, count: int
) -> Lanes:
    """Limits that surely admit `count` samples: each cell's distance to the farthest of these."""
    farthest = splat(0.0)
    if packet.is_plain:
        for j in range(count):
            farthest = maximum(farthest, plain_sample_distances(tree, packet, samples[j]))
    else:
        for j in range(count):
            farthest = maximum(farthest, sample_distances(tree, rules, packet, samples[j]))
    return farthest


@step
def exact_limits(
    tree: BoxTree, rules: SearchRules, packet: Packet, workspace: SearchWorkspace, needed: int
) -> Lanes:
    """The least limits that admit enough samples, or the ceiling where there are too few.

    Each cell in turn meets the tree's boxes and samples nearest first, which is slow but needs no
    guess.
    """
    keys = workspace.heap_keys
    items = workspace.heap_items
    for lane in range(LANES):
        keys[0] = 0.0
        items[0] = ~tree.root
        heap_size = not_literal(1)
        count = 0
        while heap_size > 0 and count < needed:
            workspace.limits[lane] = keys[0]
            node = ~items[0]
            heap_size -= 1
            drop_top(tree.points, keys, items, heap_size)
            if node < 0:
                count += 1
                continue
            for child in range(tree.first_children[node], tree.first_children[node] + LANES):
                if node < tree.leaf_count:
                    squares = sample_distances(tree, rules, packet, child)
                else:
                    squares = box_distances(tree, rules, packet, child)
                interleaved(workspace.lanes)[0] = squares
                if workspace.lanes[lane] <= packet.ceiling:
                    item = child if node < tree.leaf_count else ~child
                    push(tree.points, keys, items, heap_size, workspace.lanes[lane], item)
                    heap_size += 1
        if count < needed:
            workspace.limits[lane] = packet.ceiling
    return interleaved(workspace.limits)[0]
