"""Trans-Gaussian kriging: any linear method, on a Box–Cox transform of the values."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.box_cox import box_cox
from xkrige.methods.distribution import Levels, checked_levels, distribution_outputs
from xkrige.methods.estimators import PostProcessed
from xkrige.methods.gaussian_kriging import GaussianKriging
from xkrige.methods.gaussian_transform import GaussianTransform, Moments
from xkrige.methods.kriging_method import KrigingMethod
from xkrige.methods.linear import LinearMethod, Ordinary
from xkrige.methods.power_choice import likeliest_power
from xkrige.methods.sill_limits import filled_with_limited_sill
from xkrige.models.checks import checked_number, optional_number, required
from xkrige.models.classes import External
from xkrige.models.model import Model
from xkrige.models.quantities import Average
from xkrige.models.regressor import Regressor
from xkrige.models.values import Converted, default
from xkrige.system.diagnostics import SEARCH_DIAGNOSTICS, WEIGHT_DIAGNOSTICS
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.outputs import Output
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.variance_factor import VarianceFactor

# If no xᵖ is above this, xᵖ − 1 has only a few digits of them.
_LEAST_POWER_OF_VALUES = 1e-12


@dataclass(frozen=True, repr=False)
class Transformed(KrigingMethod):
    """Any linear method on the Box–Cox transform, for skewed values.

    With x = value + shift, the method kriges y = (xᵖ − 1) / p, or ln x for the power p = 0. At a
    cell, y is taken to be normal, with the kriging's estimate and variance. `estimate` and
    `variance` are the mean and the variance of that distribution in the data's units. With `Block`
    the distribution is that of the block's average, by the discrete Gaussian model.

    Parameters
    ----------
    method : Method or Model, optional
        `Ordinary`, which is the default, or any other linear method. Its model, and any known
        mean, are those of y. Secondary variables and covariates are not transformed.
    power : float, optional
        0 or more. Left out, it is chosen by likelihood, from 0 to 2. The power 1 changes
        nothing, and is the only one that takes a negative x.
    shift : float, default 0
        Added to the values first. The logarithm needs one if any value is 0.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    quantiles : sequence of float, optional
        Probabilities between 0 and 1, for `quantiles`.

    See Also
    --------
    Lognormal : The logarithm, with an estimate that is unbiased for an unknown mean.
    Multigaussian : Any histogram, and many zeros.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": [0, 0], "rain": [1.0, 9.0]})
    >>> method = xk.Transformed(xk.Exponential(sill=2, range=30), power=0.5, quantiles=[0.5])
    >>> out = xk.krige(table, "rain", xk.grid((0, 10), (0, 10), spacing=10), method)
    >>> out.quantiles.values.round(9)
    array([[[4.]]])
    """

    _quantities = (Average,)
    _estimate_needs_variance = True
    _can_simulate = True
    _takes_time = True
    _diagnostics = SEARCH_DIAGNOSTICS + WEIGHT_DIAGNOSTICS
    method: Converted[LinearMethod | Model | None, LinearMethod] = default(None)
    power: float | None = None
    shift: float = 0
    cutoffs: Levels = default(())
    quantiles: Levels = default(())

    def __post_init__(self) -> None:
        self._set(method=_as_linear_method(self.method))
        self._set(power=_checked_power(self.power))
        self._set(shift=checked_number("shift", self.shift))
        self._set(cutoffs=tuple(sorted(checked_levels("cutoffs", self.cutoffs))))
        self._set(quantiles=checked_levels("quantiles", self.quantiles, at_least=0, at_most=1))
        if {0, 1} & set(self.quantiles):
            raise InputError(
                f"quantiles={self.quantiles!r} must lie between 0 and 1, since a normal "
                "distribution has no ends."
            )
        # Tiles and cross-validation ask these of every method with a search.
        self._set(search=self.method.search, _is_stackable=self.method._is_stackable)
        super().__post_init__()

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.method.covariate_names

    @property
    def _external(self) -> External:
        return self.method._external

    def _with_external(self, external: External) -> Self:
        return self.replace(method=self.method._with_external(external))

    @property
    def secondary_names(self) -> tuple[str, ...]:
        return self.method.secondary_names

    @property
    def _models(self) -> tuple[Model, ...]:
        return self.method._models

    @property
    def _drift(self) -> Drift:
        return self.method._drift

    @property
    def _transform(self) -> GaussianTransform:
        return box_cox(required(self.power), self.shift)

    @property
    def _regressor(self) -> Regressor | None:
        return self.method._regressor

    def _with_regressor(self, regressor: Regressor) -> Self:
        return self.replace(method=self.method._with_regressor(regressor))

    def _with_search(self, data: FitData) -> Self:
        return self.replace(method=self.method._with_search(data))

    def _with_patch_size(self, data: FitData) -> Self:
        return self.replace(method=self.method._with_patch_size(data))

    def check(self, job: Job) -> None:
        super().check(job)
        self.method.check(job)

    def _check_values(self, view: SampleView) -> None:
        if self.power == 1:
            return
        least = np.inf
        greatest = -np.inf
        for run in view.runs():
            least = np.fmin.reduce(run.values, axis=None, initial=least)
            greatest = np.fmax.reduce(run.values, axis=None, initial=greatest)
        if least + self.shift < 0 or (least + self.shift == 0 and self.power == 0):
            needed = "above 0" if self.power == 0 else "of 0 or more"
            raise InputError(
                f"Transformed needs value + shift {needed}, but the least value is {least:g} and "
                f"shift={self.shift:g}. Give a shift above {0 - least:g}, or use Multigaussian, "
                "which takes any values."
            )
        if self.power and 0 < greatest + self.shift < _LEAST_POWER_OF_VALUES ** (1 / self.power):
            raise InputError(
                f"The values are at most {greatest:g}, so their transform with the power "
                f"{self.power:g} would be all round-off. Give them in a smaller unit."
            )

    def filled_in(self, data: FitData) -> Self:
        if self.power is None:
            power = likeliest_power(self.method, data, self.shift)
            return self.replace(power=power).filled_in(data)
        if self.method.variance_scale is None and (data.values() + self.shift == 0).any():
            # With one variance for wet and dry ground, the way back would put rain on the dry.
            local = self.method.replace(variance_scale="local")
            return self.replace(method=local).filled_in(data)
        transformed = data.transformed(partial(_forward, self._transform))
        if self.power >= 1:  # The way back does not magnify the scores' upper tail.
            return self.replace(method=self.method.filled_in(transformed))
        return self.replace(method=filled_with_limited_sill(self.method, transformed))

    def summarise(self, view: SampleView, job: Job) -> object:
        def select(samples: Samples) -> Samples:
            return _forward(self._transform, view.select(samples))

        return self.method.summarise(replace(view, select=select), _with_variance(job))

    @property
    def _has_variance_factor(self) -> bool:
        return self.method._has_variance_factor

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        return self.method._variance_factor(_forward(self._transform, samples), job, summary)

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        transformed = _forward(self._transform, samples)
        linear = self.method.estimator(transformed, _with_variance(job), summary)
        return PostProcessed(linear, partial(self._distribution, job))

    def _gaussian_kriging(self, samples: Samples, job: Job, summary: object) -> GaussianKriging:
        linear = self.method._gaussian_kriging(_forward(self._transform, samples), job, summary)
        return replace(linear, backward=self._transform.backward)

    def _distribution(self, job: Job, fields: Fields, cells: Cells) -> Fields:
        back_transform = self._transform.for_quantity(required(self.method.model), job, cells)
        scores = Moments(fields["estimate"], fields["variance"])
        return fields | back_transform.fields(scores, self.cutoffs, self.quantiles)

    def outputs(self, job: Job) -> list[Output]:
        return [*super().outputs(job), *distribution_outputs(self.cutoffs, self.quantiles)]


def _as_linear_method(given: object) -> LinearMethod:
    if given is None or isinstance(given, Model):
        return Ordinary(given)
    if not isinstance(given, LinearMethod):
        raise InputError(
            "Transformed needs a linear kriging method, such as xk.Ordinary() or xk.Universal(), "
            f"or a model; not {given!r}. For domains, give each a Transformed of its own."
        )
    return given


def _checked_power(given: object) -> float | None:
    power = optional_number("power", given)
    if power is not None and power < 0:
        raise InputError(
            f"power={power:g} is negative, and the values would then have no finite mean. Use 0, "
            "the logarithm, or Multigaussian for values that are even more skewed."
        )
    return power


def _forward(transform: GaussianTransform, samples: Samples) -> Samples:
    return samples.replace(values=transform.forward(samples.values))


def _with_variance(job: Job) -> Job:
    """The way back needs the kriging variance, even where the result leaves its own out."""
    return replace(job, wants_variance=True)
