"""A regressor's trend, which is out-of-fold everywhere.

A flexible regressor all but reproduces the samples that it was fitted to, and with smooth
covariates their neighbours too. So the survey is divided into regions, which are dealt into folds,
and a regressor fₖ is fitted without the samples of each fold k. The trend at a place x is

    m(x) = Σₖ sₖ(x) fₖ(x).

The share sₖ is 1 well inside a region of fold k, and passes gradually to the next fold's across
its border. A sample is left out of every fₖ that has a share at its place. So its residual is a
true error of prediction, just as that of a cell beside it, and the map honours the samples.

A class may lie mostly within one fold, whose regressor then knows little or nothing of it. That
regressor's mean error in the class is added to its predictions there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.models.classes import External, classes_among, indicator_counts, indicator_labels
from xkrige.models.regressor import FittedRegressor, Regressor
from xkrige.models.space import Space
from xkrige.system.class_strata import NO_CLASSES, SampledClasses, class_memberships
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
class Features:
    """A regressor's columns: numbers, an indicator of each class, and the polynomial's terms."""

    external: External
    basis: TrendBasis

    @property
    def _number_names(self) -> list[str]:
        return [item for item in self.external if isinstance(item, str)]

    @property
    def _class_names(self) -> list[str]:
        names = []
        for classes in classes_among(self.external):
            names += [f"{classes.name}={classes.labels[0]}", *indicator_labels(classes)]
        return names

    @property
    def names(self) -> tuple[str, ...]:
        """For a regressor that chooses its columns by name."""
        return (*self._number_names, *self._class_names, *self.basis.term_names[1:])

    @property
    def class_columns(self) -> range:
        """Those of the indicators."""
        return range(len(self._number_names), len(self._number_names) + len(self._class_names))

    def at(self, places: np.ndarray, table: PointTable) -> np.ndarray:
        """At some lag coordinates, with a table's covariates."""
        columns = []
        if table.covariates is not None:
            columns.append(table.covariates[:, 0, : len(self._number_names)])
        if self.class_columns:
            columns.append(class_memberships(table, indicator_counts(self.external)))
        _, *terms = self.basis.columns_at(places)
        return np.column_stack([*columns, *terms]).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class _FoldRegressor:
    """fₖ, with what it adds in the classes that it has hardly seen, by their columns."""

    fitted: FittedRegressor
    class_offsets: dict[int, float]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        predictions = self.fitted(features)
        for column, offset in self.class_offsets.items():
            predictions += offset * features[:, column]
        return predictions


@dataclass(frozen=True, eq=False)
class RegressorTrend(TrendFunction):
    """A fitted regressor for each fold. Where the samples were too few, there is none."""

    features: Features
    centres: np.ndarray  # of the regions, in lag coordinates; each belongs to the next fold in turn
    regressors: Sequence[_FoldRegressor]
    status: int
    classes: SampledClasses = NO_CLASSES

    @property
    def space(self) -> Space:
        """Where the samples live."""
        return self.features.basis.space

    def _at_places(self, places: np.ndarray, table: PointTable) -> np.ndarray:
        if not self.regressors:
            return np.full(len(places), np.nan)
        return self._blend(fold_shares(self.centres, places), self.features.at(places, table))

    def _blend(self, shares: np.ndarray, features: np.ndarray) -> np.ndarray:
        trend = np.zeros(len(features))
        for share, regressor in zip(shares, self.regressors, strict=True):
            rows = np.flatnonzero(share)
            trend[rows] += share[rows] * regressor(features[rows])
        return trend

    def _average(self, cells: Cells, job: Job) -> np.ndarray:
        if len(self.features.basis.terms) > 1 or not self.regressors:
            return super()._average(cells, job)
        # Only the shares vary within a block, so each regressor need predict only once.
        shares = average_over_support(partial(fold_shares, self.centres), cells, job)
        places = job.space.lag_coordinates(cells.points)
        return self._blend(shares, self.features.at(places, cells))


def fit_regressor_trend(
    regressor: Regressor, features: Features, samples: Samples, *, keeps_fits: bool = False
) -> RegressorTrend:
    """Fit a regressor for each fold to one slice, whose samples are in the order of the curve."""
    places = features.basis.space.lag_coordinates(samples.points)
    too_few = RegressorTrend(features, places[:0], (), TOO_FEW_SAMPLES)
    if len(samples) == 0:
        return too_few
    centres = _region_centres(places)
    is_seen = fold_shares(centres, places) == 0
    if is_seen.sum(axis=1).min() < _LEAST_SAMPLES:
        return too_few
    table = features.at(places, samples)
    values = samples.values[:, 0]
    regressors = []
    for rows in is_seen:
        fitted = regressor.fitted(table[rows], values[rows], features.names, keeps_fit=keeps_fits)
        offsets = _class_offsets(fitted, table, values, rows, features.class_columns)
        regressors.append(_FoldRegressor(fitted, offsets))
    return RegressorTrend(features, centres, regressors, OK)


def _class_offsets(
    fitted: FittedRegressor,
    table: np.ndarray,
    values: np.ndarray,
    is_seen: np.ndarray,
    columns: range,
) -> dict[int, float]:
    unseen = table[~is_seen]
    hardly_seen = [each for each in columns if unseen[:, each].sum() > table[is_seen, each].sum()]
    if not hardly_seen:
        return {}
    errors = values[~is_seen] - fitted(unseen)
    offsets = np.linalg.lstsq(unseen[:, hardly_seen], errors)[0]
    return dict(zip(hardly_seen, offsets, strict=True))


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
