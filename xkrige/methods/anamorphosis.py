"""The Gaussian anamorphosis: the transform between values and normal scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.fit_warnings import warn_of_no_degrees_of_freedom
from xkrige.methods.distribution import (
    GaussianTransformMethod,
    Levels,
    checked_levels,
)
from xkrige.methods.linear import Simple
from xkrige.methods.normal_score_transform import NormalScoreTransform
from xkrige.models.checks import optional_number, required
from xkrige.models.model import Model
from xkrige.models.values import default
from xkrige.system.drift import KNOWN_MEAN, Drift
from xkrige.system.points import Samples
from xkrige.system.sources import FitData

UNREACHED_SCORE = 9.0  # No probability in float64 has a score this far out.
_GRID_SHIFTS = (np.arange(5) + 0.37) / 5
# Where a tail has its knots, as fractions of its probability.
_TAIL_STEPS = np.r_[1e-12, np.arange(1, 16) / 16]


def declustering_weights(points: np.ndarray, cell_size: float) -> np.ndarray:
    """One over the samples in each cell, averaged over shifted grids so that no origin matters."""
    weights = np.zeros(len(points))
    for shift in _GRID_SHIFTS:
        indices = np.floor((points - points.min(axis=0)) / cell_size + shift)
        cell_of = np.zeros(len(points), np.int64)
        for along_axis in indices.T:  # Renumbering after each axis keeps the numbers small.
            combined = cell_of * len(points) + np.unique_inverse(along_axis).inverse_indices
            cell_of = np.unique_inverse(combined).inverse_indices
        counts = np.bincount(cell_of)
        weights += 1 / (counts[cell_of] * len(counts))
    return weights


@dataclass(frozen=True, eq=False)
class Anamorphosis:
    """Each distinct value has an interval of the normal distribution, as likely as the value is."""

    values: np.ndarray  # the distinct values, ascending
    proportions: np.ndarray
    edges: np.ndarray  # (values + 1,) the scores between the intervals
    counts: np.ndarray  # of the samples that have each value

    @classmethod
    def of(cls, samples: Samples, cell_size: float | None) -> Anamorphosis:
        """From the samples' histogram, declustered if there is a cell size."""
        from scipy.special import ndtri

        values, value_of, counts = np.unique(
            samples.values[:, 0], return_inverse=True, return_counts=True
        )
        if cell_size is None:
            weights = counts.astype(float)
        else:
            weights = np.bincount(value_of, declustering_weights(samples.points, cell_size))
        proportions = weights / weights.sum()
        edges = np.r_[-UNREACHED_SCORE, ndtri(np.cumsum(proportions[:-1])), UNREACHED_SCORE]
        return cls(values, proportions, edges, counts)

    def hermite_means(self, order: int) -> Iterator[np.ndarray]:
        """The mean over each interval of the normalised Hermite polynomials 1 to `order`."""
        for integral in hermite_integrals(self.edges, order):
            yield np.diff(integral) / self.proportions

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The mean score of a value's interval, so that tied values share one."""
        return np.interp(values, self.values, next(self.hermite_means(1)))

    def transform(self, tails: tuple[float, ...] | None = None) -> NormalScoreTransform:
        """The continuous function through the values' scores, which runs out to the tails."""
        from scipy.special import ndtr, ndtri

        mean_scores = self.scores(self.values)
        is_tied = self.counts > 1
        starts = np.where(is_tied, self.edges[:-1], mean_scores)
        ends = np.where(is_tied, self.edges[1:], mean_scores)
        scores = np.column_stack([starts, ends]).ravel()
        values = np.repeat(self.values, 2)
        low, high = tails or (values[0], values[-1])
        if low > values[0] or high < values[-1]:
            raise InputError(
                f"tails={tails!r} must enclose the values, which run from {values[0]:g} to "
                f"{values[-1]:g}."
            )
        # The tails are linear in probability.
        lower_scores = ndtri(ndtr(scores[0]) * _TAIL_STEPS)
        lower_values = low + (values[0] - low) * _TAIL_STEPS
        upper_scores = -ndtri(ndtr(-scores[-1]) * _TAIL_STEPS[::-1])
        upper_values = high + (values[-1] - high) * _TAIL_STEPS[::-1]
        return NormalScoreTransform(
            scores=np.r_[lower_scores, scores, upper_scores],
            values=np.r_[lower_values, values, upper_values],
        )


def hermite_integrals(scores: np.ndarray, order: int) -> Iterator[np.ndarray]:
    """The integral, up to each score, of each normalised polynomial times the normal density.

    With g the density, ∫ Hₙ g = −Hₙ₋₁ g / √n, and √n Hₙ = y Hₙ₋₁ − √(n − 1) Hₙ₋₂.
    """
    previous = np.zeros_like(scores)
    current = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    for n in range(1, order + 1):
        yield -current / np.sqrt(n)
        following = (scores * current - np.sqrt(n - 1) * previous) / np.sqrt(n)
        previous = current
        current = following


class NormalScoreMethod(GaussianTransformMethod):
    """Simple kriging of the normal scores of each slice and domain."""

    cutoffs: Levels = default(())
    declustering: float | None

    def __post_init__(self) -> None:
        self._set(cutoffs=tuple(sorted(checked_levels("cutoffs", self.cutoffs))))
        self._set(declustering=optional_number("declustering", self.declustering, above=0))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return KNOWN_MEAN

    def _with_scores(self, samples: Samples) -> Samples:
        """The samples with their normal scores as values."""
        scores = Anamorphosis.of(samples, self.declustering).scores(samples.values)
        return samples.replace(values=scores)

    def _filled_from(self, of_scores: Simple, data: FitData) -> Self:
        """With the model and the search of the filled-in kriging of the scores."""
        if data.count == 1:  # Its score is 0, which the fit takes for a well known constant.
            warn_of_no_degrees_of_freedom(required(of_scores.model), data.count)
        return self.replace(model=of_scores.model, search=of_scores.search)

    def _kriging_of_scores(self, model: Model | None) -> Simple:
        return Simple(model, mean=0.0, search=self.search, variance_scale="constant")
