"""Trend surfaces."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.models.quantities import Block, Gradient
from xkrige.models.values import choice, integer, optional_number
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples, join_fields
from xkrige.system.sources import FitData, SampleView
from xkrige.system.trend import Trend

_MOST_TERMS = 1000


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
    """

    _is_planar, _has_variance, _needs_samples = True, False, False
    _quantities = (Block, Gradient)
    degree: int = 1
    basis: str = "polynomial"
    wavelength: float | None = None

    def __post_init__(self) -> None:
        self._set(degree=integer("degree", self.degree, 0, 30))
        self._set(wavelength=optional_number("wavelength", self.wavelength, above=0))
        choice("basis", self.basis, ("polynomial", "trigonometric"))
        if self.wavelength and self.basis == "polynomial":
            raise InputError("wavelength is for basis='trigonometric'. Add that, or leave it out.")

    def _fit(self, pool: FitData) -> Any:
        method = self
        if self.basis == "trigonometric" and self.wavelength is None:
            method = self.replace(wavelength=2 * np.ptp(pool.bounds, axis=0).max() or 1.0)
        terms = len(method._trend(pool.bounds, pool.job).terms)
        if terms > min(pool.count, _MOST_TERMS):
            raise InputError(
                f"degree={self.degree} has {terms} terms: more than the {pool.count:,} samples, "
                f"or than the limit of {_MOST_TERMS}. Lower the degree."
            )
        return method

    def _trend(self, bounds: np.ndarray, job: Job) -> Trend:
        return Trend.over(bounds, job.space, self.degree, wavelength=self.wavelength)

    def _summarise(self, view: SampleView, job: Job) -> Trend:
        return self._trend(view.source.bounds, job).fitted(view.runs())

    def _estimator(self, samples: Samples, job: Job, summary: Trend) -> Estimator:
        return partial(_evaluate, summary, job)

    def _constants(self, summary: Trend) -> tuple[dict[str, float], dict[str, Any]]:
        unit = "radians of the first harmonic" if summary.is_periodic else "their own units"
        note = f"x, y and z are offsets from the origin, in {unit}"
        origin = summary.origin[: len(summary.axes)].tolist()
        return summary.plain_coefficients(), {"origin": origin, "comment": note}


def _evaluate(trend: Trend, job: Job, cells: Cells) -> Fields:
    parts = (cells.take(slice(start, start + 16384)) for start in range(0, len(cells), 16384))
    fields = join_fields([{"estimate": trend.quantity(part, job)} for part in parts])
    return {**fields, "status": np.full((1, len(cells)), trend.status, np.uint8)}
