"""Maximising the likelihood by Fisher scoring, within bounds and a trust region.

For prediction errors eᵢ with variances vᵢ, and parameters θ, let

    zᵢ = eᵢ / √vᵢ,    aᵢ = (∂eᵢ/∂θ) / √vᵢ,    bᵢ = ∂(ln vᵢ)/∂θ.

The gradient of −2 ln L, and its expected Hessian, which is twice the Fisher information, are

    g = Σᵢ (2 aᵢ zᵢ + bᵢ (1 − zᵢ²)),    H = Σᵢ (2 aᵢ aᵢᵀ + bᵢ bᵢᵀ).

The derivatives are forward differences. Each step s minimises gᵀs + sᵀHs / 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.inference.likelihood import Predictions, RestrictedLikelihood, deviance_of
from xkrige.inference.parameters import FreeParameters

_MAX_ITERATIONS = 40
_MAX_TRIALS_PER_ITERATION = 6
# The trust region is a box: no parameter moves by more than its radius in one step.
_MAX_RADIUS = 2.0
_DIFFERENCE_STEP = 1e-4


class Optimum(NamedTuple):
    """The best parameters that were found, and −2 ln L there."""

    vector: np.ndarray
    deviance: float


class _Derivatives(NamedTuple):
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _Trial:
    """Where a step leads, and by how much it lowers −2 ln L."""

    vector: np.ndarray
    predictions: Predictions | None
    decrease: float
    expected_decrease: float
    radius: float  # of the trust region in which the step was taken


def maximise_likelihood(
    likelihood: RestrictedLikelihood, parameters: FreeParameters, tolerance: float
) -> Optimum:
    """Step from the parameters' start, until a step lowers −2 ln L by less than `tolerance`."""
    vector = parameters.start
    predictions = likelihood.predictions(parameters.model(vector))
    radius = _MAX_RADIUS
    for _ in range(_MAX_ITERATIONS):
        if predictions is None or len(vector) == 0:
            break
        trial = _try_steps(likelihood, parameters, vector, predictions, radius, tolerance)
        if not trial.decrease > 0:
            break
        vector = trial.vector
        predictions = trial.predictions
        if max(trial.decrease, trial.expected_decrease / 4) < tolerance:
            break
        if trial.decrease > trial.expected_decrease / 2:
            radius = min(2 * trial.radius, _MAX_RADIUS)
        else:
            radius = trial.radius / 2
    return Optimum(vector=vector, deviance=deviance_of(predictions))


def _try_steps(
    likelihood: RestrictedLikelihood,
    parameters: FreeParameters,
    vector: np.ndarray,
    predictions: Predictions,
    radius: float,
    tolerance: float,
) -> _Trial:
    """Shrink the trust region until a step lowers −2 ln L, or is too short to matter."""
    derivatives = _derivatives(likelihood, parameters, vector, predictions)
    for _ in range(_MAX_TRIALS_PER_ITERATION):
        moved = _step(parameters, vector, derivatives, radius)
        moved_predictions = likelihood.predictions(parameters.model(moved))
        trial = _Trial(
            vector=moved,
            predictions=moved_predictions,
            decrease=deviance_of(predictions) - deviance_of(moved_predictions),
            expected_decrease=float(derivatives.gradient @ (vector - moved) / 2),
            radius=radius,
        )
        if trial.decrease > 0 or trial.expected_decrease < tolerance / 10:
            break
        radius = np.abs(moved - vector).max() / 3
    return trial


def _derivatives(
    likelihood: RestrictedLikelihood,
    parameters: FreeParameters,
    vector: np.ndarray,
    predictions: Predictions,
) -> _Derivatives:
    """g and H. A parameter gets no slope if changing it makes the model ill-conditioned."""
    deviations = np.sqrt(predictions.variances)
    error_slopes = np.zeros((len(vector), len(deviations)))
    variance_slopes = np.zeros((len(vector), len(deviations)))
    for index, direction in enumerate(np.eye(len(vector))):
        moved = likelihood.predictions(parameters.model(vector + _DIFFERENCE_STEP * direction))
        if moved is None:
            continue
        error_slopes[index] = (moved.errors - predictions.errors) / deviations / _DIFFERENCE_STEP
        variance_slopes[index] = np.log(moved.variances / predictions.variances) / _DIFFERENCE_STEP
    zscores = predictions.errors / deviations
    gradient = (2 * error_slopes * zscores + variance_slopes * (1 - zscores**2)).sum(axis=1)
    hessian = 2 * np.einsum("it,jt->ij", error_slopes, error_slopes)
    hessian += np.einsum("it,jt->ij", variance_slopes, variance_slopes)
    return _Derivatives(gradient=gradient, hessian=hessian)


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
