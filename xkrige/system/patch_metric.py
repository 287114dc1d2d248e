"""The metric in which patches are square.

Nested structures can have very different ellipses. What matters to a patch is how the field varies
across it, from one spacing of the samples to several. A structure that has reached its sill by
then acts as a nugget, and one that has hardly begun acts as a constant.
"""

import numpy as np

from xkrige.models.continuous import Continuous, spatial_structures
from xkrige.models.model import Model
from xkrige.models.sills import direct_sill
from xkrige.models.space import Space
from xkrige.system.outline import Outline
from xkrige.system.sources import even_spacing

# The lags between which the structures are compared, in spacings.
_LAGS = np.array([1.0, 8.0])
# Plain distance has this fraction of the variation within one spacing as its weight. It prevails
# where no structure varies across a patch.
_PLAIN_WEIGHT = 0.01
# An infinite range counts as this many times the shortest.
_ZONAL_RATIO = 1000
_ROUND_OFF = 1e-14


def patch_metric(model: Model | None, space: Space, outline: Outline) -> np.ndarray:
    """A mean of the structures' metrics, weighted by their variation, as a 3 × 3 matrix."""
    structures = spatial_structures(model or ())
    if not any(structure.is_anisotropic for structure in structures):
        return np.eye(3)
    stretches = np.ones(3)
    extent = np.ptp(outline.bounds, axis=0)
    if space.has_heights:
        # Plain distance means nothing there until z is in the units that the model gives it.
        stretches[2] = _height_stretch(structures)
        extent = outline.extent_with_heights(stretches[2])
    spacing = even_spacing(extent, outline.count, space.dimensions)
    metrics = [structure.metric() / stretches for structure in structures]
    return _mean_metric(structures, metrics, space.dimensions, spacing) * stretches


def _height_stretch(structures: list[Continuous]) -> float:
    """The metres that a unit of z is worth: a geometric mean over the structures that tell."""
    logarithms = []
    for structure in structures:
        metric = structure.metric()
        horizontal = np.linalg.norm(metric[:, :2]) / np.sqrt(2)
        vertical = np.linalg.norm(metric[:, 2])
        if horizontal > 0 and vertical > 0:
            logarithms.append(np.log(vertical / horizontal))
    return float(np.exp(np.mean(logarithms))) if logarithms else 1.0


def _mean_metric(
    structures: list[Continuous], metrics: list[np.ndarray], dimensions: int, spacing: float
) -> np.ndarray:
    plain_weight = _PLAIN_WEIGHT if len(structures) > 1 else 0.0
    total = np.zeros((dimensions, dimensions))
    total_weight = np.finfo(float).tiny
    for structure, metric in zip(structures, metrics, strict=True):
        logarithm, inverse_range = _shape_and_size(metric, dimensions)
        at_zero, near, far = structure.shape(np.r_[0.0, _LAGS * spacing * inverse_range])
        sill = direct_sill(structure.amplitude, 0)
        total += abs(sill * (near - far)) * logarithm
        total_weight += abs(sill * (near - far)) + plain_weight * abs(sill * (at_zero - near))
    logarithms, axes = np.linalg.eigh(total / total_weight)
    mean = np.eye(3)
    mean[:dimensions, :dimensions] = axes * np.exp(logarithms) @ axes.T
    return mean


def _shape_and_size(metric: np.ndarray, dimensions: int) -> tuple[np.ndarray, float]:
    """The logarithm of a metric, scaled to keep volumes; and the factor that it was scaled by."""
    _, stretches, axes = np.linalg.svd(metric[:dimensions, :dimensions])
    is_endless = stretches <= _ROUND_OFF * stretches[0]
    logarithms = np.log(np.where(is_endless, stretches[0] / _ZONAL_RATIO, stretches))
    return axes.T * (logarithms - logarithms.mean()) @ axes, float(np.exp(logarithms.mean()))
