"""The sectors around each cell of a packet: which one has a sample, and which a box reaches into.

In 3-D, the upper halves are numbered first, and the lower halves after them.
"""

from math import inf
from typing import NamedTuple

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE, BoxTree, node_box, sample_point
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.lane_geometry import Triple, in_all_lanes
from xkrige.kernels.pointers import Floats, Integers, Rows, interleaved
from xkrige.kernels.search_buffers import PacketBuffers
from xkrige.kernels.search_packets import (
    OFFSET_MARGIN,
    Gauges,
    Packet,
    load_matrices,
    offset_from,
    turn,
    turn_box,
)
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    splat,
    subtract_product,
)


class Sectors(NamedTuple):
    """Those of a packet's cells."""

    around: int  # how many make a full turn
    total: int  # with the halves counted apart
    edges: Floats  # `sector_edges`
    axes: Rows  # (3, 3): ahead, right and up
    height: Lanes  # of each cell, if the tree has heights
    height_column: Floats


@inline
def load_sectors(
    rules: SearchRules, cells: Integers, gauges: Gauges, buffers: PacketBuffers
) -> Sectors:
    """Those of a packet's cells."""
    if rules.sector_count > 1:
        load_matrices(rules, rules.sector_axes, cells, interleaved(buffers.sector_axes))
    return Sectors(
        around=rules.sector_count,
        total=2 * rules.sector_count if rules.splits_vertically else rules.sector_count,
        edges=rules.sector_edges,
        axes=interleaved(buffers.sector_axes),
        height=gauges.height,
        height_column=rules.sector_height_column,
    )


@inline
def _past_edge(sectors: Sectors, edge: int, offset: Triple) -> Lanes:
    """How far an offset lies clockwise of the line along a sector's first edge."""
    ahead, right, _ = offset
    return subtract_product(right * sectors.edges[2 * edge], ahead, sectors.edges[2 * edge + 1])


@inline
def sample_sectors(tree: BoxTree, packet: Packet, sectors: Sectors, sample: int) -> Lanes:
    """The number of a sample's sector. One straight above, below or at a cell is in the first."""
    if sectors.total == 1:
        return splat(0.0)
    offset = _sample_offset(tree, packet, sectors, sample)
    # Within either half of the turn, it is one further for each edge that the sample is past.
    on_right = splat(0.0)
    on_left = splat(sectors.around >> 1)
    for edge in range(1, (sectors.around + 1) >> 1):
        on_right += if_at_most(_past_edge(sectors, edge, offset), 0.0, 0.0, 1.0)
        on_left += if_at_most(_past_edge(sectors, sectors.around - edge, offset), 0.0, 0.0, 1.0)
    numbers = if_at_most(0.0, _past_edge(sectors, sectors.around, offset), on_right, on_left)
    return if_at_most(0.0, offset[2], numbers, numbers + splat(sectors.total - sectors.around))


@inline
def _sample_offset(tree: BoxTree, packet: Packet, sectors: Sectors, sample: int) -> Triple:
    """Ahead, right and up."""
    x, y, z = offset_from(packet, sample_point(tree.points, sample))
    ahead, right, up = turn(sectors.axes, (x, y, z))
    if not tree.has_heights:
        return ahead, right, up
    # Round-off must not choose the sector of a sample that is above the cell, or level with it.
    size = maximum(maximum(absolute(x), absolute(y)), absolute(z))
    rise = tree.heights[sample] - sectors.height
    rise = if_at_most(absolute(rise), HEIGHT_TOLERANCE, 0.0, rise)
    column = sectors.height_column
    return (
        if_at_most(size, HEIGHT_TOLERANCE, 0.0, ahead) + rise * column[0],
        if_at_most(size, HEIGHT_TOLERANCE, 0.0, right) + rise * column[1],
        if_at_most(size, HEIGHT_TOLERANCE, 0.0, up) + rise * column[2],
    )


@inline
def spread_over_sectors(
    tree: BoxTree, packet: Packet, sectors: Sectors, node: int, squares: Lanes, by_sector: Rows
) -> None:
    """A row for each sector: a node's distance where it may reach into that, and else infinity."""
    if sectors.total == 1:
        by_sector[0] = squares
        return
    offset, half_widths = _box_offset(tree, packet, sectors, node)
    upper = if_at_most(0.0, offset[2] + half_widths[2], squares, inf)
    lower = if_at_most(offset[2], half_widths[2], squares, inf)
    has_halves = sectors.total > sectors.around
    past, slack = _box_past_edge(sectors, sectors.around, offset, half_widths)
    for sector in range(sectors.around - 1, -1, -1):
        least = if_at_most(past, slack, 0.0, inf)  # Some of the box is before the next edge.
        past, slack = _box_past_edge(sectors, sector, offset, half_widths)
        least = if_at_most(0.0, past + slack, least, inf)
        by_sector[sector] = maximum(upper if has_halves else squares, least)
        if has_halves:
            by_sector[sectors.around + sector] = maximum(lower, least)


@inline
def _box_past_edge(
    sectors: Sectors, edge: int, offset: Triple, half_widths: Triple
) -> tuple[Lanes, Lanes]:
    """`_past_edge` of a box's centre, and the most by which any of its points differs."""
    slack = half_widths[1] * abs(sectors.edges[2 * edge])
    slack = add_product(slack, half_widths[0], abs(sectors.edges[2 * edge + 1]))
    return _past_edge(sectors, edge, offset), slack


@inline
def _box_offset(
    tree: BoxTree, packet: Packet, sectors: Sectors, node: int
) -> tuple[Triple, Triple]:
    """Ahead, right and up: to a node's centre, and its half-widths."""
    centre, (half_x, half_y, half_z) = node_box(tree.boxes, node)
    margin = 2 * HEIGHT_TOLERANCE if tree.has_heights else 0.0
    widened = in_all_lanes((half_x + margin, half_y + margin, half_z + margin))
    offset, half_widths = turn_box(sectors.axes, offset_from(packet, centre), widened)
    if not tree.has_heights:
        return offset, half_widths
    rise = tree.middle_heights[node] - sectors.height
    half_height = add_product(tree.half_heights[node], absolute(rise), OFFSET_MARGIN)
    column = sectors.height_column
    return (
        (offset[0] + rise * column[0], offset[1] + rise * column[1], offset[2] + rise * column[2]),
        (
            half_widths[0] + half_height * abs(column[0]),
            half_widths[1] + half_height * abs(column[1]),
            half_widths[2] + half_height * abs(column[2]),
        ),
    )


@inline
def lacks_sectors(rules: SearchRules, sectors: Sectors, counts: Rows) -> int:
    """A bit for each cell that fills too few sectors, from its count of samples in each."""
    filled = splat(0.0)
    for sector in range(sectors.total):
        filled += if_at_most(rules.min_per_sector, counts[sector], 1.0, 0.0)
    return bits_at_most(filled, rules.min_sectors - 1)
