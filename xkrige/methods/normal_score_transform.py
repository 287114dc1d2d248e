"""The normal-score transform as a piecewise linear function, with the moments that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from xkrige.kernels.broken_lines import BrokenLine, line_through
from xkrige.kernels.transform_launch import line_moments, line_values
from xkrige.methods.gaussian_transform import GaussianTransform, Moments, QuadratureRule

_RULE = QuadratureRule.even(161)
# For the variance of a block's value, which is smoother than a point's.
_BLOCK_RULE = QuadratureRule.even(41)
# A block's function is tabulated at deviations ω that are multiples of this step.
_DEVIATION_STEP = 1 / 64
_TABLE_SIZE = 2049


class _Bracket(NamedTuple):
    """Some cells whose ψ lies between the same two tables, linearly in ω², as it nearly does."""

    cells: slice | np.ndarray
    tables: list[BrokenLine]
    fractions: np.ndarray


@dataclass(frozen=True, eq=False)
class NormalScoreTransform(GaussianTransform):
    """Linear between its knots, and constant beyond them. It is flat across tied values."""

    is_smooth: ClassVar[bool] = False

    scores: np.ndarray
    values: np.ndarray
    # ψ, by the number of steps in ω; with none, it is the transform. Most blocks need two more.
    _tables: dict[int, BrokenLine] = field(default_factory=dict, repr=False)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """A tied value gets the greatest of its scores."""
        return np.interp(values, self.values, self.scores)

    def backward(self, scores: np.ndarray) -> np.ndarray:
        return line_values(self._table(0), scores)

    def moments(self, scores: Moments) -> Moments:
        deviations = np.sqrt(scores.variance)
        return Moments(*line_moments([self._table(0)], _RULE, scores.mean, deviations))

    def cutoff_scores(self, cutoffs: np.ndarray) -> np.ndarray:
        scores = np.where(cutoffs < self.values[0], -np.inf, self.forward(cutoffs))
        return np.where(cutoffs >= self.values[-1], np.inf, scores)[:, None, None]

    def smoothed(self, scores: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        values = np.empty_like(scores)
        for cells, tables, fractions in self._brackets(dispersion):
            below, above = (line_values(table, scores[..., cells]) for table in tables)
            values[..., cells] = below + fractions * (above - below)
        return values

    def variance_of_smoothed(self, scores: Moments, dispersion: np.ndarray) -> np.ndarray:
        variance = np.empty_like(scores.mean)
        for cells, tables, fractions in self._brackets(dispersion):
            means = scores.mean[..., cells]
            deviations = np.sqrt(scores.variance[..., cells])
            _, of_cells = line_moments(tables, _BLOCK_RULE, means, deviations, fractions)
            variance[..., cells] = of_cells
        return variance

    def _brackets(self, dispersion: np.ndarray) -> Iterator[_Bracket]:
        squared_steps = dispersion / _DEVIATION_STEP**2
        steps = np.floor(np.sqrt(squared_steps))
        fractions = (squared_steps - steps**2) / (2 * steps + 1)
        distinct_steps = np.unique(steps)
        for step in distinct_steps:
            cells = slice(None) if len(distinct_steps) == 1 else steps == step
            tables = [self._table(int(step)), self._table(int(step) + 1)]
            yield _Bracket(cells=cells, tables=tables, fractions=fractions[cells])

    def _table(self, step: int) -> BrokenLine:
        if step not in self._tables:
            self._tables[step] = line_through(*self._knots(step * _DEVIATION_STEP))
        return self._tables[step]

    def _knots(self, deviation: float) -> tuple[np.ndarray, np.ndarray]:
        if deviation == 0:
            return self.scores, self.values
        margin = _RULE.nodes[-1] * deviation
        scores = np.linspace(self.scores[0] - margin, self.scores[-1] + margin, _TABLE_SIZE)
        means = self.moments(Moments(scores, np.array(deviation**2))).mean
        return scores, np.clip(means, self.values[0], self.values[-1])
