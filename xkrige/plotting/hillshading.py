"""Light and shadow on a map, which show faint ridges, stripes and cracks that colours hide."""

import math

import numpy as np

# The light comes from the upper left, as on a printed map, and from 45° above the horizon.
_LIGHT = np.array([-0.5, 0.5, math.sqrt(0.5)])
# Values have no natural height, so they are stretched until this quantile of the slopes is 30°.
_STEEP_QUANTILE = 0.85
_STEEP_SLOPE = math.tan(math.radians(30))
_SHADOW_OPACITY = 0.9
_LIGHT_OPACITY = 0.9
_MAX_OPACITY = 0.6


def shading(right: np.ndarray, up: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Translucent black or white for each cell of a grid, as RGBA.

    `right` and `up` are the cells' places on the paper, in one unit.
    """
    slopes = _slopes(right, up, values)
    steepness = np.hypot(*slopes)
    sloping = steepness[np.isfinite(steepness) & (steepness > 0)]
    if sloping.size:
        slopes = slopes * _STEEP_SLOPE / np.quantile(sloping, _STEEP_QUANTILE)
    lit = _LIGHT[2] - _LIGHT[0] * slopes[0] - _LIGHT[1] * slopes[1]
    lit /= np.sqrt(1 + (slopes**2).sum(axis=0))
    over_level = np.nan_to_num(lit - _LIGHT[2], posinf=0, neginf=0)
    over_level[np.isnan(values)] = 0
    opacity = np.where(over_level > 0, _LIGHT_OPACITY, -_SHADOW_OPACITY) * over_level
    grey = (over_level > 0).astype(float)
    return np.stack([grey, grey, grey, opacity.clip(0, _MAX_OPACITY)], axis=-1)


def _slopes(right: np.ndarray, up: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The derivatives to the right and upward, by the chain rule, so that a grid may be turned."""
    right_by_row, right_by_column = np.gradient(right)
    up_by_row, up_by_column = np.gradient(up)
    by_row, by_column = np.gradient(values.astype(float))
    area = right_by_row * up_by_column - right_by_column * up_by_row
    to_right = by_row * up_by_column - by_column * up_by_row
    upward = by_column * right_by_row - by_row * right_by_column
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([to_right, upward]) / area
