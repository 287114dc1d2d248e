"""``variance_scale="local"`` in space and time: learning the factor, and whether a fit uses one.

Errors at one station are much alike from day to day, so no test of their spread knows how many of
them count. The factor is therefore tried out: it is learnt from half of the places, and must then
describe the errors at the others better than one number does.
"""

from collections.abc import Sequence

import numpy as np

from xkrige.inference.map_errors import map_scores
from xkrige.models.model import Model
from xkrige.models.model_checks import has_no_variance
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.factor_in_time import (
    FactorWithStations,
    ScoresInTime,
    Stations,
    boxes_of,
    deviation_grids,
    factor_grids,
)
from xkrige.system.factor_learning import slices_with_same_samples
from xkrige.system.points import Cells, Samples
from xkrige.system.variance_factor import DeviationGrid, GriddedFactor, VarianceFactor

_MAX_ERRORS = 1 << 15
_MAX_OWN_ERRORS = 1 << 14
_MIN_SAMPLES_PER_STATION = 8
# The errors of a trial, shared among the replicates, and the fewest that one must give.
_TRIED_ERRORS = 10_000
_MIN_TRIED_ERRORS = 50
# With fewer boxes in space than this, the halves are made of boxes in space and time.
_MIN_BOXES = 4
# A deviation that varies by 15% gains about twice this in the mean logarithmic score.
_MIN_GAIN = 0.005
_MIN_STANDARD_ERRORS = 1.5


def learn_factor_in_time(
    samples: Samples, model: Model, drift: Drift, space: Space
) -> VarianceFactor:
    """The factor of each slice of one variable, from that slice's values alone."""
    if has_no_variance(model):
        return GriddedFactor([])
    between = []
    at_stations = []
    for slices in slices_with_same_samples(samples):
        present = samples.replace(values=samples.values[:, slices])
        present = present.take(~np.isnan(present.values[:, 0]))
        if len(present) < 2:
            continue
        errors = map_scores(present, model, drift, space, _MAX_ERRORS)
        between += _grids_of(errors, model, space, slices)
        places = np.unique(present.points, axis=0)
        if len(present) >= _MIN_SAMPLES_PER_STATION * len(places):
            errors = map_scores(present, model, drift, space, _MAX_OWN_ERRORS, has_history=True)
            factor = GriddedFactor(_grids_of(errors, model, space, slices))
            at_stations.append(Stations(places=places, slices=slices, factor=factor))
    return FactorWithStations(GriddedFactor(between), at_stations)


def _grids_of(
    errors: ScoresInTime | None, model: Model, space: Space, slices: list[int]
) -> list[DeviationGrid]:
    if errors is None:
        return []
    return deviation_grids(errors, factor_grids(errors, model, space), slices)


def has_uneven_variance_in_time(
    replicates: Sequence[Samples], model: Model, drift: Drift, space: Space
) -> bool:
    """For the slices and domains of one variable, which share a complete model."""
    replicates = [samples for samples in replicates if len(samples) >= _MIN_TRIED_ERRORS]
    if has_no_variance(model) or not replicates:
        return False
    limit = max(_TRIED_ERRORS // len(replicates), _MIN_TRIED_ERRORS)
    found = (map_scores(samples, model, drift, space, limit) for samples in replicates)
    of_replicates = [errors for errors in found if errors is not None and errors.scores.any()]
    if not of_replicates:
        return False
    constant = float(np.concatenate([errors.scores[0] for errors in of_replicates]).mean())
    gains = np.concatenate([_gains(errors, constant, model, space) for errors in of_replicates])
    count = sum(len(errors.times) for errors in of_replicates)
    standard_error = gains.std() * np.sqrt(len(gains))
    return bool(gains.sum() > max(_MIN_GAIN * count, _MIN_STANDARD_ERRORS * standard_error))


def _gains(errors: ScoresInTime, constant: float, model: Model, space: Space) -> np.ndarray:
    """For each box, by how much the factor from the other half betters a constant deviation."""
    grids = factor_grids(errors, model, space)
    _, boxes = np.unique(boxes_of(errors, grids[0]), return_inverse=True)
    if boxes.max() + 1 < _MIN_BOXES:
        _, boxes = np.unique(boxes_of(errors, grids[1].coarsened(2.0)), return_inverse=True)
    if boxes.max() == 0:
        return np.zeros(1)
    deviations = np.empty(len(boxes))
    for is_tried in (boxes % 2 == 0, boxes % 2 == 1):
        factor = GriddedFactor(deviation_grids(errors.take(~is_tried), grids, [0]))
        cells = Cells(points=errors.points[is_tried], times=errors.times[is_tried])
        deviations[is_tried] = np.sqrt(factor(cells, [0])[0])
    scores = errors.scores[0]
    return np.bincount(boxes, _loss(scores, constant) - _loss(scores, deviations))


def _loss(scores: np.ndarray, deviations: np.ndarray | float) -> np.ndarray:
    """The logarithmic score of a Laplace distribution, which one wild sample cannot decide."""
    return np.log(deviations) + scores / deviations
