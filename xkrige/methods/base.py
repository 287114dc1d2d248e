"""What every method provides, so that tiling, storing and validating need no code for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

from xkrige.errors import InputError, did_you_mean
from xkrige.methods.gaussian_kriging import GaussianKriging
from xkrige.methods.patch_size import default_patch_size
from xkrige.models.checks import listed, required
from xkrige.models.classes import External
from xkrige.models.model import Model
from xkrige.models.quantities import Quantity
from xkrige.models.regressor import Regressor
from xkrige.models.seamless import Seamless, SearchLike, check_seamless
from xkrige.models.search import Search, check_search
from xkrige.models.values import Value
from xkrige.system.diagnostics import DIAGNOSTICS, SEARCH_DIAGNOSTICS
from xkrige.system.drift import CONSTANT_MEAN, Drift
from xkrige.system.finders import neighbourhood_finder, patch_rules
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE, Dimension, Output
from xkrige.system.patch_rules import PatchRules
from xkrige.system.points import Estimator, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.variance_factor import GriddedFactor, VarianceFactor

ALL_SAMPLES_UP_TO = 200


@dataclass(frozen=True)
class Coefficients:
    """Numbers that a method fitted to a whole slice, which the result keeps."""

    by_term: dict[str, float]
    attributes: dict[str, object] = field(default_factory=dict)


class Method(Value, ABC):
    """The base of all methods: frozen values that say how to estimate.

    A call takes a method through `check`, `filled_in`, `summarise` and `estimator`, in that
    order. A subclass must give the last, and may give the others. It sees one domain and one
    slice of a stack at a time. `xkrige.extending` has the classes that these steps take.

    Attributes
    ----------
    has_variance : bool
        Whether the estimator gives a ``variance`` beside its ``estimate``.

    See Also
    --------
    xkrige.extending.MovingWindowMethod : A simpler base, for methods that use neighbours.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class Average(xk.Method):
    ...     def estimator(self, samples, job, summary):
    ...         return lambda cells: {"estimate": np.full(len(cells), samples.values.mean())}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Average()).estimate.values
    array([4., 4., 4.])
    """

    has_variance: ClassVar[bool] = False

    # The quantities that it estimates, beside the value at a point.
    _quantities: ClassVar[tuple[type[Quantity], ...]] = ()
    _diagnostics: ClassVar[tuple[str, ...]] = ()
    # Whether its estimator takes many slices at once, and gives NaN where one lacks a sample.
    _is_stackable: ClassVar[bool] = False
    # Whether it needs projected coordinates.
    _is_planar: ClassVar[bool] = False
    # Whether it estimates in space and time together.
    _takes_time: ClassVar[bool] = False
    _filters_measurement_error: ClassVar[bool] = False
    # Whether its estimate depends on a kriging variance, and so on that variance's factor.
    _estimate_needs_variance: ClassVar[bool] = False
    # Whether a tile needs samples, or only the summary.
    _needs_samples: ClassVar[bool] = True
    # Whether it needs the job's `target_bounds`, even if lazy coordinates must be computed.
    _needs_target_bounds: ClassVar[bool] = False
    # Whether it has a `_gaussian_kriging`.
    _can_simulate: ClassVar[bool] = False

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The variables that the method needs at both the samples and the target."""
        return ()

    @property
    def _external(self) -> External:
        """Its covariates as they were named. `covariate_names` has indicators for any classes."""
        return self.covariate_names

    def _with_external(self, external: External) -> Self:
        """With the classes among those filled in. A method that takes only numbers stays as is."""
        return self

    @property
    def secondary_names(self) -> tuple[str, ...]:
        """The other variables that the method needs at the samples alone."""
        return ()

    def _as_cell(self) -> str:
        return self._repr_html_()

    def check(self, job: Job) -> None:
        """Refuse what the method cannot do, before any work. An override must call this too.

        Parameters
        ----------
        job : xkrige.extending.Job

        Raises
        ------
        InputError
        """
        name = type(self).__name__
        if not (job.quantity.is_point_value or isinstance(job.quantity, self._quantities)):
            raise InputError(
                f"{name} has no sound form for the quantity {type(job.quantity).__name__}. "
                f"{job.quantity.advice}"
            )
        for diagnostic in job.diagnostics:
            self._check_diagnostic(diagnostic, job)
        if job.has_errors and not self._filters_measurement_error:
            raise InputError(
                f"{name} cannot filter a measurement error. Leave out error_variance, or use a "
                "linear kriging method."
            )
        if job.space.has_time and not self._takes_time:
            raise InputError(
                f"{name} has no form in space and time. Leave out time= to estimate each time "
                "on its own, or use a linear kriging method or Transformed."
            )
        if self._is_planar and job.space.is_sphere:
            raise InputError(
                f"{name} works on a plane, but the samples are in degrees. Project them first, as "
                "with pyproj.Transformer.from_crs(4326, a_local_crs, always_xy=True), or krige."
            )

    def _check_diagnostic(self, diagnostic: str, job: Job) -> None:
        name = type(self).__name__
        offered = f"Those of {name} are: {listed(self._diagnostics)}."
        if diagnostic not in DIAGNOSTICS:
            suggestion = did_you_mean(diagnostic, self._diagnostics)
            raise InputError(f"There is no diagnostic {diagnostic!r}.{suggestion} {offered}")
        if diagnostic not in self._diagnostics:
            raise InputError(f"{name} has no diagnostic {diagnostic!r}. {offered}")
        if DIAGNOSTICS[diagnostic].needs_groups and not job.has_groups:
            raise InputError(f"The diagnostic {diagnostic!r} needs groups= in the call.")

    def _check_values(self, view: SampleView) -> None:
        """Refuse values that this method cannot take."""

    def _with_common_outputs(self, data: FitData) -> Self:
        """Fill in what labels the outputs, on which separate fits must agree, from all the data."""
        return self

    def filled_in(self, data: FitData) -> Self:
        """Choose every parameter that was left out. It runs once for a call.

        Parameters
        ----------
        data : xkrige.extending.FitData

        Returns
        -------
        Method
            A copy with nothing left out, which is stored with the result.
        """
        return self

    def summarise(self, view: SampleView, job: Job) -> object:
        """Work out what the estimator must know of all the samples of one slice and domain.

        Parameters
        ----------
        view : xkrige.extending.SampleView
        job : xkrige.extending.Job

        Returns
        -------
        object
            Anything that can be pickled. `estimator` receives it.
        """
        return None

    @property
    def _has_variance_factor(self) -> bool:
        """Whether its kriging variance is multiplied by what `_variance_factor` learns."""
        return False

    def _variance_factor(self, samples: Samples, job: Job, summary: object) -> VarianceFactor:
        """Learn the factor of some slices of one domain. NaN marks the values not to learn from.

        Its estimators get it back in their job, where every `Kriging` that is called applies it.
        """
        return GriddedFactor([])

    @abstractmethod
    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        """Make the function that estimates cells from some samples.

        Parameters
        ----------
        samples : xkrige.extending.Samples
        job : xkrige.extending.Job
        summary : object
            What `summarise` returned.

        Returns
        -------
        callable
            From `xkrige.extending.Cells` to a dict with an array for each of `outputs`, whose
            last axis runs over the cells. ``status`` may be left out.
        """

    def _gaussian_kriging(self, samples: Samples, job: Job, summary: object) -> GaussianKriging:
        """What a simulation is built on. The arguments are those of `estimator`."""
        raise NotImplementedError

    def outputs(self, job: Job) -> list[Output]:
        """List the variables of the result. An override adds its own to these.

        Parameters
        ----------
        job : xkrige.extending.Job

        Returns
        -------
        list of xkrige.extending.Output
        """
        outputs = [ESTIMATE, VARIANCE] if self.has_variance else [ESTIMATE]
        if job.quantity.is_derivative:
            axes = tuple("xyz"[: job.space.dimensions])
            direction = Dimension("direction", axes, is_leading=True)
            outputs = [replace(output, dimension=direction) for output in outputs]
        return [*outputs, STATUS, *(DIAGNOSTICS[name].output for name in job.diagnostics)]

    @property
    def _regressor(self) -> Regressor | None:
        """The regressor that its summary fits, which is costly, and which JSON only describes."""
        return None

    def _with_regressor(self, regressor: Regressor) -> Self:
        """A copy with another in place of its `_regressor`."""
        return self

    def _revision(self, job: Job, summary: object) -> int:
        """How many releases have corrected these numbers. A store never mixes two revisions."""
        return 0

    def _coefficients(self, summary: object) -> Coefficients | None:
        """The part of a summary that the result keeps, if any."""
        return None


class LocalMethod(Method):
    """A method that estimates each cell from a neighbourhood of samples.

    A tile then gets only the samples in its reach, and cross-validation withholds samples in the
    search, with no new fit.
    """

    _diagnostics: ClassVar[tuple[str, ...]] = SEARCH_DIAGNOSTICS
    # Whether it factorises a matrix for each neighbourhood, which limits their size.
    _has_matrix: ClassVar[bool] = True
    # Whether it takes a `Seamless`.
    _can_blend: ClassVar[bool] = True
    search: SearchLike | None

    def __post_init__(self) -> None:
        if not isinstance(self.search, Search | Seamless | None):
            raise InputError(
                f"search must be xk.Search(...), xk.Seamless() or None, not {self.search!r}."
            )
        if isinstance(self.search, Seamless) and not self._can_blend:
            raise InputError(
                f"{type(self).__name__} is not a weighted sum of the samples, so it has no "
                "seamless form. Give it an xk.Search(...), or use InverseDistance or kriging."
            )

    @property
    def _ranking_model(self) -> Model | None:
        """The model in whose metric samples are ranked."""
        return None

    @property
    def _drift(self) -> Drift:
        return CONSTANT_MEAN

    @property
    def _variable_count(self) -> int:
        """How many variables each have their own search."""
        return 1 + len(self.secondary_names)

    def check(self, job: Job) -> None:
        super().check(job)
        if isinstance(self.search, Search):
            check_search(self.search, job.space, job.has_groups)
        elif self.search is not None:
            check_seamless(self.search, self._variable_count, job.space.has_time)

    def filled_in(self, data: FitData) -> Self:
        return self._with_search(data)

    def _with_search(self, data: FitData) -> Self:
        """The method with the default search, unless it has one."""
        if self.search is not None:
            return self
        if data.count <= ALL_SAMPLES_UP_TO:
            return self.replace(search=Search(max_points=None))
        return self.replace(search=Seamless() if self._has_matrix else Search())

    def _for_polygons(self, data: FitData) -> Self:
        """The method with whatever it fills in otherwise where the cells are polygons."""
        return self

    def _with_patch_size(self, data: FitData) -> Self:
        """The size of a `Seamless` depends on the model, so it is filled in last."""
        if self.search != Seamless():
            return self
        size = default_patch_size(data, self._ranking_model, self._drift, self._variable_count)
        return self.replace(search=Seamless(size))

    def _patch_rules(self, job: Job) -> PatchRules | None:
        """None unless the search is a `Seamless`."""
        if not isinstance(self.search, Seamless):
            return None
        return patch_rules(self.search, self._ranking_model, self._drift, job, self._variable_count)

    def _finder(self, variables: Sequence[Samples], job: Job) -> NeighbourhoodFinder:
        search = required(self.search)
        return neighbourhood_finder(
            variables,
            search,
            self._ranking_model,
            job,
            drift=self._drift,
            has_matrix=self._has_matrix,
        )


def fill_in(method: Method, data: FitData) -> Method:
    """A plain method with nothing left out, even if a user's `filled_in` forgets the search."""
    filled = method.filled_in(data)
    if not isinstance(filled, Method):
        raise InputError(
            f"{type(method).__name__}.filled_in must return a method, such as self.replace(...), "
            f"not {filled!r}."
        )
    if isinstance(filled, LocalMethod):
        filled = filled._with_search(data)
        if data.job.over_polygons:
            filled = filled._for_polygons(data)
        return filled._with_patch_size(data)
    return filled
