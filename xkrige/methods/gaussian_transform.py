"""Transforms between values and Gaussian scores, and the distributions that they give.

Given the samples, a cell's score Y is normal, with the kriged score as its mean and the kriging
variance as its variance. The cell's value is φ(Y), for a function φ that never falls.

Blocks follow the discrete Gaussian model. The scores of a block's points scatter about their
average t with the dispersion variance ω², so the block's value is ψ(t) = E φ(t + ωU), where U is
standard normal. The block kriging of the scores gives the distribution of t.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from xkrige.errors import warn_from_task
from xkrige.methods.block_cutoffs import CutoffSearch
from xkrige.models.model import Model
from xkrige.system.covariance_terms import average_variance, point_variance
from xkrige.system.job import Job
from xkrige.system.points import Cells, Fields

# The quantiles 0 and 1 have infinite scores, which a deviation of 0 would turn into NaN.
_FARTHEST_SCORE = 40


class Moments(NamedTuple):
    """The mean and the variance of a distribution at each cell."""

    mean: np.ndarray
    variance: np.ndarray


class QuadratureRule(NamedTuple):
    """Nodes and weights that stand for the standard normal distribution."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def gauss_hermite(cls, count: int) -> QuadratureRule:
        """The best rule of so many nodes for a smooth function."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return cls(nodes, weights / weights.sum())

    @classmethod
    def even(cls, count: int) -> QuadratureRule:
        """A rule that follows kinks and steps better than Gauss's does."""
        nodes = np.linspace(-5, 5, count)
        densities = np.exp(-(nodes**2) / 2)
        return cls(nodes, densities / densities.sum())

    def moments(self, function: Callable[[np.ndarray], np.ndarray], scores: Moments) -> Moments:
        """Those of a function of normal scores. Sums about the median return a sample exactly."""
        deviation = np.sqrt(scores.variance)
        median = function(scores.mean)
        first_moment = np.zeros_like(median)
        second_moment = np.zeros_like(median)
        for node, weight in zip(self.nodes, self.weights, strict=True):
            departure = function(scores.mean + node * deviation) - median
            first_moment += weight * departure
            second_moment += weight * departure**2
        return Moments(median + first_moment, np.maximum(second_moment - first_moment**2, 0))


# For the variance of a block's value, which is smoother than a point's.
_BLOCK_RULE = QuadratureRule.gauss_hermite(12)


class BackTransform(ABC):
    """The function from scores to values. Arrays of scores are of shape (slices, cells)."""

    @abstractmethod
    def backward(self, scores: np.ndarray) -> np.ndarray:
        """The values of some scores."""

    @abstractmethod
    def moments(self, scores: Moments) -> Moments:
        """Those of the values, where the scores are normal."""

    @abstractmethod
    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        """The greatest score of a value up to each cutoff, with them along a new first axis."""

    def probabilities(self, cutoffs: tuple[float, ...], scores: Moments) -> np.ndarray:
        """P(Z ≤ cutoff), with the cutoffs along a new first axis."""
        from scipy.special import ndtr

        margins = self.cutoff_scores(np.array(cutoffs)) - scores.mean
        deviation = np.sqrt(scores.variance)
        with np.errstate(all="ignore"):
            probabilities = ndtr(margins / deviation)
        is_certain = np.broadcast_to(deviation == 0, margins.shape)
        probabilities[is_certain] = np.heaviside(margins[is_certain], 1.0)
        return probabilities

    def quantiles(self, levels: tuple[float, ...], scores: Moments) -> np.ndarray:
        """With the levels along a new first axis."""
        from scipy.special import ndtri

        standard_scores = np.clip(ndtri(levels), -_FARTHEST_SCORE, _FARTHEST_SCORE)
        deviation = np.sqrt(scores.variance)
        return self.backward(scores.mean + standard_scores[:, None, None] * deviation)

    def fields(
        self, scores: Moments, cutoffs: tuple[float, ...], levels: tuple[float, ...]
    ) -> Fields:
        """The estimate and its variance, and any probabilities and quantiles."""
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self.moments(scores)
            fields = {"estimate": moments.mean, "variance": moments.variance}
            if cutoffs:
                fields["probability"] = self.probabilities(cutoffs, scores)
            if levels:
                fields["quantiles"] = self.quantiles(levels, scores)
        warn_of_overflow(moments)
        return fields


class GaussianTransform(BackTransform):
    """The transform of the values at points, in both directions."""

    # Whether ψ is a smooth function of both the score and the dispersion.
    is_smooth: ClassVar[bool] = True

    @abstractmethod
    def forward(self, values: np.ndarray) -> np.ndarray:
        """The scores of some values."""

    def smoothed(self, scores: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """ψ, for a dispersion variance at each cell, or one for all."""
        return self.moments(Moments(scores, dispersion)).mean

    def variance_of_smoothed(self, scores: Moments, dispersion: np.ndarray) -> np.ndarray:
        """That of ψ, where the scores are normal."""
        return _BLOCK_RULE.moments(partial(self.smoothed, dispersion=dispersion), scores).variance

    def for_blocks(self, dispersion: np.ndarray) -> BackTransform:
        """The function from a block's average score to its value."""
        return _BlockTransform(self, dispersion)

    def for_quantity(self, model: Model, job: Job, cells: Cells) -> BackTransform:
        """That of these cells' points or blocks, where the scores have this model."""
        if not job.quantity.is_average:
            return self
        dispersion = dispersion_variance(model, job, cells)
        if job.variance_factor is not None:
            dispersion = dispersion * job.variance_factor(cells)
        return self.for_blocks(dispersion)


@dataclass(frozen=True, eq=False)
class _BlockTransform(BackTransform):
    """ψ, where it has no closed form."""

    of_points: GaussianTransform
    dispersion: np.ndarray

    def backward(self, scores: np.ndarray) -> np.ndarray:
        return self.of_points.smoothed(scores, self.dispersion)

    def moments(self, scores: Moments) -> Moments:
        # The mean is that of a point anywhere in the block, which needs no second quadrature.
        of_any_point = self.of_points.moments(
            Moments(scores.mean, scores.variance + self.dispersion)
        )
        variance = self.of_points.variance_of_smoothed(scores, self.dispersion)
        return Moments(of_any_point.mean, variance)

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        dispersions, dispersion_of = np.unique(self.dispersion, return_inverse=True)
        of_points = self.of_points.cutoff_scores(cutoffs)[:, 0]
        search = CutoffSearch(
            smoothed=self.of_points.smoothed,
            cutoffs=cutoffs[:, None],
            of_points=np.where(np.isinf(of_points), 0.0, of_points),
            dispersions=dispersions,
        )
        scores = search.from_guesses() if self.of_points.is_smooth else search.by_bisection()
        scores = np.where(np.isinf(of_points), of_points, scores)
        return scores[:, dispersion_of.reshape(np.atleast_2d(self.dispersion).shape)]


def block_variance(model: Model, job: Job, cells: Cells) -> np.ndarray:
    """C̄(v, v), the variance of the job's average: for each cell, or once for all."""
    support = job.quantity.support(cells.edges, job.space.dimensions)
    kept = [structure for structure in model if job.quantity.keeps(structure)]
    return support.for_cells(average_variance(kept, 0, support))


def dispersion_variance(model: Model, job: Job, cells: Cells) -> np.ndarray:
    """ω² = C(0) − C̄(v, v), the variance of the points about their block's average."""
    of_points = point_variance([structure for structure in model if not structure.filtered], 0)
    # A generalized covariance of a higher order says nothing of it, and can make it negative.
    return np.maximum(of_points - block_variance(model, job, cells), 0)


def warn_of_overflow(moments: Moments) -> None:
    """Name the cause of infinite moments, in place of NumPy's warning."""
    if np.isinf(moments.mean).any() or np.isinf(moments.variance).any():
        warn_from_task(
            "Some estimates or variances are too large for any float, and became infinite. Check "
            "that the model's sill is that of the transformed values, and mask cells that lie far "
            "from the samples."
        )
