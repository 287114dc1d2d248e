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
from dataclasses import dataclass
from typing import Self

import numpy as np

from xkrige.inference.nearby_classes import with_nearby_classes
from xkrige.inference.vecchia import VecchiaFactors
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.status import OK, REGULARIZED
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.solver import Solver
from xkrige.system.weights import Keep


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


class RestrictedLikelihood:
    """The likelihood of any model for some samples. It does not change once it is made.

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
        reference = self._predict_all(reference_model)
        is_solved = np.isin(reference.status, (OK, REGULARIZED))
        self._terms = np.flatnonzero(is_solved & (reference.variances > 0))
        self._reference_status = reference.status

    @property
    def term_weight(self) -> float:
        """The sum of the terms' weights: about how many independent predictions there are."""
        return float(self._weights[self._terms].sum())

    def with_floor(self, model: Model, fraction: float, quantile: float = 0.5) -> Self:
        """A copy whose ε, for each variable, is a fraction of a quantile of the variances."""
        variances = np.nan_to_num(self._predict_all(model).variances)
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

    def predictions(self, model: Model) -> Predictions | None:
        """The predictions that enter the sum, or None if the model is ill-conditioned."""
        everything = self._predict_all(model)
        if (everything.status > self._reference_status).any():
            return None
        predictions = everything.take(self._terms)
        return predictions if (predictions.variances > 0).all() else None

    def deviance(self, model: Model) -> float:
        """−2 ln L, less its constant; infinite if the model is ill-conditioned."""
        return deviance_of(self.predictions(model))

    def _predict_all(self, model: Model) -> Predictions:
        solver = Solver(
            self._factors.samples,
            model,
            self._drift,
            self._job,
            variable_count=self._factors.variable_count,
            values=self._values,
        )
        errors = []
        variances = []
        status = []
        for sets in self._factors.sets:
            solution = solver.solve(
                sets.neighbourhoods, sets.cells, variable=sets.variable, keep=Keep.NOTHING
            )
            predicted = sets.predicted
            error_variance = 0.0 if predicted.errors is None else predicted.errors[:, 0]
            errors.append(predicted.values[:, 0] - solution.estimate[0])
            variances.append(solution.variance + error_variance)
            status.append(solution.status)
        return Predictions(
            errors=np.concatenate(errors),
            variances=np.concatenate(variances),
            weights=self._weights,
            floors=self._floors,
            status=np.concatenate(status),
        )
