"""Warning of an ellipse so narrow that a simulation on the sphere cannot follow it.

Kriging takes the major axis along a great circle, and a random field along a constant bearing.
The two part with distance, and the realizations then spread more than the variance says.
"""

import math

import numpy as np

from xkrige.errors import warn
from xkrige.methods.base import Method
from xkrige.methods.kriging_method import stated_models
from xkrige.models.continuous import Continuous, spatial_structures
from xkrige.models.space import EARTH_RADIUS
from xkrige.system.sources import FitData

# The major range may be so many times the minor; or else the two lines may part by this fraction
# of the minor range.
_HARMLESS_ELONGATION = 15
_HARMLESS_PARTING = 0.02


def warn_of_long_ellipses(method: Method, data: FitData) -> None:
    """For a plain method that is filled in."""
    if data.job.realizations is None or not data.job.space.is_sphere or data.count == 0:
        return
    for model in stated_models([method]):
        for structure in spatial_structures(model):
            if _is_too_narrow(structure, data):
                warn(
                    f"{structure!r} is so long and narrow that, on the sphere, its realizations "
                    "can vary several times more than the kriging variance says. Give it a "
                    "rounder ellipse, or project the samples first, by reading them with to_crs=."
                )


def _is_too_narrow(structure: Continuous, data: FitData) -> bool:
    # These are 1 / range, for the minor and the major horizontal range. A zonal structure has a 0.
    across, along = np.linalg.svd(structure.metric()[:, :2], compute_uv=False)
    if across <= _HARMLESS_ELONGATION * along:
        return False
    lowest, highest = data.lag_bounds()[:, :3]
    extent = float(np.linalg.norm(highest - lowest))
    length = extent / max(extent * along, 1)  # the lesser of the extent and the major range
    latitude = math.asin(min(max(abs(lowest[2]), abs(highest[2])) / EARTH_RADIUS, 1.0))
    # A parallel leaves a great circle by about this much.
    parting = length**2 * math.tan(latitude) / (2 * EARTH_RADIUS)
    return bool(parting * across > _HARMLESS_PARTING)
