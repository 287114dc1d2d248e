"""A binary heap of samples and nodes, with the nearest on top.

A key is a squared distance. An item is a sample's number, or the complement ``~node`` of a node's,
which is negative. At equal distance a node comes first, since it may hold a sample that ties.
"""

from xkrige.kernels.box_tree import wins_tie
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.pointers import Floats, Integers


@inline
def _comes_first(points: Floats, key: float, item: int, other_key: float, other: int) -> bool:
    if key != other_key:
        return key < other_key
    are_samples = (item | other) >= 0
    return wins_tie(points, item, other) if are_samples else item < other


@step
def push(points: Floats, keys: Floats, items: Integers, gap: int, key: float, item: int) -> None:
    """Put an entry into the gap at the bottom, and lift it to its place. `points` settle ties."""
    while gap > 0:
        parent = (gap - 1) >> 1
        if not _comes_first(points, key, item, keys[parent], items[parent]):
            break
        keys[gap] = keys[parent]
        items[gap] = items[parent]
        gap = parent
    keys[gap] = key
    items[gap] = item


@inline
def drop_top(points: Floats, keys: Floats, items: Integers, new_size: int) -> None:
    """Sink the gap to the bottom without a branch to guess, then push the last entry into it."""
    gap = 0
    child = 1
    while child < new_size:
        sibling = child + 1
        is_sibling = _comes_first(points, keys[sibling], items[sibling], keys[child], items[child])
        child += 1 if is_sibling else 0
        keys[gap] = keys[child]
        items[gap] = items[child]
        gap = child
        child = 2 * child + 1
    push(points, keys, items, gap, keys[new_size], items[new_size])
