"""Residual kriging: a trend, by least squares or a regressor, and kriging of what it leaves."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.status import OK, REGULARIZED, UNSAMPLED_CLASS
from xkrige.methods.factor_samples import even_subset
from xkrige.methods.linear import LinearEstimator, LinearMethod, VarianceScale
from xkrige.models.checks import optional_integer, required
from xkrige.models.classes import (
    External,
    ExternalLike,
    checked_external,
    column_names,
    indicator_counts,
)
from xkrige.models.model import Model
from xkrige.models.regressor import Regressor, RegressorLike
from xkrige.models.seamless import SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.class_strata import SampledClasses
from xkrige.system.job import Job
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.trend import TrendFunction, fit_trend
from xkrige.system.trend_basis import TrendBasis
from xkrige.system.trend_regression import Features, fit_regressor_trend
from xkrige.system.variance_factor import VarianceFactor

# Neighbours are far from independent, so in choosing the degree a replicate counts for no more.
_MAX_EFFECTIVE_SAMPLES = 100
_MAX_SAMPLES_FOR_REGRESSOR = 200_000


@dataclass(frozen=True, repr=False)
class Residual(LinearMethod):
    """One trend for all the samples, plus ordinary kriging of the residuals.

    The trend is linear and fitted by least squares, or else it is a regressor's. The variance is
    that of the residuals alone. It leaves out the error of a least-squares trend, and so is too
    small far from the samples; `Universal` includes it. A regressor's residuals are out-of-fold,
    so they hold its error.

    Parameters
    ----------
    model : Model, optional
        Of the residuals.
    drift : {0, 1, 2} or None, optional
        The degree of the trend. None chooses it by the Bayesian information criterion. A regressor
        gets the polynomial's terms as features. Left out, it is 1, or 0 for a regressor that has
        covariates.
    external : str, Classes or a sequence of them, optional
        Covariates, in both samples and target.
    search : Search or Seamless, optional
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`.
    trend : scikit-learn regressor or str, optional
        For regression kriging. Clones of it are fitted to each slice and domain, five to each,
        and a `random_state` of None counts as 0. Text such as "Ridge(alpha=2)" may describe one
        of scikit-learn's own. The attribute holds a record of it.

    See Also
    --------
    Universal : Includes a linear trend's error in the variance.

    Examples
    --------
    Beyond the samples, the estimate follows their trend.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [20], "y": [10]})
    >>> method = xk.Residual(xk.Exponential(sill=1, range=10), drift=1)
    >>> xk.krige(table, "t", places, method).estimate.values.round(3)
    array([40.])

    For regression kriging, give it a regressor and the names of its covariates.

    >>> from sklearn.ensemble import RandomForestRegressor
    >>> xk.Residual(trend=RandomForestRegressor(200), external=["dem", "twi"])
    Residual(external=('dem', 'twi'), trend=RandomForestRegressor(n_estimators=200))
    """

    _is_stackable = False
    model: Model | None = None
    drift: Converted[int | Literal["auto"] | None, int | None] = default("auto")
    external: Converted[ExternalLike, External] = default(())
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)
    trend: Converted[RegressorLike | Regressor | str | None, Regressor | None] = field(
        default=default(None), kw_only=True
    )

    def __post_init__(self) -> None:
        self._set(external=checked_external(self.external))
        if self.trend is not None:
            self._set(trend=Regressor.of(self.trend))
        if isinstance(self.drift, str) and self.drift == "auto":
            self._set(drift=self._usual_drift)
        self._set(drift=optional_integer("drift", self.drift, 0, 2))
        if self.trend is not None:
            self._check_features()
        super().__post_init__()

    @property
    def _usual_drift(self) -> int:
        return 0 if self.trend is not None and self.external else 1

    def _check_features(self) -> None:
        if self.drift is None:
            raise InputError(
                "drift=None chooses the degree of a least-squares trend. For a regressor, leave "
                "drift out, or give 1 to add the coordinates to its features."
            )
        if self.drift == 0 and not self.external:
            raise InputError(
                "The regressor has no features. Name covariates in external=, or give it the "
                "coordinates with drift=1."
            )

    def _implied_fields(self) -> tuple[str, ...]:
        return (*super()._implied_fields(), *(["trend"] if self.trend is None else []))

    def _shown_fields(self) -> dict[str, object]:
        fields = super()._shown_fields()
        if self.drift == self._usual_drift:
            del fields["drift"]
        return fields

    @property
    def _regressor(self) -> Regressor | None:
        return self.trend

    def _with_regressor(self, regressor: Regressor) -> Self:
        return self.replace(trend=regressor)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return column_names(self.external)

    @property
    def _external(self) -> External:
        return self.external

    def _with_external(self, external: External) -> Self:
        return self.replace(external=external)

    def check(self, job: Job) -> None:
        super().check(job)
        if self.trend is None:
            return
        if job.quantity.is_derivative:
            raise InputError(
                "A regressor gives no derivatives, so its trend has no Gradient. Map the values "
                "and take their differences, or leave out trend=."
            )
        self.trend.rebuilt()  # This refuses a record that is not enough.

    def filled_in(self, data: FitData) -> Self:
        if self.drift is None:
            degree = min(range(3), key=partial(_information_criterion, data))
            return self.replace(drift=degree).filled_in(data)
        basis = TrendBasis.polynomial(data.lag_bounds(), data.job.space, self.drift)
        regressor = None if self.trend is None else self.trend.rebuilt()

        def residuals(samples: Samples) -> Samples:
            trend: TrendFunction
            if regressor is None:
                trend = fit_trend(basis, [samples])
            else:  # The plan will ask for the same fits.
                features = Features(self.external, basis)
                trend = fit_regressor_trend(regressor, features, samples, keeps_fits=True)
            return trend.residuals(samples).one_slice(0)

        return super().filled_in(data.transformed(residuals)).replace(trend=regressor)

    def summarise(self, view: SampleView, job: Job) -> TrendFunction:
        basis = TrendBasis.polynomial(view.lag_bounds(job.space), job.space, required(self.drift))
        counts = indicator_counts(self.external)
        if self.trend is None:
            return fit_trend(basis, view.runs(), SampledClasses.of(view.runs(), counts))
        samples = even_subset(view, _MAX_SAMPLES_FOR_REGRESSOR)
        trend = fit_regressor_trend(self.trend, Features(self.external, basis), samples)
        return replace(trend, classes=SampledClasses.of([samples], counts))

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        assert isinstance(summary, TrendFunction)
        return super()._variance_factor(summary.residuals(samples), job, None)

    def estimator(self, samples: Samples, job: Job, summary: object) -> LinearEstimator:
        assert isinstance(summary, TrendFunction)
        kriging = self._kriging_of([summary.residuals(samples).one_slice(0)], job)
        add_trend = partial(summary.quantity, job=job)
        if summary.status == REGULARIZED or summary.classes.absent_count:
            return _WithUnknownTerms(kriging, add_trend, trend=summary)
        return LinearEstimator(kriging, add_trend)


@dataclass(frozen=True, kw_only=True)
class _WithUnknownTerms(LinearEstimator):
    """Flags every estimate if the trend dropped a term, and gives none in a class that it lacks."""

    trend: TrendFunction

    def completed(self, fields: Fields, cells: Cells) -> Fields:
        fields = super().completed(fields, cells)
        if self.trend.status == REGULARIZED:
            fields["status"][fields["status"] == OK] = REGULARIZED
        if self.trend.classes.absent_count:
            is_lacking = self.trend.classes.lacks(cells)
            fields["status"][..., is_lacking] = UNSAMPLED_CLASS
            for name in {"estimate", "variance"} & set(fields):
                fields[name][..., is_lacking] = np.nan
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
