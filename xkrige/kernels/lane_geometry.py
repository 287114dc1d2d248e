"""Points and offsets in three dimensions, a different one in each lane."""

from typing import TypeAlias

from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.pointers import Floats, Integers, Rows, ahead, gather
from xkrige.kernels.vectors import absolute, add_product, maximum, splat

# x, y and z: in lanes, or as plain numbers.
Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]
Point: TypeAlias = tuple[float, float, float]
# x, y and z; then a fourth coordinate and a time, which are idle unless the covariance has them.
Place: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


@inline
def offset_to(points: Rows, index: int, origin: Triple | Point | Place) -> Triple:
    """From an origin to one of some points of shape (count, 3)."""
    point = ahead(points, 3 * index)
    return point[0] - origin[0], point[1] - origin[1], point[2] - origin[2]


@inline
def gather_points(points: Floats, indices: Integers) -> Triple:
    """One of some points of shape (count, 3) for each lane."""
    return (
        gather(points, indices, 3, 0),
        gather(points, indices, 3, 1),
        gather(points, indices, 3, 2),
    )


@inline
def squared_length(offset: Triple) -> Lanes:
    """x² + y² + z², always summed in that order."""
    x, y, z = offset
    return add_product(add_product(x * x, y, y), z, z)


@inline
def dot(row: Floats, offset: Triple) -> Lanes:
    """The inner product of three numbers with the offset."""
    x, y, z = offset
    return add_product(add_product(x * row[0], y, row[1]), z, row[2])


@inline
def transform(matrix: Floats, offset: Triple) -> Triple:
    """A 3 × 3 matrix times the offset."""
    return dot(matrix, offset), dot(ahead(matrix, 3), offset), dot(ahead(matrix, 6), offset)


@inline
def transform_each(matrices: Floats, indices: Integers, offset: Triple) -> Triple:
    """One of some matrices of shape (count, 3, 3) times the offset, for each lane."""
    return (
        _row_times(matrices, indices, offset),
        _row_times(ahead(matrices, 3), indices, offset),
        _row_times(ahead(matrices, 6), indices, offset),
    )


@inline
def _row_times(rows: Floats, indices: Integers, offset: Triple) -> Lanes:
    x, y, z = offset
    total = add_product(x * gather(rows, indices, 9, 0), y, gather(rows, indices, 9, 1))
    return add_product(total, z, gather(rows, indices, 9, 2))


@inline
def in_all_lanes(point: Point) -> Triple:
    """The same point in every lane."""
    return splat(point[0]), splat(point[1]), splat(point[2])


@inline
def squared_distance_to_box(offset: Triple, half_widths: Triple) -> Lanes:
    """From the origin to the nearest point of a box whose centre is at this offset."""
    gap_x = maximum(absolute(offset[0]) - half_widths[0], 0.0)
    gap_y = maximum(absolute(offset[1]) - half_widths[1], 0.0)
    gap_z = maximum(absolute(offset[2]) - half_widths[2], 0.0)
    return squared_length((gap_x, gap_y, gap_z))
