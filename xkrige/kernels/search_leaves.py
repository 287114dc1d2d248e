"""The leaves in which a packet looks for candidates. On a fine grid, several packets share them.

They are then found for limits with some slack. By the triangle inequality, they hold all that a
later cell has within its limit, as long as that reach and the cell's move add up to no more.
"""

from typing import NamedTuple

from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Triple, squared_length
from xkrige.kernels.pointers import ahead, interleaved
from xkrige.kernels.search_buffers import Candidates, PacketBuffers
from xkrige.kernels.search_instructions import pack_range
from xkrige.kernels.search_packets import (
    ALL_LANES,
    Gauges,
    Packet,
    box_distances,
    is_any_within,
    turn,
)
from xkrige.kernels.vectors import add_product, bits_at_most, count_bits, splat, sqrt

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
    packet: Packet,
    gauges: Gauges | None,
    limits: Lanes,
    latest: Leaves,
    max_shared: int,
    buffers: PacketBuffers,
    candidates: Candidates,
) -> Leaves:
    """The latest leaves if they serve, or else new ones, which may be more than `max_leaves`.

    No more than `max_shared` are kept with slack, since each packet measures all their samples.
    """
    reach = sqrt(limits)
    if (
        bits_at_most(_radii_needed(packet, gauges, reach, latest, buffers), latest.radii)
        == ALL_LANES
    ):
        credit = min(max(latest.credit, 0) + 1, _MAX_CREDIT)
        return Leaves(latest.start, latest.stop, latest.centres, latest.radii, credit)

    # Where cells differ in their heights, times or labels, none vouches for another.
    can_share = _is_metric_alone(gauges) & (not packet.has_labels)
    credit = latest.credit
    while True:
        has_slack = can_share & (credit > 0)
        widening = (1 + _SLACK) ** 2 if has_slack else 1.0
        start, stop = _find_leaves(tree, packet, gauges, limits * widening, candidates)
        if not has_slack:
            return Leaves(start, stop, packet.place, splat(-1.0), credit + 1)
        if stop - start <= max_shared:
            _keep_metric(gauges, buffers)
            radii = reach * (1 + _SLACK - _ROUND_OFF)
            return Leaves(start, stop, packet.place, radii, credit - 1 if credit > 1 else -_PAUSE)
        credit = -_PAUSE


@inline
def _is_metric_alone(gauges: Gauges | None) -> bool:
    if gauges is None:
        return True
    return gauges.is_metric_alone


@inline
def _keep_metric(gauges: Gauges | None, buffers: PacketBuffers) -> None:
    if gauges is None:
        return
    for entry in range(9):
        interleaved(buffers.shared_metric)[entry] = gauges.metric[entry]


@inline
def _radii_needed(
    packet: Packet, gauges: Gauges | None, reach: Lanes, latest: Leaves, buffers: PacketBuffers
) -> Lanes:
    """The balls about the latest centres that hold all that the cells have within their reach.

    Those balls are in an earlier metric M, and the reach in M′. For any offset v,
    |Mv| ≤ |M′v| + ‖M − M′‖ |v|, and |v| is at most |M′v| times the longest unit.
    """
    x, y, z = packet.place
    move = (x - latest.centres[0], y - latest.centres[1], z - latest.centres[2])
    if gauges is None:
        return reach + sqrt(squared_length(move))
    if gauges.is_isotropic:
        return reach + sqrt(squared_length(move))
    squared_change = splat(0.0)
    for entry in range(9):
        change = gauges.metric[entry] - interleaved(buffers.shared_metric)[entry]
        squared_change = add_product(squared_change, change, change)
    stretch = add_product(1.0, sqrt(squared_change), buffers.longest_unit)
    return (reach + sqrt(squared_length(turn(gauges.metric, move)))) * stretch


@inline
def _find_leaves(
    tree: BoxTree, packet: Packet, gauges: Gauges | None, limits: Lanes, candidates: Candidates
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
            candidates.wanted[j - start] = _nodes_within(tree, packet, gauges, first, limits)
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
    tree: BoxTree, packet: Packet, gauges: Gauges | None, first: int, limits: Lanes
) -> int:
    """One bit for each of eight nodes that some cell has within its limit."""
    bits = 0
    for child in range(LANES):
        squares = box_distances(tree, packet, gauges, first + child)
        bits |= is_any_within(squares, limits) << child
    return bits
