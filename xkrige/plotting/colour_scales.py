"""The ends of a colour scale, which a few extreme cells must not decide."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from xkrige.plotting.map_layers import Layer

# The share of the cells that may lie beyond each end of the scale.
_TAIL = 0.01
# A tail is cut only if it would lengthen the scale by more than this share.
_LONG_TAIL = 0.25
# Differences below this share of the values are rounding, which a map should not show.
_ROUNDING = 1e-12
# Each of so few cells, such as a dozen catchments, needs its own colour.
_FEW_CELLS = 100


def robust_limits(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value, or the 1% and 99% quantiles where a tail is long."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    least, low, high, greatest = np.quantile(finite, [0, _TAIL, 1 - _TAIL, 1]).tolist()
    rounding = _ROUNDING * max(abs(least), abs(greatest))
    if greatest - least <= rounding:
        margin = 0.05 * abs(least) or 0.5
        return least - margin, greatest + margin
    # On a map that is nearly all one value, such as no rain, the tail is all there is to see.
    if finite.size < _FEW_CELLS or high - low <= rounding:
        return least, greatest
    allowed = _LONG_TAIL * (high - low)
    return (
        least if low - least <= allowed else low,
        greatest if greatest - high <= allowed else high,
    )


def with_limits(layer: Layer) -> Layer:
    """The layer with both ends of its colour scale settled."""
    if layer.lowest is not None:
        return layer
    lowest, highest = robust_limits(layer.array.values)
    return layer._replace(lowest=lowest, highest=highest)


def add_colour_bar(
    cells: Collection, beside: list[Axes], values: np.ndarray, units: object
) -> None:
    """With an arrow at each end that some of the values pass."""
    ends = _passed_ends(values, *cells.get_clim())
    label = None if units in (None, "1") else str(units)
    shrink = 1.0 if len(beside) == 1 else 0.85
    beside[0].figure.colorbar(cells, ax=beside, label=label, extend=ends, shrink=shrink)


def _passed_ends(
    values: np.ndarray, lowest: float, highest: float
) -> Literal["neither", "min", "max", "both"]:
    is_below = bool((values < lowest).any())
    if (values > highest).any():
        return "both" if is_below else "max"
    return "min" if is_below else "neither"
