"""The restricted (REML) likelihood of a model, as a product of kriging predictions.

Each sample is kriged from samples that come before it, with the drift filtered out. With eᵢ the
error of that prediction and vᵢ its kriging variance, for a Gaussian field

    −2 ln L = Σᵢ (eᵢ² / vᵢ + ln vᵢ) + a constant.

This is exact if all the earlier samples are used, and is the Vecchia approximation if only the
nearest are. The first few samples, which are too few to determine the drift, give no term.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.inference.scales import Replicates
from xkrige.inference.vecchia import vecchia_factors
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
    """The error, the variance and the solver's status of each prediction."""

    errors: np.ndarray
    variances: np.ndarray
    status: np.ndarray

    def take(self, rows: np.ndarray) -> "Predictions":
        """Those with these numbers."""
        return Predictions(
            errors=self.errors[rows], variances=self.variances[rows], status=self.status[rows]
        )

    @property
    def squared_zscores(self) -> np.ndarray:
        """eᵢ² / vᵢ."""
        return self.errors**2 / self.variances


def deviance_of(predictions: Predictions | None) -> float:
    """−2 ln L, less its constant; infinite for an ill-conditioned model, which predicts nothing."""
    if predictions is None:
        return np.inf
    return float((predictions.squared_zscores + np.log(predictions.variances)).sum())


class RestrictedLikelihood:
    """The likelihood of any model for some samples. It does not change once it is made.

    Parameters
    ----------
    replicates, space, drift
    neighbour_count : int
        How many earlier samples of each variable a prediction uses.
    reference_model : Model
        A well-conditioned model. The predictions that succeed under it are the terms of the sum
        for every model, since whether the drift can be determined depends on the places alone.
    ranking_model : Model, optional
        Neighbours are the nearest in this model's metric.
    """

    def __init__(
        self,
        replicates: Replicates,
        space: Space,
        drift: Drift,
        *,
        neighbour_count: int,
        reference_model: Model,
        ranking_model: Model | None = None,
    ) -> None:
        self._drift = drift
        self._job = Job(space, Observation())
        self._factors = vecchia_factors(replicates, self._job, neighbour_count, ranking_model)
        self._values = kernel_array(self._factors.samples.values[:, :1])
        reference = self._predict_all(reference_model)
        is_solved = np.isin(reference.status, (OK, REGULARIZED))
        self._terms = np.flatnonzero(is_solved & (reference.variances > 0))
        self._reference_status = reference.status

    @property
    def term_count(self) -> int:
        """The number of predictions in the sum."""
        return len(self._terms)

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
            status=np.concatenate(status),
        )
