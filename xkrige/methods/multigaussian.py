"""Multigaussian kriging.

Given the samples, a cell's normal score is normal, with the simple kriging estimate as its mean
and the kriging variance as its variance. The back-transform of that is the cell's distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.anamorphosis import Anamorphosis, NormalScoreMethod
from xkrige.methods.distribution import Levels, checked_levels, probability_output
from xkrige.methods.estimators import PostProcessed
from xkrige.models.checks import as_tuple, checked_number
from xkrige.models.model import Model
from xkrige.models.seamless import SearchLike
from xkrige.models.values import Converted, default
from xkrige.system.job import Job
from xkrige.system.outputs import Dimension, Output, Units
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import SampleView

# The back-transform has kinks and steps, which an even rule follows better than Gauss's does.
_NODES = np.linspace(-5, 5, 161)
_DENSITIES = np.exp(-(_NODES**2) / 2)
_NODE_WEIGHTS = _DENSITIES / _DENSITIES.sum()
# The quantiles 0 and 1 have infinite scores, which a deviation of 0 would turn into NaN.
_FARTHEST_SCORE = 40


@dataclass(frozen=True, repr=False)
class Multigaussian(NormalScoreMethod):
    """Simple kriging of normal scores, which gives the whole conditional distribution.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores; it must have a sill.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    quantiles : sequence of float, optional
        Probabilities between 0 and 1, for `quantiles`.
    search : Search or Seamless, optional
    tails : (float, float), optional
        The least and the greatest possible value, reached linearly in probability. Left out,
        they are the samples' own.
    declustering : float, optional
        The side of the cells whose samples share one weight in the histogram.
    """

    model: Model | None = None
    cutoffs: Levels = default(())
    quantiles: Levels = default(())
    search: SearchLike | None = None
    tails: Converted[Sequence[float] | np.ndarray | None, tuple[float, ...] | None] = default(None)
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(quantiles=checked_levels("quantiles", self.quantiles, at_least=0, at_most=1))
        if self.tails is not None:
            self._set(tails=tuple(checked_number("tails", end) for end in as_tuple(self.tails)))
            if len(self.tails) != 2:
                raise InputError(f"tails={self.tails!r} must be (least, greatest).")
        super().__post_init__()

    def summarise(self, view: SampleView, job: Job) -> Anamorphosis | None:
        anamorphosis = super().summarise(view, job)
        if anamorphosis is not None:
            anamorphosis.knots(self.tails)  # Refuses wrong tails before any work.
        return anamorphosis

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        anamorphosis = self._anamorphosis(samples, summary)
        scores = samples.replace(values=anamorphosis.scores(samples.values))
        back_transform = _BackTransform(*anamorphosis.knots(self.tails))
        finish = partial(self._distribution, back_transform)
        return PostProcessed(self._kriging_of([scores], job), finish)

    def _distribution(self, back: "_BackTransform", fields: Fields, cells: Cells) -> Fields:
        mean = fields["estimate"]
        deviation = np.sqrt(fields["variance"])
        estimate, variance = back.moments(mean, deviation)
        return fields | {
            "estimate": estimate,
            "variance": variance,
            "probability": back.probabilities(self.cutoffs, mean, deviation),
            "quantiles": back.quantiles(self.quantiles, mean, deviation),
        }

    def outputs(self, job: Job) -> list[Output]:
        outputs = super().outputs(job)
        if self.cutoffs:
            outputs.append(probability_output(self.cutoffs))
        if self.quantiles:
            levels = Dimension("q", self.quantiles)
            outputs.append(Output("quantiles", "quantiles of {}", Units.DATA, dimension=levels))
        return outputs


@dataclass(frozen=True, eq=False)
class _BackTransform:
    """The piecewise linear function from scores to values, applied to normal distributions."""

    scores: np.ndarray
    values: np.ndarray

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.scores, self.values)

    def moments(self, mean: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance. Sums about the median return a sample's value exactly."""
        median = self(mean)
        first_moment = np.zeros_like(mean)
        second_moment = np.zeros_like(mean)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            departure = self(mean + node * deviation) - median
            first_moment += weight * departure
            second_moment += weight * departure**2
        return median + first_moment, np.maximum(second_moment - first_moment**2, 0)

    def probabilities(
        self, cutoffs: tuple[float, ...], mean: np.ndarray, deviation: np.ndarray
    ) -> np.ndarray:
        """P(Z ≤ cutoff), with the cutoffs along a new first axis."""
        from scipy.special import ndtr

        cutoff_scores = np.interp(cutoffs, self.values, self.scores, left=-np.inf)
        cutoff_scores = np.where(np.array(cutoffs) >= self.values[-1], np.inf, cutoff_scores)
        margins = cutoff_scores[:, None, None] - mean
        with np.errstate(all="ignore"):
            return np.where(deviation == 0, margins >= 0, ndtr(margins / deviation))

    def quantiles(
        self, levels: tuple[float, ...], mean: np.ndarray, deviation: np.ndarray
    ) -> np.ndarray:
        """With the levels along a new first axis."""
        from scipy.special import ndtri

        scores = np.clip(ndtri(levels), -_FARTHEST_SCORE, _FARTHEST_SCORE)
        return self(mean + scores[:, None, None] * deviation)
