"""The transform between values and normal scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.distribution import HISTOGRAM_SAMPLES, TransformedMethod, checked_levels
from xkrige.models.values import optional_number
from xkrige.system.points import Job, Samples
from xkrige.system.solver import Drift
from xkrige.system.sources import SampleView

_FAR = 9.0  # a score that no probability in float64 reaches


def declustering_weights(points: np.ndarray, size: float) -> np.ndarray:
    """One over the samples in each cell, averaged over shifted grids so that no origin matters."""
    weights = np.zeros(len(points))
    for shift in (np.arange(5) + 0.37) / 5:
        cells = np.floor((points - points.min(axis=0)) / size + shift)
        key = np.zeros(len(points), np.int64)
        for column in cells.T:
            key = np.unique(key * len(points) + np.unique_inverse(column)[1], return_inverse=True)[
                1
            ]
        counts = np.bincount(key)
        weights += 1 / (counts[key] * len(counts))
    return weights


@dataclass(frozen=True, eq=False)
class Anamorphosis:
    """Each distinct value owns a stretch of the normal distribution, as wide as its weight."""

    values: np.ndarray
    shares: np.ndarray
    edges: np.ndarray  # (values + 1,) the scores between the stretches
    is_tied: np.ndarray

    @classmethod
    def of(cls, samples: Samples, cell_size: float | None) -> Anamorphosis:
        from scipy.special import ndtri

        values, which, counts = np.unique(samples.values[:, 0], False, True, True)
        shares: Any = counts * 1.0
        if cell_size is not None:
            shares = np.bincount(which, declustering_weights(samples.points, cell_size))
        shares /= shares.sum()
        edges = np.r_[-_FAR, ndtri(np.cumsum(shares[:-1])), _FAR]
        return cls(values, shares, edges, counts > 1)

    def hermite_means(self, order: int) -> Iterator[np.ndarray]:
        """The mean over each stretch of the normalised Hermite polynomials 1 to `order`."""
        for integral in hermite_integrals(self.edges, order):
            yield np.diff(integral) / self.shares

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The mean score of a value's stretch, so that tied values share one."""
        return np.interp(values, self.values, next(self.hermite_means(1)))

    def knots(self, tails: tuple[float, float] | None) -> tuple[np.ndarray, np.ndarray]:
        """Scores and values between which the way back is linear. It is flat across ties."""
        from scipy.special import ndtr, ndtri

        middle = self.scores(self.values)
        ends = [
            np.where(self.is_tied, edges, middle) for edges in (self.edges[:-1], self.edges[1:])
        ]
        scores, values = np.column_stack(ends).ravel(), np.repeat(self.values, 2)
        low, high = tails or (values[0], values[-1])
        if low > values[0] or high < values[-1]:
            raise InputError(
                f"tails={tails!r} must enclose the values, which run from {values[0]:g} to "
                f"{values[-1]:g}."
            )
        steps = np.r_[1e-12, np.arange(1, 16) / 16]  # Tails are linear in probability.
        below, above = ndtri(ndtr(scores[0]) * steps), -ndtri(ndtr(-scores[-1]) * steps[::-1])
        lower, upper = low + (values[0] - low) * steps, high + (values[-1] - high) * steps[::-1]
        return np.r_[below, scores, above], np.r_[lower, values, upper]


def hermite_integrals(scores: np.ndarray, order: int) -> Iterator[np.ndarray]:
    """The integral, up to each score, of each normalised polynomial times the normal density."""
    before, current = np.zeros_like(scores), np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    for n in range(1, order + 1):
        yield -current / np.sqrt(n)
        before, current = current, (scores * current - np.sqrt(n - 1) * before) / np.sqrt(n)


class ScoreMethod(TransformedMethod):
    """Simple kriging of normal scores."""

    cutoffs: Any
    declustering: Any

    def __post_init__(self) -> None:
        self._set(cutoffs=tuple(sorted(checked_levels("cutoffs", self.cutoffs))))
        self._set(declustering=optional_number("declustering", self.declustering, above=0))
        super().__post_init__()

    @property
    def _drift(self) -> Drift:
        return Drift(-1)

    def _kriged(self, samples: Samples) -> list[Samples]:
        scores = Anamorphosis.of(samples, self.declustering).scores(samples.values)
        return [samples.replace(values=scores)]

    def _summarise(self, view: SampleView, job: Job) -> Anamorphosis | None:
        samples = view.spread(HISTOGRAM_SAMPLES)
        return Anamorphosis.of(samples, self.declustering) if len(samples) else None
