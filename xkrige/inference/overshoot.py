"""Whether a smooth model makes the map swing far outside the values, between the samples.

The likelihood sees only the samples, so it cannot tell.
"""

import numpy as np

from xkrige.inference.fit_warnings import warn_of_swings
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model, continuous_structures
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.models.structures import Nugget
from xkrige.system.covariance_terms import point_variance
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Samples
from xkrige.system.sources import evenly_spaced

_TESTED_SAMPLES = 400
_NEIGHBOURS = 32
_MAX_SAMPLES_TO_TAKE_ALL = 200
# A map that leaves the values' range by more than this fraction of that range swings wildly.
_WILD_OVERSHOOT = 0.5
# A nugget of this fraction of the sill keeps any map from that.
_DAMPING_NUGGET = 1e-3
# From one short lag to twice that, a linear variogram doubles, and a parabolic one grows fourfold.
_SHORT_LAG = 1e-3
_SMOOTH_GROWTH = 2.5


def is_smooth(model: Model) -> bool:
    """Whether some structure rises from the origin much more slowly than a straight line."""
    return any(map(_is_smooth, continuous_structures(model)))


def _is_smooth(structure: Continuous) -> bool:
    at_zero, near, farther = structure.shape(_SHORT_LAG * np.arange(3.0))
    return bool(abs(at_zero - farther) > _SMOOTH_GROWTH * abs(at_zero - near))


def overshoot(
    model: Model, samples: Samples, space: Space, drift: Drift, neighbour_count: int = _NEIGHBOURS
) -> float:
    """How far the map leaves the range of the values, as a fraction of that range.

    It is kriged midway between pairs of samples, near and far.
    """
    count = len(samples)
    lowest = samples.values.min()
    highest = samples.values.max()
    if lowest == highest:
        return 0.0
    rows = evenly_spaced(count, _TESTED_SAMPLES)
    midpoints = []
    # Samples lie along a space-filling curve, so a longer stride gives a more distant partner.
    for stride in (1, 5, count // 3):
        partners = samples.take((rows + stride) % count)
        midpoints.append(_midway(samples.take(rows), partners, space))
    job = Job(space)
    search = Search(neighbour_count if neighbour_count < count else None)
    finder = neighbourhood_finder([samples], search, model, job)
    kriging = Kriging(finder, [System(model, drift)], job)
    estimates = kriging(Samples.join(midpoints).as_cells(space))["estimate"]
    beyond = np.maximum(estimates - highest, lowest - estimates)
    return float(np.nanmax(beyond, initial=0) / (highest - lowest))


def may_swing(model: Model) -> bool:
    """Whether a model is smooth, with too little nugget to damp its map."""
    if not is_smooth(model):
        return False
    if not model.has_sill:
        return not any(isinstance(each, Nugget) and each.amplitude for each in model)
    continuous = point_variance(continuous_structures(model), 0)
    return continuous > (1 - _DAMPING_NUGGET) * point_variance(model, 0)


def warn_if_map_swings(
    model: Model, samples: Samples, space: Space, drift: Drift, max_points: int | None
) -> None:
    """For a search that takes so many samples, or all of them."""
    neighbour_count = len(samples) if len(samples) <= _MAX_SAMPLES_TO_TAKE_ALL else 2 * _NEIGHBOURS
    neighbour_count = min(neighbour_count, max_points or neighbour_count)
    swing = overshoot(model, samples, space, drift, neighbour_count)
    if swing > _WILD_OVERSHOOT:
        warn_of_swings(model, swing)


def _midway(first: Samples, second: Samples, space: Space) -> Samples:
    covariates = None
    if first.covariates is not None and second.covariates is not None:
        covariates = (first.covariates + second.covariates) / 2
    times = None if first.times is None else (first.times + required(second.times)) / 2
    points = space.midpoints(first.points, second.points)
    return first.replace(points=points, times=times, covariates=covariates)
