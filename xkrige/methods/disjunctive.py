"""Disjunctive kriging.

A function of the value is expanded as f = f₀ + Σ fₙ Hₙ(Y), in Hermite polynomials of the normal
score. Those are uncorrelated, and Hₙ has the covariance ρⁿ, so each is kriged on its own:
f* = f₀ + Σ fₙ Hₙ*, with the variance Σ fₙ² σₙ².
"""

from dataclasses import dataclass

import numpy as np

from xkrige.kernels.launch import with_order_relations
from xkrige.methods.anamorphosis import Anamorphosis, NormalScoreMethod
from xkrige.methods.distribution import Levels, probability_output
from xkrige.methods.estimators import PostProcessed
from xkrige.models.checks import checked_integer, required
from xkrige.models.model import Model
from xkrige.models.seamless import SearchLike
from xkrige.models.values import default
from xkrige.system.covariance_terms import point_variance
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.outputs import Output
from xkrige.system.points import Cells, Estimator, Fields, Samples


@dataclass(frozen=True, repr=False)
class Disjunctive(NormalScoreMethod):
    """Simple kriging of each Hermite polynomial of the normal scores.

    What the expansion leaves over is kriged as one more order, so samples are returned exactly.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores. It is rescaled to a sill of 1.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    search : Search or Seamless, optional
    order : int, default 12
        The number of polynomials.
    declustering : float, optional
        As for `Multigaussian`.
    """

    model: Model | None = None
    cutoffs: Levels = default(())
    search: SearchLike | None = None
    order: int = 12
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(order=checked_integer("order", self.order, 1, 100))
        super().__post_init__()

    def _functions(self, values: np.ndarray) -> np.ndarray:
        """What is estimated, as columns: the value, and the indicator of each cutoff."""
        return np.column_stack([values, values[:, None] <= np.array(self.cutoffs)])

    def _expansion(self, anamorphosis: Anamorphosis) -> "_HermiteExpansion":
        functions = self._functions(anamorphosis.values)
        proportions = anamorphosis.proportions[:, None]
        means = functions[0] + ((functions - functions[0]) * proportions).sum(axis=0)
        coefficients = np.array(
            [
                ((functions - means) * proportions * polynomial[:, None]).sum(axis=0)
                for polynomial in anamorphosis.hermite_means(self.order)
            ]
        )
        variances = coefficients[:, 0] ** 2
        total = (anamorphosis.proportions * (anamorphosis.values - means[0]) ** 2).sum()
        left_over = max(total - variances.sum(), 0)
        return _HermiteExpansion(means, coefficients, np.r_[variances, left_over])

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        anamorphosis = self._anamorphosis(samples, summary)
        expansion = self._expansion(anamorphosis)
        values = samples.values[:, 0]
        polynomials = [
            np.interp(values, anamorphosis.values, means)
            for means in anamorphosis.hermite_means(self.order)
        ]
        remainders = self._functions(values) - expansion.means
        for polynomial, coefficients in zip(polynomials, expansion.coefficients, strict=True):
            remainders -= polynomial[:, None] * coefficients
        columns = samples.replace(values=np.column_stack([*polynomials, remainders]))
        kriging = Kriging(self._finder([columns], job), self._systems(), job)
        return PostProcessed(kriging, expansion.summed)

    def _systems(self) -> list[System]:
        """One for each polynomial, and a last for all that they leave over."""
        model = required(self.model)
        correlogram = model.scaled(1 / (point_variance(model, 0) or 1.0))
        columns = [slice(index, index + 1) for index in range(self.order)]
        columns.append(slice(self.order, None))
        return [
            System(correlogram, self._drift, its_columns, power)
            for power, its_columns in enumerate(columns, start=1)
        ]

    def outputs(self, job: Job) -> list[Output]:
        outputs = super().outputs(job)
        if self.cutoffs:
            outputs.append(probability_output(self.cutoffs))
        return outputs


@dataclass(frozen=True, eq=False)
class _HermiteExpansion:
    """Of the value, and of the indicator of each cutoff."""

    means: np.ndarray  # f₀: (functions,)
    coefficients: np.ndarray  # fₙ: (order, functions)
    variances: np.ndarray  # the value's fₙ², and last the variance that they leave over

    def summed(self, fields: Fields, cells: Cells) -> Fields:
        """From the kriged polynomials and remainders to the estimate and the probabilities."""
        order = len(self.coefficients)
        kriged = fields["estimate"]
        functions = self.means[:, None] + kriged[order:]
        for coefficients, polynomial in zip(self.coefficients, kriged[:order], strict=True):
            functions += coefficients[:, None] * polynomial
        # A running sum adds in one order, however many cells there are.
        variance = np.cumsum(self.variances[:, None] * fields["variance"], axis=0)[-1:]
        return fields | {
            "estimate": functions[:1],
            "variance": variance,
            "probability": with_order_relations(functions[1:])[:, None],
        }
