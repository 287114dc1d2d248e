"""Weights times values."""

import numpy as np

from xkrige.kernels.compiling import kernel
from xkrige.kernels.memory import ahead, interleaved, raw
from xkrige.kernels.vectors import LANES, add_product, add_scalar_product, splat

PANEL = 2 * LANES


@kernel
def combine_one(
    set_of: np.ndarray, members: np.ndarray, weights: np.ndarray, values: np.ndarray,
    centred: bool, out: np.ndarray,
) -> None:  # fmt: skip
    """The estimate of each cell.

    Weights that sum to one are `centred` on the first sample, so constant data come back exact.
    """
    width, data = weights.shape[1], raw(values)
    for cell in range(len(set_of)):
        total = np.nan
        if set_of[cell] >= 0:
            own, factors = (
                ahead(raw(members), set_of[cell] * width),
                ahead(raw(weights), cell * width),
            )
            base, total = data[own[0]] if centred else 0.0, 0.0
            for j in range(width):
                if own[j] >= 0:
                    total = add_scalar_product(total, factors[j], data[own[j]] - base)
            total += base
        out[cell] = total


@kernel
def combine_many(
    set_of: np.ndarray, members: np.ndarray, weights: np.ndarray, panels: np.ndarray,
    centred: bool, out: np.ndarray, start: int, spare: np.ndarray,
) -> None:  # fmt: skip
    """As `combine_one`, to the bit, for values laid out as (panel, sample, PANEL).

    The estimates go to ``out[column, start + cell]``.
    """
    width, (columns, stride), sums = weights.shape[1], out.shape, interleaved(raw(spare))
    block = len(spare) // PANEL
    for first in range(0, len(set_of), block):  # A block's weights stay in cache for all panels.
        count = min(block, len(set_of) - first)
        for panel in range(len(panels)):
            data = interleaved(ahead(raw(panels), panel * panels.shape[1] * PANEL))
            for cell in range(first, first + count):
                low = high = splat(np.nan)
                if set_of[cell] >= 0:
                    own = ahead(raw(members), set_of[cell] * width)
                    factors = ahead(raw(weights), cell * width)
                    low = high = low_base = high_base = splat(0.0)
                    if centred:
                        low_base, high_base = data[2 * own[0]], data[2 * own[0] + 1]
                    for j in range(width):
                        if own[j] >= 0:
                            low = add_product(low, factors[j], data[2 * own[j]] - low_base)
                            high = add_product(high, factors[j], data[2 * own[j] + 1] - high_base)
                    low, high = low + low_base, high + high_base
                sums[2 * (cell - first)], sums[2 * (cell - first) + 1] = low, high
            for column in range(min(PANEL, columns - panel * PANEL)):
                row = ahead(raw(out), (panel * PANEL + column) * stride + start + first)
                for index in range(count):
                    row[index] = raw(spare)[index * PANEL + column]
