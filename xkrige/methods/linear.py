"""Simple, ordinary and universal kriging, and what all kriging methods share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.inference.model_selection import fit_model
from xkrige.methods.base import LocalMethod, PostProcessed
from xkrige.models.model import Continuous, Model
from xkrige.models.quantities import Block, Gradient, Mean, Quantity
from xkrige.models.search import Search
from xkrige.models.structures import Generalized, GroupError
from xkrige.models.values import integer, names, optional_number
from xkrige.system.covariance_terms import slope_variance
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.solver import Drift
from xkrige.system.sources import FitData
from xkrige.system.weights import SEARCH_DIAGNOSTICS, WEIGHT_DIAGNOSTICS


class KrigingMethod(LocalMethod):
    """A method with a model."""

    _is_rough: ClassVar[bool] = False  # Indicators are never smooth.
    model: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        for model in self._models:
            if not isinstance(model, Model):
                raise InputError(
                    f"model must be structures added up, such as xk.Nugget() + xk.Spherical(), "
                    f"or None to have it fitted; not {model!r}."
                )
            if self._drift.degree < 0 and not model.has_sill:
                raise InputError(
                    f"{type(self).__name__} with a known mean needs a model with a sill, which "
                    f"{model!r} lacks. Use structures with a sill, or Ordinary."
                )

    @property
    def _models(self) -> tuple[Any, ...]:
        return () if self.model is None else (self.model,)

    @property
    def _ranking_model(self) -> Any:
        return self._models[len(self._models) // 2] if self._models else None

    @property
    def _drift(self) -> Drift:
        return Drift(0)

    @property
    def _variables(self) -> int:
        return 1 + len(self._secondary)

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        super()._check(job, has_groups=has_groups, has_errors=has_errors)
        for model in self._models:
            model._check(job.space, self._variables)
            _check_use(model, job, has_groups)
            for structure in model:
                if isinstance(structure, Generalized):
                    _check_generalized(structure, self._drift.degree, job)
        columns = self._drift.columns(job.space.dimensions)
        if self.search and (self.search.max_points or columns) < columns:
            raise InputError(
                f"The drift has {columns} terms, which max_points={self.search.max_points} "
                "samples cannot determine. Raise max_points, or lower the drift."
            )

    def _kriged(self, samples: Samples) -> list[Samples]:
        """The variables that the model describes."""
        return [samples]

    def _fit(self, pool: FitData) -> Any:
        return LocalMethod._fit(self, pool).replace(model=self._fit_model(self.model, pool))

    def _fit_model(self, model: Any, pool: FitData, column: int = 0) -> Model:
        if model is None or not model.is_complete:
            replicates = [[v.one_slice(column) for v in self._kriged(r)] for r in pool.replicates]
            space, drift, count = pool.job.space, self._drift, self._variables
            return fit_model(replicates, space, drift, model, count, is_rough=self._is_rough)
        return model

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        return Kriging(self._kriged(samples), self.model, self.search, job).add(
            self.model, self._drift
        )


def _check_use(model: Model, job: Job, has_groups: bool) -> None:
    if any(isinstance(s, GroupError) for s in model) and not has_groups:
        raise InputError("A GroupError needs groups= in the call: each sample's line or hole.")
    ratios = [name for name in job.diagnostics if name in ("slope", "efficiency")]
    if not model.has_sill and (ratios or isinstance(job.quantity, Mean)):
        raise InputError(
            f"{ratios[0] if ratios else 'Mean()'} needs a model with a sill, which {model!r} "
            "lacks. Use structures with a sill."
        )


def _check_generalized(structure: Generalized, degree: int, job: Job) -> None:
    if structure._order > degree:
        raise InputError(
            f"{structure!r} is not admissible for a drift of degree {degree}: it needs "
            f"{structure._order}. Use Intrinsic(order={structure._order}), or drop its higher "
            "terms."
        )
    dimensions = 3 if job.space.is_sphere else job.space.dimensions
    if not structure._is_admissible(dimensions):
        raise InputError(
            f"{structure!r} is not admissible in {dimensions}-D: it could give negative variances. "
            "Keep cubic ≥ −(10/3)·√(linear·quintic) (√10 in 3-D), and spline from being too "
            "negative."
        )


def warn_if_not_differentiable(methods: list[Any]) -> None:
    for model in (m.model for m in methods if isinstance(m, KrigingMethod) and m.model):
        kept = [s for s in model if isinstance(s, Continuous) and not s.filtered]
        if model.is_complete and np.isinf([slope_variance(kept, 0, i) for i in range(3)]).any():
            warn(
                f"{model!r} is not differentiable, so the gradient's variance is infinite. "
                "The estimate is the gradient of the kriged surface. Cubic, Gaussian and Matern "
                "with a smoothness above 1 give finite variances."
            )
            return


class LinearMethod(KrigingMethod):
    """Kriging of the values themselves."""

    _is_stackable: ClassVar[bool] = True
    _takes_errors: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Block, Gradient, Mean)
    _diagnostics: ClassVar[tuple[str, ...]] = SEARCH_DIAGNOSTICS + WEIGHT_DIAGNOSTICS

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        super()._check(job, has_groups=has_groups, has_errors=has_errors)
        of_weights = [name for name in job.diagnostics if name in WEIGHT_DIAGNOSTICS]
        if of_weights and isinstance(job.quantity, Gradient):
            raise InputError(f"The diagnostic {of_weights[0]!r} has no meaning for a Gradient.")

    def _fit_model(self, model: Any, pool: FitData, column: int = 0) -> Model:
        is_null = model is not None and model.is_complete and model._is_null
        if is_null and any(r.errors is None and self._varies(r) for r in pool.replicates):
            raise InputError(
                f"{model!r} has no variance, but the values vary. Give a sill above 0."
            )
        return super()._fit_model(model, pool)

    def _varies(self, samples: Samples) -> bool:
        return self._drift.columns(1) <= 1 and np.ptp(self._kriged(samples)[0].values) > 1e-9


@dataclass(frozen=True, repr=False)
class Ordinary(LinearMethod):
    """Kriging with an unknown mean that is constant within each neighbourhood.

    Parameters
    ----------
    model : Model, optional
        Whatever is left out is fitted by restricted likelihood.
    search : Search, optional
        Left out, it is all the samples up to 200, and ``Search()`` beyond.

    Examples
    --------
    >>> import xkrige as xk
    >>> method = xk.Ordinary(xk.Nugget() + xk.Spherical(), search=xk.Search(max_points=24))
    """

    model: Any = None
    search: Search | None = None


@dataclass(frozen=True, repr=False)
class Simple(LinearMethod):
    """Kriging with a known mean.

    Parameters
    ----------
    model : Model, optional
        As for `Ordinary`; it must have a sill.
    mean : float or str, optional
        A number, or the name of a variable in both samples and target. Left out, it is the
        samples' mean.
    search : Search, optional
    """

    model: Any = None
    mean: Any = None
    search: Search | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mean, str):
            self._set(mean=optional_number("mean", self.mean))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(-1)

    @property
    def _covariates(self) -> tuple[str, ...]:
        return (self.mean,) if isinstance(self.mean, str) else ()

    def _kriged(self, samples: Samples) -> list[Samples]:
        mean = samples.covariates[:, :, 0] if self._covariates else self.mean
        return [samples.replace(values=samples.values - mean, covariates=None)]

    def _fit(self, pool: FitData) -> Any:
        if self.mean is None:
            return self.replace(mean=exact_mean(pool.values()))._fit(pool)
        return super()._fit(pool)

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        return PostProcessed(super()._estimator(samples, job, summary), self._add_mean, (job,))

    def _add_mean(self, fields: Fields, cells: Cells, job: Job) -> Fields:
        if not isinstance(job.quantity, Gradient):
            fields["estimate"] += cells.covariates[:, 0, 0] if self._covariates else self.mean
        elif self._covariates:
            fields["estimate"] += cells.slopes[:, :, 0].T
        return fields


def exact_mean(values: np.ndarray) -> float:
    """The mean, which for equal values is that value to the bit; 0 for none."""
    return float(values[0] + np.mean(values - values[0])) if len(values) else 0.0


@dataclass(frozen=True, repr=False)
class Universal(LinearMethod):
    """Kriging with a mean that is an unknown polynomial, plus multiples of covariates.

    Parameters
    ----------
    model : Model, optional
        Of the residuals from the drift. The fit is free of their bias.
    drift : {0, 1, 2}, default 1
        The degree of the polynomial in the coordinates.
    external : str or sequence of str, optional
        Covariates, in both samples and target. The target's may be lazy.
    search : Search, optional
    """

    model: Any = None
    drift: int = 1
    external: Any = ()
    search: Search | None = None

    def __post_init__(self) -> None:
        self._set(
            drift=integer("drift", self.drift, 0, 2), external=names("external", self.external)
        )
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(self.drift, len(self.external))

    @property
    def _covariates(self) -> tuple[str, ...]:
        return self.external
