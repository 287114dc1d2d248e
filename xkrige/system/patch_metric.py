"""The metric in which patches are square.

Nested structures can have very different ellipses. What matters to a patch is how the field varies
across it, from one spacing of the samples to several. A structure that has reached its sill by
then acts as a nugget, and one that has hardly begun acts as a constant.
"""

import numpy as np

from xkrige.models.model import Continuous, Model, continuous_structures
from xkrige.models.sills import direct_sill

# The lags between which the structures are compared, in spacings.
_LAGS = np.array([1.0, 8.0])
# Plain distance has this fraction of the variation within one spacing as its weight. It prevails
# where no structure varies across a patch.
_PLAIN_WEIGHT = 0.01
# An infinite range counts as this many times the shortest.
_ZONAL_RATIO = 1000
_ROUND_OFF = 1e-14


def patch_metric(model: Model | None, dimensions: int, spacing: float) -> np.ndarray:
    """A mean of the structures' metrics, weighted by their variation, as a 3 × 3 matrix."""
    structures = continuous_structures(model or ())
    if not any(structure.is_anisotropic for structure in structures):
        return np.eye(3)
    plain_weight = _PLAIN_WEIGHT if len(structures) > 1 else 0.0
    total = np.zeros((dimensions, dimensions))
    total_weight = np.finfo(float).tiny
    for structure in structures:
        logarithm, inverse_range = _shape_and_size(structure, dimensions)
        at_zero, near, far = structure.shape(np.r_[0.0, _LAGS * spacing * inverse_range])
        sill = direct_sill(structure.amplitude, 0)
        total += abs(sill * (near - far)) * logarithm
        total_weight += abs(sill * (near - far)) + plain_weight * abs(sill * (at_zero - near))
    logarithms, axes = np.linalg.eigh(total / total_weight)
    metric = np.eye(3)
    metric[:dimensions, :dimensions] = axes * np.exp(logarithms) @ axes.T
    return metric


def _shape_and_size(structure: Continuous, dimensions: int) -> tuple[np.ndarray, float]:
    """The logarithm of a metric, scaled to keep volumes; and the factor that it was scaled by."""
    _, stretches, axes = np.linalg.svd(structure.metric()[:dimensions, :dimensions])
    is_endless = stretches <= _ROUND_OFF * stretches[0]
    logarithms = np.log(np.where(is_endless, stretches[0] / _ZONAL_RATIO, stretches))
    return axes.T * (logarithms - logarithms.mean()) @ axes, float(np.exp(logarithms.mean()))
