"""Residual kriging: a least-squares trend, and ordinary kriging of what it leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.kernels.status import OK, REGULARIZED
from xkrige.methods.base import PostProcessed
from xkrige.methods.linear import LinearMethod
from xkrige.models.search import Search
from xkrige.models.values import integer, names
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.trend import Trend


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
    external : str or sequence of str, optional
        Covariates, in both samples and target.
    search : Search, optional
    """

    _is_stackable = False
    model: Any = None
    drift: Any = 1
    external: Any = ()
    search: Search | None = None

    def __post_init__(self) -> None:
        self._set(drift=None if self.drift is None else integer("drift", self.drift, 0, 2))
        self._set(external=names("external", self.external))
        super().__post_init__()

    @property
    def _covariates(self) -> tuple[str, ...]:
        return self.external

    def _fit(self, pool: FitData) -> Any:
        if self.drift is None:
            degree = min(range(3), key=lambda degree: _criterion(pool, degree))
            return self.replace(drift=degree)._fit(pool)
        trend = Trend.over(pool.bounds, pool.job.space, self.drift)
        return super()._fit(pool.changed(lambda s: trend.fitted([s]).residuals(s).one_slice(0)))

    def _summarise(self, view: SampleView, job: Job) -> Trend:
        return Trend.over(view.source.bounds, job.space, self.drift).fitted(view.runs())

    def _estimator(self, samples: Samples, job: Job, summary: Trend) -> Estimator:
        kriging = super()._estimator(summary.residuals(samples).one_slice(0), job, None)
        return PostProcessed(kriging, _add_trend, (summary, job))


def _add_trend(fields: Fields, cells: Cells, trend: Trend, job: Job) -> Fields:
    fields["estimate"] += trend.quantity(cells, job)
    if trend.status == REGULARIZED:
        fields["status"][fields["status"] == OK] = REGULARIZED
    return fields


def _criterion(pool: FitData, degree: int) -> float:
    """Neighbours are far from independent, so a replicate counts for at most 100 samples."""
    total = 0.0
    for samples in pool.replicates:
        trend = Trend.over(pool.bounds, pool.job.space, degree).fitted([samples])
        count, terms = min(len(samples), 100), len(trend.coefficients)
        if len(samples) < terms + 2:
            return np.inf
        floor = 1e-20 * np.square(samples.values).sum() + 1e-300
        total += count * np.log(trend.squared_error + floor) + terms * np.log(count)
    return total
