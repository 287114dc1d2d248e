"""A packet: eight cells that search together, one in each lane, and its distances to the tree.

Every distance is squared, and measured in each cell's own metric. It is infinite for a cell that
may not use the sample, or any sample of the box, because of a limit or a label.
"""

from math import inf
from typing import NamedTuple

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE, BoxTree, node_box, sample_point
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import (
    Point,
    Triple,
    gather_points,
    in_all_lanes,
    squared_distance_to_box,
    squared_length,
)
from xkrige.kernels.pointers import Floats, Integers, Rows, ahead, gather, interleaved, section
from xkrige.kernels.search_buffers import PacketBuffers
from xkrige.kernels.vectors import (
    HUGE,
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    splat,
)

ALL_LANES = (1 << LANES) - 1
# A box is widened by this fraction of its offset from a cell, which outweighs round-off.
OFFSET_MARGIN = 1e-10


class Packet(NamedTuple):
    """The cells' own parts of the `SearchRules`."""

    cells: Integers
    place: Triple
    is_plain: bool  # The distance is Euclidean, and nothing else matters.
    ceiling: float  # No sample that a cell may use is farther than this.
    metric: Rows
    height: Lanes
    height_row: Rows
    time: Lanes
    first_excluded: Lanes
    last_excluded: Lanes


@inline
def line_up(points: Floats, order: Integers, cell_count: int, buffers: PacketBuffers) -> None:
    """Deal the cells into packets, in order. Lanes past the end repeat the last cell."""
    for start in range(0, cell_count, LANES):
        cells = section(buffers.cells, start, LANES)
        for lane in range(LANES):
            cells[lane] = order[min(start + lane, cell_count - 1)]
        place = interleaved(section(buffers.places, 3 * start, 3 * LANES))
        place[0], place[1], place[2] = gather_points(points, cells)


@inline
def load_packet(tree: BoxTree, rules: SearchRules, buffers: PacketBuffers, start: int) -> Packet:
    """The packet of the eight cells from `start` on, which `line_up` has dealt."""
    cells = section(buffers.cells, start, LANES)
    place = interleaved(section(buffers.places, 3 * start, 3 * LANES))
    height = time = first_excluded = last_excluded = splat(0.0)
    if not rules.is_isotropic:
        load_matrices(rules, rules.metrics, cells, interleaved(buffers.metric))
    if tree.has_heights:
        height = gather(rules.cell_heights, cells, 1, 0)
        for entry in range(4):
            interleaved(buffers.height_row)[entry] = gather(rules.height_rows, cells, 4, entry)
    if tree.has_times:
        time = gather(rules.cell_times, cells, 1, 0)
    if rules.has_labels:
        first_excluded = gather(rules.excluded_labels, cells, 2, 0)
        last_excluded = gather(rules.excluded_labels, cells, 2, 1)
    return Packet(
        cells=cells,
        place=(place[0], place[1], place[2]),
        is_plain=rules.is_isotropic & (not (tree.has_times | rules.has_labels)),
        ceiling=HUGE if tree.has_times else rules.squared_radius,
        metric=interleaved(buffers.metric),
        height=height,
        height_row=interleaved(buffers.height_row),
        time=time,
        first_excluded=first_excluded,
        last_excluded=last_excluded,
    )


@inline
def load_matrices(rules: SearchRules, matrices: Floats, cells: Integers, rows: Rows) -> None:
    """Put each cell's 3 × 3 matrix into its lane, or else the only one into every lane."""
    for entry in range(9):
        if rules.axes_vary_by_cell:
            rows[entry] = gather(matrices, cells, 9, entry)
        else:
            rows[entry] = matrices[entry]


@inline
def offset_from(packet: Packet, point: Point) -> Triple:
    """From each cell to a point."""
    x, y, z = packet.place
    return point[0] - x, point[1] - y, point[2] - z


@inline
def is_any_within(squares: Lanes, limits: Lanes) -> int:
    """1 if some cell has the distance within its limit, and otherwise 0."""
    return int(bits_at_most(squares, limits) != 0)


@inline
def plain_sample_distances(tree: BoxTree, packet: Packet, sample: int) -> Lanes:
    """As `sample_distances`, for a packet that `is_plain`. Loops of these have no branches."""
    return squared_length(offset_from(packet, sample_point(tree.points, sample)))


@inline
def plain_box_distances(tree: BoxTree, packet: Packet, node: int) -> Lanes:
    """As `box_distances`, for a packet that `is_plain`."""
    centre, half_widths = node_box(tree.boxes, node)
    squares = squared_distance_to_box(offset_from(packet, centre), in_all_lanes(half_widths))
    return squares * (1 - OFFSET_MARGIN)


@inline
def sample_distances(tree: BoxTree, rules: SearchRules, packet: Packet, sample: int) -> Lanes:
    """From each cell to a sample."""
    offset = offset_from(packet, sample_point(tree.points, sample))
    squares = squared_length(offset if rules.is_isotropic else turn(packet.metric, offset))
    if tree.has_heights:
        rise = tree.heights[sample] - packet.height
        scale = packet.height_row[3]
        length = absolute(_dot(packet.height_row, offset) + rise * scale)
        gap = maximum(length - absolute(scale) * HEIGHT_TOLERANCE, 0.0)
        squares = add_product(squares, gap, gap)
    if tree.has_times:
        squares = _with_lags(rules, squares, absolute(tree.times[sample] - packet.time))
    if rules.has_labels:
        x, y, z = offset
        rise = tree.heights[sample] - packet.height if tree.has_heights else splat(0.0)
        plain_squares = x * x + y * y + z * z + rise * rise
        squares = if_at_most(plain_squares, rules.squared_exclusion_radius, inf, squares)
        squares = _unless_excluded(packet, squares, rules.labels[sample], rules.labels[sample])
    return squares


@inline
def box_distances(tree: BoxTree, rules: SearchRules, packet: Packet, node: int) -> Lanes:
    """From each cell, no sample of the node is nearer than this."""
    centre, sizes = node_box(tree.boxes, node)
    offset = offset_from(packet, centre)
    half_widths = in_all_lanes(sizes)
    if rules.is_isotropic:
        squares = plain_box_distances(tree, packet, node)
    else:
        x, y, z = turn(packet.metric, offset)
        wide_x, wide_y, wide_z = turn_box(packet.metric, half_widths)
        margin = (absolute(x) + absolute(y) + absolute(z)) * OFFSET_MARGIN
        widened = (wide_x + margin, wide_y + margin, wide_z + margin)
        squares = squared_distance_to_box((x, y, z), widened)
    if tree.has_heights:
        row = packet.height_row
        tilt = _dot(row, offset)
        rise = (tree.middle_heights[node] - packet.height) * row[3]
        half_width = _half_width_along(row, half_widths)
        half_width += tree.half_heights[node] * absolute(row[3])
        half_width += (absolute(tilt) + absolute(rise)) * OFFSET_MARGIN
        gap = maximum(absolute(tilt + rise) - half_width, 0.0)
        squares = add_product(squares, gap, gap)
    if tree.has_times:
        until_earliest = tree.earliest_times[node] - packet.time
        since_latest = packet.time - tree.latest_times[node]
        squares = _with_lags(rules, squares, maximum(maximum(until_earliest, since_latest), 0.0))
    if rules.has_labels:
        labels = section(rules.label_ranges, 2 * node, 2)
        squares = _unless_excluded(packet, squares, labels[0], labels[1])
    return squares


@inline
def _with_lags(rules: SearchRules, squares: Lanes, lags: Lanes) -> Lanes:
    """The radius limits the distance in space alone, but both rank a sample."""
    lengths = lags * rules.time_weight
    total = add_product(squares, lengths, lengths)
    total = if_at_most(squares, rules.squared_radius, total, inf)
    return if_at_most(lags, rules.time_radius, total, inf)


@inline
def _unless_excluded(packet: Packet, squares: Lanes, lowest: float, highest: float) -> Lanes:
    """Infinite for the cells from which cross-validation withholds a whole range of labels."""
    beyond_last = if_at_most(highest, packet.last_excluded, inf, squares)
    return if_at_most(packet.first_excluded, lowest, beyond_last, squares)


@inline
def turn(matrix: Rows, offset: Triple) -> Triple:
    """As `transform`, with a matrix of its own in each lane."""
    return _dot(matrix, offset), _dot(ahead(matrix, 3), offset), _dot(ahead(matrix, 6), offset)


@inline
def turn_box(matrix: Rows, half_widths: Triple) -> Triple:
    """As `transform_box`, with a matrix of its own in each lane."""
    return (
        _half_width_along(matrix, half_widths),
        _half_width_along(ahead(matrix, 3), half_widths),
        _half_width_along(ahead(matrix, 6), half_widths),
    )


@inline
def _dot(row: Rows, offset: Triple) -> Lanes:
    x, y, z = offset
    return add_product(add_product(x * row[0], y, row[1]), z, row[2])


@inline
def _half_width_along(row: Rows, half_widths: Triple) -> Lanes:
    x, y, z = half_widths
    total = add_product(x * absolute(row[0]), y, absolute(row[1]))
    return add_product(total, z, absolute(row[2]))
