"""Building a `SampleTree`, and finding in it the samples that a patch takes."""

import numpy as np

from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.patch_arguments import (
    NO_NODE,
    NODE_DISCOUNT,
    NODE_MAX_REACH,
    NODE_POSITION,
    NODE_REACH,
    TOP_EXPONENT,
    VERTEX_LEVEL,
    VERTEX_OWNER,
    VERTEX_POSITION,
    Exclusions,
    SampleTree,
)
from xkrige.kernels.pointers import Floats, Integers, ahead, raw, section
from xkrige.kernels.vectors import HUGE

_GUESS_MARGIN = 1.7


@inline
def _node(tree: SampleTree, number: int) -> Floats:
    width = NODE_POSITION + 3 * tree.dimensions
    return section(tree.nodes, number * width, width)


@kernel
def link_nodes(tree_arrays: SampleTree, spine: np.ndarray, depths: np.ndarray) -> tuple[int, int]:
    """Make the Cartesian tree of the discounts, and return its root and its depth.

    The samples are in the order of a curve, so each subtree is a run of them, with a compact box.
    A node must come with the box and the reach of its own sample. `spine` holds the path from the
    root to the latest node, and `depths` starts as zeros.
    """
    tree = raw(tree_arrays)
    count = len(spine)
    length = 0
    root = NO_NODE
    for number in range(count + 1):
        discount = _node(tree, number)[NODE_DISCOUNT] if number < count else -1.0
        finished = NO_NODE
        while length > 0 and _node(tree, spine[length - 1])[NODE_DISCOUNT] > discount:
            length -= 1
            _adopt(tree, spine[length], 1, finished, raw(depths))
            finished = spine[length]
        if number < count:
            _adopt(tree, number, 0, finished, raw(depths))
            spine[length] = number
            length += 1
        root = finished
    return root, depths[root] + 1


@inline
def _adopt(tree: SampleTree, parent: int, side: int, child: int, depths: Integers) -> None:
    """Attach a finished subtree, and widen the parent's box and reach to hold its own."""
    tree.children[2 * parent + side] = child
    if child == NO_NODE:
        return
    depths[parent] = max(depths[parent], depths[child] + 1)
    outer = _node(tree, parent)
    inner = _node(tree, child)
    outer[NODE_MAX_REACH] = max(outer[NODE_MAX_REACH], inner[NODE_MAX_REACH])
    for lower in range(NODE_POSITION + tree.dimensions, NODE_POSITION + 2 * tree.dimensions):
        upper = lower + tree.dimensions
        outer[lower] = min(outer[lower], inner[lower])
        outer[upper] = max(outer[upper], inner[upper])


@inline
def _gaps(
    lower: Floats, upper: Floats, vertex: Integers, tree: SampleTree, half_width: float
) -> tuple[float, float]:
    """From a box to a vertex along the farthest axis; and squared, to a cube about the vertex."""
    farthest = 0.0
    square = 0.0
    for axis in range(tree.dimensions):
        position = float(vertex[VERTEX_POSITION + axis])
        gap = max(lower[axis] - position, position - upper[axis])
        farthest = max(farthest, gap)
        beyond = max(gap - half_width, 0.0)
        if axis == tree.dimensions - 1:
            beyond *= tree.last_axis_weight
        square += beyond * beyond
    return farthest, square


@inline
def _subtree_gaps(
    tree: SampleTree, node: Floats, vertex: Integers, half_width: float
) -> tuple[float, float]:
    lower = ahead(node, NODE_POSITION + tree.dimensions)
    return _gaps(lower, ahead(lower, tree.dimensions), vertex, tree, half_width)


@inline
def _sample_gaps(
    tree: SampleTree, node: Floats, vertex: Integers, half_width: float
) -> tuple[float, float]:
    position = ahead(node, NODE_POSITION)
    return _gaps(position, position, vertex, tree, half_width)


@inline
def _side_of(vertex: Integers) -> float:
    return float(1 << (TOP_EXPONENT - vertex[VERTEX_LEVEL]))


@inline
def _is_withheld(exclusions: Exclusions, row: int, owner: int) -> bool:
    if not exclusions.is_active:
        return False
    label = exclusions.sample_labels[row]
    if label < 0:
        return False
    if exclusions.cell_labels[2 * owner] <= label <= exclusions.cell_labels[2 * owner + 1]:
        return True
    square = 0.0
    count = exclusions.axis_count
    for axis in range(count):
        offset = exclusions.sample_points[count * row + axis]
        offset -= exclusions.cell_points[count * owner + axis]
        square += offset * offset
    return square <= exclusions.squared_radius


@step
def has_more_inside(
    tree: SampleTree, exclusions: Exclusions, vertex: Integers, limit: int, stack: Integers
) -> bool:
    """Whether more than `limit` samples lie in the boxes that meet at a vertex."""
    side = _side_of(vertex)
    count = 0
    stack[0] = tree.root
    height = 1
    while height > 0 and count <= limit:
        height -= 1
        number = stack[height]
        if number == NO_NODE:
            continue
        node = _node(tree, number)
        if _subtree_gaps(tree, node, vertex, side)[0] >= side:
            continue
        is_inside = _sample_gaps(tree, node, vertex, side)[0] < side
        if is_inside and not _is_withheld(exclusions, tree.rows[number], vertex[VERTEX_OWNER]):
            count += 1
        stack[height] = tree.children[2 * number]
        stack[height + 1] = tree.children[2 * number + 1]
        height += 2
    return count > limit


@inline
def _score(gaps: tuple[float, float], side: float, discount: float, reach: float) -> float:
    """The lowest are taken: first those inside, then those outside that are within their reach."""
    farthest, square = gaps
    if farthest < side:
        return -1.0 / (discount * (square + side * side))
    # No cell of the patch is farther than this from the sample.
    return square * discount if farthest + side <= reach else np.inf


@kernel
def choose_members(
    tree_arrays: SampleTree,
    exclusion_arrays: Exclusions,
    vertices: np.ndarray,
    core: float,
    members: np.ndarray,
    score_buffer: np.ndarray,
    stack_buffer: np.ndarray,
) -> None:
    """Fill each row of `members` with the samples of least score for a vertex, or with −1.

    Distances are from the cube about the vertex whose half-width is `core` times a box's side.
    """
    tree = raw(tree_arrays)
    exclusions = raw(exclusion_arrays)
    scores = raw(score_buffer)
    stack = raw(stack_buffer)
    patch_count, size = members.shape
    guess = HUGE
    for patch in range(patch_count):
        vertex = ahead(raw(vertices), patch * (VERTEX_POSITION + tree.dimensions))
        chosen = section(raw(members), patch * size, size)
        # Neighbouring patches are alike, so the last one's worst score is a good limit to try.
        limit = guess
        while True:
            count = _walk(tree, exclusions, vertex, core, limit, scores, chosen, size, stack)
            if count == size or limit == HUGE:
                break
            limit = HUGE
        guess = _GUESS_MARGIN * scores[0] if count == size and scores[0] > 0 else HUGE
        for place in range(size):
            chosen[place] = tree.rows[chosen[place]] if place < count else NO_NODE


@inline
def _walk(
    tree: SampleTree,
    exclusions: Exclusions,
    vertex: Integers,
    core: float,
    limit: float,
    scores: Floats,
    chosen: Integers,
    size: int,
    stack: Integers,
) -> int:
    """Find the best samples whose score is within a limit, and return how many there are.

    Once there are enough, they form a heap with the worst on top, whose score is the new limit.
    The nearer child is visited first, so that the limit soon falls.
    """
    side = _side_of(vertex)
    half_width = core * side
    count = 0
    stack[0] = tree.root
    height = 1 if tree.root != NO_NODE else 0
    while height > 0:
        height -= 1
        number = stack[height]
        node = _node(tree, number)
        gaps = _subtree_gaps(tree, node, vertex, half_width)
        if _score(gaps, side, node[NODE_DISCOUNT], node[NODE_MAX_REACH]) > limit:
            continue
        gaps = _sample_gaps(tree, node, vertex, half_width)
        score = _score(gaps, side, node[NODE_DISCOUNT], node[NODE_REACH])
        is_wanted = score <= limit and (tree.takes_inside or score >= 0)
        if is_wanted and not _is_withheld(exclusions, tree.rows[number], vertex[VERTEX_OWNER]):
            count = _offer(scores, chosen, count, size, score, number)
            limit = scores[0] if count == size else limit
        farther = tree.children[2 * number]
        nearer = tree.children[2 * number + 1]
        if farther != NO_NODE and count < size and _is_near(tree, farther, vertex, side):
            farther, nearer = nearer, farther
        stack[height] = farther
        height += farther != NO_NODE
        stack[height] = nearer
        height += nearer != NO_NODE
    return count


@inline
def _is_near(tree: SampleTree, number: int, vertex: Integers, side: float) -> bool:
    return _subtree_gaps(tree, _node(tree, number), vertex, side)[0] < side


@inline
def _offer(
    scores: Floats, chosen: Integers, count: int, size: int, score: float, number: int
) -> int:
    """Add a sample while there is space, or else put it in place of a worse one."""
    if count == size:
        if _is_worse(scores[0], chosen[0], score, number):
            _sink(scores, chosen, size, 0, score, number)
        return count
    scores[count] = score
    chosen[count] = number
    if count + 1 == size:
        for place in range(size // 2 - 1, -1, -1):
            _sink(scores, chosen, size, place, scores[place], chosen[place])
    return count + 1


@inline
def _is_worse(score: float, number: int, other_score: float, other_number: int) -> bool:
    """The order of the curve settles a tie."""
    return (score > other_score) | ((score == other_score) & (number > other_number))


@inline
def _sink(
    scores: Floats, chosen: Integers, size: int, place: int, score: float, number: int
) -> None:
    """Put a sample at a place in the heap, and let it sink below any that are worse."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        sibling = min(child + 1, size - 1)
        child += _is_worse(scores[sibling], chosen[sibling], scores[child], chosen[child])
        if not _is_worse(scores[child], chosen[child], score, number):
            break
        scores[place] = scores[child]
        chosen[place] = chosen[child]
        place = child
    scores[place] = score
    chosen[place] = number
