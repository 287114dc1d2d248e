"""Weights times values.

Weights that sum to one are `centred`: they multiply departures from one sample's value. Constant
data then come back exactly, and so does a sample that has all the weight.
"""

import numpy as np

from xkrige.kernels.arguments import NeighbourhoodArrays
from xkrige.kernels.buffers import PANEL_WIDTH, PanelWorkspace
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.pointers import Pointer, ahead, interleaved, raw
from xkrige.kernels.vectors import add_product, add_scalar_product, splat


@inline
def _anchor(members: Pointer, weights: Pointer, width: int) -> int:
    place = 0
    for j in range(width):
        place = max(place, j * ((weights[j] == 1.0) & (members[j] >= 0)))
    return members[place]


@kernel
def sum_one_column(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    values: np.ndarray,
    centred: bool,
    out: np.ndarray,
) -> None:
    members, _, set_of = neighbourhoods
    width, data = weights.shape[1], raw(values)
    for cell in range(len(set_of)):
        total = np.nan
        if set_of[cell] >= 0:
            own = ahead(raw(members), set_of[cell] * width)
            factors = ahead(raw(weights), cell * width)
            base, total = data[_anchor(own, factors, width)] if centred else 0.0, 0.0
            for j in range(width):
                if own[j] >= 0:
                    total = add_scalar_product(total, factors[j], data[own[j]] - base)
            total += base
        out[cell] = total


@kernel
def sum_many_columns(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    panels: np.ndarray,
    centred: bool,
    out: np.ndarray,
    workspace: PanelWorkspace,
) -> None:
    """As `sum_one_column`, to the bit, for values laid out as (panel, sample, PANEL_WIDTH).

    Cells go in blocks as long as `anchors`, whose weights stay in cache for all the panels.
    """
    members, _, set_of = neighbourhoods
    anchors, spare = workspace
    width, (columns, stride), sums = weights.shape[1], out.shape, interleaved(raw(spare))
    for first in range(0, len(set_of), len(anchors)):
        count = min(len(anchors), len(set_of) - first)
        for panel in range(len(panels)):
            data = interleaved(ahead(raw(panels), panel * panels.shape[1] * PANEL_WIDTH))
            for index in range(count):
                low = high = splat(np.nan)
                if set_of[first + index] >= 0:
                    own = ahead(raw(members), set_of[first + index] * width)
                    factors = ahead(raw(weights), (first + index) * width)
                    low = high = low_base = high_base = splat(0.0)
                    if centred:
                        if panel == 0:
                            anchors[index] = 2 * _anchor(own, factors, width)
                        low_base, high_base = data[anchors[index]], data[anchors[index] + 1]
                    for j in range(width):
                        if own[j] >= 0:
                            low = add_product(low, factors[j], data[2 * own[j]] - low_base)
                            high = add_product(high, factors[j], data[2 * own[j] + 1] - high_base)
                    low, high = low + low_base, high + high_base
                sums[2 * index], sums[2 * index + 1] = low, high
            for column in range(min(PANEL_WIDTH, columns - panel * PANEL_WIDTH)):
                row = ahead(raw(out), (panel * PANEL_WIDTH + column) * stride + first)
                for index in range(count):
                    row[index] = raw(spare)[index * PANEL_WIDTH + column]
