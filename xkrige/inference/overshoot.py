"""Whether a smooth model makes the map swing far outside the values, between the samples.

The likelihood sees only the samples, so it cannot tell.
"""

import numpy as np

from xkrige.models.model import Model
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Samples
from xkrige.system.sources import evenly_spaced

_TESTED_SAMPLES = 500
_NEIGHBOURS = 32
# From the middle of the values' range, as a fraction of that range: 30% beyond either end.
_MAX_DEPARTURE = 0.8


def overshoots(model: Model, samples: Samples, space: Space, drift: Drift) -> bool:
    """Krige midway between pairs of samples, near and far, and compare with the values' range."""
    count = len(samples)
    rows = evenly_spaced(count, _TESTED_SAMPLES)
    midpoints = []
    # Samples lie along a space-filling curve, so a longer stride gives a more distant partner.
    for stride in (1, 5, count // 3):
        partners = samples.take((rows + stride) % count)
        midpoints.append(_midway(samples.take(rows), partners, space))
    job = Job(space)
    finder = neighbourhood_finder([samples], Search(min(_NEIGHBOURS, count)), model, job)
    kriging = Kriging(finder, [System(model, drift)], job)
    estimates = kriging(Samples.join(midpoints).as_cells(space))["estimate"]
    lowest = samples.values.min()
    highest = samples.values.max()
    departures = np.abs(estimates - (lowest + highest) / 2)
    return bool((departures > _MAX_DEPARTURE * (highest - lowest)).any())


def _midway(first: Samples, second: Samples, space: Space) -> Samples:
    covariates = None
    if first.covariates is not None and second.covariates is not None:
        covariates = (first.covariates + second.covariates) / 2
    return first.replace(points=space.midpoints(first.points, second.points), covariates=covariates)
