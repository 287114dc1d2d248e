"""The factor of one large matrix, and substitution with it for many vectors at once.

The matrix is shared by all the lanes, and the vectors go in quads, so each number that is read
serves 32 systems. The work goes in tiles that fit the cache. Every sum runs in the order that
`cholesky` gives it, so the bits are the same as there, whichever vectors come together.
"""

from typing import TypeAlias

from xkrige.kernels.buffers import ROW_BLOCK
from xkrige.kernels.cholesky import (
    back_solve_block,
    back_substitute,
    factorise_corner,
    forward_substitute,
    less_solved,
    row_of,
    solve_block,
    subtract_block,
    write_block,
)
from xkrige.kernels.compiling import called, inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Integers, Rows, ahead, gather_square, numbers_of, scatter_square
from xkrige.kernels.quads import QUAD, QuadRows, spaced
from xkrige.kernels.vectors import HUGE, minimum, not_literal, splat

# The first of some vectors, and the number of rows from each to the next.
Vectors: TypeAlias = tuple[Rows, int]

# The side of a tile. So many entries of a quad of vectors take 24 kB.
_TILE = 96
_QUAD_LANES = QUAD * LANES


@inline
def _vector(vectors: Vectors, index: int) -> Rows:
    return ahead(vectors[0], index * vectors[1])


@inline
def _quad(vectors: Vectors, index: int) -> QuadRows:
    return spaced(_vector(vectors, QUAD * index), vectors[1])


@inline
def _whole_quads(vectors: Vectors, count: int, size: int) -> int:
    """Fill up the last quad with zeros, unless it would have just one vector. Returns the quads."""
    quad_count = (count + QUAD - 2) // QUAD
    for index in range(count, QUAD * quad_count):
        for j in range(size):
            _vector(vectors, index)[j] = 0.0
    return quad_count


@called
def forward_substitute_all(matrix: Rows, size: int, vectors: Vectors, count: int) -> None:
    """As `forward_substitute` for each vector. There must be room for whole quads of them."""
    quad_count = _whole_quads(vectors, count, size)
    for first_row in range(0, size, _TILE):
        for first_column in range(0, first_row + 1, _TILE):
            for index in range(quad_count):
                quad = _quad(vectors, index)
                for top in range(first_row, min(first_row + _TILE, size), ROW_BLOCK):
                    stop = min(first_column + _TILE, top)
                    rest = less_solved(matrix, top, first_column, stop, quad)
                    if first_column == first_row:
                        solve_block(matrix, top, rest, quad)
                    else:
                        write_block(quad, top, rest)
    if count > QUAD * quad_count:
        forward_substitute(matrix, size, _vector(vectors, count - 1))


@called
def back_substitute_all(matrix: Rows, size: int, vectors: Vectors, count: int) -> None:
    """As `back_substitute` for each vector. There must be room for whole quads of them."""
    quad_count = _whole_quads(vectors, count, size)
    for first_row in range((size - 1) // _TILE * _TILE, -1, -_TILE):
        last_top = min(first_row + _TILE, size) - ROW_BLOCK
        for first_column in range(first_row, -1, -_TILE):
            for index in range(quad_count):
                quad = _quad(vectors, index)
                for top in range(last_top, first_row - 1, -ROW_BLOCK):
                    if first_column == first_row:
                        back_solve_block(matrix, top, quad)
                    subtract_block(matrix, top, first_column, min(first_column + _TILE, top), quad)
    if count > QUAD * quad_count:
        back_substitute(matrix, size, _vector(vectors, count - 1))


@step
def factorise_large(
    matrix: Rows, size: int, pivot_floor: Lanes, vectors: Vectors, count: int, starts: Integers
) -> Lanes:
    """As `factorise`, for one matrix. It works in `count` vectors, and an index for each lane.

    Each vector must have room for four entries beyond `size`.

    A band of rows at a time goes into the lanes of the vectors. Left of the band's own triangle,
    their entries of L come from a forward substitution with the rows above.
    """
    numbers = numbers_of(matrix)
    smallest_pivot = splat(HUGE)
    for first in range(0, size, count * LANES):
        stop = min(first + count * LANES, size)
        vector_count = (stop - first + _QUAD_LANES - 1) // _QUAD_LANES * QUAD
        for index in range(vector_count):
            find_rows(first + index * LANES, stop, starts)
            for k in range(0, stop, LANES):  # What lies past the end of a row is never used.
                gather_square(ahead(numbers, k), starts, ahead(_vector(vectors, index), k))
        forward_substitute_all(matrix, first, vectors, vector_count)
        for index in range(vector_count):
            find_rows(first + index * LANES, stop, starts)
            for k in range(0, first, LANES):
                scatter_square(ahead(numbers, k), starts, ahead(_vector(vectors, index), k))
        for top in range(first, stop, ROW_BLOCK):
            pivot = _finish_block(matrix, first, top, pivot_floor, vectors, vector_count // QUAD)
            smallest_pivot = minimum(smallest_pivot, pivot)
    return smallest_pivot


@inline
def find_rows(top: int, stop: int, starts: Integers) -> None:
    """Write where the packed rows from `top` on start. Lanes past `stop` repeat the last row."""
    for lane in range(LANES):
        row = min(top + lane, stop - 1)
        starts[lane] = (row * (row + 1)) >> 1


@inline
def _finish_block(
    matrix: Rows, first: int, top: int, pivot_floor: Lanes, vectors: Vectors, quad_count: int
) -> Lanes:
    """Finish four rows of the band that starts at `first`, and those columns of its later rows."""
    own_quad = (top - first) // _QUAD_LANES
    _copy_block(matrix, first, top, first, top, vectors)
    for index in range(own_quad, quad_count):
        quad = _quad(vectors, index)
        write_block(quad, top, less_solved(matrix, top, not_literal(0), top, quad))
    _copy_block(matrix, first, top, top, top + ROW_BLOCK, vectors)
    smallest_pivot = factorise_corner(matrix, top, top, pivot_floor)
    for index in range(own_quad, quad_count):
        quad = _quad(vectors, index)
        solve_block(matrix, top, less_solved(matrix, top, top, top, quad), quad)
    return smallest_pivot


@inline
def _copy_block(
    matrix: Rows, first: int, top: int, start: int, stop: int, vectors: Vectors
) -> None:
    """Copy some columns of four rows from their lanes to the matrix."""
    for row in range(top, top + ROW_BLOCK):
        index, lane = divmod(row - first, LANES)
        entries = numbers_of(_vector(vectors, index))
        for k in range(start, min(stop, row + 1)):
            row_of(matrix, row)[k] = entries[k * LANES + lane]
