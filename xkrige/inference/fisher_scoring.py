"""Maximising the likelihood times the prior by Fisher scoring, within bounds and a trust region.

For prediction errors eᵢ with variances vᵢ and weights wᵢ, residuals rⱼ of the prior, and
parameters θ, let

    zᵢ = eᵢ / √vᵢ,    aᵢ = (∂eᵢ/∂θ) / √vᵢ,    bᵢ = ∂(ln vᵢ)/∂θ,    cⱼ = ∂rⱼ/∂θ.

The cost is −2 ln L + Σⱼ rⱼ². Its gradient and its expected Hessian are

    g = Σᵢ wᵢ (2 aᵢ zᵢ + bᵢ (1 − zᵢ²)) + 2 Σⱼ cⱼ rⱼ,    H = Σᵢ wᵢ (2 aᵢ aᵢᵀ + bᵢ bᵢᵀ) + 2 Σⱼ cⱼ cⱼᵀ.

With the likelihood's floor ε, vᵢ stands for vᵢ + ε, and zᵢ² for (eᵢ² + ε) / (vᵢ + ε).
The derivatives are forward differences. Each step s minimises gᵀs + sᵀHs / 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.inference.likelihood import Predictions, deviance_of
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

    @property
    def cost(self) -> float:
        """−2 ln of the likelihood times the prior, less a constant."""
        return deviance_of(self.predictions) + float((self.prior_residuals**2).sum())


Evaluator: TypeAlias = Callable[[Model], Evaluation]


class Position(NamedTuple):
    """Some parameters, and their evaluation."""

    vector: np.ndarray
    evaluation: Evaluation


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
    evaluate: Evaluator, parameters: FreeParameters, tolerance: float, cost_to_beat: float = np.inf
) -> Position:
    """Step from the parameters' start, until a step lowers the cost by less than `tolerance`.

    The search is given up once its steps are far too small to reach `cost_to_beat`.
    """
    position = Position(parameters.start, evaluate(parameters.model(parameters.start)))
    radius = _MAX_RADIUS
    for _ in range(_MAX_ITERATIONS):
        if position.evaluation.predictions is None or len(position.vector) == 0:
            break
        trial = _try_steps(evaluate, parameters, position, radius, tolerance)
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
    evaluate: Evaluator,
    parameters: FreeParameters,
    position: Position,
    radius: float,
    tolerance: float,
) -> _Trial:
    """Shrink the trust region until a step lowers the cost, or is too short to matter."""
    derivatives = _derivatives(evaluate, parameters, position)
    for _ in range(_MAX_TRIALS_PER_ITERATION):
        moved = _step(parameters, position.vector, derivatives, radius)
        evaluation = evaluate(parameters.model(moved))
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


def _derivatives(
    evaluate: Evaluator, parameters: FreeParameters, position: Position
) -> _Derivatives:
    """g and H. A parameter gets no slope if changing it makes the model ill-conditioned."""
    count = len(position.vector)
    predictions = required(position.evaluation.predictions)
    residuals = position.evaluation.prior_residuals
    deviations = np.sqrt(predictions.floored_variances)
    error_slopes = np.zeros((count, len(deviations)))
    variance_slopes = np.zeros((count, len(deviations)))
    prior_slopes = np.zeros((count, len(residuals)))
    for index, step in enumerate(_DIFFERENCE_STEP * np.eye(count)):
        moved = evaluate(parameters.model(position.vector + step))
        if moved.predictions is None:
            continue
        error_slopes[index] = (moved.predictions.errors - predictions.errors) / deviations
        variance_slopes[index] = np.log(
            moved.predictions.floored_variances / predictions.floored_variances
        )
        prior_slopes[index] = moved.prior_residuals - residuals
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


def _step(
    parameters: FreeParameters, vector: np.ndarray, derivatives: _Derivatives, radius: float
) -> np.ndarray:
    """The minimum of the quadratic model, within the bounds and the trust region."""
    from scipy.optimize import lsq_linear

    # The ridge is for parameters that have no effect, such as the range of a vanishing sill.
    ridge = np.diag(np.diag(derivatives.hessian) * 1e-9 + 1e-10)
    factor = np.linalg.cholesky(derivatives.hessian + ridge)
    # With H = LLᵀ, the quadratic model is ‖Lᵀs + L⁻¹g‖² / 2 and a constant.
    target = -np.linalg.solve(factor, derivatives.gradient)
    lowest = np.maximum(parameters.lower - vector, -radius)
    highest = np.minimum(parameters.upper - vector, radius)
    step = lsq_linear(factor.T, target, (lowest, highest), method="bvls").x
    return np.clip(vector + step, parameters.lower, parameters.upper)
