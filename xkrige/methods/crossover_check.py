"""Warning of crossovers that a `GroupError` cannot explain.

Two samples of different lines at nearly one place measure the difference between the lines' errors,
and under a smooth model they measure it very precisely. If they disagree for another reason, such
as a steep anomaly or different flight heights, kriging shifts a whole line to reconcile them.
"""

from typing import NamedTuple

import numpy as np

from xkrige.errors import warn
from xkrige.methods.base import Method
from xkrige.methods.linear import LinearMethod
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.model_checks import group_error_sill, has_group_error
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import FitData

# A sample's own line gives it two neighbours. Any other that is as near makes a crossover.
_NEIGHBOURS = 3
# Under the model, one crossover in 500 million differs by more deviations than this.
_MAX_DEVIATIONS = 6


class _Crossover(NamedTuple):
    deviations: float
    difference: float
    point: np.ndarray


def warn_of_wild_crossovers(method: Method, data: FitData) -> None:
    """For a plain method that is filled in. In time, lines that cross need not agree."""
    space = data.job.space
    if not isinstance(method, LinearMethod) or method.model is None or space.has_time:
        return
    if not method.model.is_complete or not has_group_error(method.model):
        return
    model = method._direct_model
    kriged = (method._modelled_variables(samples)[0] for samples in data.replicates)
    found = (_worst_crossover(samples, model, space) for samples in kriged)
    worst = max(filter(None, found), key=lambda each: each.deviations, default=None)
    if worst is None or worst.deviations < _MAX_DEVIATIONS:
        return
    place = ", ".join(f"{axis[0]:.9g}" for axis in space.native(worst.point[None]))
    warn(
        f"Two groups differ by {worst.difference:.4g} where they meet at ({place}). That is "
        f"{worst.deviations:.0f} deviations of the model, so it is no error of level, but the "
        "GroupError will shift a whole line for it and leave a stripe. Drop the samples at such "
        "crossovers, or leave the GroupError out if the map has no stripes without it."
    )


def _worst_crossover(samples: Samples, model: Model, space: Space) -> _Crossover | None:
    firsts, seconds = _crossing_pairs(samples, space)
    lags = space.lags(samples.points[firsts], samples.points[seconds])
    semivariances = model.covariance_at(0 * lags) - model.covariance_at(lags)
    variances = 2 * (semivariances + group_error_sill(model))
    if samples.errors is not None:
        variances = variances + samples.errors[firsts, 0] + samples.errors[seconds, 0]
    differences = np.abs(samples.values[firsts, 0] - samples.values[seconds, 0])
    usable = np.flatnonzero((variances > 0) & np.isfinite(differences))
    if not len(usable):
        return None
    deviations = differences[usable] / np.sqrt(variances[usable])
    pair = usable[deviations.argmax()]
    return _Crossover(deviations.max(), differences[pair], samples.points[firsts[pair]])


def _crossing_pairs(samples: Samples, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The rows of samples, and of those among their nearest that are of another group."""
    from scipy.spatial import KDTree

    if len(samples) <= _NEIGHBOURS:
        return np.zeros(0, int), np.zeros(0, int)
    places = space.lag_coordinates(samples.points)
    nearest = KDTree(places).query(places, _NEIGHBOURS + 1)[1]
    groups = required(samples.groups)
    rows, columns = np.nonzero(groups[nearest] != groups[:, None])
    return rows, nearest[rows, columns]
