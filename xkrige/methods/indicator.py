"""Indicator and probability kriging.

The kriged indicator of Z ≤ cutoff estimates the probability of that event. The probabilities of
all the cutoffs, once put in order, are the cell's distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self, TypeAlias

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
from xkrige.methods.gaussian_transform import block_variance
from xkrige.methods.kriging_method import KrigingMethod
from xkrige.methods.value_classes import class_bounds, class_moments, proportions_up_to
from xkrige.models.checks import as_tuple, checked_flag, is_sequence, listed, optional_integer
from xkrige.models.model import Model
from xkrige.models.quantities import Average, Quantity
from xkrige.models.seamless import SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.covariance_terms import point_variance
from xkrige.system.drift import CONSTANT_MEAN, KNOWN_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.outputs import VARIANCE, Dimension, Output
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView

# The types of the fields that hold one model or one for each level, and the categories.
_Models: TypeAlias = Converted[Model | Sequence[Model] | None, Model | tuple[Model, ...] | None]
_Categories: TypeAlias = Converted[Sequence[str | float] | np.ndarray, tuple[str | float, ...]]

_DEFAULT_CLASSES = 10
_DECILES = np.arange(1, 10) / 10


class _Classes(NamedTuple):
    """How the kriged indicators of one slice become its outputs."""

    known_means: np.ndarray  # of each indicator; 0 where the mean is not known
    bound_rows: np.ndarray  # the indicators of the classes' bounds
    cutoff_rows: np.ndarray  # those of the cutoffs
    moments: np.ndarray  # (2, classes): the mean and the variance of each


class _IndicatorMethod(KrigingMethod):
    """Kriging of an indicator for each level. Its summary is the sorted values of the slice."""

    _is_rough: ClassVar[bool] = True
    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Average,)
    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool
    shared: bool
    classes: int | None

    def __post_init__(self) -> None:
        self._set(correct=checked_flag("correct", self.correct))
        self._set(shared=checked_flag("shared", self.shared))
        self._set(classes=optional_integer("classes", self.classes, 2, 1000))
        cutoffs = checked_levels("cutoffs", self.cutoffs)
        self._set(cutoffs=tuple(sorted(cutoffs)))
        if is_sequence(self.model):
            self._set(model=self._in_order_of(cutoffs, as_tuple(self.model)), shared=False)
        super().__post_init__()
        if isinstance(self.model, Model) and self.model.is_complete:
            self._set(shared=True)

    def _implied_fields(self) -> tuple[str, ...]:
        return ("classes",) if self.classes is None else ()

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

    @property
    def _thresholds(self) -> np.ndarray:
        """The levels as they stand among the samples' values."""
        return np.array(self.cutoffs)

    def _indicators(self, values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """From a column of values to a column of 0 and 1 for each threshold."""
        return (values <= thresholds).astype(float)

    def _coded(
        self, samples: Samples, sorted_values: np.ndarray, thresholds: np.ndarray
    ) -> list[Samples]:
        """The variables that are kriged, each with a column for each threshold."""
        return [samples.replace(values=self._indicators(samples.values, thresholds))]

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        sorted_values = np.sort(samples.values[:, 0])
        return self._coded(samples, sorted_values, self._modelled_thresholds(sorted_values))

    def _modelled_thresholds(self, sorted_values: np.ndarray) -> np.ndarray:
        """With `classes`, each model describes the same part of every slice's own histogram."""
        if self.classes is None:
            return self._thresholds
        bounds = class_bounds(sorted_values, self.classes)
        if self.shared:
            return bounds[[np.argmin(abs(proportions_up_to(sorted_values, bounds) - 0.5))]]
        count = len(self.cutoffs)
        return bounds[(2 * np.arange(count) + 1) * len(bounds) // (2 * count)]

    def _with_common_outputs(self, data: FitData) -> Self:
        if self._levels:
            return self
        deciles = np.unique(np.quantile(data.values() if data.replicates else 0, _DECILES))
        # Common deciles may leave a whole slice in one class, and ties leave few classes for any.
        has_few_classes = len(data.replicates) > 1 or len(deciles) < len(_DECILES)
        classes = _DEFAULT_CLASSES if has_few_classes else None
        return self.replace(cutoffs=deciles, classes=self.classes or classes)

    def filled_in(self, data: FitData) -> Self:
        if not self._levels:
            return self._with_common_outputs(data).filled_in(data)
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
        if self.classes is not None:
            return self._fitted_model(stated, data)
        values = data.values()
        counts = self._indicators(values[:, None], self._thresholds).sum(axis=0)
        proportions = counts / max(len(values), 1)
        return self._fitted_model(stated, data, int(np.argmin(abs(proportions - 0.5))))

    def summarise(self, view: SampleView, job: Job) -> np.ndarray:
        return np.sort(view.evenly_spread(HISTOGRAM_SAMPLES).values[:, 0])

    def _revision(self, job: Job, summary: object) -> int:
        """At first a block had the variance of its points."""
        return int(self._has_block_variance(job))

    def _has_block_variance(self, job: Job) -> bool:
        return job.quantity.is_average and job.wants_variance and bool(self.cutoffs)

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        assert isinstance(summary, np.ndarray)
        # A domain too small to be in the histogram's subset is described by what is at hand.
        sorted_values = summary if len(summary) else np.sort(samples.values[:, 0])
        bounds = np.array(self.cutoffs)
        thresholds = self._thresholds
        if self.classes is not None:
            bounds = class_bounds(sorted_values, self.classes)
            thresholds = np.union1d(bounds, self.cutoffs)
        variables = self._coded(samples, sorted_values, thresholds)
        known_means = np.zeros(len(thresholds))
        if not self._drift.has_constant:
            known_means = self._indicators(sorted_values[:, None], thresholds).mean(axis=0)
            variables = [variables[0].replace(values=variables[0].values - known_means)]
        classes = _Classes(
            known_means=known_means,
            bound_rows=np.searchsorted(thresholds, bounds),
            cutoff_rows=np.searchsorted(thresholds, self.cutoffs),
            moments=class_moments(sorted_values, bounds),
        )
        systems = self._systems(thresholds, bounds)
        # A point's variance comes from the distribution, and not from the indicators' kriging.
        job = replace(job, wants_variance=self._has_block_variance(job))
        kriging = Kriging(self._finder(variables, job), systems, job)
        if job.wants_variance:
            return PostProcessed(kriging, partial(self._of_blocks, classes, systems, job))
        return PostProcessed(kriging, partial(self._distribution, classes))

    def _systems(self, thresholds: np.ndarray, bounds: np.ndarray) -> list[System]:
        """One for each run of thresholds that have the same model."""
        models = self._models
        if self.shared:
            return [System(models[0], self._drift)]
        model_numbers = np.arange(len(models))
        if self.classes is not None:
            nearest_bounds = np.minimum(np.searchsorted(bounds, thresholds), len(bounds) - 1)
            model_numbers = (2 * nearest_bounds + 1) * len(models) // (2 * len(bounds))
        systems = []
        for number in np.unique(model_numbers):
            columns = np.flatnonzero(model_numbers == number)
            systems.append(System(models[number], self._drift, slice(columns[0], columns[-1] + 1)))
        return systems

    def _distribution(self, classes: _Classes, fields: Fields, cells: Cells) -> Fields:
        kriged = fields["estimate"]
        if classes.known_means.any():
            kriged = kriged + classes.known_means[:, None]
        if self.classes is None:
            at_cutoffs = kriged
            ordered_at_cutoffs = with_order_relations(kriged)
            ordered_at_bounds = ordered_at_cutoffs
        else:
            at_cutoffs = kriged[classes.cutoff_rows]
            ordered_at_cutoffs = with_order_relations(at_cutoffs)
            ordered_at_bounds = with_order_relations(kriged[classes.bound_rows])
        moments = mixture_moments(ordered_at_bounds, classes.moments[0], classes.moments[1])
        return fields | {
            "estimate": moments[:1],
            "variance": moments[1:],
            "probability": (ordered_at_cutoffs if self.correct else at_cutoffs)[:, None],
        }

    def _of_blocks(
        self, classes: _Classes, systems: list[System], job: Job, fields: Fields, cells: Cells
    ) -> Fields:
        """The distribution is that of a point anywhere in the block.

        Its variance is the block's error variance plus the dispersion variance of the block's
        points. The indicators' kriging says which part of it is the first.
        """
        of_blocks = np.zeros(len(cells))
        of_points = np.zeros(len(cells))
        for system, variance in zip(systems, fields["variance"], strict=True):
            dispersion = point_variance(system.model, 0) - block_variance(system.model, job, cells)
            of_blocks += variance
            of_points += variance + np.maximum(dispersion, 0)
        fraction = np.divide(of_blocks, of_points, out=np.ones(len(cells)), where=of_points > 0)
        distribution = self._distribution(classes, fields, cells)
        return distribution | {"variance": distribution["variance"] * fraction}

    def outputs(self, job: Job) -> list[Output]:
        # For a block, it is the proportion of the block's points.
        probability = replace(probability_output(self.cutoffs), is_average=True)
        return [*super().outputs(job), probability]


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
    probable one (its position, if they are text), and there is no variance. With `Block`, the
    probabilities are proportions of the block, and `variance` is the error variance of its average.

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
    classes : int, optional
        Take `estimate` and `variance` from this many classes of each slice's and domain's own
        values, so that a dry month has as many as a wet one. Several models then serve those
        from the lowest to the highest. Left out, the classes are those of the cutoffs; but if
        these are left out too, there are 10 for a stack, for domains and for many ties.

    See Also
    --------
    Probability : Uses the ranks too.
    Multigaussian : One model for all cutoffs, with sharper probabilities.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "soil": ["clay", "sand"]})
    >>> places = pd.DataFrame({"x": [2.5], "y": [0]})
    >>> method = xk.Indicator(xk.Power(slope=1, exponent=1), categories=["clay", "sand"])
    >>> result = xk.krige(table, "soil", places, method)
    >>> result.category_probability.sel(category="clay").values.round(3)
    array([0.75])
    """

    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool = True
    search: SearchLike | None = None
    categories: _Categories = default(())
    shared: bool = True
    simple: bool = False
    classes: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        categories = as_tuple(self.categories)
        texts = {category for category in categories if isinstance(category, str)}
        if len(texts) < len(categories):  # Unless they are different texts, they are numbers.
            checked_levels("categories", categories)
        if categories and as_tuple(self.cutoffs):
            raise InputError("Give Indicator either cutoffs or categories, not both.")
        if categories and self.classes is not None:
            raise InputError("classes divide a measured variable. Leave them out for categories.")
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
    def _thresholds(self) -> np.ndarray:
        return np.array(category_codes(self.categories) or self.cutoffs)

    def _indicators(self, values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        if self.categories:
            return (values == thresholds).astype(float)
        return super()._indicators(values, thresholds)

    def _check_values(self, view: SampleView) -> None:
        if not self.categories:
            return
        for run in view.runs():
            unlisted = np.setdiff1d(run.values[~np.isnan(run.values)], self._thresholds)
            if len(unlisted):
                raise InputError(
                    f"The samples hold {listed(unlisted.tolist(), 5)}, which categories= lacks. "
                    "List every category, or drop those samples."
                )

    def _distribution(self, classes: _Classes, fields: Fields, cells: Cells) -> Fields:
        if not self.categories:
            return super()._distribution(classes, fields, cells)
        kriged = fields["estimate"] + classes.known_means[:, None]
        probability = kriged
        if self.correct:
            clipped = np.clip(kriged, 1e-300, 1)
            # A running sum adds in one order, however many cells there are.
            probability = clipped / np.cumsum(clipped, axis=0)[-1]
        likeliest = np.where(np.isnan(kriged[0]), np.nan, self._thresholds[kriged.argmax(axis=0)])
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
    cutoffs, correct, search, classes
        As for `Indicator`.
    shared : bool, default False
        Fit one model for all cutoffs. That is quicker, but ranks tell less of the tails than of
        the median, so it biases the estimate of skewed data.

    See Also
    --------
    Indicator : The same without the ranks.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10, 20, 30, 40], "y": 0, "zinc": [110, 160, 240, 520, 1400]})
    >>> places = pd.DataFrame({"x": [5, 25, 35], "y": 0})
    >>> model = xk.Exponential(sill=[[0.24, 0.1], [0.1, 0.08]], range=60)
    >>> result = xk.krige(table, "zinc", places, xk.Probability(model, cutoffs=[500]))
    >>> (1 - result.probability.sel(cutoff=500)).values.round(2)
    array([0.01, 0.5 , 0.98])
    """

    model: _Models = default(None)
    cutoffs: Levels = default(())
    correct: bool = True
    search: SearchLike | None = None
    shared: bool = False
    classes: int | None = field(default=None, kw_only=True)

    @property
    def _variable_count(self) -> int:
        return 2

    def _coded(
        self, samples: Samples, sorted_values: np.ndarray, thresholds: np.ndarray
    ) -> list[Samples]:
        # Tied values get the middle of their ranks.
        below = np.searchsorted(sorted_values, samples.values, side="left")
        up_to = np.searchsorted(sorted_values, samples.values, side="right")
        ranks = (below + up_to) / (2 * len(sorted_values))
        rank_columns = np.repeat(ranks, len(thresholds), axis=1)
        if self.classes is not None:
            # The ranks within a slice say nothing of a cutoff that lies beyond all its values.
            is_beyond = (thresholds < sorted_values[0]) | (thresholds >= sorted_values[-1])
            rank_columns[:, is_beyond] = 0.0
        indicators = super()._coded(samples, sorted_values, thresholds)
        return [*indicators, samples.replace(values=rank_columns)]
