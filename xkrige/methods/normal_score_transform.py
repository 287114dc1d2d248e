"""The normal-score transform as a piecewise linear function, with the moments that it gives."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from xkrige.methods.gaussian_transform import GaussianTransform, Moments, QuadratureRule

_RULE = QuadratureRule.even(161)
# A block's function is tabulated at deviations ω that are multiples of this step.
_DEVIATION_STEP = 1 / 64
_TABLE_SIZE = 2049


@dataclass(frozen=True, eq=False)
class NormalScoreTransform(GaussianTransform):
    """Linear between its knots, and constant beyond them. It is flat across tied values."""

    block_rule: ClassVar[QuadratureRule] = QuadratureRule.even(41)

    scores: np.ndarray
    values: np.ndarray
    # The knots of ψ, by the number of steps in ω. Most targets need only two.
    _tables: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """A tied value gets the greatest of its scores."""
        return np.interp(values, self.values, self.scores)

    def backward(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.scores, self.values)

    def moments(self, scores: Moments) -> Moments:
        return _RULE.moments(self.backward, scores)

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        scores = np.where(cutoffs < self.values[0], -np.inf, self.forward(cutoffs))
        return np.where(cutoffs >= self.values[-1], np.inf, scores)[:, None, None]

    def smoothed(self, scores: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """Between the two nearest tables, linearly in ω², as ψ nearly is."""
        squared_steps = dispersion / _DEVIATION_STEP**2
        steps = np.floor(np.sqrt(squared_steps))
        fractions = (squared_steps - steps**2) / (2 * steps + 1)
        below = np.empty_like(scores)
        above = np.empty_like(scores)
        distinct_steps = np.unique(steps)
        for step in distinct_steps:
            cells = slice(None) if len(distinct_steps) == 1 else steps == step
            below[..., cells] = np.interp(scores[..., cells], *self._table(int(step)))
            above[..., cells] = np.interp(scores[..., cells], *self._table(int(step) + 1))
        return below + fractions * (above - below)

    def _table(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        if step == 0:
            return self.scores, self.values
        if step not in self._tables:
            deviation = step * _DEVIATION_STEP
            margin = _RULE.nodes[-1] * deviation
            scores = np.linspace(self.scores[0] - margin, self.scores[-1] + margin, _TABLE_SIZE)
            means = self.moments(Moments(scores, np.array(deviation**2))).mean
            self._tables[step] = scores, np.clip(means, self.values[0], self.values[-1])
        return self._tables[step]
