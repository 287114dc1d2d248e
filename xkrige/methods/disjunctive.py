"""Disjunctive kriging."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.methods.anamorphosis import Anamorphosis, ScoreMethod
from xkrige.methods.base import Output, PostProcessed
from xkrige.methods.distribution import in_order
from xkrige.models.search import Search
from xkrige.models.values import integer
from xkrige.system.covariance_terms import point_variance
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples


@dataclass(frozen=True, repr=False)
class Disjunctive(ScoreMethod):
    """Simple kriging of each Hermite polynomial of the normal scores.

    What the expansion leaves over is kriged as one more order, so samples are returned exactly.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores. It is rescaled to a sill of 1.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    search : Search, optional
    order : int, default 12
        The number of polynomials.
    declustering : float, optional
        As for `Multigaussian`.
    """

    model: Any = None
    cutoffs: Any = ()
    search: Search | None = None
    order: int = 12
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(order=integer("order", self.order, 1, 100))
        super().__post_init__()

    def _functions(self, values: np.ndarray) -> np.ndarray:
        """What is estimated: the value, and the indicator of each cutoff."""
        return np.column_stack([values, values[:, None] <= np.array(self.cutoffs)])

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        summary = summary or Anamorphosis.of(samples, self.declustering)
        values, functions = samples.values[:, 0], self._functions(summary.values)
        shares = summary.shares[:, None]
        means = functions[0] + ((functions - functions[0]) * shares).sum(axis=0)
        rest, factors, terms = self._functions(values) - means, [], []
        for polynomial in summary.hermite_means(self.order):
            terms.append(((functions - means) * shares * polynomial[:, None]).sum(axis=0))
            factors.append(np.interp(values, summary.values, polynomial))
            rest -= factors[-1][:, None] * terms[-1]
        variances = np.array(terms)[:, 0] ** 2
        total = (summary.shares * (summary.values - means[0]) ** 2).sum()
        model = self.model.scaled(1 / (point_variance(self.model, 0) or 1.0))
        columns = samples.replace(values=np.column_stack([*factors, rest]))
        kriging = Kriging([columns], model, self.search, job)
        for n in range(self.order + 1):
            kriging.add(model, self._drift, slice(n, n + 1 if n < self.order else None), n + 1)
        variances = np.r_[variances, max(total - variances.sum(), 0)]
        return PostProcessed(kriging, self._summed, (means, terms, variances))

    def _summed(
        self, fields: Fields, cells: Cells, means: np.ndarray, terms: Any, variances: np.ndarray
    ) -> Fields:
        total = means[:, None] + fields["estimate"][self.order :]
        for term, factor in zip(terms, fields["estimate"], strict=False):
            total += term[:, None] * factor
        variance = np.cumsum(variances[:, None] * fields["variance"], axis=0)[-1:]
        probability = in_order(total[1:])[:, None]
        return {**fields, "estimate": total[:1], "variance": variance, "probability": probability}

    def _outputs(self, job: Job) -> list[Output]:
        extra = [Output("probability", "cutoff", self.cutoffs)] if self.cutoffs else []
        return [*super()._outputs(job), *extra]
