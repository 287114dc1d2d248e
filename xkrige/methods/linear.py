"""Simple, ordinary and universal kriging, and what all kriging of the values themselves shares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.overshoot import may_swing, warn_if_map_swings
from xkrige.methods.gaussian_kriging import GaussianKriging
from xkrige.methods.kriging_method import SingleModelMethod
from xkrige.methods.patches_in_time import filled_in_time
from xkrige.methods.variance_choice import has_uneven_variance
from xkrige.methods.variance_in_time import has_uneven_variance_in_time, learn_factor_in_time
from xkrige.models.checks import (
    checked_choice,
    checked_integer,
    optional_number,
    required,
)
from xkrige.models.classes import (
    External,
    ExternalLike,
    checked_external,
    column_names,
    indicator_counts,
)
from xkrige.models.model import Model
from xkrige.models.model_checks import has_no_variance
from xkrige.models.quantities import Average, Gradient, Mean, Quantity
from xkrige.models.seamless import Seamless, SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.diagnostics import SEARCH_DIAGNOSTICS, WEIGHT_DIAGNOSTICS
from xkrige.system.drift import KNOWN_MEAN, Drift
from xkrige.system.factor_learning import learn_variance_factor
from xkrige.system.frames import depends_on_north
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging
from xkrige.system.neighbourhoods import MAX_LOCAL_SIZE
from xkrige.system.points import Cells, Fields, Samples
from xkrige.system.sources import FitData
from xkrige.system.variance_factor import VarianceFactor

VarianceScale: TypeAlias = Literal["constant", "local"]

# Where the cells are polygons, the size of a `Seamless` is filled in to hold up to so many samples.
_SYSTEM_FOR_POLYGONS = MAX_LOCAL_SIZE
# The usual size holds so many already.
_FEW = 64


@dataclass(frozen=True)
class LinearEstimator:
    """Kriging of the departures from a known mean or trend, which is then added back."""

    kriging: Kriging
    # From cells to that mean's part of the estimate; None where nothing was taken off.
    known_part: Callable[[Cells], np.ndarray | float] | None = None

    def __call__(self, cells: Cells) -> Fields:
        return self.completed(self.kriging(cells), cells)

    def completed(self, fields: Fields, cells: Cells) -> Fields:
        """The method's fields, from those of the kriging."""
        if self.known_part is not None:
            fields["estimate"] += self.known_part(cells)
        return fields


class ScaledVarianceMethod(SingleModelMethod):
    """A method that takes ``variance_scale``."""

    variance_scale: VarianceScale | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variance_scale is None:
            self._set(variance_scale=self._implied_variance_scale)
        else:
            checked_choice("variance_scale", self.variance_scale, ("constant", "local"))

    @property
    def _implied_variance_scale(self) -> VarianceScale | None:
        """A model that is stated in full keeps its own variance. Otherwise the fit decides."""
        return "constant" if self.model is not None and self.model.is_complete else None

    def _implied_fields(self) -> tuple[str, ...]:
        return ("variance_scale",) if self.variance_scale == self._implied_variance_scale else ()

    @property
    def _has_variance_factor(self) -> bool:
        return self.variance_scale == "local"


class LinearMethod(ScaledVarianceMethod):
    """Kriging of the values themselves: the estimate is Σ λᵢ zᵢ, plus any known mean."""

    _is_stackable: ClassVar[bool] = True
    _filters_measurement_error: ClassVar[bool] = True
    _can_simulate: ClassVar[bool] = True
    _takes_time: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Average, Gradient, Mean)
    _diagnostics: ClassVar[tuple[str, ...]] = SEARCH_DIAGNOSTICS + WEIGHT_DIAGNOSTICS

    def filled_in(self, data: FitData) -> Self:
        return self._with_variance_scale(super().filled_in(data), data)

    def _with_variance_scale(self, fitted: Self, data: FitData) -> Self:
        """The fitted form of this method, with the variance scale chosen if this leaves it out."""
        if self.variance_scale is not None:
            return fitted
        replicates = [fitted._modelled_variables(samples)[0] for samples in data.replicates]
        space = data.job.space
        is_uneven = has_uneven_variance_in_time if space.has_time else has_uneven_variance
        if is_uneven(replicates, fitted._direct_model, fitted._drift, space):
            return fitted.replace(variance_scale="local")
        return fitted

    def _for_polygons(self, data: FitData) -> Self:
        """A polygon takes one solve, so it can afford a much larger system than a grid's cells."""
        size = data.count * self._variable_count
        is_one_solve = data.job.realizations is None and not depends_on_north(
            self.model or (), self._drift, data.job
        )
        if self.search == Seamless() and is_one_solve and _FEW < size <= _SYSTEM_FOR_POLYGONS:
            return self.replace(search=Seamless(size))
        return self

    def _with_patch_size(self, data: FitData) -> Self:
        search = self.search
        if not data.job.space.has_time or not isinstance(search, Seamless):
            return super()._with_patch_size(data)
        if search.max_points is not None and search.speed is not None:
            return self
        model = self._direct_model
        return self.replace(
            search=filled_in_time(search, data, model, self._drift, self._variable_count)
        )

    @property
    def _direct_model(self) -> Model:
        """The model of the kriged variable on its own."""
        return required(self.model)

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        kriged = self._modelled_variables(samples)[0]
        learn = learn_factor_in_time if job.space.has_time else learn_variance_factor
        return learn(kriged, self._direct_model, self._drift, job.space)

    def check(self, job: Job) -> None:
        super().check(job)
        of_weights = [name for name in job.diagnostics if name in WEIGHT_DIAGNOSTICS]
        if of_weights and job.quantity.is_derivative:
            raise InputError(f"The diagnostic {of_weights[0]!r} has no meaning for a Gradient.")

    def _fitted_model(self, model: Model | None, data: FitData, column: int = 0) -> Model:
        is_null = model is not None and model.is_complete and has_no_variance(model)
        if is_null and any(map(self._has_unexplained_variation, data.replicates)):
            raise InputError(
                f"{model!r} has no variance, but the values vary. Give a sill above 0."
            )
        fitted = super()._fitted_model(model, data, column)
        if model is not None:  # The fit has tested any model that it chose itself.
            self._check_swings(fitted, data)
        return fitted

    def _check_swings(self, model: Model, data: FitData) -> None:
        if self._variable_count > 1 or not may_swing(model) or not data.replicates:
            return
        (samples,) = self._modelled_variables(max(data.replicates, key=len))
        max_points = None if self.search is None else self.search.max_points
        warn_if_map_swings(model, samples, data.job.space, self._drift, max_points)

    def _has_unexplained_variation(self, samples: Samples) -> bool:
        """Whether the values vary, with neither a trend nor a measurement error to explain it."""
        if samples.errors is not None or self._drift.term_count(1) > 1:
            return False
        return bool(np.ptp(self._modelled_variables(samples)[0].values) > 1e-9)

    def estimator(self, samples: Samples, job: Job, summary: object) -> LinearEstimator:
        return LinearEstimator(self._kriging_of(self._modelled_variables(samples), job))

    def _gaussian_kriging(self, samples: Samples, job: Job, summary: object) -> GaussianKriging:
        linear = self.estimator(samples, job, summary)
        return GaussianKriging(kriging=linear.kriging, completed=linear.completed)


@dataclass(frozen=True, repr=False)
class Ordinary(LinearMethod):
    r"""Kriging with an unknown mean that is constant within each neighbourhood.

    The weights minimise the kriging variance, subject to summing to 1.

    Parameters
    ----------
    model : Model, optional
        Whatever is left out is fitted by restricted maximum likelihood (REML).
    search : Search or Seamless, optional
        Left out, it is all the samples up to 200, and ``Seamless()`` beyond.
    variance_scale : {"constant", "local"}, optional
        "constant" gives the model's kriging variance. "local" multiplies that by a smooth factor,
        learnt from the errors with which nearby samples of the same slice are predicted. The
        estimate is the same. Left out, it is "constant" for a model that is stated in full, and
        otherwise the fit decides.

    See Also
    --------
    Simple : For a known mean.
    Universal : For a trend or covariates.

    Notes
    -----
    With K the covariances among the samples, k those with the cell, and C₀ the total sill,

    .. math:: K \lambda + \mu = k, \quad \sum \lambda = 1, \quad \sigma^2 = C_0 - \lambda^T k - \mu

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [0, 5, 100], "y": 0})
    >>> result = xk.krige(table, "t", places, xk.Ordinary(xk.Spherical(sill=1, range=20)))
    >>> result.estimate.values.round(3)
    array([1., 2., 2.])
    >>> result["variance"].values.round(3)
    array([0.   , 0.391, 1.656])
    """

    model: Model | None = None
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Simple(LinearMethod):
    """Kriging with a known mean m: the estimate is m + Σ λᵢ (zᵢ − m).

    Parameters
    ----------
    model : Model, optional
        As for `Ordinary`; it must have a sill.
    mean : float or str, optional
        A number, or the name of a variable in both samples and target. Left out, it is the
        samples' mean.
    search : Search or Seamless, optional
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`.

    See Also
    --------
    Ordinary : For an unknown mean.

    Examples
    --------
    Beyond the range, the estimate is the mean.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [0, 5, 100], "y": 0})
    >>> method = xk.Simple(xk.Spherical(sill=1, range=20), mean=10)
    >>> xk.krige(table, "t", places, method).estimate.values.round(3)
    array([ 1.   ,  2.286, 10.   ])
    """

    model: Model | None = None
    mean: float | str | None = None
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.mean, str):
            self._set(mean=optional_number("mean", self.mean))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return KNOWN_MEAN

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return (self.mean,) if isinstance(self.mean, str) else ()

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        if isinstance(self.mean, str):
            departures = samples.values - required(samples.covariates)[:, :, 0]
        else:
            departures = samples.values - required(self.mean)
        return [samples.replace(values=departures, covariates=None)]

    def filled_in(self, data: FitData) -> Self:
        if self.mean is None:
            return self.replace(mean=exact_mean(data.values())).filled_in(data)
        return super().filled_in(data)

    def estimator(self, samples: Samples, job: Job, summary: object) -> LinearEstimator:
        kriging = self._kriging_of(self._modelled_variables(samples), job)
        if isinstance(self.mean, str):
            return LinearEstimator(kriging, partial(_varying_mean, job))
        return with_constant_mean(kriging, required(self.mean), job)


def _varying_mean(job: Job, cells: Cells) -> np.ndarray:
    if job.quantity.is_derivative:
        return required(cells.slopes)[:, :, 0].T
    return required(cells.covariates)[:, 0, 0]


def _constant(mean: float, cells: Cells) -> float:
    return mean


def with_constant_mean(kriging: Kriging, mean: float, job: Job) -> LinearEstimator:
    """Add a known mean to the kriged departures from it. It adds nothing to a derivative."""
    if job.quantity.is_derivative:
        return LinearEstimator(kriging)
    return LinearEstimator(kriging, partial(_constant, mean))


def exact_mean(values: np.ndarray) -> float:
    """The mean, which for equal values is that value to the bit; 0 for none."""
    if len(values) == 0:
        return 0.0
    return float(values[0] + np.mean(values - values[0]))


@dataclass(frozen=True, repr=False)
class Universal(LinearMethod):
    r"""Kriging with a mean that is an unknown polynomial, plus multiples of covariates.

    With covariates, this is kriging with an external drift.

    Parameters
    ----------
    model : Model, optional
        Of the residuals from the drift. The fit is free of their bias.
    drift : {0, 1, 2}, default 1
        The degree of the polynomial in the coordinates.
    external : str, Classes or a sequence of them, optional
        Covariates: variables of the samples and the target, or rasters in the call's
        ``covariates``. Text and pandas categoricals are `Classes`.
    search : Search or Seamless, optional
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`.

    See Also
    --------
    drift : The coefficients of the mean.
    Residual : One trend for all the samples, which may be a regressor.

    Notes
    -----
    With F the drift's terms at the samples and f those at the cell, the weights solve

    .. math:: K \lambda + F \mu = k, \qquad F^T \lambda = f

    Examples
    --------
    The temperature on a peak, which is higher than any station:

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 5, 9], "y": 0, "dem": [0, 500, 1000], "t": [15, 12, 9]})
    >>> peak = pd.DataFrame({"x": [7], "y": [5], "dem": [2000]})
    >>> method = xk.Universal(xk.Exponential(sill=1, range=30), drift=0, external="dem")
    >>> xk.krige(table, "t", peak, method).estimate.values.round(3)
    array([3.])
    """

    model: Model | None = None
    drift: int = 1
    external: Converted[ExternalLike, External] = default(())
    search: SearchLike | None = None
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(drift=checked_integer("drift", self.drift, 0, 2))
        self._set(external=checked_external(self.external))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        numbers = tuple(item for item in self.external if isinstance(item, str))
        count = len(self.covariate_names)
        return Drift(self.drift, count, indicator_counts(self.external), numbers)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return column_names(self.external)

    @property
    def _external(self) -> External:
        return self.external

    def _with_external(self, external: External) -> Self:
        return self.replace(external=external)
