"""Multigaussian kriging."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.anamorphosis import Anamorphosis, ScoreMethod
from xkrige.methods.base import Output, PostProcessed
from xkrige.methods.distribution import checked_levels
from xkrige.models.search import Search
from xkrige.models.values import number, several
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.sources import SampleView

# The way back has kinks and steps, which an even rule follows better than Gauss's does.
_NODES = np.linspace(-5, 5, 161)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


@dataclass(frozen=True, repr=False)
class Multigaussian(ScoreMethod):
    """Simple kriging of normal scores, which gives the whole conditional distribution.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores; it must have a sill.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    quantiles : sequence of float, optional
        Probabilities between 0 and 1, for `quantiles`.
    search : Search, optional
    tails : (float, float), optional
        The least and the greatest possible value, reached linearly in probability. Left out,
        they are the samples' own.
    declustering : float, optional
        The side of the cells whose samples share one weight in the histogram.
    """

    model: Any = None
    cutoffs: Any = ()
    quantiles: Any = ()
    search: Search | None = None
    tails: Any = None
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(quantiles=checked_levels("quantiles", self.quantiles, least=0, most=1))
        if self.tails is not None:
            self._set(tails=tuple(number("tails", limit) for limit in several(self.tails)))
            if len(self.tails) != 2:
                raise InputError(f"tails={self.tails!r} must be (least, greatest).")
        super().__post_init__()

    def _summarise(self, view: SampleView, job: Job) -> Anamorphosis | None:
        if (summary := super()._summarise(view, job)) is not None:
            summary.knots(self.tails)  # Refuses wrong tails before any work.
        return summary

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        summary = summary or Anamorphosis.of(samples, self.declustering)
        scores = samples.replace(values=summary.scores(samples.values))
        kriging = Kriging([scores], self.model, self.search, job).add(self.model, self._drift)
        return PostProcessed(kriging, self._distribution, summary.knots(self.tails))

    def _distribution(
        self, fields: Fields, cells: Cells, scores: np.ndarray, values: np.ndarray
    ) -> Fields:
        from scipy.special import ndtr, ndtri

        mean, spread = fields["estimate"], np.sqrt(fields["variance"])
        median = np.interp(mean, scores, values)
        first, second = np.zeros_like(mean), np.zeros_like(mean)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            offset = np.interp(mean + node * spread, scores, values) - median
            first += weight * offset
            second += weight * offset**2
        limits = np.interp(self.cutoffs, values, scores, left=-np.inf)
        gaps = np.where(np.array(self.cutoffs) >= values[-1], np.inf, limits)[:, None, None] - mean
        with np.errstate(all="ignore"):
            probability = np.where(spread == 0, gaps >= 0, ndtr(gaps / spread))
        levels = np.clip(ndtri(self.quantiles), -40, 40)[:, None, None]
        return {
            **fields,
            "estimate": median + first,
            "variance": np.maximum(second - first**2, 0),
            "probability": probability,
            "quantiles": np.interp(mean + levels * spread, scores, values),
        }

    def _outputs(self, job: Job) -> list[Output]:
        extra = (
            Output("probability", "cutoff", self.cutoffs),
            Output("quantiles", "q", self.quantiles),
        )
        return [*super()._outputs(job), *(output for output in extra if output.labels)]
