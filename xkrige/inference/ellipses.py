"""An ellipse or an ellipsoid as a few numbers that a fit can vary freely.

They are the coordinates of L, the logarithm of the matrix whose eigenvalues are the ranges. Unlike
angles, they are smooth through the circle. Ranges are in units of the extent, and heights are
stretched, so that the numbers have no units. In order, they are

    the size          the mean of Lxx and Lyy;
    the layering      Lzz less the size, in a volume only;
    the elongation    (Lxx − Lyy) / 2 and Lxy, and in a volume Lxz and Lyz.
"""

import functools
import math

import numpy as np

from xkrige.inference.scales import Scales
from xkrige.inference.starting_models import has_free_ellipse
from xkrige.inference.templates import factors_of
from xkrige.models.anisotropy import Angles, Lengths, angles_of, metric_of
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model

_ROUND_OFF = 1e-11


def free_ellipses(template: Model, model: Model, scales: Scales) -> list[np.ndarray]:
    """The coordinates of each of a model's structures whose ellipse the template leaves open."""
    return [
        ellipse_coordinates(structure, scales)
        for stated, structure in zip(factors_of(template), factors_of(model), strict=True)
        if has_free_ellipse(stated) and isinstance(structure, Continuous)
    ]


def ellipse_coordinates(structure: Continuous, scales: Scales) -> np.ndarray:
    """The numbers for a structure whose ranges are all finite."""
    if isinstance(structure.range, float) and scales.dimensions == 2:
        return np.array([math.log(structure.range / scales.extent), 0.0, 0.0])
    return np.array(_coordinates(required(structure.range), structure.angles, _units(scales)))


# The prior asks for them at every evaluation, and most evaluations change only a sill.
@functools.lru_cache(maxsize=64)
def _coordinates(lengths: Lengths, angles: Angles, units: tuple[float, ...]) -> tuple[float, ...]:
    size = len(units)
    metric = metric_of(lengths, angles)[:size, :size] * units
    _, inverse_lengths, axes = np.linalg.svd(metric)
    logarithm = -(axes.T * np.log(inverse_lengths)) @ axes
    if size == 1:
        return tuple(logarithm[0])
    mean = (logarithm[0, 0] + logarithm[1, 1]) / 2
    elongation = np.array([logarithm[0, 0] - mean, logarithm[0, 1], *logarithm[2:, :2].ravel()])
    if np.abs(elongation).max() < _ROUND_OFF:  # A circle must stay one, and level layers level.
        elongation[:] = 0
    return (mean, *(logarithm[2:, 2:].ravel() - mean), *elongation)


def elongation_of(coordinates: np.ndarray) -> np.ndarray:
    """The coordinates that are 0 for a circle, or for level layers."""
    return coordinates[2:] if len(coordinates) == 6 else coordinates[1:]


def ellipse_keywords(coordinates: np.ndarray, scales: Scales) -> dict[str, object]:
    """The ranges and the angles that some coordinates stand for, in two or three dimensions."""
    size = scales.dimensions
    elongation = elongation_of(coordinates)
    logarithm = coordinates[0] * np.eye(size)
    logarithm[:2, :2] += [[elongation[0], elongation[1]], [elongation[1], -elongation[0]]]
    if size == 3:
        logarithm[2, 2] += coordinates[1]
        logarithm[2, :2] = logarithm[:2, 2] = elongation[2:]
    if not elongation.any():
        lengths = np.exp(np.diag(logarithm)) * _units(scales)
        return {"range": tuple(lengths), "azimuth": 0, "dip": 0, "roll": 0}
    logarithms, directions = np.linalg.eigh(logarithm)
    metric = (directions * np.exp(-logarithms)).T / _units(scales)
    _, inverse_lengths, axes = np.linalg.svd(metric)
    shortest_first = np.pad(axes, ((0, 0), (0, 3 - size)))
    azimuth, dip, roll = angles_of(major=shortest_first[-1], minor=shortest_first[-2])
    return {
        "range": tuple(1 / inverse_lengths[::-1]),
        "azimuth": azimuth,
        "dip": dip if size == 3 else 0,
        "roll": roll if size == 3 else 0,
    }


def _units(scales: Scales) -> tuple[float, ...]:
    """The length along each axis that counts as 1."""
    vertical = scales.extent / (scales.vertical_stretch or 1.0)
    return (scales.extent, scales.extent, vertical)[: scales.dimensions]
