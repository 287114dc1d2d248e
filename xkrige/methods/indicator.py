"""Indicator and probability kriging."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.order_relations import class_moments
from xkrige.methods.base import LocalMethod, Output, PostProcessed
from xkrige.methods.distribution import HISTOGRAM_SAMPLES, checked_levels, in_order
from xkrige.methods.linear import KrigingMethod, exact_mean
from xkrige.models.model import Model
from xkrige.models.quantities import Block, Quantity
from xkrige.models.search import Search
from xkrige.models.values import flag, is_sequence, listed, several
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.solver import Drift
from xkrige.system.sources import FitData, SampleView


class _IndicatorMethod(KrigingMethod):
    """Its summary is the sorted values of the slice."""

    _is_rough: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Block,)
    cutoffs: Any
    correct: bool
    shared: bool

    def __post_init__(self) -> None:
        self._set(correct=flag("correct", self.correct), shared=flag("shared", self.shared))
        cutoffs = checked_levels("cutoffs", self.cutoffs)
        self._set(cutoffs=tuple(sorted(cutoffs)))
        if is_sequence(self.model):
            models = several(self.model)
            if len(models) != len(self._levels):
                raise InputError(
                    f"There are {len(models)} models for {len(self._levels)} cutoffs or "
                    "categories. Give one model for all, or one for each."
                )
            order = np.argsort(cutoffs) if cutoffs else range(len(models))
            self._set(model=tuple(models[index] for index in order), shared=False)
        super().__post_init__()
        if isinstance(self.model, Model) and self.model.is_complete:
            self._set(shared=True)

    @property
    def _levels(self) -> tuple[Any, ...]:
        return self.cutoffs

    @property
    def _models(self) -> tuple[Any, ...]:
        return self.model if isinstance(self.model, tuple) else super()._models

    def _indicators(self, values: np.ndarray) -> np.ndarray:
        return 1.0 * (values <= np.array(self.cutoffs))

    def _coded(self, samples: Samples, ordered: np.ndarray) -> list[Samples]:
        """The variables that are kriged, with a column for each level."""
        return [samples.replace(values=self._indicators(samples.values))]

    def _kriged(self, samples: Samples) -> list[Samples]:
        return self._coded(samples, np.sort(samples.values[:, 0]))

    def _fit(self, pool: FitData) -> Any:
        if not self._levels:
            deciles = np.quantile(pool.values() if pool.replicates else 0, np.arange(1, 10) / 10)
            return self.replace(cutoffs=np.unique(deciles))._fit(pool)
        if not self.shared:
            models = (
                self.model if isinstance(self.model, tuple) else [self.model] * len(self._levels)
            )
            model: Any = [self._fit_model(m, pool, column) for column, m in enumerate(models)]
        elif self.model is None or not self.model.is_complete:
            shares = self._indicators(pool.values()[:, None]).sum(axis=0) / (
                len(pool.values()) or 1
            )
            model = self._fit_model(self.model, pool, int(np.argmin(abs(shares - 0.5))))
        else:
            model = self.model
        return LocalMethod._fit(self, pool).replace(model=model)

    def _summarise(self, view: SampleView, job: Job) -> np.ndarray:
        return np.sort(view.spread(HISTOGRAM_SAMPLES).values[:, 0])

    def _estimator(self, samples: Samples, job: Job, summary: np.ndarray) -> Estimator:
        # A domain too small to reach the histogram's subset is described by what is at hand.
        ordered = summary if len(summary) else np.sort(samples.values[:, 0])
        variables, means = self._coded(samples, ordered), np.zeros(len(self._levels))
        if self._drift.degree < 0:
            means = self._indicators(ordered[:, None]).mean(axis=0)
            variables = [variables[0].replace(values=variables[0].values - means)]
        engine = Kriging(variables, self._ranking_model, self.search, job)
        for index, model in enumerate(self._models):
            engine.add(model, self._drift, slice(None) if self.shared else slice(index, index + 1))
        return PostProcessed(engine, self._distribution, (means, self._classes(ordered)))

    def _classes(self, ordered: np.ndarray) -> np.ndarray:
        """The mean and variance of each class; an empty one stands at its bounds' middle."""
        edges = np.array([*self.cutoffs[:1], *self.cutoffs, *self.cutoffs[-1:]])
        classes = np.split(ordered, np.searchsorted(ordered, self.cutoffs, side="right"))
        moments = [
            (exact_mean(values), np.var(values - values[0])) if len(values) else (middle, 0.0)
            for values, middle in zip(classes, (edges[1:] + edges[:-1]) / 2, strict=False)
        ]
        return np.array(moments).T.copy()

    def _distribution(
        self, fields: Fields, cells: Cells, means: np.ndarray, classes: np.ndarray
    ) -> Fields:
        raw = fields["estimate"] + means[:, None] if means.any() else fields["estimate"]
        probability, moments = in_order(raw), np.empty((2, len(cells)))
        class_moments(probability, classes[0], classes[1], moments)
        shown = (probability if self.correct else raw)[:, None]
        return {**fields, "estimate": moments[:1], "variance": moments[1:], "probability": shown}

    def _outputs(self, job: Job) -> list[Output]:
        return [*super()._outputs(job), Output("probability", "cutoff", self.cutoffs)]


@dataclass(frozen=True, repr=False)
class Indicator(_IndicatorMethod):
    """Kriging of the indicators of cutoffs, or of categories.

    With cutoffs, `estimate` and `variance` are the moments of the local distribution, each
    class keeping the mean and variance of its samples. With categories, `estimate` is the most
    probable one (its position, if they are text), and there is no variance.

    Parameters
    ----------
    model : Model or sequence of Model, optional
        Of the indicators: one for all, or one for each.
    cutoffs : sequence of float, optional
        The result has P(Z ≤ cutoff). Left out, they are the deciles.
    correct : bool, default True
        Make the probabilities a valid distribution. False gives the raw kriged indicators.
    search : Search, optional
    categories : sequence, optional
        Every number or text that the variable takes, in place of `cutoffs`.
    shared : bool, default True
        Fit one model, at the level nearest the median, and share its weights; or one for each.
    simple : bool, default False
        Take the samples' proportions as known means.
    """

    model: Any = None
    cutoffs: Any = ()
    correct: bool = True
    search: Search | None = None
    categories: Any = ()
    shared: bool = True
    simple: bool = False

    def __post_init__(self) -> None:
        categories = several(self.categories)
        if not all(isinstance(c, str) for c in categories) or len(set(categories)) < len(
            categories
        ):
            checked_levels("categories", categories)
        if categories and several(self.cutoffs):
            raise InputError("Give Indicator either cutoffs or categories, not both.")
        self._set(categories=categories, simple=flag("simple", self.simple))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(-1 if self.simple else 0)

    @property
    def _levels(self) -> tuple[Any, ...]:
        return self.categories or self.cutoffs

    @property
    def _codes(self) -> np.ndarray:
        """The categories as they stand in the samples' values: text goes by its position."""
        is_text = isinstance(self.categories[0], str)
        return np.array(range(len(self.categories)) if is_text else self.categories, float)

    def _indicators(self, values: np.ndarray) -> np.ndarray:
        return 1.0 * (values == self._codes) if self.categories else super()._indicators(values)

    def _check_values(self, view: SampleView) -> None:
        for run in view.runs() if self.categories else ():
            if len(other := np.setdiff1d(run.values[~np.isnan(run.values)], self._codes)):
                raise InputError(
                    f"The samples hold {listed(other.tolist(), 5)}, which categories= lacks. "
                    "List every category, or drop those samples."
                )

    def _distribution(
        self, fields: Fields, cells: Cells, means: np.ndarray, classes: np.ndarray
    ) -> Fields:
        if not self.categories:
            return super()._distribution(fields, cells, means, classes)
        raw = fields["estimate"] + means[:, None]
        clipped = np.clip(raw, 1e-300, 1)
        shown = clipped / np.cumsum(clipped, axis=0)[-1] if self.correct else raw
        best = np.where(np.isnan(raw[0]), np.nan, self._codes[raw.argmax(axis=0)])
        return {**fields, "estimate": best[None], "category_probability": shown[:, None]}

    def _outputs(self, job: Job) -> list[Output]:
        outputs = super()._outputs(job)
        if not self.categories:
            return outputs
        last = replace(outputs[-1], name="category_probability", dimension="category")
        return [outputs[0], *outputs[2:-1], replace(last, labels=self.categories)]


@dataclass(frozen=True, repr=False)
class Probability(_IndicatorMethod):
    """Indicators cokriged with the rank transform, which keeps what the cutoffs throw away.

    Parameters
    ----------
    model : Model or sequence of Model, optional
        Sills are 2 × 2: the indicator, then the rank as a share of the samples. One for all
        cutoffs, or one for each.
    cutoffs, correct, search
        As for `Indicator`.
    shared : bool, default False
        Fit one model for all cutoffs. That is quicker, but ranks tell less of the tails than of
        the median, so it biases the estimate of skewed data.
    """

    model: Any = None
    cutoffs: Any = ()
    correct: bool = True
    search: Search | None = None
    shared: bool = False

    @property
    def _variables(self) -> int:
        return 2

    def _coded(self, samples: Samples, ordered: np.ndarray) -> list[Samples]:
        ends = sum(np.searchsorted(ordered, samples.values, side) for side in ("left", "right"))
        ranks = np.repeat(ends / (2 * len(ordered)), len(self.cutoffs), axis=1)
        return [*super()._coded(samples, ordered), samples.replace(values=ranks)]
