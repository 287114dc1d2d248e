"""The factor of one large matrix, and substitution with it for many vectors at once.

The matrix is shared by all the lanes, and the vectors go in quads, so each number that is read
serves up to 32 cells. The work goes in tiles that fit the cache. Every sum runs in the order that
`cholesky` gives it, so the bits are the same as there, whichever vectors come together.
"""

from typing import TypeAlias

from llvmlite.binding import get_host_cpu_features
from numba import config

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


def _has_wide_registers() -> bool:
    """Whether the CPU that numba compiles for can hold four quads of sums, as with AVX-512."""
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot ask every platform.
        return False


# So many vectors are substituted together. On other CPUs, one vector fills the registers.
_GROUP = QUAD if _has_wide_registers() else 1
_GROUP_LANES = _GROUP * LANES
# A group is worth its time with up to this many vectors to spare.
_SPARE = _GROUP // 2


@inline
def _vector(vectors: Vectors, index: int) -> Rows:
    return ahead(vectors[0], index * vectors[1])


@inline
def _quad(vectors: Vectors, index: int) -> QuadRows:
    return spaced(_vector(vectors, QUAD * index), vectors[1])


_group = _quad if _GROUP == QUAD else _vector


@inline
def _whole_groups(vectors: Vectors, count: int, size: int) -> int:
    """Fill up the last group with zeros, or leave out a lone vector. Returns the groups."""
    group_count = (count + _SPARE) // _GROUP
    for index in range(count, _GROUP * group_count):
        for j in range(size):
            _vector(vectors, index)[j] = 0.0
    return group_count


@called
def forward_substitute_all(matrix: Rows, size: int, vectors: Vectors, count: int) -> None:
    """As `forward_substitute` for each vector. There must be room for whole groups of them."""
    group_count = _whole_groups(vectors, count, size)
    for first_row in range(0, size, _TILE):
        for first_column in range(0, first_row + 1, _TILE):
            for index in range(group_count):
                group = _group(vectors, index)
                for top in range(first_row, min(first_row + _TILE, size), ROW_BLOCK):
                    stop = min(first_column + _TILE, top)
                    rest = less_solved(matrix, top, first_column, stop, group)
                    if first_column == first_row:
                        solve_block(matrix, top, rest, group)
                    else:
                        write_block(group, top, rest)
    if count > _GROUP * group_count:
        forward_substitute(matrix, size, _vector(vectors, count - 1))


@called
def back_substitute_all(matrix: Rows, size: int, vectors: Vectors, count: int) -> None:
    """As `back_substitute` for each vector. There must be room for whole groups of them."""
    group_count = _whole_groups(vectors, count, size)
    for first_row in range((size - 1) // _TILE * _TILE, -1, -_TILE):
        last_top = min(first_row + _TILE, size) - ROW_BLOCK
        for first_column in range(first_row, -1, -_TILE):
            for index in range(group_count):
                group = _group(vectors, index)
                for top in range(last_top, first_row - 1, -ROW_BLOCK):
                    if first_column == first_row:
                        back_solve_block(matrix, top, group)
                    subtract_block(matrix, top, first_column, min(first_column + _TILE, top), group)
    if count > _GROUP * group_count:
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
        vector_count = (stop - first + _GROUP_LANES - 1) // _GROUP_LANES * _GROUP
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
            pivot = _finish_block(matrix, first, top, pivot_floor, vectors, vector_count // _GROUP)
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
    matrix: Rows, first: int, top: int, pivot_floor: Lanes, vectors: Vectors, group_count: int
) -> Lanes:
    """Finish four rows of the band that starts at `first`, and those columns of its later rows."""
    own_group = (top - first) // _GROUP_LANES
    _copy_block(matrix, first, top, first, top, vectors)
    for index in range(own_group, group_count):
        group = _group(vectors, index)
        write_block(group, top, less_solved(matrix, top, not_literal(0), top, group))
    _copy_block(matrix, first, top, top, top + ROW_BLOCK, vectors)
    smallest_pivot = factorise_corner(matrix, top, top, pivot_floor)
    for index in range(own_group, group_count):
        group = _group(vectors, index)
        solve_block(matrix, top, less_solved(matrix, top, top, top, group), group)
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
