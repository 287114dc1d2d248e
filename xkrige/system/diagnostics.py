"""Diagnostics: what a cell's neighbourhood, or its weights, say of its estimate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.outputs import Output, Units
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.weights import Keep, KrigingWeights


@dataclass(frozen=True)
class _UsedSamples:
    """The samples that some cells used, as a row for each cell."""

    members: np.ndarray  # −1 for padding
    samples: Samples
    cells: Cells
    space: Space

    @cached_property
    def is_present(self) -> np.ndarray:
        return self.members >= 0

    @cached_property
    def distances(self) -> np.ndarray:
        squared = np.zeros(self.members.shape)
        if self.is_present.any():
            of_samples = self.space.lag_coordinates(self.samples.points).T
            of_cells = self.space.lag_coordinates(self.cells.points).T
            for sample_axis, cell_axis in zip(of_samples, of_cells, strict=True):
                squared += (sample_axis[self.members] - cell_axis[:, None]) ** 2
        return np.where(self.is_present, np.sqrt(squared), np.nan)


def _row_sums(values: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """From left to right, so that the width of the padding changes no bit."""
    return np.cumsum(np.where(is_counted, values, 0.0), axis=1)[:, -1]


def _sample_count(used: _UsedSamples) -> np.ndarray:
    return used.is_present.sum(axis=1)


def _group_count(used: _UsedSamples) -> np.ndarray:
    if not used.is_present.any():
        return np.zeros(len(used.cells), np.int64)
    groups = np.where(used.is_present, required(used.samples.groups)[used.members], -1)
    starts_group = np.diff(np.sort(groups, axis=1), axis=1, prepend=-1) > 0
    return starts_group.sum(axis=1)


def _nearest_distance(used: _UsedSamples) -> np.ndarray:
    return np.fmin.reduce(used.distances, axis=1)


def _mean_distance(used: _UsedSamples) -> np.ndarray:
    return _row_sums(used.distances, used.is_present) / _sample_count(used)


def _negative_weights(weights: KrigingWeights) -> np.ndarray:
    is_present = weights.neighbourhoods.members_by_cell() >= 0
    total = _row_sums(weights.matrix * weights.column_scales(), is_present & (weights.matrix < 0))
    return np.where(weights.has_estimate, total, np.nan)


def _regression_slope(weights: KrigingWeights) -> np.ndarray:
    """Cov(Z, Z*) / Var(Z*)."""
    estimate_variance = weights.lagrange() + weights.estimate_covariance
    return weights.estimate_covariance / estimate_variance


def _efficiency(weights: KrigingWeights) -> np.ndarray:
    return 1 - weights.variance / weights.target_variance


@dataclass(frozen=True)
class Diagnostic:
    """An output that a user may ask for. It follows from the search or from the weights."""

    output: Output
    from_search: Callable[[_UsedSamples], np.ndarray] | None = None
    from_weights: Callable[[KrigingWeights], np.ndarray] | None = None
    keep: Keep = Keep.NOTHING  # what the solver must keep for it
    needs_groups: bool = False
    needs_sill: bool = False


_ALL = (
    Diagnostic(
        Output("n_samples", "number of samples used", "1", dtype="int32"),
        from_search=_sample_count,
    ),
    Diagnostic(
        Output("n_groups", "number of groups among the samples used", "1", dtype="int32"),
        from_search=_group_count,
        needs_groups=True,
    ),
    Diagnostic(
        Output("nearest_distance", "distance to the nearest sample used", Units.LENGTH),
        from_search=_nearest_distance,
    ),
    Diagnostic(
        Output("mean_distance", "mean distance to the samples used", Units.LENGTH),
        from_search=_mean_distance,
    ),
    Diagnostic(
        Output("negative_weights", "sum of the negative weights", "1"),
        from_weights=_negative_weights,
        keep=Keep.WEIGHTS,
    ),
    Diagnostic(
        Output("slope", "slope of the regression of the true value on the estimate", "1"),
        from_weights=_regression_slope,
        keep=Keep.ESTIMATE_COVARIANCE,
        needs_sill=True,
    ),
    Diagnostic(
        Output("efficiency", "kriging efficiency", "1"),
        from_weights=_efficiency,
        keep=Keep.VARIANCE,
        needs_sill=True,
    ),
    Diagnostic(
        Output("lagrange", "Lagrange multipliers times the drift at the cell", Units.DATA_SQUARED),
        from_weights=KrigingWeights.lagrange,
        keep=Keep.ESTIMATE_COVARIANCE,
    ),
)
DIAGNOSTICS = {diagnostic.output.name: diagnostic for diagnostic in _ALL}
SEARCH_DIAGNOSTICS = tuple(name for name in DIAGNOSTICS if DIAGNOSTICS[name].from_search)
WEIGHT_DIAGNOSTICS = tuple(name for name in DIAGNOSTICS if DIAGNOSTICS[name].from_weights)


def search_diagnostics(
    job: Job, neighbourhoods: Neighbourhoods, samples: Samples, cells: Cells
) -> Fields:
    """Those of a job's diagnostics that follow from the search."""
    names = [name for name in job.diagnostics if name in SEARCH_DIAGNOSTICS]
    if not names:
        return {}
    used = _UsedSamples(neighbourhoods.used_samples().members_by_cell(), samples, cells, job.space)
    with np.errstate(all="ignore"):
        return {name: required(DIAGNOSTICS[name].from_search)(used)[None] for name in names}


def weight_diagnostics(names: Iterable[str], weights: KrigingWeights) -> Fields:
    """Those of the named diagnostics that follow from the weights."""
    names = [name for name in names if name in WEIGHT_DIAGNOSTICS]
    with np.errstate(all="ignore"):
        return {name: required(DIAGNOSTICS[name].from_weights)(weights)[None] for name in names}
