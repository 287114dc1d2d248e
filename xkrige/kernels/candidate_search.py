"""The candidates of a packet: every sample that some cell has within a limit of its own.

The limits may be guesses. A cell that finds enough samples within its limit has found its nearest,
since all the samples that were left out are farther.
"""

from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Integers, ahead, interleaved
from xkrige.kernels.search_buffers import Candidates, Heap
from xkrige.kernels.search_heap import drop_top, push
from xkrige.kernels.search_instructions import pack_range
from xkrige.kernels.search_leaves import Leaves
from xkrige.kernels.search_packets import (
    Gauges,
    Packet,
    box_distances,
    is_any_within,
    sample_distances,
)
from xkrige.kernels.vectors import count_bits, maximum, not_literal, splat


@inline
def find_candidates(
    tree: BoxTree,
    packet: Packet,
    gauges: Gauges | None,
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
        for child in range(LANES):
            squares = sample_distances(tree, packet, gauges, first + child)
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
    tree: BoxTree, packet: Packet, gauges: Gauges | None, samples: Integers, count: int
) -> Lanes:
    """Limits that surely admit `count` samples: each cell's distance to the farthest of these."""
    farthest = splat(0.0)
    for j in range(count):
        sample = not_literal(samples[j])  # As int64, which the others compile for.
        farthest = maximum(farthest, sample_distances(tree, packet, gauges, sample))
    return farthest


@step
def exact_limits(
    tree: BoxTree, packet: Packet, gauges: Gauges | None, needed: int, ceiling: float, heap: Heap
) -> Lanes:
    """The least limits that admit enough samples, or the ceiling where there are too few.

    Each cell in turn meets the tree's boxes and samples nearest first, which is slow but needs no
    guess. On the heap, a sample stands as −1.
    """
    for lane in range(LANES):
        heap.keys[0] = 0.0
        heap.items[0] = tree.root
        size = not_literal(1)
        count = 0
        while size > 0 and count < needed:
            heap.limits[lane] = heap.keys[0]
            node = heap.items[0]
            size -= 1
            drop_top(heap, size)
            if node < 0:
                count += 1
                continue
            is_leaf = node < tree.leaf_count
            for child in range(tree.first_children[node], tree.first_children[node] + LANES):
                if is_leaf:
                    interleaved(heap.lanes)[0] = sample_distances(tree, packet, gauges, child)
                else:
                    interleaved(heap.lanes)[0] = box_distances(tree, packet, gauges, child)
                if heap.lanes[lane] <= ceiling:
                    push(heap, size, heap.lanes[lane], -1 if is_leaf else child)
                    size += 1
        if count < needed:
            heap.limits[lane] = ceiling
    return interleaved(heap.limits)[0]
