"""The sweeps and transfers of a multigrid cycle for A z = b, where A has 5 × 5 stencils.

A field holds node (row, column) at [row + MARGIN, column + MARGIN], among zeros; `new_field` makes
one. The node's stencil is ``stencils[kinds[row, column]]``: nodes that are far from the samples
share a few, and ``usual_kinds[row]`` is the commonest kind in a row.

Indices in the inner loops are unsigned, which spares numba's test for negative ones.
"""

import numpy as np

from xkrige.kernels.compiling import inline, kernel, step

STENCIL_SIDE = 5
CENTRE = 2
# A field's zeros before the nodes, and in all. `restrict` reads one further than a stencil does.
MARGIN = CENTRE
PADDING = 2 * MARGIN + 1
# The nodes of a field, without its margin.
NODES = np.s_[MARGIN : MARGIN - PADDING, MARGIN : MARGIN - PADDING]
FORWARDS = 1
BACKWARDS = -1


def new_field(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros on the nodes, and on the margin that the kernels read."""
    return np.zeros((shape[0] + PADDING, shape[1] + PADDING))


def new_row_workspace(column_count: int) -> np.ndarray:
    """For the sums along one row of a field."""
    return np.empty(column_count + PADDING)


@inline
def _apply_line(
    stencils: np.ndarray, kind: int, line: int, field: np.ndarray, node: tuple[int, int]
) -> float:
    """One line of a stencil, applied at a node."""
    row = np.uintp(node[0] + line)
    column = np.uintp(node[1])
    stencil = np.uintp(kind)
    total = stencils[stencil, line, 0] * field[row, column]
    for offset in range(1, STENCIL_SIDE):
        total += stencils[stencil, line, offset] * field[row, column + np.uintp(offset)]
    return total


@inline
def _apply_other_lines(
    stencils: np.ndarray, kind: int, field: np.ndarray, node: tuple[int, int]
) -> float:
    """All the lines of a stencil but the node's own."""
    above = _apply_line(stencils, kind, 0, field, node)
    above += _apply_line(stencils, kind, 1, field, node)
    below = _apply_line(stencils, kind, 3, field, node)
    below += _apply_line(stencils, kind, 4, field, node)
    return above + below


@step
def _add_line(weights: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Apply one line of a stencil all along a row."""
    first = weights[0]
    second = weights[1]
    third = weights[2]
    fourth = weights[3]
    fifth = weights[4]
    for i in range(len(sums)):
        left = first * values[i] + second * values[i + 1]
        right = third * values[i + 2] + fourth * values[i + 3]
        sums[i] += left + right + fifth * values[i + 4]


@step
def _sum_other_lines(stencil: np.ndarray, field: np.ndarray, row: int, sums: np.ndarray) -> None:
    """What the other rows give to an entire row of like nodes: the part that runs in vectors."""
    for i in range(len(sums)):
        sums[i] = 0.0
    for line in range(STENCIL_SIDE):
        if line != CENTRE:
            _add_line(stencil[line], field[row + line], sums)


@kernel
def multiply(
    stencils: np.ndarray,
    kinds: np.ndarray,
    usual_kinds: np.ndarray,
    field: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write A z for a field z."""
    row_count, column_count = kinds.shape
    for row in range(row_count):
        sums = out[row + MARGIN, MARGIN : MARGIN + column_count]
        usual_kind = usual_kinds[row]
        _sum_other_lines(stencils[usual_kind], field, row, sums)
        _add_line(stencils[usual_kind, CENTRE], field[row + MARGIN], sums)
        for column in range(column_count):
            kind = kinds[row, column]
            if kind != usual_kind:
                node = (row, column)
                middle = _apply_line(stencils, kind, CENTRE, field, node)
                sums[column] = middle + _apply_other_lines(stencils, kind, field, node)


@kernel
def sweep(
    stencils: np.ndarray,
    kinds: np.ndarray,
    usual_kinds: np.ndarray,
    field: np.ndarray,
    load: np.ndarray,
    direction: int,
    workspace: np.ndarray,
) -> None:
    """One Gauss-Seidel pass, FORWARDS or BACKWARDS: zᵢ = (bᵢ − Σⱼ Aᵢⱼ zⱼ) / Aᵢᵢ over j ≠ i."""
    row_count, column_count = kinds.shape
    sums = workspace[:column_count]
    for rows_done in range(row_count):
        row = rows_done if direction > 0 else row_count - 1 - rows_done
        usual_kind = usual_kinds[row]
        values = field[row + MARGIN]
        _sum_other_lines(stencils[usual_kind], field, row, sums)
        last = 0.0
        before_last = 0.0
        for columns_done in range(column_count):
            column = columns_done if direction > 0 else column_count - 1 - columns_done
            kind = kinds[row, np.uintp(column)]
            other_rows = sums[np.uintp(column)]
            if kind != usual_kind:
                other_rows = _apply_other_lines(stencils, kind, field, (row, column))
            weights = stencils[np.uintp(kind), CENTRE]
            here = column + MARGIN
            later = weights[np.uintp(CENTRE + direction)] * values[np.uintp(here + direction)]
            two_on = 2 * direction
            later += weights[np.uintp(CENTRE + two_on)] * values[np.uintp(here + two_on)]
            # Only one product and one difference wait for the node before.
            reciprocal = 1.0 / weights[CENTRE]
            value = (load[row + MARGIN, np.uintp(here)] - other_rows - later) * reciprocal
            value -= (weights[np.uintp(CENTRE - two_on)] * reciprocal) * before_last
            value -= (weights[np.uintp(CENTRE - direction)] * reciprocal) * last
            values[np.uintp(here)] = value
            before_last = last
            last = value


@kernel
def sweep_nodes(
    stencils: np.ndarray,
    kinds: np.ndarray,
    nodes: np.ndarray,
    field: np.ndarray,
    load: np.ndarray,
    direction: int,
) -> None:
    """One Gauss-Seidel pass over the (row, column) `nodes` alone: zᵢ += (b − A z)ᵢ / Aᵢᵢ."""
    for nodes_done in range(len(nodes)):
        index = nodes_done if direction > 0 else len(nodes) - 1 - nodes_done
        row = nodes[index, 0]
        column = nodes[index, 1]
        kind = kinds[row, column]
        force = _apply_line(stencils, kind, CENTRE, field, (row, column))
        force += _apply_other_lines(stencils, kind, field, (row, column))
        residual = load[row + MARGIN, column + MARGIN] - force
        field[row + MARGIN, column + MARGIN] += residual / stencils[kind, CENTRE, CENTRE]


@kernel
def restrict(load: np.ndarray, force: np.ndarray, coarse: np.ndarray, sums: np.ndarray) -> None:
    """Carry ``load − force`` to the coarser grid: the transpose of `prolong`."""
    for row in range(coarse.shape[0] - PADDING):
        top = 2 * row
        for i in range(load.shape[1]):
            outer = (load[top, i] - force[top, i]) + (load[top + 3, i] - force[top + 3, i])
            inner = (load[top + 1, i] - force[top + 1, i]) + (load[top + 2, i] - force[top + 2, i])
            sums[i] = outer + 3 * inner
        for column in range(coarse.shape[1] - PADDING):
            i = 2 * column
            total = (sums[i] + sums[i + 3]) + 3 * (sums[i + 1] + sums[i + 2])
            coarse[row + MARGIN, column + MARGIN] = total / 16


@kernel
def prolong(coarse: np.ndarray, field: np.ndarray, sums: np.ndarray) -> None:
    """Add a coarser field, refined as quadratic B-splines: linear ones cost too much to bend.

    Along each axis, a node takes 3/4 of the nearer coarse node and 1/4 of the farther one.
    """
    column_count = field.shape[1] - PADDING
    for row in range(field.shape[0] - PADDING):
        parity = row % 2
        nearer = coarse[row // 2 + MARGIN + parity]
        farther = coarse[row // 2 + MARGIN + 1 - parity]
        for i in range(coarse.shape[1] - PADDING):
            sums[i] = (3 * nearer[i + MARGIN] + farther[i + MARGIN]) / 16
        values = field[row + MARGIN]
        for i in range((column_count + 1) // 2):
            values[2 * i + MARGIN] += 3 * sums[i] + sums[i + 1]
        for i in range(column_count // 2):
            values[2 * i + MARGIN + 1] += sums[i] + 3 * sums[i + 1]


@kernel
def field_product(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product in one fixed order, which a threaded BLAS does not promise."""
    total = 0.0
    for row in range(first.shape[0]):
        row_total = 0.0
        for column in range(first.shape[1]):
            row_total += first[row, column] * second[row, column]
        total += row_total
    return total


@kernel
def combine_fields(
    field: np.ndarray, weight: float, other: np.ndarray, other_weight: float
) -> None:
    """Set `field` to ``weight * field + other_weight * other`` without a temporary array."""
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            field[row, column] = weight * field[row, column] + other_weight * other[row, column]
