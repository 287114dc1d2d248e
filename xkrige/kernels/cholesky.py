"""Cholesky factors M = LLᵀ, and substitution, on lower triangles that are packed row by row.

Sizes are multiples of four, so rows go four at a time with no remainder; their four running sums
stay in registers. The diagonal holds the reciprocals 1/Lᵢᵢ. Every sum runs in one fixed order, so
padding rows never change a bit.
"""

from typing import TypeAlias, TypeVar

from xkrige.kernels.buffers import ROW_BLOCK
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.pointers import Floats, Rows, ahead
from xkrige.kernels.quads import QuadRows, side_by_side
from xkrige.kernels.vectors import (
    HUGE,
    add_product,
    maximum,
    minimum,
    not_literal,
    splat,
    sqrt,
    subtract_product,
)

Matrix = TypeVar("Matrix", Rows, Floats)
_Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def row_of(matrix: Matrix, row: int) -> Matrix:
    """Where a row of a packed triangle starts."""
    return ahead(matrix, (row * (row + 1)) >> 1)


@inline
def four_rows(matrix: Rows, top: int) -> tuple[Rows, Rows, Rows, Rows]:
    """Where the rows of one block start."""
    first = row_of(matrix, top)
    return first, ahead(first, top + 1), ahead(first, 2 * top + 3), ahead(first, 3 * top + 6)


@inline
def block_of(matrix: Rows, top: int) -> QuadRows:
    """The rows of one block, side by side."""
    row0, row1, row2, row3 = four_rows(matrix, top)
    return side_by_side(row0, row1, row2, row3)


@step
def factorise(matrix: Rows, size: int, pivot_floor: Lanes) -> Lanes:
    """Factorise eight matrices in place, and return the smallest pivot of each.

    Row by row, Lᵢⱼ = (Mᵢⱼ − Σₖ Lᵢₖ Lⱼₖ) / Lⱼⱼ over k < j, which is a forward substitution with the
    rows above. For i = j the bracket is the pivot, and Lⱼⱼ is its square root.
    """
    smallest_pivot = splat(HUGE)
    for top in range(0, size, ROW_BLOCK):
        forward_substitute(matrix, top, block_of(matrix, top))
        pivot = factorise_corner(matrix, top, not_literal(0), pivot_floor)
        smallest_pivot = minimum(smallest_pivot, pivot)
    return smallest_pivot


@inline
def factorise_corner(matrix: Rows, top: int, first: int, pivot_floor: Lanes) -> Lanes:
    """Finish the four rows from `top` on the diagonal, and return their smallest pivot.

    The terms of the columns before `first` must have been taken off already.
    """
    row0, row1, row2, row3 = four_rows(matrix, top)
    m00 = row0[top]
    m10, m11 = row1[top], row1[top + 1]
    m20, m21, m22 = row2[top], row2[top + 1], row2[top + 2]
    m30, m31, m32, m33 = row3[top], row3[top + 1], row3[top + 2], row3[top + 3]
    for k in range(first, top):
        l0, l1, l2, l3 = row0[k], row1[k], row2[k], row3[k]
        m00 = subtract_product(m00, l0, l0)
        m10 = subtract_product(m10, l1, l0)
        m11 = subtract_product(m11, l1, l1)
        m20 = subtract_product(m20, l2, l0)
        m21 = subtract_product(m21, l2, l1)
        m22 = subtract_product(m22, l2, l2)
        m30 = subtract_product(m30, l3, l0)
        m31 = subtract_product(m31, l3, l1)
        m32 = subtract_product(m32, l3, l2)
        m33 = subtract_product(m33, l3, l3)

    row0[top] = reciprocal = 1.0 / sqrt(maximum(m00, pivot_floor))
    row1[top] = l10 = m10 * reciprocal
    row2[top] = l20 = m20 * reciprocal
    row3[top] = l30 = m30 * reciprocal

    m11 = subtract_product(m11, l10, l10)
    row1[top + 1] = reciprocal = 1.0 / sqrt(maximum(m11, pivot_floor))
    row2[top + 1] = l21 = subtract_product(m21, l20, l10) * reciprocal
    row3[top + 1] = l31 = subtract_product(m31, l30, l10) * reciprocal

    m22 = subtract_product(subtract_product(m22, l20, l20), l21, l21)
    m32 = subtract_product(subtract_product(m32, l30, l20), l31, l21)
    row2[top + 2] = reciprocal = 1.0 / sqrt(maximum(m22, pivot_floor))
    row3[top + 2] = l32 = m32 * reciprocal

    m33 = subtract_product(subtract_product(m33, l30, l30), l31, l31)
    m33 = subtract_product(m33, l32, l32)
    row3[top + 3] = 1.0 / sqrt(maximum(m33, pivot_floor))
    return minimum(minimum(minimum(m00, m11), m22), m33)


@inline
def forward_substitute(matrix: Rows, size: int, vector: Rows | QuadRows) -> None:
    """Replace the vector b by x = L⁻¹b: xᵢ = (bᵢ − Σₖ Lᵢₖ xₖ) / Lᵢᵢ over k < i."""
    for top in range(0, size, ROW_BLOCK):
        solve_block(matrix, top, less_solved(matrix, top, not_literal(0), top, vector), vector)


@inline
def less_solved(matrix: Rows, top: int, start: int, stop: int, vector: Rows | QuadRows) -> _Four:
    """bᵢ − Σₖ Lᵢₖ xₖ over start ≤ k < stop, for the four rows i from `top` on."""
    row0, row1, row2, row3 = four_rows(matrix, top)
    x0 = vector[top]
    x1 = vector[top + 1]
    x2 = vector[top + 2]
    x3 = vector[top + 3]
    for k in range(start, stop):
        solved = vector[k]
        x0 = subtract_product(x0, solved, row0[k])
        x1 = subtract_product(x1, solved, row1[k])
        x2 = subtract_product(x2, solved, row2[k])
        x3 = subtract_product(x3, solved, row3[k])
    return x0, x1, x2, x3


@inline
def solve_block(matrix: Rows, top: int, rest: _Four, vector: Rows | QuadRows) -> None:
    """Write xᵢ for four rows, from what is left of bᵢ without the terms of all earlier blocks."""
    row0, row1, row2, row3 = four_rows(matrix, top)
    x0, x1, x2, x3 = rest
    x0 = x0 * row0[top]
    x1 = subtract_product(x1, row1[top], x0) * row1[top + 1]
    x2 = subtract_product(x2, row2[top], x0)
    x2 = subtract_product(x2, row2[top + 1], x1) * row2[top + 2]
    x3 = subtract_product(x3, row3[top], x0)
    x3 = subtract_product(x3, row3[top + 1], x1)
    x3 = subtract_product(x3, row3[top + 2], x2) * row3[top + 3]
    write_block(vector, top, (x0, x1, x2, x3))


@inline
def write_block(vector: Rows | QuadRows, top: int, entries: _Four) -> None:
    """Write four consecutive entries."""
    vector[top], vector[top + 1], vector[top + 2], vector[top + 3] = entries


@inline
def back_substitute(matrix: Rows, size: int, vector: Rows) -> None:
    """Replace the vector b by x = L⁻ᵀb: xᵢ = (bᵢ − Σₖ Lₖᵢ xₖ) / Lᵢᵢ over k > i."""
    for top in range(size - ROW_BLOCK, -1, -ROW_BLOCK):
        back_solve_block(matrix, top, vector)
        subtract_block(matrix, top, not_literal(0), top, vector)


@inline
def back_solve_block(matrix: Rows, top: int, vector: Rows | QuadRows) -> None:
    """Write xᵢ for four rows, from what is left of bᵢ without the terms of all later blocks."""
    row0, row1, row2, row3 = four_rows(matrix, top)
    x3 = vector[top + 3] * row3[top + 3]
    x2 = subtract_product(vector[top + 2], row3[top + 2], x3) * row2[top + 2]
    x1 = subtract_product(vector[top + 1], row3[top + 1], x3)
    x1 = subtract_product(x1, row2[top + 1], x2) * row1[top + 1]
    x0 = subtract_product(vector[top], row3[top], x3)
    x0 = subtract_product(x0, row2[top], x2)
    x0 = subtract_product(x0, row1[top], x1) * row0[top]
    write_block(vector, top, (x0, x1, x2, x3))


@inline
def subtract_block(matrix: Rows, top: int, start: int, stop: int, vector: Rows | QuadRows) -> None:
    """Take Σₖ Lₖᵢ xₖ over the four rows k from `top` on off each bᵢ, for start ≤ i < stop."""
    row0, row1, row2, row3 = four_rows(matrix, top)
    x0, x1, x2, x3 = vector[top], vector[top + 1], vector[top + 2], vector[top + 3]
    for i in range(stop - 1, start - 1, -1):  # The entries that the next block waits for go first.
        rest = subtract_product(vector[i], x3, row3[i])
        rest = subtract_product(rest, x2, row2[i])
        rest = subtract_product(rest, x1, row1[i])
        vector[i] = subtract_product(rest, x0, row0[i])


@step
def inner_product(left: Rows, right: Rows, size: int) -> Lanes:
    """Σⱼ leftⱼ rightⱼ in each lane."""
    total = splat(0.0)
    for j in range(size):
        total = add_product(total, left[j], right[j])
    return total


@step
def subtract_multiple(vector: Rows, other: Rows, multiple: Lanes, size: int) -> None:
    """Subtract a multiple of another vector, in place."""
    for j in range(size):
        vector[j] = subtract_product(vector[j], other[j], multiple)
