"""The nodes that a packet has yet to visit, in a heap by their distance from its nearest cell."""

from math import inf

from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import interleaved
from xkrige.kernels.search_buffers import Heap
from xkrige.kernels.search_heap import push
from xkrige.kernels.search_packets import Gauges, Packet, box_distances
from xkrige.kernels.vectors import if_at_most, largest_lane, not_literal


@inline
def smallest_lane(values: Lanes) -> float:
    """No lane may be NaN."""
    return -largest_lane(0.0 - values)


@inline
def start_at_root(tree: BoxTree, heap: Heap) -> int:
    """Returns the heap's size."""
    heap.keys[0] = 0.0
    heap.items[0] = tree.root
    return not_literal(1)


@inline
def measure_children(
    tree: BoxTree, packet: Packet, gauges: Gauges, node: int, limits: Lanes, heap: Heap
) -> int:
    """Write their distances, infinite where beyond a cell's limit, and return the first child."""
    first = tree.first_children[node] & -LANES
    for child in range(LANES):
        squares = box_distances(tree, packet, gauges, first + child)
        interleaved(heap.children)[child] = if_at_most(squares, limits, squares, inf)
    return first


@inline
def push_children(first: int, heap: Heap, size: int) -> int:
    """Add the measured children that some cell has in reach, and return the heap's new size."""
    for child in range(LANES):
        heap.lanes[child] = smallest_lane(interleaved(heap.children)[child])
    for child in range(LANES):
        if heap.lanes[child] < inf:
            push(heap, size, heap.lanes[child], first + child)
            size += 1
    return size


@inline
def must_wait(heap: Heap, size: int, old_key: float, new_key: float) -> bool:
    """Whether a node goes back on the heap, because its nearest cells no longer need it."""
    return size > 0 and new_key > old_key and new_key > heap.keys[0]
