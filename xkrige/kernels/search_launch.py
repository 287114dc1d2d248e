"""How Python runs the search. Each route is a kernel of its own, compiled only when it is taken."""

import math
from collections.abc import Callable

import numpy as np

from xkrige.kernels import search_buffers, search_by_sector, search_loop, tree_walk
from xkrige.kernels.arguments import UNLIMITED, NeighbourhoodArrays, SearchRules, kernel_array
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.search_buffers import FoundNeighbourhoods
from xkrige.kernels.search_frames import multiply_frames

# Ranking more samples than this in each sector costs more than meeting them in order.
_MAX_LEADERS = 64


def find_neighbourhoods(
    tree: BoxTree | None, rules: SearchRules, points: np.ndarray, order: np.ndarray, width: int
) -> NeighbourhoodArrays | None:
    """The samples that each of the points uses, or None if some need more than `width`.

    `tree` is None where there are no samples. The points are visited in `order`, which changes
    no answer, but is quickest along a Hilbert curve. An empty neighbourhood follows the others,
    so that a cell's −1 indexes it.
    """
    found = search_buffers.new_found_neighbourhoods(len(points), width)
    if tree is not None:
        _search(tree, rules, kernel_array(points), order, found)
    if found.has_overflowed[0]:
        return None
    members = found.members[: found.total[0] + 1]
    sizes = found.sizes[: len(members)]
    members[-1] = -1
    sizes[-1] = 0
    return NeighbourhoodArrays(members=members, sizes=sizes, of_cell=found.of_cell)


def _search(
    tree: BoxTree,
    rules: SearchRules,
    points: np.ndarray,
    order: np.ndarray,
    found: FoundNeighbourhoods,
) -> None:
    """A kernel that runs out of room goes on from that packet with more."""
    buffers = search_buffers.new_packet_buffers(len(order), _longest_unit(rules))
    heap = search_buffers.new_heap(tree.sample_count + tree.node_count)
    max_leaves = search_buffers.usual_max_leaves(found.width)
    while len(order) and not found.has_overflowed[0]:
        candidates = search_buffers.new_candidates(max_leaves, tree.node_count)
        search, more_buffers = _route(tree, rules, max_leaves, found.width)
        done = search(tree, rules, buffers, heap, candidates, *more_buffers, found, points, order)
        order = order[done:]
        max_leaves *= 4


def _route(
    tree: BoxTree, rules: SearchRules, max_leaves: int, width: int
) -> tuple[Callable[..., int], tuple[object, ...]]:
    """The quickest kernel that knows all the rules, and the buffers that only it needs."""
    has_sector_rules = (
        rules.max_per_sector < UNLIMITED or rules.min_per_sector > 1 or rules.min_sectors > 1
    )
    if not has_sector_rules and not rules.has_groups:
        is_plain = rules.is_isotropic and not tree.has_times
        return search_loop.search_cells if is_plain else search_loop.search_gauged_cells, ()
    met = search_buffers.new_met_samples(max_leaves)
    per_sector = min(rules.max_per_sector, rules.max_points)
    if not rules.has_groups and per_sector <= _MAX_LEADERS:
        leaders = search_buffers.new_sector_leaders(per_sector, max_leaves)
        return search_by_sector.search_sectors, (met, leaders)
    group_count = rules.groups.max(initial=0) + 1
    tallies = search_buffers.new_tallies(tree.sample_count, group_count, width)
    return tree_walk.walk_cells, (met, tallies)


def _longest_unit(rules: SearchRules) -> float:
    """The cells' metrics differ only by a turn, so they have the same. It may be infinite."""
    if rules.is_isotropic or not rules.axes_vary_by_cell:
        return 1.0
    least_stretch = np.linalg.svd(rules.metrics[:9].reshape(3, 3), compute_uv=False)[-1]
    return 1 / float(least_stretch) if least_stretch else math.inf


def times_frames(matrix: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A 3 × 3 matrix times each cell's frame, flattened.

    It is not NumPy's matrix product, whose rounding can depend on the number of cells.
    """
    products = np.empty(frames.size)
    multiply_frames(kernel_array(matrix).ravel(), kernel_array(frames).ravel(), products)
    return products
