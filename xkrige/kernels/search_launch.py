"""How Python runs the search. Each route is a kernel of its own, compiled only when it is taken."""

import numpy as np

from xkrige.kernels import search_buffers, search_loop, tree_walk
from xkrige.kernels.arguments import UNLIMITED, NeighbourhoodArrays, SearchRules, kernel_array
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.search_buffers import FoundNeighbourhoods
from xkrige.kernels.search_frames import multiply_frames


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
        route = _take_nearest if _only_distance_matters(rules) else _walk
        route(tree, rules, kernel_array(points), order, found)
    if found.has_overflowed[0]:
        return None
    members = found.members[: found.total[0] + 1]
    sizes = found.sizes[: len(members)]
    members[-1] = -1
    sizes[-1] = 0
    return NeighbourhoodArrays(members=members, sizes=sizes, of_cell=found.of_cell)


def _only_distance_matters(rules: SearchRules) -> bool:
    has_sector_rule = (
        rules.max_per_sector < UNLIMITED or rules.min_per_sector > 1 or rules.min_sectors > 1
    )
    return not (has_sector_rule or rules.has_groups)


def _take_nearest(
    tree: BoxTree,
    rules: SearchRules,
    points: np.ndarray,
    order: np.ndarray,
    found: FoundNeighbourhoods,
) -> None:
    buffers = search_buffers.new_packet_buffers(len(order))
    workspace = search_buffers.new_search_workspace(tree.sample_count, tree.node_count)
    max_leaves = search_buffers.usual_max_leaves(found.width)
    while len(order) and not found.has_overflowed[0]:
        candidates = search_buffers.new_candidates(max_leaves, tree.node_count)
        done = search_loop.search_cells(
            tree, rules, buffers, workspace, candidates, found, points, order
        )
        order = order[done:]
        max_leaves *= 4


def _walk(
    tree: BoxTree,
    rules: SearchRules,
    points: np.ndarray,
    order: np.ndarray,
    found: FoundNeighbourhoods,
) -> None:
    workspace = search_buffers.new_search_workspace(tree.sample_count, tree.node_count)
    group_count = rules.groups.max(initial=0) + 1
    counts = search_buffers.new_walk_counts(tree.sample_count, group_count, found.width)
    tree_walk.walk_cells(tree, rules, workspace, counts, found, points, order)


def times_frames(matrix: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A 3 × 3 matrix times each cell's frame, flattened.

    It is not NumPy's matrix product, whose rounding can depend on the number of cells.
    """
    products = np.empty(frames.size)
    multiply_frames(kernel_array(matrix).ravel(), kernel_array(frames).ravel(), products)
    return products
