"""Lognormal kriging.

With Y* the kriged logarithm, σ² its kriging variance and μ the Lagrange multiplier, the unbiased
estimate is exp(Y* + σ²/2) for a known mean, and exp(Y* + σ²/2 − μ) for an unknown one. For a block
these are the block's, and half the dispersion variance of the logarithms within it is added.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.box_cox import Logarithm
from xkrige.methods.distribution import GaussianTransformMethod
from xkrige.methods.gaussian_kriging import GaussianKriging
from xkrige.methods.gaussian_transform import Moments, dispersion_variance, warn_of_overflow
from xkrige.methods.linear import (
    LinearMethod,
    Ordinary,
    ScaledVarianceMethod,
    Simple,
    VarianceScale,
)
from xkrige.methods.sill_limits import filled_with_limited_sill
from xkrige.methods.variance_calibration import calibrated_factors
from xkrige.models.checks import optional_number, required
from xkrige.models.model import Model
from xkrige.models.quantities import Mean
from xkrige.models.seamless import SearchLike
from xkrige.system.drift import CONSTANT_MEAN, KNOWN_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Samples, join_fields
from xkrige.system.sources import FitData, SampleView
from xkrige.system.variance_factor import VarianceFactor
from xkrige.system.weights import KrigingWeights


@dataclass(frozen=True, repr=False)
class Lognormal(GaussianTransformMethod, ScaledVarianceMethod):
    r"""Kriging of the logarithms, brought back to the data's units without bias.

    With `Block`, it estimates the block's average by the discrete Gaussian model.

    Parameters
    ----------
    model : Model, optional
        Of the natural logarithms; it must have a sill. A fit keeps that near their variance.
    log_mean : float, optional
        Their known mean, for simple kriging. Left out, the kriging is ordinary.
    search : Search or Seamless, optional
    variance_scale : {"constant", "local"}, optional
        "constant" gives the model's error variance, which for an unknown mean is the same in rich
        and in poor ground, and grows exponentially with the sill. "local" gives the expected
        squared error given the samples nearby, which follows the estimate, and scales that to
        the errors with which each slice's samples are predicted. The estimate is the same. Left
        out, it is "constant" for a model that is stated in full, and otherwise "local".

    See Also
    --------
    Transformed : Other powers, a drift, probabilities and quantiles.

    Notes
    -----
    With y* and σ² the kriged logarithm and its variance, and μ the ``lagrange`` diagnostic,

    .. math:: Z^* = \exp(y^* + \sigma^2 / 2 - \mu)

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10, 20, 30, 40], "y": 0, "zinc": [110, 160, 240, 520, 1400]})
    >>> places = pd.DataFrame({"x": [30, 35], "y": 0})
    >>> method = xk.Lognormal(xk.Exponential(sill=0.8, range=60))
    >>> xk.krige(table, "zinc", places, method).estimate.values.round()
    array([520., 904.])
    """

    _is_stackable = True
    _can_simulate = True
    model: Model | None = None
    log_mean: float | None = None
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(log_mean=optional_number("log_mean", self.log_mean))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return CONSTANT_MEAN if self.log_mean is None else KNOWN_MEAN

    @property
    def _kriging_of_logarithms(self) -> LinearMethod:
        if self.log_mean is None:
            return Ordinary(self.model, self.search, variance_scale="constant")
        return Simple(self.model, self.log_mean, self.search, variance_scale="constant")

    def _check_values(self, view: SampleView) -> None:
        count = sum(int((run.values <= 0).sum()) for run in view.runs())
        if count:
            raise InputError(
                f"Lognormal needs values above 0, but {count:,} are 0 or negative. "
                "Use Multigaussian or Indicator, which take them."
            )

    def filled_in(self, data: FitData) -> Self:
        if self.model is not None and self.model.is_complete:
            return self._with_search(data)
        logarithms = data.transformed(_with_logarithms)
        linear = filled_with_limited_sill(self._kriging_of_logarithms, logarithms)
        variance_scale = self.variance_scale or "local"
        return self.replace(model=linear.model, search=linear.search, variance_scale=variance_scale)

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        return calibrated_factors(self, samples, job.space)

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        return [samples.replace(values=np.log(samples.values) - (self.log_mean or 0.0))]

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        return partial(self._fields, self._kriging_of(self._modelled_variables(samples), job))

    def _gaussian_kriging(self, samples: Samples, job: Job, summary: object) -> GaussianKriging:
        logarithms = self._kriging_of_logarithms
        linear = logarithms.estimator(_with_logarithms(samples), job, None)
        return _KrigingOfLogarithms(
            kriging=linear.kriging, completed=linear.completed, backward=np.exp
        )

    def _fields(self, kriging: Kriging, cells: Cells) -> Fields:
        quantities = [kriging.job.quantity]
        if self.log_mean is None and self.variance_scale == "constant":
            quantities.append(Mean())
        batches = []
        for weights, *of_mean in kriging.weights(cells, quantities):
            fields = kriging.fields(weights)
            local_mean = kriging.estimate(of_mean[0]) if of_mean else None
            with np.errstate(over="ignore", invalid="ignore"):
                moments = self._moments(fields["estimate"], local_mean, weights, kriging.job)
            warn_of_overflow(moments)
            batches.append(fields | {"estimate": moments.mean, "variance": moments.variance})
        return join_fields(batches)

    def _moments(
        self, kriged: np.ndarray, local_mean: np.ndarray | None, weights: KrigingWeights, job: Job
    ) -> Moments:
        """The estimate and its error variance. `local_mean` is the logarithms' kriged mean."""
        transform = Logarithm()
        if job.quantity.is_average:
            dispersion = dispersion_variance(required(self.model), job, weights.cells)
            transform = transform.for_blocks(dispersion)
        if self.log_mean is None:
            # At a sample the multiplier is only round-off, which would spoil the exact value.
            multiplier = np.where(weights.variance == 0, 0.0, weights.lagrange())
            estimate = transform.backward(kriged + weights.variance / 2 - multiplier)
        else:
            kriged = kriged + self.log_mean
            estimate = transform.backward(kriged + weights.variance / 2)
        if local_mean is not None:
            log_mean = local_mean + transform.block_offset
            return Moments(estimate, _model_variance(log_mean, multiplier, weights))
        given_samples = transform.moments(Moments(kriged, weights.variance))
        variance = given_samples.variance + (given_samples.mean - estimate) ** 2
        if job.variance_factor is not None:
            variance = variance * job.variance_factor(weights.cells)
        return Moments(estimate, variance)


class _KrigingOfLogarithms(GaussianKriging):
    """Its variance factor is that of the values, and not that of their logarithms."""

    factor_needs_variance = True

    def with_factor(self, errors: np.ndarray, factor: np.ndarray, fields: Fields) -> np.ndarray:
        """The values keep their mean, and their variance is multiplied by the factor."""
        variance = fields["variance"]
        scaled = variance + np.log1p((1 - factor) * np.expm1(-variance))
        ratio = np.divide(scaled, variance, out=np.ones_like(scaled), where=variance > 0)
        return errors * np.sqrt(ratio) + (variance - scaled) / 2


def _with_logarithms(samples: Samples) -> Samples:
    return samples.replace(values=np.log(samples.values))


def _model_variance(
    log_mean: np.ndarray, multiplier: np.ndarray, weights: KrigingWeights
) -> np.ndarray:
    """Averaged over all values that the samples could have, it goes with the squared mean."""
    scale = np.exp(2 * log_mean + weights.target_variance + weights.estimate_covariance)
    relative = np.expm1(weights.variance - multiplier) + np.expm1(multiplier)
    # An infinite scale must not turn a sample's variance of 0 into NaN.
    return np.where((relative <= 0) & ~np.isnan(scale), 0.0, scale * relative)
