"""The score t at which a block's value ψ(t) reaches a cutoff, for each dispersion variance ω²."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

# A cutoff's score for blocks lies within this many ω, and one ω², of its score for points.
_BRACKET = 8
_BISECTIONS = 24
_INTERVALS = 2**_BISECTIONS
# Guesses come from a lattice of dispersions, whose scores are found more closely.
_NODES_PER_DOUBLING = 16
_BISECTIONS_AT_NODES = 32
_NEIGHBOURS = (-1, 0, 1, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class CutoffSearch:
    """Its arrays broadcast together. A *position* runs from −1 to 1 across a bracket."""

    smoothed: Callable[[np.ndarray, np.ndarray], np.ndarray]  # ψ, of scores and dispersions
    cutoffs: np.ndarray  # (cutoffs, 1)
    of_points: np.ndarray  # (cutoffs, 1): their finite scores
    dispersions: np.ndarray  # (dispersions,)

    def by_bisection(self) -> np.ndarray:
        """The scores, as (cutoffs, dispersions)."""
        return self._scores(self._bisected(_BISECTIONS))

    def from_guesses(self) -> np.ndarray:
        """The same for a smooth ψ, which is evaluated only to confirm each guess's interval."""
        half_width = 1 / _INTERVALS
        intervals = np.clip(np.floor((self._guessed() + 1) / 2 * _INTERVALS), 0, _INTERVALS - 1)
        positions = (2 * intervals + 1) * half_width - 1
        is_right = self._is_below(positions - half_width) | (intervals == 0)
        is_right &= ~self._is_below(positions + half_width) | (intervals == _INTERVALS - 1)
        rows, columns = np.nonzero(~is_right)
        if len(rows):
            missed = replace(
                self,
                cutoffs=self.cutoffs[rows, 0],
                of_points=self.of_points[rows, 0],
                dispersions=self.dispersions[columns],
            )
            positions[rows, columns] = missed._bisected(_BISECTIONS)
        return self._scores(positions)

    def _scores(self, positions: np.ndarray) -> np.ndarray:
        reach = _BRACKET * np.sqrt(self.dispersions) + self.dispersions
        return self.of_points + positions * reach

    def _is_below(self, positions: np.ndarray) -> np.ndarray:
        return self.smoothed(self._scores(positions), self.dispersions) <= self.cutoffs

    def _bisected(self, count: int) -> np.ndarray:
        positions = np.zeros(np.broadcast(self.cutoffs, self.dispersions).shape)
        for step in 0.5 ** np.arange(1, count + 1):
            positions += np.where(self._is_below(positions), step, -step)
        return positions

    def _guessed(self) -> np.ndarray:
        """By a cubic through four nodes. They are fixed, so no guess depends on the others."""
        places = _NODES_PER_DOUBLING * np.log2(np.maximum(self.dispersions, 1e-300))
        below = np.floor(places)
        nodes = np.unique(np.add.outer(np.unique(below), _NEIGHBOURS))
        on_lattice = replace(self, dispersions=np.exp2(nodes / _NODES_PER_DOUBLING))
        at_nodes = on_lattice._bisected(_BISECTIONS_AT_NODES)
        columns = np.searchsorted(nodes, below)
        guesses = np.zeros((len(at_nodes), len(places)))
        for node in _NEIGHBOURS:
            weights = np.ones(len(places))
            for other in _NEIGHBOURS:
                if other != node:
                    weights *= (places - below - other) / (node - other)
            guesses += weights * at_nodes.take(columns + node, axis=1, mode="clip")
        return guesses
