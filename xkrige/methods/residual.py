"""Residual kriging: a least-squares trend, and ordinary kriging of what it leaves."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from xkrige.kernels.status import OK, REGULARIZED
from xkrige.methods.linear import LinearEstimator, LinearMethod, VarianceScale
from xkrige.models.checks import optional_integer, required
from xkrige.models.classes import External, ExternalLike, checked_external, column_names
from xkrige.models.model import Model
from xkrige.models.seamless import SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.job import Job
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.trend import Trend, fit_trend
from xkrige.system.trend_basis import TrendBasis
from xkrige.system.variance_factor import VarianceFactor

# Neighbours are far from independent, so in choosing the degree a replicate counts for no more.
_MAX_EFFECTIVE_SAMPLES = 100


@dataclass(frozen=True, repr=False)
class Residual(LinearMethod):
    """One least-squares trend for all the samples, plus ordinary kriging of the residuals.

    The variance is that of the residuals alone. It leaves out the error of the trend, and so
    is too small far from the samples; `Universal` includes it.

    Parameters
    ----------
    model : Model, optional
        Of the residuals.
    drift : {0, 1, 2} or None, default 1
        The degree of the trend. None chooses it by the Bayesian information criterion.
    external : str, Classes or a sequence of them, optional
        Covariates, in both samples and target.
    search : Search or Seamless, optional
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`.
    """

    _is_stackable = False
    model: Model | None = None
    drift: int | None = 1
    external: Converted[ExternalLike, External] = default(())
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(drift=optional_integer("drift", self.drift, 0, 2))
        self._set(external=checked_external(self.external))
        super().__post_init__()

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return column_names(self.external)

    @property
    def _external(self) -> External:
        return self.external

    def _with_external(self, external: External) -> Self:
        return self.replace(external=external)

    def filled_in(self, data: FitData) -> Self:
        if self.drift is None:
            degree = min(range(3), key=partial(_information_criterion, data))
            return self.replace(drift=degree).filled_in(data)
        basis = TrendBasis.polynomial(data.lag_bounds(), data.job.space, self.drift)

        def residuals(samples: Samples) -> Samples:
            return fit_trend(basis, [samples]).residuals(samples).one_slice(0)

        return super().filled_in(data.transformed(residuals))

    def summarise(self, view: SampleView, job: Job) -> Trend:
        basis = TrendBasis.polynomial(view.lag_bounds(job.space), job.space, required(self.drift))
        return fit_trend(basis, view.runs())

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        assert isinstance(summary, Trend)
        return super()._variance_factor(summary.residuals(samples), job, None)

    def estimator(self, samples: Samples, job: Job, summary: object) -> LinearEstimator:
        assert isinstance(summary, Trend)
        kriging = self._kriging_of([summary.residuals(samples).one_slice(0)], job)
        add_trend = partial(summary.quantity, job=job)
        if summary.status == REGULARIZED:
            return _WithRedundantTerm(kriging, add_trend)
        return LinearEstimator(kriging, add_trend)


class _WithRedundantTerm(LinearEstimator):
    """Flags every estimate, since the trend had to drop one of its terms."""

    def completed(self, fields: Fields, cells: Cells) -> Fields:
        fields = super().completed(fields, cells)
        fields["status"][fields["status"] == OK] = REGULARIZED
        return fields


def _information_criterion(data: FitData, degree: int) -> float:
    """Schwarz's n ln(squared error) + terms · ln n, summed over the replicates."""
    basis = TrendBasis.polynomial(data.lag_bounds(), data.job.space, degree)
    total = 0.0
    for samples in data.replicates:
        trend = fit_trend(basis, [samples])
        terms = len(trend.coefficients)
        if len(samples) < terms + 2:
            return np.inf
        count = min(len(samples), _MAX_EFFECTIVE_SAMPLES)
        round_off = 1e-20 * np.square(samples.values).sum() + 1e-300
        total += count * np.log(trend.squared_error + round_off) + terms * np.log(count)
    return total
