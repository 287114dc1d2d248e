"""The sweeps and transfers of a multigrid cycle on 5 × 5 stencils.

A field holds node (row, column) at [row + 2, column + 2], inside a margin of zeros that is two
wide before the nodes and three after. The node's stencil is `stencils[kinds[row, column]]`: nodes
that are far from the samples share a few, and `usual[row]` is the commonest kind in a row.
"""

import numpy as np

from xkrige.kernels.compiling import inline, kernel, step


@inline
def _along(stencils: np.ndarray, kind: int, line: int, field: np.ndarray, at: tuple) -> float:
    """One line of a stencil, applied at a node."""
    # Unsigned indices spare the test for negative ones.
    row, column, which = np.uintp(at[0] + line), np.uintp(at[1]), np.uintp(kind)
    total = stencils[which, line, 0] * field[row, column]
    for offset in range(1, 5):
        total += stencils[which, line, offset] * field[row, column + np.uintp(offset)]
    return total


@inline
def _other_lines(stencils: np.ndarray, kind: int, field: np.ndarray, at: tuple) -> float:
    return (_along(stencils, kind, 0, field, at) + _along(stencils, kind, 1, field, at)) + (
        _along(stencils, kind, 3, field, at) + _along(stencils, kind, 4, field, at)
    )


@step
def _add_line(weights: np.ndarray, line: np.ndarray, sums: np.ndarray) -> None:
    first, second, third, fourth, fifth = weights[0], weights[1], weights[2], weights[3], weights[4]
    for i in range(len(sums)):
        sums[i] += (
            (first * line[i] + second * line[i + 1])
            + (third * line[i + 2] + fourth * line[i + 3])
            + fifth * line[i + 4]
        )


@step
def _sum_other_lines(stencil: np.ndarray, field: np.ndarray, row: int, sums: np.ndarray) -> None:
    """What the other rows give to a whole row of like nodes: the part that runs in vectors."""
    for i in range(len(sums)):
        sums[i] = 0.0
    for line in range(5):
        if line != 2:
            _add_line(stencil[line], field[row + line], sums)


@kernel
def multiply(
    stencils: np.ndarray, kinds: np.ndarray, usual: np.ndarray, field: np.ndarray, out: np.ndarray
) -> None:
    """Apply the operator to a field."""
    rows, columns = kinds.shape
    for row in range(rows):
        sums, common = out[row + 2, 2 : columns + 2], usual[row]
        _sum_other_lines(stencils[common], field, row, sums)
        _add_line(stencils[common, 2], field[row + 2], sums)
        for column in range(columns):
            kind, at = kinds[row, column], (row, column)
            if kind != common:
                own = _along(stencils, kind, 2, field, at)
                sums[column] = own + _other_lines(stencils, kind, field, at)


@kernel
def sweep(
    stencils: np.ndarray,
    kinds: np.ndarray,
    usual: np.ndarray,
    field: np.ndarray,
    load: np.ndarray,
    way: int,
    sums: np.ndarray,
) -> None:
    """One Gauss-Seidel pass over all nodes, forwards (`way` 1) or backwards (−1)."""
    rows, columns = kinds.shape
    for turn in range(rows):
        row = turn if way > 0 else rows - 1 - turn
        common, line = usual[row], field[row + 2]
        _sum_other_lines(stencils[common], field, row, sums)
        last = before_last = 0.0
        for count in range(columns):
            column = count if way > 0 else columns - 1 - count
            kind, here = kinds[row, np.uintp(column)], column + 2
            others = sums[np.uintp(column)]
            if kind != common:
                others = _other_lines(stencils, kind, field, (row, column))
            weights = stencils[np.uintp(kind), 2]
            ahead = weights[np.uintp(2 + way)] * line[np.uintp(here + way)]
            ahead += weights[np.uintp(2 + 2 * way)] * line[np.uintp(here + 2 * way)]
            # Only one product and one difference wait for the node before.
            scale = 1.0 / weights[2]
            rest = (load[row + 2, np.uintp(here)] - others - ahead) * scale
            rest -= (weights[np.uintp(2 - 2 * way)] * scale) * before_last
            last, before_last = rest - (weights[np.uintp(2 - way)] * scale) * last, last
            line[np.uintp(here)] = last


@kernel
def sweep_nodes(
    stencils: np.ndarray,
    kinds: np.ndarray,
    nodes: np.ndarray,
    field: np.ndarray,
    load: np.ndarray,
    way: int,
) -> None:
    """One Gauss-Seidel pass over the (row, column) `nodes` alone."""
    for count in range(len(nodes)):
        index = count if way > 0 else len(nodes) - 1 - count
        row, column = nodes[index, 0], nodes[index, 1]
        kind, at = kinds[row, column], (row, column)
        force = _along(stencils, kind, 2, field, at) + _other_lines(stencils, kind, field, at)
        field[row + 2, column + 2] += (load[row + 2, column + 2] - force) / stencils[kind, 2, 2]


@kernel
def restrict(load: np.ndarray, force: np.ndarray, coarse: np.ndarray, sums: np.ndarray) -> None:
    """Carry `load − force` to the coarser grid: the transpose of `prolong`."""
    for row in range(coarse.shape[0] - 5):
        top = 2 * row
        for i in range(load.shape[1]):
            outer = (load[top, i] - force[top, i]) + (load[top + 3, i] - force[top + 3, i])
            inner = (load[top + 1, i] - force[top + 1, i]) + (load[top + 2, i] - force[top + 2, i])
            sums[i] = outer + 3 * inner
        for column in range(coarse.shape[1] - 5):
            i = 2 * column
            total = (sums[i] + sums[i + 3]) + 3 * (sums[i + 1] + sums[i + 2])
            coarse[row + 2, column + 2] = total / 16


@kernel
def prolong(coarse: np.ndarray, field: np.ndarray, sums: np.ndarray) -> None:
    """Add a coarser field, refined as quadratic B-splines: linear ones cost too much to bend."""
    for row in range(field.shape[0] - 5):
        odd = row % 2
        near, far = coarse[row // 2 + 2 + odd], coarse[row // 2 + 3 - odd]
        for i in range(coarse.shape[1] - 5):
            sums[i] = (3 * near[i + 2] + far[i + 2]) / 16
        line, columns = field[row + 2], field.shape[1] - 5
        for i in range((columns + 1) // 2):
            line[2 * i + 2] += 3 * sums[i] + sums[i + 1]
        for i in range(columns // 2):
            line[2 * i + 3] += sums[i] + 3 * sums[i + 1]


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product in one fixed order, which a threaded BLAS does not promise."""
    total = 0.0
    for row in range(first.shape[0]):
        part = 0.0
        for column in range(first.shape[1]):
            part += first[row, column] * second[row, column]
        total += part
    return total


@kernel
def blend(field: np.ndarray, keep: float, other: np.ndarray, add: float) -> None:
    """Set `field` to `keep * field + add * other` without a temporary array."""
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            field[row, column] = keep * field[row, column] + add * other[row, column]
