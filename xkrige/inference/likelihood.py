"""The restricted (REML) likelihood of a model, as a product of kriging predictions.

Each sample is kriged from other samples, with the drift filtered out. With eᵢ the error of that
prediction, vᵢ its kriging variance and wᵢ its weight, for a Gaussian field

    −2 ln L = Σᵢ wᵢ (eᵢ² / vᵢ + ln vᵢ) + a constant.

This is exact if each sample is kriged from all those before it, with a weight of 1. `vecchia` says
what is done for many samples. The first few, which cannot determine the drift, give no term.

The sum rewards a small error made smaller as much as a large one. The filter of an instrument, or
a few holes that were logged twice, could then decide the model. So for many samples a floor ε is
added to both eᵢ² and vᵢ. That is what noise of variance ε in every predicted value would do on
average, so the true model is still the best.
"""

import copy
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from xkrige.inference.nearby_classes import with_nearby_classes
from xkrige.inference.threads import started, thread_count
from xkrige.inference.vecchia import ConditioningSets, VecchiaFactors
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.status import OK, REGULARIZED
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.solver import Solver
from xkrige.system.weights import Keep

# A thread is worth waking for about so many entries of matrices.
_MIN_ENTRIES_PER_THREAD = 250_000
# A fit comes back to its best model so far, and to the likeliest of its starts.
_REMEMBERED_MODELS = 64


@dataclass(frozen=True, kw_only=True)
class Predictions:
    """The error, the variance, the weight and the solver's status of each prediction."""

    errors: np.ndarray
    variances: np.ndarray
    weights: np.ndarray
    floors: np.ndarray  # ε
    status: np.ndarray

    def take(self, rows: np.ndarray) -> "Predictions":
        """Those with these numbers."""
        return Predictions(
            errors=self.errors[rows],
            variances=self.variances[rows],
            weights=self.weights[rows],
            floors=self.floors[rows],
            status=self.status[rows],
        )

    @property
    def squared_zscores(self) -> np.ndarray:
        """(eᵢ² + ε) / (vᵢ + ε)."""
        return (self.errors**2 + self.floors) / self.floored_variances

    @property
    def floored_variances(self) -> np.ndarray:
        """vᵢ + ε."""
        return self.variances + self.floors


def deviance_of(predictions: Predictions | None) -> float:
    """−2 ln L, less its constant; infinite for an ill-conditioned model, which predicts nothing."""
    if predictions is None:
        return np.inf
    terms = predictions.squared_zscores + np.log(predictions.floored_variances)
    return float((predictions.weights * terms).sum())


class _Kriged(NamedTuple):
    """What a model makes of some terms, whatever their weights and floors."""

    errors: np.ndarray
    variances: np.ndarray
    status: np.ndarray


class _Memory:
    """The terms of the latest models. A user's structure may have no hash, so identity counts."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[int, ...], tuple[Model, _Kriged]] = OrderedDict()

    def recall(self, model: Model) -> _Kriged | None:
        key = tuple(map(id, model))
        if key not in self._kept:
            return None
        self._kept.move_to_end(key)
        return self._kept[key][1]

    def keep(self, model: Model, kriged: _Kriged) -> None:
        # The model is held too, so that no other structure can take its identity.
        self._kept[tuple(map(id, model))] = (model, kriged)
        if len(self._kept) > _REMEMBERED_MODELS:
            self._kept.popitem(last=False)


class RestrictedLikelihood:
    """The likelihood of any model for some samples.

    Parameters
    ----------
    factors, space, drift
    reference_model : Model
        A well-conditioned model. The predictions that succeed under it are the terms of the sum
        for every model, since whether the drift can be determined depends on the places alone.
    """

    def __init__(
        self, factors: VecchiaFactors, space: Space, drift: Drift, reference_model: Model
    ) -> None:
        factors, self._drift = with_nearby_classes(factors, drift)
        self._job = Job(space, Observation())
        self._factors = factors
        self._weights = np.concatenate([sets.weights for sets in self._factors.sets])
        self._floors = np.zeros(len(self._weights))
        self._values = kernel_array(self._factors.samples.values[:, :1])
        self._memory = _Memory()
        entries = sum(sets.neighbourhoods.width**2 * len(sets.weights) for sets in factors.sets)
        self._threads = min(thread_count(), entries // _MIN_ENTRIES_PER_THREAD + 1)
        is_worth_splitting = entries >= self._threads * _MIN_ENTRIES_PER_THREAD
        part_count = self._threads if is_worth_splitting else 1
        self._parts = [part for sets in factors.sets for part in sets.split(part_count)]
        reference = self._kriged(reference_model)
        is_solved = np.isin(reference.status, (OK, REGULARIZED))
        self._terms = np.flatnonzero(is_solved & (reference.variances > 0))
        self._reference_status = reference.status

    @property
    def term_weight(self) -> float:
        """The sum of the terms' weights: about how many independent predictions there are."""
        return float(self._weights[self._terms].sum())

    def with_floor(self, model: Model, fraction: float, quantile: float = 0.5) -> Self:
        """A copy whose ε, for each variable, is a fraction of a quantile of the variances."""
        variances = np.nan_to_num(self._kriged(model).variances)
        stops = np.cumsum([len(sets.weights) for sets in self._factors.sets])
        floors = []
        for sets, of_variable in zip(
            self._factors.sets, np.split(variances, stops[:-1]), strict=True
        ):
            usual = np.quantile(of_variable, quantile, weights=sets.weights, method="inverted_cdf")
            floors.append(np.full(len(of_variable), fraction * usual))
        floored = copy.copy(self)
        floored._floors = np.concatenate(floors)
        return floored

    @property
    def scales_with_sills(self) -> bool:
        """Whether a factor on every sill changes no estimate, and multiplies every variance."""
        return self._factors.samples.errors is None

    def scaled(self, model: Model, factor: float) -> Model:
        """The model with every sill multiplied. Its predictions may then cost nothing."""
        scaled = model.scaled(factor)
        kriged = self._memory.recall(model)
        if kriged is not None and self.scales_with_sills and factor > 0:
            self._memory.keep(scaled, kriged._replace(variances=kriged.variances * factor))
        return scaled

    def start_predicting(self, models: Sequence[Model]) -> Iterator[Predictions | None]:
        """Start on the `predictions` of each, in other threads if that pays."""
        # A thread takes a whole model, but those that would leave threads idle are shared out.
        whole_count = len(models) - len(models) % self._threads
        pending = [
            self._start_kriging(model, is_shared=number >= whole_count)
            for number, model in enumerate(models)
        ]
        return (self._usable(kriged()) for kriged in pending)

    def predictions(self, model: Model) -> Predictions | None:
        """The predictions that enter the sum, or None if the model is ill-conditioned."""
        return self._usable(self._kriged(model))

    def deviance(self, model: Model) -> float:
        """−2 ln L, less its constant; infinite if the model is ill-conditioned."""
        return deviance_of(self.predictions(model))

    def _usable(self, kriged: _Kriged) -> Predictions | None:
        if (kriged.status > self._reference_status).any():
            return None
        predictions = Predictions(
            errors=kriged.errors,
            variances=kriged.variances,
            weights=self._weights,
            floors=self._floors,
            status=kriged.status,
        ).take(self._terms)
        return predictions if (predictions.variances > 0).all() else None

    def _kriged(self, model: Model) -> _Kriged:
        return self._start_kriging(model, is_shared=True)()

    def _start_kriging(self, model: Model, *, is_shared: bool) -> Callable[[], _Kriged]:
        """Call the result to wait for it."""
        known = self._memory.recall(model)
        if known is not None:
            return lambda: known
        if is_shared:
            solver = self._solver(model)
            threads = self._threads if len(self._parts) > 1 else 1
            parts = [started(partial(_krige, solver, part), threads) for part in self._parts]
        else:
            parts = [started(partial(self._krige_all, model), self._threads)]

        def finish() -> _Kriged:
            kriged = _joined([part() for part in parts])
            self._memory.keep(model, kriged)
            return kriged

        return finish

    def _krige_all(self, model: Model) -> _Kriged:
        solver = self._solver(model)
        return _joined([_krige(solver, sets) for sets in self._factors.sets])

    def _solver(self, model: Model) -> Solver:
        return Solver(
            self._factors.samples,
            model,
            self._drift,
            self._job,
            variable_count=self._factors.variable_count,
            values=self._values,
        )


def _joined(parts: Sequence[_Kriged]) -> _Kriged:
    return parts[0] if len(parts) == 1 else _Kriged(*map(np.concatenate, zip(*parts, strict=True)))


def _krige(solver: Solver, sets: ConditioningSets) -> _Kriged:
    solution = solver.solve(
        sets.neighbourhoods, sets.cells, variable=sets.variable, keep=Keep.NOTHING
    )
    predicted = sets.predicted
    error_variance = 0.0 if predicted.errors is None else predicted.errors[:, 0]
    return _Kriged(
        errors=predicted.values[:, 0] - solution.estimate[0],
        variances=solution.variance + error_variance,
        status=solution.status,
    )
