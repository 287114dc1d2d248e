"""Lognormal kriging.

With Y* the kriged logarithm, σ² its kriging variance and μ the Lagrange multiplier, the unbiased
estimate is exp(Y* + σ²/2) for a known mean, and exp(Y* + σ²/2 − μ) for an unknown one.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.distribution import GaussianTransformMethod
from xkrige.models.checks import optional_number
from xkrige.models.model import Model
from xkrige.models.quantities import Mean
from xkrige.models.seamless import SearchLike
from xkrige.system.drift import CONSTANT_MEAN, KNOWN_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Samples, join_fields
from xkrige.system.sources import SampleView


@dataclass(frozen=True, repr=False)
class Lognormal(GaussianTransformMethod):
    """Kriging of the logarithms, brought back to the data's units without bias.

    Parameters
    ----------
    model : Model, optional
        Of the natural logarithms; it must have a sill.
    log_mean : float, optional
        Their known mean, for simple kriging. Left out, the kriging is ordinary.
    search : Search or Seamless, optional
    """

    _is_stackable = True
    model: Model | None = None
    log_mean: float | None = None
    search: SearchLike | None = None

    def __post_init__(self) -> None:
        self._set(log_mean=optional_number("log_mean", self.log_mean))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return CONSTANT_MEAN if self.log_mean is None else KNOWN_MEAN

    def _check_values(self, view: SampleView) -> None:
        count = sum(int((run.values <= 0).sum()) for run in view.runs())
        if count:
            raise InputError(
                f"Lognormal needs values above 0, but {count:,} are 0 or negative. "
                "Use Multigaussian or Indicator, which take them."
            )

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        return [samples.replace(values=np.log(samples.values) - (self.log_mean or 0.0))]

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        kriging = self._kriging_of(self._modelled_variables(samples), job)
        if self.log_mean is None:
            return partial(_ordinary, kriging)
        return partial(_simple, kriging, self.log_mean)


def _simple(kriging: Kriging, log_mean: float, cells: Cells) -> Fields:
    batches = []
    for (weights,) in kriging.weights(cells):
        fields = kriging.fields(weights)
        estimate = np.exp(fields["estimate"] + log_mean + weights.variance / 2)
        variance = estimate**2 * np.expm1(weights.variance)
        batches.append(fields | {"estimate": estimate, "variance": variance})
    return join_fields(batches)


def _ordinary(kriging: Kriging, cells: Cells) -> Fields:
    batches = []
    for weights, mean_weights in kriging.weights(cells, [kriging.job.quantity, Mean()]):
        fields = kriging.fields(weights)
        # At a sample the multiplier is only round-off, which would spoil the exact value.
        multiplier = np.where(weights.variance == 0, 0.0, weights.lagrange())
        estimate = np.exp(fields["estimate"] + weights.variance / 2 - multiplier)
        # The error variance is in proportion to the squared mean, for which the local one stands.
        log_mean = kriging.estimate(mean_weights)
        scale = np.exp(2 * log_mean + weights.target_variance + weights.estimate_covariance)
        relative = np.expm1(weights.variance - multiplier) + np.expm1(multiplier)
        variance = scale * np.maximum(relative, 0)
        batches.append(fields | {"estimate": estimate, "variance": variance})
    return join_fields(batches)
