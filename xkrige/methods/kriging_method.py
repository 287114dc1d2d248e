"""What all the methods with a variogram model share: its checks, its fit and its system."""

from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.inference.model_selection import fit_model
from xkrige.inference.outliers import is_mostly_tied
from xkrige.methods.base import LocalMethod, Method
from xkrige.models.checks import required
from xkrige.models.model import Model, continuous_structures
from xkrige.models.model_checks import check_model, has_group_error
from xkrige.models.quantities import Gradient
from xkrige.models.unbounded_structures import Generalized, is_admissible, least_drift_degree
from xkrige.models.values import is_built_in
from xkrige.system.covariance_terms import check_shape, derivative_variance
from xkrige.system.diagnostics import DIAGNOSTICS
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Samples
from xkrige.system.sources import FitData


class KrigingMethod(LocalMethod):
    """A method with a model, or with one for each of several columns of values."""

    has_variance: ClassVar[bool] = True
    # Whether a fit considers only structures that are linear at the origin, as indicators are.
    _is_rough: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for model in self._models:
            if not isinstance(model, Model):
                raise InputError(
                    f"model must be structures added up, such as xk.Nugget() + xk.Spherical(), "
                    f"or None to have it fitted; not {model!r}."
                )
            if not self._drift.has_constant and not model.has_sill:
                raise InputError(
                    f"{type(self).__name__} with a known mean needs a model with a sill, which "
                    f"{model!r} lacks. Use structures with a sill, or Ordinary."
                )

    @property
    def _models(self) -> tuple[Model, ...]:
        """The models that are stated, in full or in part."""
        return ()

    @property
    def _ranking_model(self) -> Model | None:
        """Of several cutoffs' models, the middle one."""
        return self._models[len(self._models) // 2] if self._models else None

    def check(self, job: Job) -> None:
        super().check(job)
        for model in self._models:
            check_model(model, job.space, self._variable_count, self._drift.names)
            _check_model_serves(model, job)
            if has_group_error(model) and self._variable_count > 1 + len(self.secondary_names):
                raise InputError(
                    f"{type(self).__name__} cannot filter a GroupError. Level the groups first, by "
                    "kriging at the samples with a linear method."
                )
            for structure in continuous_structures(model):
                if isinstance(structure, Generalized):
                    _check_generalized(structure, self._drift.degree, job)
                if not is_built_in(structure):
                    check_shape(structure)
        # A neighbourhood needs no mean for a class that it lacks.
        terms = self._drift.term_count(job.space.dimensions) - sum(self._drift.indicator_counts)
        max_points = None if self.search is None else self.search.max_points
        if max_points is not None and max_points < terms:
            raise InputError(
                f"The drift has {terms} terms, which max_points={max_points} "
                "samples cannot determine. Raise max_points, or lower the drift."
            )

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        """The variables that the model describes, such as the logarithms or the indicators."""
        return [samples]

    def _fitted_model(self, model: Model | None, data: FitData, column: int = 0) -> Model:
        """The model with whatever it leaves out fitted to one column of the modelled variables."""
        if model is not None and model.is_complete:
            return model
        replicates = []
        for samples in data.replicates:
            variables = self._modelled_variables(samples)
            replicates.append([variable.one_slice(column) for variable in variables])
        # Residuals and censored scores hide the ties, and would make outliers of the wet gauges.
        measured = enumerate((data.original or data).replicates)
        tied = [number for number, samples in measured if is_mostly_tied(samples.values[:, 0])]
        return fit_model(
            replicates,
            data.job.space,
            self._drift,
            model,
            self._variable_count,
            is_rough=self._is_rough,
            unscreened=tied,
        )


class SingleModelMethod(KrigingMethod):
    """A method with one model."""

    model: Model | None

    @property
    def _models(self) -> tuple[Model, ...]:
        return () if self.model is None else (self.model,)

    def filled_in(self, data: FitData) -> Self:
        return self._with_search(data).replace(model=self._fitted_model(self.model, data))

    def _kriging_of(self, variables: list[Samples], job: Job) -> Kriging:
        """Kriging of some variables with the method's model, drift and search."""
        system = System(required(self.model), self._drift)
        return Kriging(self._finder(variables, job), [system], job)


def _check_model_serves(model: Model, job: Job) -> None:
    """Refuse a model that lacks what the call needs, or needs what the call lacks."""
    if has_group_error(model) and not job.has_groups:
        raise InputError("A GroupError needs groups= in the call: each sample's line or hole.")
    needing_sill = [name for name in job.diagnostics if DIAGNOSTICS[name].needs_sill]
    if job.quantity.needs_sill:
        needing_sill.append(repr(job.quantity))
    if needing_sill and not model.has_sill:
        raise InputError(
            f"{needing_sill[0]} needs a model with a sill, which {model!r} "
            "lacks. Use structures with a sill."
        )


def _check_generalized(structure: Generalized, degree: int, job: Job) -> None:
    needed = least_drift_degree(structure)
    if needed and structure.time_scale:
        raise InputError(
            f"{structure!r} varies in time, so its higher terms need a drift in time, and the "
            "drift is in space alone. Keep only its linear term, or use a Matern."
        )
    if needed > degree:
        raise InputError(
            f"{structure!r} is not admissible for a drift of degree {degree}: it needs "
            f"{needed}. Use Intrinsic(order={needed}), or drop its higher terms."
        )
    dimensions = 3 if job.space.is_sphere else job.space.dimensions
    if not is_admissible(structure, dimensions):
        raise InputError(
            f"{structure!r} is not admissible in {dimensions}-D: it could give negative variances. "
            "Keep cubic ≥ −(10/3)·√(linear·quintic) (√10 in 3-D), and spline from being too "
            "negative."
        )


def stated_models(methods: Iterable[Method]) -> list[Model]:
    """The models, complete or not, of those methods that have any."""
    return [
        model for method in methods if isinstance(method, KrigingMethod) for model in method._models
    ]


def warn_if_not_differentiable(methods: Iterable[Method]) -> None:
    """Warn once if a gradient's variance is infinite for any of these filled-in methods."""
    for model in stated_models(methods):
        if not model.is_complete:  # Its domain has no samples.
            continue
        kept = [structure for structure in model if Gradient().keeps(structure)]
        variances = [derivative_variance(kept, 0, axis) for axis in range(3)]
        if np.isinf(variances).any():
            warn(
                f"{model!r} is not differentiable, so the gradient's variance is infinite. "
                "The estimate is the gradient of the kriged surface. Cubic, Gaussian and Matern "
                "with a smoothness above 1 give finite variances."
            )
            return
