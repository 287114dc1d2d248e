"""Least-squares trends: the coefficients β that minimise |z − Fβ|², and their values at cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xkrige.kernels.status import OK, REGULARIZED, TOO_FEW_SAMPLES
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.class_strata import NO_CLASSES, SampledClasses
from xkrige.system.job import Job
from xkrige.system.points import Cells, PointTable, Samples
from xkrige.system.trend_basis import TrendBasis

_ROWS_AT_A_TIME = 1 << 14
# A direction of the design matrix that is this much weaker than the strongest is dropped.
_RANK_TOLERANCE = 1e-11


class TrendFunction(ABC):
    """A fitted function of the place and the covariates, whose residuals can be kriged."""

    status: int
    classes: SampledClasses

    @property
    @abstractmethod
    def space(self) -> Space:
        """Where the samples live."""

    @abstractmethod
    def _at_places(self, places: np.ndarray, table: PointTable) -> np.ndarray:
        """At some lag coordinates, with a table's covariates."""

    def at(self, table: PointTable) -> np.ndarray:
        """The trend at samples, or at the centres of cells."""
        return self._at_places(self.space.lag_coordinates(table.points), table)

    def residuals(self, samples: Samples) -> Samples:
        """The samples less the trend."""
        return samples.replace(values=samples.values - self.at(samples)[:, None], covariates=None)

    def quantity(self, cells: Cells, job: Job) -> np.ndarray:
        """The job's quantity of the trend, laid out as the estimate of one slice."""
        if job.quantity.is_derivative:
            return self._gradient(cells, job.space.dimensions)[:, None]
        if job.quantity.is_average:
            return self._average(cells, job)[None]
        return self.at(cells)[None]

    def _average(self, cells: Cells, job: Job) -> np.ndarray:
        return average_over_support(partial(self._at_places, table=cells), cells, job)

    def _gradient(self, cells: Cells, dimensions: int) -> np.ndarray:
        """Of shape (directions, cells). A method whose trend has none refuses the job."""
        raise NotImplementedError


def average_over_support(
    function: Callable[[np.ndarray], np.ndarray], cells: Cells, job: Job
) -> np.ndarray:
    """Each cell's average of a function of lag coordinates, whose last axis runs over the cells."""
    support = job.quantity.support(cells.edges, job.space.dimensions)
    # Scaled so that equal weights are exactly 1, and add no round-off.
    weights = support.weights / support.weights.max(axis=1, keepdims=True)
    total = np.zeros(len(cells))
    total_weight = np.zeros(len(cells))
    centres = job.space.lag_coordinates(cells.points)
    directions = job.space.directions(cells.frames)
    for point in range(support.point_count):
        offsets = support.for_cells(support.offsets[:, point])
        shifts = (offsets[..., None] * directions).sum(axis=1)
        weight = support.for_cells(weights[:, point])
        total = total + weight * function(centres + shifts)
        total_weight += weight
    return total / total_weight


@dataclass(frozen=True, eq=False)
class Trend(TrendFunction):
    """A fitted trend. Where the samples were too few, its coefficients are NaN."""

    basis: TrendBasis
    coefficients: np.ndarray  # of the basis's terms, and then of the covariates
    status: int
    squared_error: float = np.nan
    covariate_origin: np.ndarray | None = None
    classes: SampledClasses = NO_CLASSES

    @property
    def space(self) -> Space:
        """Where the samples live."""
        return self.basis.space

    def _of_coordinates(self, places: np.ndarray, derivative_axis: int | None = None) -> np.ndarray:
        # Term by term, since a matrix product's rounding can depend on the number of points.
        total = np.zeros(len(places))
        columns = self.basis.columns_at(places, derivative_axis)
        for coefficient, column in zip(self.coefficients, columns, strict=False):
            total += coefficient * column
        return total

    def _of_covariates(self, covariates: np.ndarray) -> np.ndarray:
        total = np.zeros(len(covariates))
        for index, coefficient in enumerate(self.coefficients[len(self.basis.terms) :]):
            total += coefficient * covariates[:, index]
        return total

    def _at_places(self, places: np.ndarray, table: PointTable) -> np.ndarray:
        trend = self._of_coordinates(places)
        if self.covariate_origin is not None:
            trend += self._of_covariates(required(table.covariates)[:, 0] - self.covariate_origin)
        return trend

    def _gradient(self, cells: Cells, dimensions: int) -> np.ndarray:
        """Of shape (directions, cells), by the chain rule from the basis's own axes."""
        axes = self.basis.axes
        places = self.basis.space.lag_coordinates(cells.points)
        derivatives = [self._of_coordinates(places, axis) for axis in range(len(axes))]
        frames = self.basis.space.directions(cells.frames)
        gradient = np.zeros((dimensions, len(cells)))
        for direction in range(dimensions):
            for derivative, axis in zip(derivatives, axes, strict=True):
                gradient[direction] += derivative * (frames[:, direction] * axis).sum(axis=1)
            if self.covariate_origin is not None:
                slopes = required(cells.slopes)[:, 0, :, direction]
                gradient[direction] += self._of_covariates(slopes)
        return gradient


def fit_trend(
    basis: TrendBasis, runs: Iterable[Samples], classes: SampledClasses = NO_CLASSES
) -> Trend:
    """Fit the basis and any covariates to one slice, by a running QR factorisation.

    Only the triangle R of [F z] is kept from run to run, so memory does not grow with the samples.
    """
    first: Samples | None = None
    triangle = np.zeros((0, 0))
    count = 0
    for run in runs:
        for samples in run.in_batches(_ROWS_AT_A_TIME):
            if first is None:
                first = samples.take(np.arange(1))
            rows = _design_and_values(basis, samples, first)
            if count:
                rows = np.vstack([triangle, rows])
            triangle = np.asarray(np.linalg.qr(rows, mode="r"))
            count += len(samples)
    if first is None or count < triangle.shape[1] - 1 - classes.absent_count:
        return Trend(basis, np.full(len(basis.terms), np.nan), TOO_FEW_SAMPLES)
    return _solved(basis, triangle, first, classes)


def _design_and_values(basis: TrendBasis, samples: Samples, first: Samples) -> np.ndarray:
    """[F z], with covariates and values taken from the first sample's, to save digits."""
    columns = list(basis.columns(samples.points))
    if samples.covariates is not None:
        columns.extend((samples.covariates[:, 0] - required(first.covariates)[0, 0]).T)
    return np.column_stack([*columns, samples.values - first.values[0, 0]])


def _solved(
    basis: TrendBasis, triangle: np.ndarray, first: Samples, classes: SampledClasses
) -> Trend:
    design = triangle[:, :-1]
    values = triangle[:, -1]
    # Covariates are scaled to one length, whatever their units. The basis's terms share the
    # constant's, so that one which vanishes at the samples is seen to.
    lengths = np.linalg.norm(design, axis=0)
    lengths[: len(basis.terms)] = lengths[0]
    lengths[lengths == 0] = 1.0
    scaled, _, rank, _ = np.linalg.lstsq(design / lengths, values, rcond=_RANK_TOLERANCE)
    coefficients = scaled / lengths
    squared_error = float(((design @ coefficients - values) ** 2).sum())
    coefficients[0] += first.values[0, 0]
    return Trend(
        basis,
        coefficients,
        status=OK if rank + classes.absent_count == len(lengths) else REGULARIZED,
        squared_error=squared_error,
        covariate_origin=None if first.covariates is None else first.covariates[0, 0],
        classes=classes,
    )
