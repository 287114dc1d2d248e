"""Trend surfaces."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import Coefficients, Method
from xkrige.models.checks import checked_choice, checked_integer, optional_number
from xkrige.models.quantities import Average, Gradient
from xkrige.system.job import Job
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.trend import Trend, fit_trend
from xkrige.system.trend_basis import TrendBasis

_MAX_TERMS = 1000
_CELLS_AT_A_TIME = 16384  # Each term makes temporary arrays, which then stay in the cache.


@dataclass(frozen=True, repr=False)
class TrendSurface(Method):
    """One least-squares polynomial, or trigonometric series, for all the samples.

    The result keeps its ``coefficients`` along ``term``, for offsets from their ``origin``.

    Parameters
    ----------
    degree : int, default 1
        The polynomial's total degree, or the number of harmonics along each axis.
    basis : {"polynomial", "trigonometric"}
    wavelength : float, optional
        Of the first harmonic. Left out, it is twice the samples' extent.

    See Also
    --------
    Residual : Adds the kriging of what the trend leaves over.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [4, 20], "y": [4, 0]})
    >>> xk.krige(table, "t", places, xk.TrendSurface(1)).estimate.values.round(3)
    array([12., 20.])
    """

    _is_planar = True
    _needs_samples = False
    _quantities = (Average, Gradient)
    degree: int = 1
    basis: Literal["polynomial", "trigonometric"] = "polynomial"
    wavelength: float | None = None

    def __post_init__(self) -> None:
        self._set(degree=checked_integer("degree", self.degree, 0, 30))
        self._set(wavelength=optional_number("wavelength", self.wavelength, above=0))
        checked_choice("basis", self.basis, ("polynomial", "trigonometric"))
        if self.wavelength and self.basis == "polynomial":
            raise InputError("wavelength is for basis='trigonometric'. Add that, or leave it out.")

    def filled_in(self, data: FitData) -> Self:
        method = self
        if self.basis == "trigonometric" and self.wavelength is None:
            extent = np.ptp(data.bounds, axis=0).max()
            method = self.replace(wavelength=2 * extent or 1.0)
        terms = len(method._basis(data.bounds, data.job).terms)
        if terms > min(data.count, _MAX_TERMS):
            raise InputError(
                f"degree={self.degree} has {terms} terms: more than the {data.count:,} samples, "
                f"or than the limit of {_MAX_TERMS}. Lower the degree."
            )
        return method

    def _basis(self, bounds: np.ndarray, job: Job) -> TrendBasis:
        if self.wavelength is None:
            return TrendBasis.polynomial(bounds, job.space, self.degree)
        return TrendBasis.trigonometric(bounds, job.space, self.degree, self.wavelength)

    def summarise(self, view: SampleView, job: Job) -> Trend:
        return fit_trend(self._basis(view.bounds, job), view.runs())

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        assert isinstance(summary, Trend)
        return partial(_evaluate, summary, job)

    def _coefficients(self, summary: object) -> Coefficients:
        assert isinstance(summary, Trend)
        basis = summary.basis
        unit = "radians of the first harmonic" if basis.is_periodic else "their own units"
        attributes = {
            "origin": basis.origin[: len(basis.axes)].tolist(),
            "comment": f"x, y and z are offsets from the origin, in {unit}",
        }
        return Coefficients(basis.named_coefficients(summary.coefficients), attributes)


def _evaluate(trend: Trend, job: Job, cells: Cells) -> Fields:
    estimates = [trend.quantity(batch, job) for batch in cells.in_batches(_CELLS_AT_A_TIME)]
    return {
        "estimate": np.concatenate(estimates, axis=-1),
        "status": np.full((1, len(cells)), trend.status, np.uint8),
    }
