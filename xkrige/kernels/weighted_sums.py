"""Weights times values: the estimate Σ λⱼ zⱼ of each cell.

Weights that sum to one multiply departures from the value of one sample, the anchor:
zₐ + Σ λⱼ (zⱼ − zₐ). Constant data then come back exactly, and so does a sample of weight 1.
"""

import numpy as np

from xkrige.kernels.arguments import NeighbourhoodArrays
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.pointers import Floats, Integers, Rows, interleaved, raw, section
from xkrige.kernels.sum_buffers import PANEL_WIDTH, PanelWorkspace
from xkrige.kernels.vectors import add_product, add_scalar_product, splat


@inline
def _anchor(members: Integers, weights: Floats, width: int) -> int:
    """The last sample whose weight is 1, or else the first sample."""
    position = 0
    for j in range(width):  # Written as a maximum with no branch, so that it runs in vectors.
        has_all_weight = (weights[j] == 1.0) & (members[j] >= 0)
        position = max(position, j if has_all_weight else 0)
    return members[position]


@kernel
def sum_one_column(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    values: np.ndarray,
    weights_sum_to_one: bool,
    out: np.ndarray,
) -> None:
    """Write each cell's weighted sum, or NaN if it has no neighbourhood."""
    width = weights.shape[1]
    for cell in range(len(out)):
        neighbourhood = neighbourhoods.of_cell[cell]
        if neighbourhood < 0:
            out[cell] = np.nan
            continue
        members = section(raw(neighbourhoods.members), neighbourhood * width, width)
        cell_weights = section(raw(weights), cell * width, width)
        base = raw(values)[_anchor(members, cell_weights, width)] if weights_sum_to_one else 0.0
        total = 0.0
        for j in range(width):
            if members[j] >= 0:
                total = add_scalar_product(total, cell_weights[j], raw(values)[members[j]] - base)
        out[cell] = total + base


@kernel
def sum_many_columns(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    panels: np.ndarray,
    weights_sum_to_one: bool,
    out: np.ndarray,
    workspace: PanelWorkspace,
) -> None:
    """As `sum_one_column`, to the bit, for values from `lay_out_values` and (columns, cells) out.

    Cells go in passes, whose weights stay in the cache for all the panels.
    """
    width = weights.shape[1]
    column_count, cell_count = out.shape
    panel_size = panels.shape[1] * PANEL_WIDTH
    cells_per_pass = len(workspace.anchors)
    anchors = raw(workspace.anchors)
    sums = raw(workspace.sums)
    for first_cell in range(0, cell_count, cells_per_pass):
        count = min(cells_per_pass, cell_count - first_cell)
        for panel in range(len(panels)):
            values = interleaved(section(raw(panels), panel * panel_size, panel_size))
            for index in range(count):
                left = right = splat(np.nan)
                neighbourhood = neighbourhoods.of_cell[first_cell + index]
                if neighbourhood >= 0:
                    members = section(raw(neighbourhoods.members), neighbourhood * width, width)
                    cell_weights = section(raw(weights), (first_cell + index) * width, width)
                    if panel == 0:
                        anchor = _anchor(members, cell_weights, width) if weights_sum_to_one else -1
                        anchors[index] = anchor
                    left, right = _sum_panel(members, cell_weights, width, values, anchors[index])
                interleaved(sums)[2 * index] = left
                interleaved(sums)[2 * index + 1] = right
            first_column = panel * PANEL_WIDTH
            for column in range(min(PANEL_WIDTH, column_count - first_column)):
                row = section(raw(out), (first_column + column) * cell_count + first_cell, count)
                for index in range(count):
                    row[index] = sums[index * PANEL_WIDTH + column]


@inline
def _sum_panel(
    members: Integers, weights: Floats, width: int, values: Rows, anchor: int
) -> tuple[Lanes, Lanes]:
    """One cell's sums for the two vectors of a panel. The anchor is −1 if there is none."""
    left = right = splat(0.0)
    left_base = right_base = splat(0.0)
    if anchor >= 0:
        left_base = values[2 * anchor]
        right_base = values[2 * anchor + 1]
    for j in range(width):
        if members[j] >= 0:
            left = add_product(left, weights[j], values[2 * members[j]] - left_base)
            right = add_product(right, weights[j], values[2 * members[j] + 1] - right_base)
    return left + left_base, right + right_base
