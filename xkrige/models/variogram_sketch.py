"""A small SVG of a model's variogram, for notebooks. It needs no plotting library."""

import numpy as np

from xkrige.models.checks import as_tuple
from xkrige.models.model import Model, continuous_structures
from xkrige.models.sills import variable_count

# In pixels: the whole picture, and the box within it that holds the curves.
_WIDTH, _HEIGHT = 260, 130
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 252, 10, 108
_POINTS = 80
# The curves run on a little past the longest range, to show that they level off.
_BEYOND_RANGE = 1.25
_COLOURS = ("#1f77b4", "#ff7f0e")


def variogram_sketch(model: Model) -> str:
    """Along the major axis and across it, at one time. Empty if there is no such curve to draw."""
    if not model.is_complete or not model.has_sill:
        return ""
    structures = continuous_structures(model)
    ranges = np.array([length for each in structures for length in as_tuple(each.range)], float)
    if not np.isfinite(ranges).any():
        return ""
    longest = float(f"{_BEYOND_RANGE * ranges[np.isfinite(ranges)].max():.2g}")
    # The lags start just above 0, so that a curve starts at the nugget.
    lags = np.linspace(1e-6, 1, _POINTS) * longest
    curves = [model.variogram(lags)]
    if ellipses := [each for each in structures if each.is_anisotropic]:
        curves.append(model.variogram(lags, azimuth=ellipses[0].angles.azimuth + 90))
    if max(variable_count(structure.amplitude) for structure in model) > 1:
        curves = [curve[:, 0, 0] for curve in curves]
    highest = float(np.max(curves))
    if not highest > 0:
        return ""
    lines = [
        _polyline(lags / longest, curve / highest, colour)
        for curve, colour in zip(curves, _COLOURS, strict=False)
    ]
    size = f'width="{_WIDTH}" height="{_HEIGHT}"'
    style = 'font-size="11" fill="currentColor" role="img" aria-label="the variogram"'
    return f"<svg {size} {style}>{_axes(longest, highest)}{''.join(lines)}</svg>"


def _polyline(across: np.ndarray, up: np.ndarray, colour: str) -> str:
    """Through points whose coordinates run from 0 to 1."""
    x = _LEFT + across * (_RIGHT - _LEFT)
    y = _BOTTOM + up * (_TOP - _BOTTOM)
    points = " ".join(f"{right:.1f},{down:.1f}" for right, down in zip(x, y, strict=True))
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>'


def _axes(longest: float, highest: float) -> str:
    below = _BOTTOM + 14
    labels = [
        (_LEFT - 5, _TOP + 4, "end", _number(highest)),
        (_LEFT - 5, below, "end", "0"),
        ((_LEFT + _RIGHT) // 2, below, "middle", "distance"),
        (_RIGHT, below, "end", _number(longest)),
    ]
    texts = [
        f'<text x="{x}" y="{y}" text-anchor="{end}">{text}</text>' for x, y, end, text in labels
    ]
    frame = f'<path d="M{_LEFT},{_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="currentColor"/>'
    return frame + "".join(texts)


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):.8g}"
