"""A packet: eight cells that search together, one in each lane, and its distances to the tree.

Every distance is squared, and is infinite for a cell that may not use the sample, or any sample of
the box. Where cells have a metric, heights or times, the packet has `Gauges` to measure by. Numba
compiles no code for gauges that are None.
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
    """Eight cells: where they are, and what cross-validation withholds from them."""

    cells: Integers
    place: Triple
    has_labels: bool
    labels: Floats
    label_ranges: Floats
    first_excluded: Lanes
    last_excluded: Lanes
    squared_exclusion_radius: float


class Gauges(NamedTuple):
    """What each cell of a packet measures by: its own part of the `SearchRules`."""

    is_isotropic: bool
    metric: Rows
    is_metric_alone: bool  # There are no heights or times, and the rest does not apply.
    height: Lanes
    height_row: Rows
    time: Lanes
    time_weight: float
    time_radius: float
    squared_radius: float


@inline
def line_up(points: Floats, order: Integers, cell_count: int, buffers: PacketBuffers) -> None:
    """Deal the cells into packets, in order. Lanes past the end repeat the last cell."""
    for index in range((cell_count + LANES - 1) & -LANES):
        buffers.cells[index] = order[index if index < cell_count else cell_count - 1]
    for start in range(0, cell_count, LANES):
        place = interleaved(section(buffers.places, 3 * start, 3 * LANES))
        place[0], place[1], place[2] = gather_points(points, ahead(buffers.cells, start))


@inline
def load_packet(rules: SearchRules, buffers: PacketBuffers, start: int) -> Packet:
    """The eight cells from `start` on, which `line_up` has dealt."""
    cells = section(buffers.cells, start, LANES)
    place = interleaved(section(buffers.places, 3 * start, 3 * LANES))
    first_excluded = last_excluded = splat(0.0)
    if rules.has_labels:
        first_excluded = gather(rules.excluded_labels, cells, 2, 0)
        last_excluded = gather(rules.excluded_labels, cells, 2, 1)
    return Packet(
        cells=cells,
        place=(place[0], place[1], place[2]),
        has_labels=rules.has_labels,
        labels=rules.labels,
        label_ranges=rules.label_ranges,
        first_excluded=first_excluded,
        last_excluded=last_excluded,
        squared_exclusion_radius=rules.squared_exclusion_radius,
    )


@inline
def load_gauges(
    tree: BoxTree, rules: SearchRules, cells: Integers, buffers: PacketBuffers
) -> Gauges:
    """Those of a packet's cells."""
    height = time = splat(0.0)
    if not rules.is_isotropic:
        load_matrices(rules, rules.metrics, cells, interleaved(buffers.metric))
    if tree.has_heights:
        height = gather(rules.cell_heights, cells, 1, 0)
        for entry in range(4):
            interleaved(buffers.height_row)[entry] = gather(rules.height_rows, cells, 4, entry)
    if tree.has_times:
        time = gather(rules.cell_times, cells, 1, 0)
    return Gauges(
        is_isotropic=rules.is_isotropic,
        metric=interleaved(buffers.metric),
        is_metric_alone=not (tree.has_heights | tree.has_times),
        height=height,
        height_row=interleaved(buffers.height_row),
        time=time,
        time_weight=rules.time_weight,
        time_radius=rules.time_radius,
        squared_radius=rules.squared_radius,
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
def ceiling_of(tree: BoxTree, rules: SearchRules) -> float:
    """No sample that a cell may use is farther than this. A lag in time adds to the radius."""
    return HUGE if tree.has_times else rules.squared_radius


@inline
def offset_from(packet: Packet, point: Point) -> Triple:
    """From each cell to a point."""
    x, y, z = packet.place
    return point[0] - x, point[1] - y, point[2] - z


@inline
def is_any_within(squares: Lanes, limits: Lanes) -> int:
    """1 if some cell has the distance within its limit, and otherwise 0."""
    return 1 if bits_at_most(squares, limits) else 0


@inline
def sample_distances(tree: BoxTree, packet: Packet, gauges: Gauges | None, sample: int) -> Lanes:
    """From each cell to a sample."""
    offset = offset_from(packet, sample_point(tree.points, sample))
    squares, rise = _measure_sample(tree, gauges, sample, offset)
    if not packet.has_labels:
        return squares
    x, y, z = offset
    plain_squares = x * x + y * y + z * z + rise * rise
    squares = if_at_most(plain_squares, packet.squared_exclusion_radius, inf, squares)
    return _unless_excluded(packet, squares, packet.labels[sample], packet.labels[sample])


@inline
def _measure_sample(
    tree: BoxTree, gauges: Gauges | None, sample: int, offset: Triple
) -> tuple[Lanes, Lanes]:
    """Its distance, and how far it is above each cell if there are heights."""
    rise = splat(0.0)
    if gauges is None:
        return squared_length(offset), rise
    squares = squared_length(offset if gauges.is_isotropic else turn(gauges.metric, offset))
    if gauges.is_metric_alone:
        return squares, rise
    if tree.has_heights:
        rise = tree.heights[sample] - gauges.height
        scale = gauges.height_row[3]
        length = absolute(_dot(gauges.height_row, offset) + rise * scale)
        gap = maximum(length - absolute(scale) * HEIGHT_TOLERANCE, 0.0)
        squares = add_product(squares, gap, gap)
    if tree.has_times:
        squares = _with_lags(gauges, squares, absolute(tree.times[sample] - gauges.time))
    return squares, rise


@inline
def box_distances(tree: BoxTree, packet: Packet, gauges: Gauges | None, node: int) -> Lanes:
    """From each cell, no sample of the node is nearer than this."""
    squares = _measure_box(tree, packet, gauges, node)
    if not packet.has_labels:
        return squares
    labels = section(packet.label_ranges, 2 * node, 2)
    return _unless_excluded(packet, squares, labels[0], labels[1])


@inline
def _measure_box(tree: BoxTree, packet: Packet, gauges: Gauges | None, node: int) -> Lanes:
    centre, sizes = node_box(tree.boxes, node)
    offset = offset_from(packet, centre)
    half_widths = in_all_lanes(sizes)
    squares = squared_distance_to_box(offset, half_widths) * (1 - OFFSET_MARGIN)
    if gauges is None:
        return squares
    if not gauges.is_isotropic:
        turned, widened = turn_box(gauges.metric, offset, half_widths)
        squares = squared_distance_to_box(turned, widened)
    if gauges.is_metric_alone:
        return squares
    if tree.has_heights:
        row = gauges.height_row
        tilt = _dot(row, offset)
        rise = (tree.middle_heights[node] - gauges.height) * row[3]
        margin = (absolute(tilt) + absolute(rise)) * OFFSET_MARGIN
        half_width = _half_width_along(row, half_widths, margin)
        half_width += tree.half_heights[node] * absolute(row[3])
        gap = maximum(absolute(tilt + rise) - half_width, 0.0)
        squares = add_product(squares, gap, gap)
    if tree.has_times:
        until_earliest = tree.earliest_times[node] - gauges.time
        since_latest = gauges.time - tree.latest_times[node]
        squares = _with_lags(gauges, squares, maximum(maximum(until_earliest, since_latest), 0.0))
    return squares


@inline
def _with_lags(gauges: Gauges, squares: Lanes, lags: Lanes) -> Lanes:
    """The radius limits the distance in space alone, but both rank a sample."""
    lengths = lags * gauges.time_weight
    total = add_product(squares, lengths, lengths)
    total = if_at_most(squares, gauges.squared_radius, total, inf)
    return if_at_most(lags, gauges.time_radius, total, inf)


@inline
def _unless_excluded(packet: Packet, squares: Lanes, lowest: float, highest: float) -> Lanes:
    """Infinite for the cells from which cross-validation withholds a whole range of labels."""
    beyond_last = if_at_most(highest, packet.last_excluded, inf, squares)
    return if_at_most(packet.first_excluded, lowest, beyond_last, squares)


@inline
def turn(matrix: Rows, offset: Triple) -> Triple:
    """A 3 × 3 matrix of its own in each lane, times the offset."""
    return _dot(matrix, offset), _dot(ahead(matrix, 3), offset), _dot(ahead(matrix, 6), offset)


@inline
def turn_box(matrix: Rows, offset: Triple, half_widths: Triple) -> tuple[Triple, Triple]:
    """The offset and the half-widths of a box that surely holds one which the matrix has turned."""
    x, y, z = turn(matrix, offset)
    margin = (absolute(x) + absolute(y) + absolute(z)) * OFFSET_MARGIN
    return (x, y, z), (
        _half_width_along(matrix, half_widths, margin),
        _half_width_along(ahead(matrix, 3), half_widths, margin),
        _half_width_along(ahead(matrix, 6), half_widths, margin),
    )


@inline
def _dot(row: Rows, offset: Triple) -> Lanes:
    x, y, z = offset
    return add_product(add_product(x * row[0], y, row[1]), z, row[2])


@inline
def _half_width_along(row: Rows, half_widths: Triple, margin: Lanes) -> Lanes:
    """The most that `_dot` can give within a box about the origin, and a margin."""
    x, y, z = half_widths
    total = add_product(add_product(margin, x, absolute(row[0])), y, absolute(row[1]))
    return add_product(total, z, absolute(row[2]))
