"""The Box–Cox transforms: y = (xᵖ − 1) / p, or ln x for p = 0, where x is value + shift."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from xkrige.kernels.transform_launch import PowerCells, power_moments
from xkrige.methods.gaussian_transform import BackTransform, GaussianTransform, Moments

# The normal distribution has less than 10⁻¹¹ beyond this many deviations.
_REACH = 7.0


def box_cox(power: float, shift: float = 0.0) -> GaussianTransform:
    """The transform of a power that is 0 or more."""
    if power == 0:
        return Logarithm(shift)
    if power == 1:
        return _Translation(shift)
    return _Power(power, shift)


@dataclass(frozen=True, eq=False)
class Logarithm(GaussianTransform):
    """The power 0, for which everything has a closed form."""

    shift: float = 0.0
    # ω²/2, by which the logarithm of a block's value exceeds the average of its points' ones.
    block_offset: np.ndarray | float = 0.0

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.log(values + self.shift) - self.block_offset

    def backward(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(scores + self.block_offset) - self.shift

    def moments(self, scores: Moments) -> Moments:
        mean = np.exp(scores.mean + self.block_offset + scores.variance / 2)
        # The square of a sample's value may overflow, though its variance is 0.
        variance = np.where(scores.variance == 0, 0.0, mean**2 * np.expm1(scores.variance))
        return Moments(mean - self.shift, variance)

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.forward(np.maximum(cutoffs, -self.shift)[:, None, None])

    def for_blocks(self, dispersion: np.ndarray) -> Logarithm:
        return replace(self, block_offset=dispersion / 2)


@dataclass(frozen=True, eq=False)
class _Translation(GaussianTransform):
    """The power 1, which takes values of either sign, and leaves them normal."""

    shift: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values + (self.shift - 1)

    def backward(self, scores: np.ndarray) -> np.ndarray:
        return scores - (self.shift - 1)

    def moments(self, scores: Moments) -> Moments:
        return Moments(self.backward(scores.mean), scores.variance)

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        return self.forward(cutoffs)[:, None, None]

    def for_blocks(self, dispersion: np.ndarray) -> BackTransform:
        return self


@dataclass(frozen=True, eq=False)
class _Power(GaussianTransform):
    """Any other power. Every score below −1/p stands for x = 0, which so has a probability."""

    power: float
    shift: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.expm1(self.power * np.log(values + self.shift)) / self.power

    def backward(self, scores: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            logarithms = np.log1p(np.maximum(self.power * scores, -1)) / self.power
        return np.exp(logarithms) - self.shift

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        scores = self.forward(np.maximum(cutoffs, -self.shift))
        return np.where(cutoffs < -self.shift, -np.inf, scores)[:, None, None]

    def moments(self, scores: Moments) -> Moments:
        """By Gauss–Legendre quadrature over just the scores above −1/p, where φ is smooth."""
        from scipy.special import ndtr

        deviation = np.sqrt(scores.variance)
        lower, upper = self._range_of_integration(scores.mean, deviation)
        cells = PowerCells(
            mean=scores.mean, deviation=deviation, lower=lower, upper=upper, below=ndtr(lower)
        )
        departure, variance = power_moments(self.power, cells)
        return Moments(self.backward(scores.mean) + departure, variance)

    def _range_of_integration(
        self, mean: np.ndarray, deviation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In standard scores: from x = 0, to well past the peak of x² times the density."""
        base = 1 + self.power * mean
        deviation = np.maximum(deviation, 1e-100)
        lower = np.clip(-base / (self.power * deviation), -_REACH, _REACH)
        base = np.maximum(base, 0)
        peak = 4 * deviation / (base + np.sqrt(base**2 + 8 * self.power * deviation**2))
        return lower, np.maximum(lower, peak) + _REACH
