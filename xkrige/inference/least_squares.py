"""Weighted least squares on an experimental variogram."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.parameters import Parameters, Scales, anisotropic, first_guess, warn_of_fit
from xkrige.models.model import Continuous, Model
from xkrige.models.model_checks import group_error_sill
from xkrige.models.space import Space
from xkrige.models.structures import GroupError
from xkrige.models.unbounded_structures import Generalized


@dataclass(frozen=True)
class Experiment:
    """The classes of a variogram that hold pairs."""

    offsets: np.ndarray  # (classes, directions, 3): the lags that a class stands for
    semivariance: np.ndarray
    pairs: np.ndarray
    space: Space
    pairing: np.ndarray  # "all", "within" or "between" groups
    error_variance: float
    residual: Any  # a `ResidualPairs`, if a drift was removed

    def predicted(self, model: Model) -> np.ndarray:
        """Most pairs of a survey lie on different lines, so "all" counts as "between"."""
        shared = group_error_sill(model) * (self.pairing != "within")
        if self.residual is not None:
            return self.residual.predicted(model) + shared + self.error_variance
        own = model.covariance_at(np.zeros(3)) - model.covariance_at(self.offsets).mean(axis=1)
        return own + shared + self.error_variance

    def shows_anisotropy(self) -> bool:
        """Whether the directions are enough to determine an ellipse or an ellipsoid."""
        size = self.space.dimensions
        if self.offsets.shape[1] > 1:
            return False
        units = self.offsets[:, 0, :size] / np.linalg.norm(self.offsets, axis=2)
        products = (units[:, :, None] * units[:, None]).reshape(len(units), -1)
        return np.linalg.matrix_rank(products, tol=1e-6) == size * (size + 1) // 2


def fit_least_squares(experiment: Experiment, template: Model) -> Model:
    """Minimise Σ pairs / distance² × (γ̂ − γ)², from several starts."""
    from scipy.optimize import least_squares

    if any(isinstance(s, Generalized) and s.unset_parameters() for s in template):
        raise InputError(
            "A Generalized model has no variogram to fit. Use Intrinsic to identify it."
        )
    if (
        any(isinstance(s, GroupError) and s.unset_parameters() for s in template)
        and len(set(experiment.pairing)) < 2
    ):
        raise InputError(
            "To fit a GroupError, make the variogram with pairs=['within', 'between']."
        )
    if experiment.semivariance.mean() < 0:
        raise InputError(
            "This cross-variogram is negative, as no single model is. Let Cokriging fit it."
        )
    distances = np.linalg.norm(experiment.offsets[:, 0], axis=1)
    level = float(np.abs(experiment.semivariance).max())
    scales = Scales(distances.max(), distances.min(), np.sqrt([level]), experiment.space.dimensions)
    if level == 0:
        return first_guess(template, scales, scales.length)
    weights = np.sqrt(experiment.pairs) / distances
    weights /= level * np.linalg.norm(weights)
    results, may_turn = [], experiment.shows_anisotropy()
    for reach in np.geomspace(2 * scales.spacing, 2 * scales.length, 5):
        guess = first_guess(template, scales, reach)
        guess = anisotropic(template, guess, scales.dimensions) if may_turn else guess
        parameters = Parameters(template, guess, scales)
        if len(parameters.start) > len(weights):
            raise InputError(
                f"{template!r} has {len(parameters.start)} parameters to fit, but the variogram "
                f"has {len(weights)} classes with pairs. Give some of them, or use a shorter lag."
            )

        def misfit(vector: np.ndarray, parameters: Parameters = parameters) -> np.ndarray:
            return (
                experiment.predicted(parameters.model(vector)) - experiment.semivariance
            ) * weights

        bounds = tuple(parameters.bounds)
        fit = least_squares(misfit, parameters.start, bounds=bounds, gtol=1e-13, max_nfev=100)
        results.append((fit.cost, parameters.model(fit.x), parameters.at_bounds(fit.x)))
    _, model, at_bounds = min(results, key=lambda result: result[0])
    rise = np.ptp(experiment.predicted(model))
    if any(isinstance(s, Continuous) for s in template):
        warn_of_fit(model, at_bounds, is_flat=rise < 1e-3 * level)
    return model
