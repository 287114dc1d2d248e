"""Whether a fit turns ``variance_scale="local"`` on.

It does where the size of the standardised errors differs from place to place, or from slice to
slice, by more than chance allows and by enough to matter. At each level of errors, runs of
neighbouring errors are compared by a one-way analysis of variance.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from xkrige.models.model import Model
from xkrige.models.model_checks import has_no_variance
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.factor_grid import FactorGrid
from xkrige.system.points import Samples
from xkrige.system.sources import evenly_spaced
from xkrige.system.standardised_errors import error_levels

# The most runs at each level from all the replicates together, and the least from each.
_MAX_RUNS = 96
_RUNS_PER_REPLICATE = 6
_MIN_REPLICATE_SIZE = 5
_RUN_LENGTH = 24
# Neighbouring errors share samples. In simulated stationary fields, that multiplies the variance
# between runs by about these, for leave-one-out errors and for those with a radius.
_OVERLAP = 1.5
_OVERLAP_WITH_RADIUS = 2.0
_SIGNIFICANCE = 0.004
# The least coefficient of variation of the deviation that is worth the factor's own noise.
_MIN_VARIATION = 0.15


def has_uneven_variance(
    replicates: Sequence[Samples], model: Model, drift: Drift, space: Space
) -> bool:
    """For the slices and domains of one variable, which share a complete model."""
    replicates = [samples for samples in replicates if len(samples) >= _MIN_REPLICATE_SIZE]
    if has_no_variance(model) or not replicates:
        return False
    chosen_rows = partial(_in_runs, max(_MAX_RUNS // len(replicates), _RUNS_PER_REPLICATE))
    runs_by_level: dict[int, list[np.ndarray]] = defaultdict(list)
    for samples in replicates:
        grid = FactorGrid.around(samples.points, model, space)
        for level in error_levels(samples, model, drift, grid, chosen_rows):
            # The roots of the scores are nearly normal, and a wild sample hardly shows in them.
            roots = np.sqrt(level.scores[0])
            runs_by_level[level.number] += np.array_split(roots, len(roots) // _RUN_LENGTH or 1)
    return any(
        _runs_differ(runs, _OVERLAP_WITH_RADIUS if number else _OVERLAP)
        for number, runs in runs_by_level.items()
    )


def _in_runs(max_runs: int, count: int) -> np.ndarray:
    """All of so many rows, or evenly spaced runs of them."""
    if count <= max_runs * _RUN_LENGTH:
        return np.arange(count)
    starts = _RUN_LENGTH * evenly_spaced(count // _RUN_LENGTH, max_runs)
    return (starts[:, None] + np.arange(_RUN_LENGTH)).ravel()


def _runs_differ(runs: list[np.ndarray], overlap: float) -> bool:
    from scipy.special import fdtri

    sizes = np.array([len(run) for run in runs])
    between_degrees = len(runs) - 1
    within_degrees = sizes.sum() - len(runs)
    if between_degrees < 1 or within_degrees < 1:
        return False
    means = np.array([run.mean() for run in runs])
    mean = np.average(means, weights=sizes)
    between = (sizes * (means - mean) ** 2).sum() / between_degrees
    by_chance = overlap * sum(len(run) * run.var() for run in runs) / within_degrees
    is_significant = between > by_chance * fdtri(between_degrees, within_degrees, 1 - _SIGNIFICANCE)
    # A deviation varies by twice the fraction that its root does.
    is_large = (between - by_chance) / sizes.mean() > (_MIN_VARIATION / 2 * mean) ** 2
    return bool(is_significant and is_large)
