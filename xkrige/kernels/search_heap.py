"""A binary heap of nodes, or of nodes and samples, with the nearest on top."""

from xkrige.kernels.compiling import inline
from xkrige.kernels.search_buffers import Heap
from xkrige.kernels.vectors import not_literal


@inline
def push(heap: Heap, gap: int, key: float, item: int) -> None:
    """Put an entry into the gap at the bottom, and lift it to its place."""
    while gap > 0:
        parent = (gap - 1) >> 1
        if heap.keys[parent] <= key:
            break
        heap.keys[gap] = heap.keys[parent]
        heap.items[gap] = heap.items[parent]
        gap = parent
    heap.keys[gap] = key
    heap.items[gap] = item


@inline
def drop_top(heap: Heap, new_size: int) -> None:
    """Sink the gap to the bottom without a branch to guess, then push the last entry into it."""
    gap = not_literal(0)
    child = 1
    while child < new_size:
        child += heap.keys[child + 1] < heap.keys[child]
        heap.keys[gap] = heap.keys[child]
        heap.items[gap] = heap.items[child]
        gap = child
        child = 2 * child + 1
    push(heap, gap, heap.keys[new_size], heap.items[new_size])
