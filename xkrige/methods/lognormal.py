"""Lognormal kriging."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.distribution import TransformedMethod
from xkrige.models.quantities import Mean
from xkrige.models.search import Search
from xkrige.models.values import optional_number
from xkrige.system.kriging import Kriging
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples, join_fields
from xkrige.system.solver import Drift
from xkrige.system.sources import SampleView


@dataclass(frozen=True, repr=False)
class Lognormal(TransformedMethod):
    """Kriging of the logarithms, brought back to the data's units without bias.

    Parameters
    ----------
    model : Model, optional
        Of the natural logarithms; it must have a sill.
    log_mean : float, optional
        Their known mean, for simple kriging. Left out, the kriging is ordinary.
    search : Search, optional
    """

    _is_stackable = True
    model: Any = None
    log_mean: float | None = None
    search: Search | None = None

    def __post_init__(self) -> None:
        self._set(log_mean=optional_number("log_mean", self.log_mean))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(0 if self.log_mean is None else -1)

    def _check_values(self, view: SampleView) -> None:
        if count := sum(int((run.values <= 0).sum()) for run in view.runs()):
            raise InputError(
                f"Lognormal needs values above 0, but {count:,} are 0 or negative. "
                "Use Multigaussian or Indicator, which take them."
            )

    def _kriged(self, samples: Samples) -> list[Samples]:
        return [samples.replace(values=np.log(samples.values) - (self.log_mean or 0.0))]

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        return partial(self._estimate, super()._estimator(samples, job, summary))

    def _estimate(self, kriging: Any, cells: Cells) -> Fields:
        batches = kriging.neighbourhood.batches(cells)
        return join_fields([self._batch(kriging, *batch) for batch in batches])

    def _batch(self, kriging: Kriging, cells: Cells, sets: Neighbourhoods) -> Fields:
        ((solver, values),) = kriging.systems
        weights = solver.solve(sets, cells, keep=("weights", "explained"))
        logs, error = weights.times(values, sum_to_one=self.log_mean is None), weights.variance
        if self.log_mean is not None:
            estimate = np.exp(logs + self.log_mean + error / 2)
            variance = estimate**2 * np.expm1(error)
        else:
            multiplier = np.where(error == 0, 0.0, weights.multiplier())
            estimate = np.exp(logs + error / 2 - multiplier)
            mean = solver.solve(sets, cells, quantity=Mean()).times(values, sum_to_one=True)
            spread = np.maximum(np.expm1(error - multiplier) + np.expm1(multiplier), 0)
            variance = np.exp(2 * mean + weights.own + weights.explained) * spread
        others = weights.diagnostics(kriging.job.diagnostics, kriging.samples, cells)
        return {
            "estimate": estimate,
            "variance": variance,
            "status": weights.status[None],
            **others,
        }
