"""Cholesky factors and substitution on packed lower triangles.

Sizes are multiples of four, so rows go four at a time with no remainder. The diagonal holds
reciprocals. Every sum runs in one fixed order, so padding rows never change a bit.
"""

from math import sqrt as scalar_sqrt

from xkrige.kernels.compiling import inline, step
from xkrige.kernels.pointers import Pointer, Rows, ahead, interleaved, shared
from xkrige.kernels.vectors import (
    LANES,
    Lanes,
    add_product,
    maximum,
    minimum,
    splat,
    sqrt,
    subtract_product,
)


@inline
def row_of(matrix: Rows, row: int) -> Rows:
    return ahead(matrix, (row * (row + 1)) >> 1)


@inline
def _four_rows(matrix: Rows, row: int) -> tuple[Rows, Rows, Rows, Rows]:
    first = row_of(matrix, row)
    return first, ahead(first, row + 1), ahead(first, 2 * row + 3), ahead(first, 3 * row + 6)


@step
def factorise(matrix: Rows, size: int, floor: Lanes) -> Lanes:
    """Factorise eight matrices in place, and return the smallest pivot of each."""
    smallest = splat(1e300)
    for column in range(size):
        own = row_of(matrix, column)
        inverse = floor
        for row in range(column & ~3, size, 4):
            a, b, c, d = _four_rows(matrix, row)
            p, q, r, s = a[column], b[column], c[column], d[column]
            for k in range(column):
                x = own[k]
                p, q = subtract_product(p, a[k], x), subtract_product(q, b[k], x)
                r, s = subtract_product(r, c[k], x), subtract_product(s, d[k], x)
            above = column - row
            if above >= 0:  # These four rows include the diagonal.
                pivot = p if above == 0 else q if above == 1 else r if above == 2 else s
                smallest = minimum(smallest, pivot)
                inverse = 1.0 / sqrt(maximum(pivot, floor))
                own[column] = inverse
            else:
                a[column] = p * inverse
            if above < 1:
                b[column] = q * inverse
            if above < 2:
                c[column] = r * inverse
            if above < 3:
                d[column] = s * inverse
    return smallest


@step
def factorise_one(matrix: Pointer, size: int, floor: float, spare: Pointer) -> float:
    """Factorise a single large matrix, with eight of its rows in the lanes."""
    smallest = 1e300
    for top in range(0, size, LANES):
        rows = min(LANES, size - top)
        for index in range(rows):
            own = row_of(matrix, top + index)
            for k in range(top):
                spare[k * LANES + index] = own[k]
        forward(shared(matrix), top, interleaved(spare))
        for row in range(top, top + rows):
            own = row_of(matrix, row)
            for k in range(top):
                own[k] = spare[k * LANES + row - top]
            for column in range(top, row + 1):
                other, total = row_of(matrix, column), own[column]
                for k in range(column):
                    total -= own[k] * other[k]
                if column < row:
                    own[column] = total * other[column]
                else:
                    smallest = min(smallest, total)
                    own[row] = 1.0 / scalar_sqrt(max(total, floor))
    return smallest


@step
def forward(matrix: Rows, size: int, vector: Rows) -> None:
    """Replace the vector by L⁻¹ times it."""
    for row in range(0, size, 4):
        a, b, c, d = _four_rows(matrix, row)
        own = ahead(vector, row)
        p, q, r, s = own[0], own[1], own[2], own[3]
        for k in range(row):
            x = vector[k]
            p, q = subtract_product(p, a[k], x), subtract_product(q, b[k], x)
            r, s = subtract_product(r, c[k], x), subtract_product(s, d[k], x)
        a, b, c, d = ahead(a, row), ahead(b, row), ahead(c, row), ahead(d, row)
        p = p * a[0]
        q = subtract_product(q, b[0], p) * b[1]
        r = subtract_product(subtract_product(r, c[0], p), c[1], q) * c[2]
        s = subtract_product(subtract_product(subtract_product(s, d[0], p), d[1], q), d[2], r)
        own[0], own[1], own[2], own[3] = p, q, r, s * d[3]


@step
def backward(matrix: Rows, size: int, vector: Rows) -> None:
    """Replace the vector by L⁻ᵀ times it."""
    for row in range(size - 4, -1, -4):
        a, b, c, d = _four_rows(matrix, row)
        own = ahead(vector, row)
        s = own[3] * d[row + 3]
        r = subtract_product(own[2], d[row + 2], s) * c[row + 2]
        q = subtract_product(subtract_product(own[1], d[row + 1], s), c[row + 1], r) * b[row + 1]
        p = subtract_product(subtract_product(own[0], d[row], s), c[row], r)
        p = subtract_product(p, b[row], q) * a[row]
        own[0], own[1], own[2], own[3] = p, q, r, s
        for k in range(row):
            x = subtract_product(subtract_product(vector[k], d[k], s), c[k], r)
            vector[k] = subtract_product(subtract_product(x, b[k], q), a[k], p)


@step
def inner(left: Rows, right: Rows, size: int) -> Lanes:
    total = splat(0.0)
    for j in range(size):
        total = add_product(total, left[j], right[j])
    return total


@step
def subtract_multiple(vector: Rows, other: Rows, factor: Lanes, size: int) -> None:
    for j in range(size):
        vector[j] = subtract_product(vector[j], other[j], factor)
