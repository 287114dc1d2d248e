"""Maximising the likelihood times the prior by Fisher scoring, within bounds and a trust region.

For prediction errors eᵢ with variances vᵢ and weights wᵢ, residuals rⱼ of the prior, and
parameters θ, let

    zᵢ = eᵢ / √vᵢ,    aᵢ = (∂eᵢ/∂θ) / √vᵢ,    bᵢ = ∂(ln vᵢ)/∂θ,    cⱼ = ∂rⱼ/∂θ.

The cost is −2 ln L + Σⱼ rⱼ². Its gradient and its expected Hessian are

    g = Σᵢ wᵢ (2 aᵢ zᵢ + bᵢ (1 − zᵢ²)) + 2 Σⱼ cⱼ rⱼ,    H = Σᵢ wᵢ (2 aᵢ aᵢᵀ + bᵢ bᵢᵀ) + 2 Σⱼ cⱼ cⱼᵀ.

With the likelihood's floor ε, vᵢ stands for vᵢ + ε, and zᵢ² for (eᵢ² + ε) / (vᵢ + ε).
Each step s minimises gᵀs + sᵀHs / 2.

The derivatives are forward differences, but for one. A factor on all the sills changes no error,
and multiplies every variance. So the derivatives by the largest sill follow from the others'.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xkrige.inference.bounded_steps import bounded_minimum
from xkrige.inference.likelihood import Predictions, RestrictedLikelihood, deviance_of
from xkrige.inference.parameters import FreeParameters
from xkrige.models.checks import required
from xkrige.models.model import Model

_MAX_ITERATIONS = 40
_MAX_TRIALS_PER_ITERATION = 6
# The trust region is a box: no parameter moves by more than its radius in one step.
_MAX_RADIUS = 2.0
_DIFFERENCE_STEP = 1e-4
_STEPS_TO_CATCH_UP = 3


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What the likelihood and the prior make of one model."""

    predictions: Predictions | None  # None if the model is ill-conditioned
    prior_residuals: np.ndarray

    @cached_property
    def cost(self) -> float:
        """−2 ln of the likelihood times the prior, less a constant."""
        return deviance_of(self.predictions) + float((self.prior_residuals**2).sum())


@dataclass(frozen=True)
class Objective:
    """The likelihood and the prior of the models of one template."""

    likelihood: RestrictedLikelihood
    prior_residuals: Callable[[Model], np.ndarray]

    def evaluate_each(self, models: Sequence[Model]) -> list[Evaluation]:
        """The priors are worked out while the samples are being kriged."""
        pending = self.likelihood.start_predicting(models)
        priors = [self.prior_residuals(model) for model in models]
        return [
            Evaluation(predictions=predictions, prior_residuals=residuals)
            for predictions, residuals in zip(pending, priors, strict=True)
        ]

    def evaluate(self, model: Model) -> Evaluation:
        """What they make of one model."""
        return self.evaluate_each([model])[0]


class Position(NamedTuple):
    """Some parameters, and their evaluation."""

    vector: np.ndarray
    evaluation: Evaluation


class _Differences(NamedTuple):
    """What a small step changes, with a row for each parameter."""

    errors: np.ndarray
    log_variances: np.ndarray
    priors: np.ndarray


class _Derivatives(NamedTuple):
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _Trial:
    """Where a step leads, and by how much it lowers the cost."""

    position: Position
    decrease: float
    expected_decrease: float
    radius: float  # of the trust region in which the step was taken


def minimise_cost(
    objective: Objective, parameters: FreeParameters, tolerance: float, cost_to_beat: float = np.inf
) -> Position:
    """Step from the parameters' start, until a step lowers the cost by less than `tolerance`.

    The search is given up once its steps are far too small to reach `cost_to_beat`.
    """
    position = Position(parameters.start, objective.evaluate(parameters.model(parameters.start)))
    radius = _MAX_RADIUS
    for _ in range(_MAX_ITERATIONS):
        if position.evaluation.predictions is None or len(position.vector) == 0:
            break
        derivatives = _derivatives(
            _differences(objective, parameters, position), position.evaluation
        )
        trial = _try_steps(objective, parameters, position, derivatives, radius, tolerance)
        if not trial.decrease > 0:
            break
        position = trial.position
        progress = max(trial.decrease, trial.expected_decrease / 4)
        shortfall = position.evaluation.cost - cost_to_beat
        if progress < max(tolerance, shortfall / _STEPS_TO_CATCH_UP):
            break
        if trial.decrease > trial.expected_decrease / 2:
            radius = min(2 * trial.radius, _MAX_RADIUS)
        else:
            radius = trial.radius / 2
    return position


def _try_steps(
    objective: Objective,
    parameters: FreeParameters,
    position: Position,
    derivatives: _Derivatives,
    radius: float,
    tolerance: float,
) -> _Trial:
    """Shrink the trust region until a step lowers the cost, or is too short to matter."""
    for _ in range(_MAX_TRIALS_PER_ITERATION):
        moved = _step(parameters, position.vector, derivatives, radius)
        evaluation = objective.evaluate(parameters.model(moved))
        trial = _Trial(
            position=Position(moved, evaluation),
            decrease=position.evaluation.cost - evaluation.cost,
            expected_decrease=float(derivatives.gradient @ (position.vector - moved) / 2),
            radius=radius,
        )
        if trial.decrease > 0 or trial.expected_decrease < tolerance / 10:
            break
        radius = np.abs(moved - position.vector).max() / 3
    return trial


def _derivatives(differences: _Differences, evaluation: Evaluation) -> _Derivatives:
    """g and H."""
    predictions = required(evaluation.predictions)
    residuals = evaluation.prior_residuals
    deviations = np.sqrt(predictions.floored_variances)
    error_slopes = differences.errors / deviations
    variance_slopes = differences.log_variances
    prior_slopes = differences.priors
    weights = predictions.weights
    zscores = predictions.errors / deviations
    gradient = (
        weights * (2 * error_slopes * zscores + variance_slopes * (1 - predictions.squared_zscores))
    ).sum(1)
    gradient += 2 * (prior_slopes * residuals).sum(axis=1)
    hessian = 2 * np.einsum("it,jt->ij", weights * error_slopes, error_slopes)
    hessian += np.einsum("it,jt->ij", weights * variance_slopes, variance_slopes)
    hessian += 2 * np.einsum("it,jt->ij", prior_slopes, prior_slopes)
    return _Derivatives(gradient=gradient / _DIFFERENCE_STEP, hessian=hessian / _DIFFERENCE_STEP**2)


def _differences(
    objective: Objective, parameters: FreeParameters, position: Position
) -> _Differences:
    """A parameter gets none if changing it makes the model ill-conditioned."""
    count = len(position.vector)
    here = required(position.evaluation.predictions)
    residuals = position.evaluation.prior_residuals
    errors = np.zeros((count, len(here.errors)))
    variances = np.zeros_like(errors)
    priors = np.zeros((count, len(residuals)))
    vectors = position.vector + _DIFFERENCE_STEP * np.eye(count)
    sills = parameters.sill_positions if objective.likelihood.scales_with_sills else []
    largest = max(sills, key=lambda index: position.vector[index], default=None)
    kriged = [index for index in range(count) if index != largest]
    evaluations = objective.evaluate_each([parameters.model(vectors[index]) for index in kriged])
    for index, moved in zip(kriged, evaluations, strict=True):
        if moved.predictions is not None:
            errors[index] = moved.predictions.errors - here.errors
            variances[index] = np.log(moved.predictions.floored_variances / here.floored_variances)
            priors[index] = moved.prior_residuals - residuals
    if largest is not None:
        of_all_sills = _DIFFERENCE_STEP * here.variances / here.floored_variances
        errors[largest] = -errors[sills].sum(axis=0)
        variances[largest] = of_all_sills - variances[sills].sum(axis=0)
        priors[largest] = objective.prior_residuals(parameters.model(vectors[largest])) - residuals
    return _Differences(errors, variances, priors)


def _step(
    parameters: FreeParameters, vector: np.ndarray, derivatives: _Derivatives, radius: float
) -> np.ndarray:
    """The minimum of the quadratic model, within the bounds and the trust region."""
    # The ridge is for parameters that have no effect, such as the range of a vanishing sill.
    ridge = np.diag(np.diag(derivatives.hessian) * 1e-9 + 1e-10)
    lowest = np.maximum(parameters.lower - vector, -radius)
    highest = np.minimum(parameters.upper - vector, radius)
    step = bounded_minimum(derivatives.gradient, derivatives.hessian + ridge, lowest, highest)
    return np.clip(vector + step, parameters.lower, parameters.upper)
