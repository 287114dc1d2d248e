"""The leaves in which a packet looks for candidates. On a fine grid, several packets share them.

They are then found for limits with some slack. By the triangle inequality, they hold all that a
later cell has within its limit, as long as that reach and the cell's move add up to no more.
"""

from typing import NamedTuple

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Triple, squared_length
from xkrige.kernels.pointers import ahead
from xkrige.kernels.search_buffers import Candidates
from xkrige.kernels.search_instructions import pack_range
from xkrige.kernels.search_packets import (
    ALL_LANES,
    Packet,
    box_distances,
    is_any_within,
    plain_box_distances,
    turn,
)
from xkrige.kernels.vectors import bits_at_most, count_bits, splat, sqrt

# The slack, as a part of the reach.
_SLACK = 0.3
_ROUND_OFF = 1e-9
# Slack costs one credit, and each use of the same leaves again earns one. When the credit is spent,
# so many searches go without.
_MAX_CREDIT = 16
_PAUSE = 32


class Leaves(NamedTuple):
    """A range of the candidates' queue, and the balls whose samples it is known to hold."""

    start: int
    stop: int
    centres: Triple
    radii: Lanes  # negative if the leaves are not to serve again
    credit: int


@inline
def no_leaves() -> Leaves:
    """Before the first packet."""
    zero = splat(0.0)
    return Leaves(start=0, stop=0, centres=(zero, zero, zero), radii=splat(-1.0), credit=0)


@inline
def leaves_for(
    tree: BoxTree,
    rules: SearchRules,
    packet: Packet,
    limits: Lanes,
    latest: Leaves,
    max_shared: int,
    candidates: Candidates,
) -> Leaves:
    """The latest leaves if they serve, or else new ones, which may be more than `max_leaves`.

    No more than `max_shared` are kept with slack, since each packet measures all their samples.
    """
    reach = sqrt(limits)
    x, y, z = packet.place
    move = (x - latest.centres[0], y - latest.centres[1], z - latest.centres[2])
    lengths = sqrt(squared_length(move if rules.is_isotropic else turn(packet.metric, move)))
    if bits_at_most(reach + lengths, latest.radii) == ALL_LANES:
        credit = min(max(latest.credit, 0) + 1, _MAX_CREDIT)
        return Leaves(latest.start, latest.stop, latest.centres, latest.radii, credit)

    # Where cells differ in their metric, their time or their labels, none can vouch for another.
    can_share = not (rules.axes_vary_by_cell | tree.has_times | rules.has_labels)
    credit = latest.credit
    while True:
        has_slack = can_share & (credit > 0)
        widening = (1 + _SLACK) ** 2 if has_slack else 1.0
        start, stop = _find_leaves(tree, rules, packet, limits * widening, candidates)
        if not has_slack:
            return Leaves(start, stop, packet.place, splat(-1.0), credit + 1)
        if stop - start <= max_shared:
            radii = reach * (1 + _SLACK - _ROUND_OFF)
            return Leaves(start, stop, packet.place, radii, credit - 1 if credit > 1 else -_PAUSE)
        credit = -_PAUSE


@inline
def _find_leaves(
    tree: BoxTree, rules: SearchRules, packet: Packet, limits: Lanes, candidates: Candidates
) -> tuple[int, int]:
    """The range of the queue that has the leaves within the limits.

    The tree is visited level by level, which keeps them in ascending order. It is given up at a
    level with more than `max_leaves` nodes.
    """
    queue = candidates.queue
    queue[0] = tree.root
    start = 0
    stop = 1
    while 0 < stop - start <= candidates.max_leaves and queue[start] >= tree.leaf_count:
        for j in range(start, stop):
            first = tree.first_children[queue[j]] & -LANES
            candidates.wanted[j - start] = _nodes_within(tree, rules, packet, first, limits)
        end = stop
        for j in range(start, stop):
            bits = candidates.wanted[j - start]
            pack_range(ahead(queue, end), tree.first_children[queue[j]], candidates.moves[bits])
            end += count_bits(bits)
        start = stop
        stop = end
    return start, stop


@inline
def _nodes_within(
    tree: BoxTree, rules: SearchRules, packet: Packet, first: int, limits: Lanes
) -> int:
    """One bit for each of eight nodes that some cell has within its limit."""
    bits = 0
    if packet.is_plain:
        for child in range(LANES):
            squares = plain_box_distances(tree, packet, first + child)
            bits |= is_any_within(squares, limits) << child
    else:
        for child in range(LANES):
            squares = box_distances(tree, rules, packet, first + child)
            bits |= is_any_within(squares, limits) << child
    return bits
