"""A regressor's trend, which is out-of-fold everywhere.

A flexible regressor all but reproduces the samples that it was fitted to, and with smooth
covariates their neighbours too. So the survey is divided into regions, which are dealt into folds,
and a regressor fₖ is fitted without the samples of each fold k. The trend at a place x is

    m(x) = Σₖ sₖ(x) fₖ(x).

The share sₖ is 1 well inside a region of fold k, and passes gradually to the next fold's across
its border. A sample is left out of every fₖ that has a share at its place. So its residual is a
true error of prediction, just as that of a cell beside it, and the map honours the samples.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.models.regressor import Regressor
from xkrige.system.class_strata import NO_CLASSES, SampledClasses
from xkrige.system.job import Job
from xkrige.system.points import Cells, PointTable, Samples
from xkrige.system.trend import TrendFunction, average_over_support
from xkrige.system.trend_basis import TrendBasis

_FOLDS = 5
_REGIONS = 15
# A fold has a share where the nearest centre of all is at least this fraction as far as its own.
_BORDER = 0.8
_LEAST_SAMPLES = 2


@dataclass(frozen=True, eq=False)
class RegressorTrend(TrendFunction):
    """A fitted regressor for each fold. Where the samples were too few, there is none."""

    basis: TrendBasis  # Its terms, but for the constant, are features beside the covariates.
    centres: np.ndarray  # of the regions, in lag coordinates; each belongs to the next fold in turn
    regressors: Sequence[Callable[[np.ndarray], np.ndarray]]
    status: int
    classes: SampledClasses = NO_CLASSES

    def _at_places(self, places: np.ndarray, table: PointTable) -> np.ndarray:
        if not self.regressors:
            return np.full(len(places), np.nan)
        return self._blend(fold_shares(self.centres, places), _features(self.basis, places, table))

    def _blend(self, shares: np.ndarray, features: np.ndarray) -> np.ndarray:
        trend = np.zeros(len(features))
        for share, regressor in zip(shares, self.regressors, strict=True):
            rows = np.flatnonzero(share)
            trend[rows] += share[rows] * regressor(features[rows])
        return trend

    def _average(self, cells: Cells, job: Job) -> np.ndarray:
        if len(self.basis.terms) > 1 or not self.regressors:
            return super()._average(cells, job)
        # Only the shares vary within a block, so each regressor need predict only once.
        shares = average_over_support(partial(fold_shares, self.centres), cells, job)
        places = job.space.lag_coordinates(cells.points)
        return self._blend(shares, _features(self.basis, places, cells))


def fit_regressor_trend(
    regressor: Regressor,
    basis: TrendBasis,
    samples: Samples,
    covariate_names: Sequence[str],
    *,
    keeps_fits: bool = False,
) -> RegressorTrend:
    """Fit a regressor for each fold to one slice, whose samples are in the order of the curve."""
    places = basis.space.lag_coordinates(samples.points)
    too_few = RegressorTrend(basis, places[:0], (), TOO_FEW_SAMPLES)
    if len(samples) == 0:
        return too_few
    centres = _region_centres(places)
    is_seen = fold_shares(centres, places) == 0
    if is_seen.sum(axis=1).min() < _LEAST_SAMPLES:
        return too_few
    features = _features(basis, places, samples)
    names = (*covariate_names, *basis.term_names[1:])
    regressors = [
        regressor.fitted(features[rows], samples.values[rows, 0], names, keeps_fit=keeps_fits)
        for rows in is_seen
    ]
    return RegressorTrend(basis, centres, regressors, OK)


def _features(basis: TrendBasis, places: np.ndarray, table: PointTable) -> np.ndarray:
    _, *terms = basis.columns_at(places)
    covariates: Iterable[np.ndarray] = () if table.covariates is None else table.covariates[:, 0].T
    return np.column_stack([*covariates, *terms])


def _region_centres(places: np.ndarray) -> np.ndarray:
    """The most central sample of each run along the curve, so regions are small in dense ground."""
    centres = []
    for run in np.array_split(places, min(_REGIONS, len(places))):
        centres.append(run[np.argmin(np.square(run - run.mean(axis=0)).sum(axis=1))])
    _, first_rows = np.unique(centres, axis=0, return_index=True)
    return np.array(centres)[np.sort(first_rows)]


def fold_shares(centres: np.ndarray, places: np.ndarray) -> np.ndarray:
    """sₖ, of shape (folds, places). Far outside the survey all the folds share alike."""
    squares = np.full((min(_FOLDS, len(centres)), len(places)), np.inf)
    for number, centre in enumerate(centres):
        nearest = squares[number % _FOLDS]
        np.minimum(nearest, sum(np.square(places - centre).T), out=nearest)
    ratios = np.divide(squares.min(axis=0), squares, out=np.ones_like(squares), where=squares > 0)
    weights = np.maximum(np.sqrt(ratios) - _BORDER, 0.0)
    return weights / sum(weights)
