"""What every method provides, so that tiling, storing and validating need no code for each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.quantities import Gradient, Quantity
from xkrige.models.search import Search
from xkrige.models.values import Value, listed
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.sources import FitData, SampleView
from xkrige.system.weights import SEARCH_DIAGNOSTICS, WEIGHT_DIAGNOSTICS

ALL_SAMPLES_UP_TO = 200
_ADVICE = {
    "Block": "Estimate points on a finer grid and average them, or use a linear kriging method.",
    "Gradient": "Use a linear kriging method, or RegularizedSpline.",
    "Mean": "Use Ordinary or Universal.",
}


@dataclass(frozen=True)
class Output:
    """One variable of a result, with the dimension that it adds, if any."""

    name: str
    dimension: str | None = None
    labels: tuple[Any, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.labels),) if self.dimension else ()

    def dtype(self, floats: Any = np.float64) -> np.dtype:
        whole = {"status": np.uint8, "n_samples": np.int32, "n_groups": np.int32}
        return np.dtype(whole.get(self.name, floats))

    def blank(self, slices: int, cells: int, status: int, floats: Any = np.float64) -> np.ndarray:
        dtype = self.dtype(floats)
        fill = status if self.name == "status" else np.nan if dtype.kind == "f" else 0
        return np.full((*self.shape, slices, cells), fill, dtype)


@dataclass(frozen=True, repr=False)
class Method(Value):
    """The base of all methods: frozen values that say how to estimate."""

    # Whether the estimator takes many slices at once, and returns NaN where one lacks a sample.
    _is_stackable: ClassVar[bool] = False
    _is_planar: ClassVar[bool] = False
    _has_variance: ClassVar[bool] = True
    _takes_errors: ClassVar[bool] = False
    _needs_samples: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = ()
    _diagnostics: ClassVar[tuple[str, ...]] = ()

    @property
    def _covariates(self) -> tuple[str, ...]:
        """Variables needed at both the samples and the target."""
        return ()

    @property
    def _secondary(self) -> tuple[str, ...]:
        return ()

    def _leaves(self) -> list[Any]:
        """The methods that do the work, where this one only chooses among them."""
        return [self]

    def _chosen(self, domain: Any, column: int) -> Any:
        return self

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        """Refuse what this method cannot do."""
        name = type(self).__name__
        if job.quantity is not None and not isinstance(job.quantity, self._quantities):
            kind = type(job.quantity).__name__
            raise InputError(f"{name} has no sound form for the quantity {kind}. {_ADVICE[kind]}")
        if unknown := [d for d in job.diagnostics if d not in self._diagnostics]:
            known = unknown[0] in SEARCH_DIAGNOSTICS + WEIGHT_DIAGNOSTICS
            raise InputError(
                f"{name + ' has no' if known else 'There is no'} diagnostic {unknown[0]!r}. "
                f"Those of {name} are: {listed(self._diagnostics)}."
            )
        if has_errors and not self._takes_errors:
            raise InputError(
                f"{name} cannot filter a measurement error. Leave out error_variance, or use a "
                "linear kriging method."
            )
        if self._is_planar and job.space.is_sphere:
            raise InputError(
                f"{name} works on a plane, but the samples are in degrees. Project them first, as "
                "with pyproj.Transformer.from_crs(4326, a_local_crs, always_xy=True), or krige."
            )

    def _check_values(self, view: SampleView) -> None:
        """Refuse values that this method cannot take."""

    def _fit(self, pool: FitData) -> Any:
        """The method with every unset part filled in."""
        return self

    def _summarise(self, view: SampleView, job: Job) -> Any:
        """What the estimator needs to know of a whole slice. Stackable methods need nothing."""
        return None

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        """A function from cells to fields, which can be pickled."""
        raise InputError(f"{type(self).__name__} is not a method. Use one such as xk.Ordinary().")

    def _outputs(self, job: Job) -> list[Output]:
        axes = tuple("xyz"[: job.space.dimensions])
        extra = ("direction", axes) if isinstance(job.quantity, Gradient) else (None, ())
        main = [Output(name, *extra) for name in ("estimate", "variance")[: 1 + self._has_variance]]
        return [*main, Output("status"), *map(Output, job.diagnostics)]

    def _constants(self, summary: Any) -> tuple[dict[str, float], dict[str, Any]] | None:
        """Coefficients to keep in the result, by name, and their attributes."""
        return None


class LocalMethod(Method):
    """A method that estimates each cell from a neighbourhood."""

    _diagnostics: ClassVar[tuple[str, ...]] = SEARCH_DIAGNOSTICS
    search: Any

    def __post_init__(self) -> None:
        if not isinstance(self.search, Search | None):
            raise InputError(f"search must be an xk.Search(...) or None, not {self.search!r}.")

    @property
    def _ranking_model(self) -> Any:
        """The model in whose metric samples are ranked."""
        return None

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        super()._check(job, has_groups=has_groups, has_errors=has_errors)
        if self.search is not None:
            self.search._check(job.space, has_groups)
        if "n_groups" in job.diagnostics and not has_groups:
            raise InputError("The diagnostic 'n_groups' needs groups= in the call.")

    def _fit(self, pool: FitData) -> Any:
        default = Search(max_points=None) if pool.count <= ALL_SAMPLES_UP_TO else Search()
        return self.replace(search=self.search or default)


@dataclass(frozen=True)
class PostProcessed:
    """An estimator followed by a step of a method's own: ``finish(fields, cells, *extra)``."""

    estimator: Estimator
    finish: Any
    extra: tuple[Any, ...] = ()

    def __call__(self, cells: Cells) -> Fields:
        return self.finish(self.estimator(cells), cells, *self.extra)


@dataclass(frozen=True)
class NoEstimate:
    """An estimator that flags every cell."""

    outputs: list[Output]
    status: int

    def __call__(self, cells: Cells) -> Fields:
        return {output.name: output.blank(1, len(cells), self.status) for output in self.outputs}
