"""Indicator and probability kriging.

The kriged indicator of Z ≤ cutoff estimates the probability of that event. The probabilities of
all the cutoffs, once put in order, are the cell's distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.launch import mixture_moments, with_order_relations
from xkrige.methods.distribution import (
    HISTOGRAM_SAMPLES,
    Levels,
    checked_levels,
    probability_output,
)
from xkrige.methods.estimators import PostProcessed
from xkrige.methods.kriging_method import KrigingMethod
from xkrige.methods.linear import exact_mean
from xkrige.models.checks import as_tuple, checked_flag, is_sequence, listed
from xkrige.models.model import Model
from xkrige.models.quantities import Average, Quantity
from xkrige.models.seamless import SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.drift import CONSTANT_MEAN, KNOWN_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.outputs import VARIANCE, Dimension, Output
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView

# The types of the fields that hold one model or one for each level, and the categories.
_Models: TypeAlias = Converted[Model | Sequence[Model] | None, Model | tuple[Model, ...] | None]
_Categories: TypeAlias = Converted[Sequence[str | float] | np.ndarray, tuple[str | float, ...]]

_DECILES = np.arange(1, 10) / 10


class _IndicatorMethod(KrigingMethod):
    """Kriging of an indicator for each level. Its summary is the sorted values of the slice."""

    _is_rough: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Average,)
    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool
    shared: bool

    def __post_init__(self) -> None:
        self._set(correct=checked_flag("correct", self.correct))
        self._set(shared=checked_flag("shared", self.shared))
        cutoffs = checked_levels("cutoffs", self.cutoffs)
        self._set(cutoffs=tuple(sorted(cutoffs)))
        if is_sequence(self.model):
            self._set(model=self._in_order_of(cutoffs, as_tuple(self.model)), shared=False)
        super().__post_init__()
        if isinstance(self.model, Model) and self.model.is_complete:
            self._set(shared=True)

    def _in_order_of(
        self, cutoffs: tuple[float, ...], models: tuple[object, ...]
    ) -> tuple[object, ...]:
        """One model for each level, sorted along with the cutoffs."""
        if len(models) != len(self._levels):
            raise InputError(
                f"There are {len(models)} models for {len(self._levels)} cutoffs or "
                "categories. Give one model for all, or one for each."
            )
        if not cutoffs:
            return models
        return tuple(models[index] for index in np.argsort(cutoffs))

    @property
    def _levels(self) -> tuple[str | float, ...]:
        """The cutoffs or the categories."""
        return self.cutoffs

    @property
    def _models(self) -> tuple[Model, ...]:
        if self.model is None:
            return ()
        return self.model if isinstance(self.model, tuple) else (self.model,)

    def _indicators(self, values: np.ndarray) -> np.ndarray:
        """From a column of values to a column of 0 and 1 for each level."""
        return (values <= np.array(self.cutoffs)).astype(float)

    def _coded(self, samples: Samples, sorted_values: np.ndarray) -> list[Samples]:
        """The variables that are kriged, each with a column for each level."""
        return [samples.replace(values=self._indicators(samples.values))]

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        return self._coded(samples, np.sort(samples.values[:, 0]))

    def filled_in(self, data: FitData) -> Self:
        if not self._levels:
            deciles = np.quantile(data.values() if data.replicates else 0, _DECILES)
            return self.replace(cutoffs=np.unique(deciles)).filled_in(data)
        if self.shared:
            return self._with_search(data).replace(model=self._shared_model(data))
        models = []
        for column in range(len(self._levels)):
            stated = self.model[column] if isinstance(self.model, tuple) else self.model
            models.append(self._fitted_model(stated, data, column))
        return self._with_search(data).replace(model=models)

    def _shared_model(self, data: FitData) -> Model:
        """Fitted at the level that comes nearest to halving the samples."""
        stated = self._ranking_model
        if stated is not None and stated.is_complete:
            return stated
        values = data.values()
        proportions = self._indicators(values[:, None]).sum(axis=0) / max(len(values), 1)
        return self._fitted_model(stated, data, int(np.argmin(abs(proportions - 0.5))))

    def summarise(self, view: SampleView, job: Job) -> np.ndarray:
        return np.sort(view.evenly_spread(HISTOGRAM_SAMPLES).values[:, 0])

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        assert isinstance(summary, np.ndarray)
        # A domain too small to be in the histogram's subset is described by what is at hand.
        sorted_values = summary if len(summary) else np.sort(samples.values[:, 0])
        variables = self._coded(samples, sorted_values)
        known_means = np.zeros(len(self._levels))
        if not self._drift.has_constant:
            known_means = self._indicators(sorted_values[:, None]).mean(axis=0)
            variables = [variables[0].replace(values=variables[0].values - known_means)]
        systems = []
        for index, model in enumerate(self._models):
            columns = slice(None) if self.shared else slice(index, index + 1)
            systems.append(System(model, self._drift, columns))
        # The variance comes from the distribution, and not from the indicators' kriging.
        job = replace(job, wants_variance=False)
        kriging = Kriging(self._finder(variables, job), systems, job)
        classes = _class_moments(sorted_values, self.cutoffs)
        return PostProcessed(kriging, partial(self._distribution, known_means, classes))

    def _distribution(
        self, known_means: np.ndarray, classes: np.ndarray, fields: Fields, cells: Cells
    ) -> Fields:
        kriged = fields["estimate"]
        if known_means.any():
            kriged = kriged + known_means[:, None]
        probability = with_order_relations(kriged)
        moments = mixture_moments(probability, classes[0], classes[1])
        return fields | {
            "estimate": moments[:1],
            "variance": moments[1:],
            "probability": (probability if self.correct else kriged)[:, None],
        }

    def outputs(self, job: Job) -> list[Output]:
        return [*super().outputs(job), probability_output(self.cutoffs)]


def _class_moments(sorted_values: np.ndarray, cutoffs: tuple[float, ...]) -> np.ndarray:
    """The means, then the variances, of the classes between the cutoffs.

    An empty class stands at the middle of its bounds.
    """
    edges = np.array([*cutoffs[:1], *cutoffs, *cutoffs[-1:]])
    middles = (edges[1:] + edges[:-1]) / 2
    classes = np.split(sorted_values, np.searchsorted(sorted_values, cutoffs, side="right"))
    moments = np.zeros((2, len(middles)))
    for index, middle in enumerate(middles):
        values = classes[index]
        if len(values):
            moments[0, index] = exact_mean(values)
            moments[1, index] = np.var(values - values[0])
        else:
            moments[0, index] = middle
    return moments


def category_codes(categories: Sequence[str | float]) -> tuple[float, ...]:
    """The categories as they stand in the samples' values: text goes by its position."""
    return tuple(
        float(position if isinstance(category, str) else category)
        for position, category in enumerate(categories)
    )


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
    search : Search or Seamless, optional
    categories : sequence, optional
        Every number or text that the variable takes, in place of `cutoffs`. Coincident samples
        are merged into their most frequent category; in a tie, the earliest in this list.
    shared : bool, default True
        Fit one model, at the level nearest the median, and share its weights; or one for each.
    simple : bool, default False
        Take the samples' proportions as known means.
    """

    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool = True
    search: SearchLike | None = None
    categories: _Categories = default(())
    shared: bool = True
    simple: bool = False

    def __post_init__(self) -> None:
        categories = as_tuple(self.categories)
        texts = {category for category in categories if isinstance(category, str)}
        if len(texts) < len(categories):  # Unless they are different texts, they are numbers.
            checked_levels("categories", categories)
        if categories and as_tuple(self.cutoffs):
            raise InputError("Give Indicator either cutoffs or categories, not both.")
        self._set(categories=categories)
        self._set(simple=checked_flag("simple", self.simple))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return KNOWN_MEAN if self.simple else CONSTANT_MEAN

    @property
    def _levels(self) -> tuple[str | float, ...]:
        return self.categories or self.cutoffs

    @property
    def _codes(self) -> np.ndarray:
        return np.array(category_codes(self.categories))

    def _indicators(self, values: np.ndarray) -> np.ndarray:
        if self.categories:
            return (values == self._codes).astype(float)
        return super()._indicators(values)

    def _check_values(self, view: SampleView) -> None:
        if not self.categories:
            return
        for run in view.runs():
            unlisted = np.setdiff1d(run.values[~np.isnan(run.values)], self._codes)
            if len(unlisted):
                raise InputError(
                    f"The samples hold {listed(unlisted.tolist(), 5)}, which categories= lacks. "
                    "List every category, or drop those samples."
                )

    def _distribution(
        self, known_means: np.ndarray, classes: np.ndarray, fields: Fields, cells: Cells
    ) -> Fields:
        if not self.categories:
            return super()._distribution(known_means, classes, fields, cells)
        kriged = fields["estimate"] + known_means[:, None]
        probability = kriged
        if self.correct:
            clipped = np.clip(kriged, 1e-300, 1)
            # A running sum adds in one order, however many cells there are.
            probability = clipped / np.cumsum(clipped, axis=0)[-1]
        likeliest = np.where(np.isnan(kriged[0]), np.nan, self._codes[kriged.argmax(axis=0)])
        return fields | {"estimate": likeliest[None], "category_probability": probability[:, None]}

    def outputs(self, job: Job) -> list[Output]:
        if not self.categories:
            return super().outputs(job)
        probability = Output(
            "category_probability",
            "probability of each category of {}",
            units="1",
            dimension=Dimension("category", self.categories),
            is_average=True,
        )
        usual = KrigingMethod.outputs(self, job)
        return [*(output for output in usual if output != VARIANCE), probability]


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

    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool = True
    search: SearchLike | None = None
    shared: bool = False

    @property
    def _variable_count(self) -> int:
        return 2

    def _coded(self, samples: Samples, sorted_values: np.ndarray) -> list[Samples]:
        # Tied values get the middle of their ranks.
        below = np.searchsorted(sorted_values, samples.values, side="left")
        up_to = np.searchsorted(sorted_values, samples.values, side="right")
        ranks = (below + up_to) / (2 * len(sorted_values))
        rank_columns = np.repeat(ranks, len(self.cutoffs), axis=1)
        return [*super()._coded(samples, sorted_values), samples.replace(values=rank_columns)]
