"""Cholesky factors M = LLᵀ, and substitution, on lower triangles that are packed row by row.

Sizes are multiples of four, so rows go four at a time with no remainder; their four running sums
stay in registers. The diagonal holds the reciprocals 1/Lᵢᵢ. Every sum runs in one fixed order, so
padding rows never change a bit.
"""

import math
from typing import TypeAlias, TypeVar

from xkrige.kernels.buffers import ROW_BLOCK
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Floats, Rows, ahead, interleaved, shared
from xkrige.kernels.vectors import (
    HUGE,
    add_product,
    maximum,
    minimum,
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
def _four_rows(matrix: Rows, top: int) -> tuple[Rows, Rows, Rows, Rows]:
    first = row_of(matrix, top)
    return first, ahead(first, top + 1), ahead(first, 2 * top + 3), ahead(first, 3 * top + 6)


@step
def factorise(matrix: Rows, size: int, pivot_floor: Lanes) -> Lanes:
    """Factorise eight matrices in place, and return the smallest pivot of each.

    Column by column, Lᵢⱼ = (Mᵢⱼ − Σₖ Lᵢₖ Lⱼₖ) / Lⱼⱼ over k < j. For i = j the bracket is the pivot,
    and Lⱼⱼ is its square root. The terms from earlier blocks of columns are taken off a whole block
    at once, which reads the matrix a quarter as often.
    """
    smallest_pivot = splat(HUGE)
    for column in range(size):
        left = column & -ROW_BLOCK
        if column == left and left > 0:
            _subtract_earlier_columns(matrix, size, left)
        pivot_row = row_of(matrix, column)
        reciprocal = pivot_floor  # The first block of rows holds the pivot, and replaces this.
        for top in range(left, size, ROW_BLOCK):
            row0, row1, row2, row3 = _four_rows(matrix, top)
            sum0 = row0[column]
            sum1 = row1[column]
            sum2 = row2[column]
            sum3 = row3[column]
            for k in range(left, column):
                entry = pivot_row[k]
                sum0 = subtract_product(sum0, row0[k], entry)
                sum1 = subtract_product(sum1, row1[k], entry)
                sum2 = subtract_product(sum2, row2[k], entry)
                sum3 = subtract_product(sum3, row3[k], entry)
            # Which of the four rows has the diagonal, if any. The sums above it mean nothing.
            diagonal = column - top
            if diagonal >= 0:
                pivot = _choose(diagonal, sum0, sum1, sum2, sum3)
                smallest_pivot = minimum(smallest_pivot, pivot)
                reciprocal = 1.0 / sqrt(maximum(pivot, pivot_floor))
                pivot_row[column] = reciprocal
            else:
                row0[column] = sum0 * reciprocal
            if diagonal < 1:
                row1[column] = sum1 * reciprocal
            if diagonal < 2:
                row2[column] = sum2 * reciprocal
            if diagonal < 3:
                row3[column] = sum3 * reciprocal
    return smallest_pivot


@step
def _subtract_earlier_columns(matrix: Rows, size: int, left: int) -> None:
    """Take Σₖ Lᵢₖ Lⱼₖ over k < `left` off the four columns j from `left` on."""
    pivot0, pivot1, pivot2, pivot3 = _four_rows(matrix, left)
    for top in range(left, size, ROW_BLOCK):
        row0, row1, row2, row3 = _four_rows(matrix, top)
        sums0 = _load_four(row0, left)
        sums1 = _load_four(row1, left)
        sums2 = _load_four(row2, left)
        sums3 = _load_four(row3, left)
        for k in range(left):
            entries = (pivot0[k], pivot1[k], pivot2[k], pivot3[k])
            sums0 = _subtract_four(sums0, row0[k], entries)
            sums1 = _subtract_four(sums1, row1[k], entries)
            sums2 = _subtract_four(sums2, row2[k], entries)
            sums3 = _subtract_four(sums3, row3[k], entries)
        # In the block on the diagonal, a row ends early.
        _store_four(row0, left, sums0, top - left + 1)
        _store_four(row1, left, sums1, top - left + 2)
        _store_four(row2, left, sums2, top - left + 3)
        _store_four(row3, left, sums3, top - left + 4)


@inline
def _load_four(row: Rows, start: int) -> _Four:
    return row[start], row[start + 1], row[start + 2], row[start + 3]


@inline
def _subtract_four(sums: _Four, multiple: Lanes, entries: _Four) -> _Four:
    return (
        subtract_product(sums[0], multiple, entries[0]),
        subtract_product(sums[1], multiple, entries[1]),
        subtract_product(sums[2], multiple, entries[2]),
        subtract_product(sums[3], multiple, entries[3]),
    )


@inline
def _store_four(row: Rows, start: int, values: _Four, max_count: int) -> None:
    row[start] = values[0]
    if max_count > 1:
        row[start + 1] = values[1]
    if max_count > 2:
        row[start + 2] = values[2]
    if max_count > 3:
        row[start + 3] = values[3]


@inline
def _choose(index: int, first: Lanes, second: Lanes, third: Lanes, fourth: Lanes) -> Lanes:
    if index == 0:
        return first
    if index == 1:
        return second
    return third if index == 2 else fourth


@step
def factorise_single(matrix: Floats, size: int, pivot_floor: float, workspace: Floats) -> float:
    """Factorise one large matrix in place, and return its smallest pivot.

    Eight of its rows at a time go into the lanes of the workspace, which holds `size` vectors.
    Their part left of the diagonal block is a forward substitution with the rows above.
    """
    smallest_pivot = HUGE
    for top in range(0, size, LANES):
        row_count = min(LANES, size - top)
        for lane in range(row_count):
            entries = row_of(matrix, top + lane)
            for k in range(top):
                workspace[k * LANES + lane] = entries[k]
        forward_substitute(shared(matrix), top, interleaved(workspace))
        for row in range(top, top + row_count):
            entries = row_of(matrix, row)
            for k in range(top):
                entries[k] = workspace[k * LANES + row - top]
            for column in range(top, row + 1):
                pivot_row = row_of(matrix, column)
                total = entries[column]
                for k in range(column):
                    total -= entries[k] * pivot_row[k]
                if column < row:
                    entries[column] = total * pivot_row[column]
                else:
                    smallest_pivot = min(smallest_pivot, total)
                    entries[row] = 1.0 / math.sqrt(max(total, pivot_floor))
    return smallest_pivot


@step
def forward_substitute(matrix: Rows, size: int, vector: Rows) -> None:
    """Replace the vector b by x = L⁻¹b: xᵢ = (bᵢ − Σₖ Lᵢₖ xₖ) / Lᵢᵢ over k < i."""
    for top in range(0, size, ROW_BLOCK):
        row0, row1, row2, row3 = _four_rows(matrix, top)
        block = ahead(vector, top)
        x0 = block[0]
        x1 = block[1]
        x2 = block[2]
        x3 = block[3]
        for k in range(top):
            solved = vector[k]
            x0 = subtract_product(x0, row0[k], solved)
            x1 = subtract_product(x1, row1[k], solved)
            x2 = subtract_product(x2, row2[k], solved)
            x3 = subtract_product(x3, row3[k], solved)
        x0 = x0 * row0[top]
        x1 = subtract_product(x1, row1[top], x0) * row1[top + 1]
        x2 = subtract_product(x2, row2[top], x0)
        x2 = subtract_product(x2, row2[top + 1], x1) * row2[top + 2]
        x3 = subtract_product(x3, row3[top], x0)
        x3 = subtract_product(x3, row3[top + 1], x1)
        x3 = subtract_product(x3, row3[top + 2], x2) * row3[top + 3]
        block[0] = x0
        block[1] = x1
        block[2] = x2
        block[3] = x3


@step
def back_substitute(matrix: Rows, size: int, vector: Rows) -> None:
    """Replace the vector b by x = L⁻ᵀb: xᵢ = (bᵢ − Σₖ Lₖᵢ xₖ) / Lᵢᵢ over k > i."""
    for top in range(size - ROW_BLOCK, -1, -ROW_BLOCK):
        row0, row1, row2, row3 = _four_rows(matrix, top)
        block = ahead(vector, top)
        x3 = block[3] * row3[top + 3]
        x2 = subtract_product(block[2], row3[top + 2], x3) * row2[top + 2]
        x1 = subtract_product(block[1], row3[top + 1], x3)
        x1 = subtract_product(x1, row2[top + 1], x2) * row1[top + 1]
        x0 = subtract_product(block[0], row3[top], x3)
        x0 = subtract_product(x0, row2[top], x2)
        x0 = subtract_product(x0, row1[top], x1) * row0[top]
        block[0] = x0
        block[1] = x1
        block[2] = x2
        block[3] = x3
        for k in range(top):
            rest = subtract_product(vector[k], row3[k], x3)
            rest = subtract_product(rest, row2[k], x2)
            rest = subtract_product(rest, row1[k], x1)
            vector[k] = subtract_product(rest, row0[k], x0)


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
