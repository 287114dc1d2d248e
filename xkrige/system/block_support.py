"""The points that stand for a block, and the block's covariance with itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xkrige.models.quantities import Block
from xkrige.system.covariance_terms import own_sill
from xkrige.system.points import Cells


class Shapes(NamedTuple):
    """The distinct shapes among some cells."""

    shape_of: np.ndarray  # (cells,), or empty where all are alike
    edges: np.ndarray  # (shapes, 3, 3)
    counts: tuple[int, ...]

    def offsets(self) -> np.ndarray:
        """From the centre to each part, of shape (shapes, parts, 3)."""
        return self._spanned([(np.arange(n) + 0.5) / n - 0.5 for n in self.counts])

    def variance(self, structures: Sequence[Any], variable: int) -> np.ndarray:
        """The mean covariance between the parts, from each distinct lag and its count."""
        steps = [np.arange(1 - n, n) / n for n in self.counts]
        shares = [(1 - abs(step)) / n for step, n in zip(steps, self.counts, strict=True)]
        weights = np.prod(np.meshgrid(*shares, indexing="ij"), axis=0).ravel()
        lags, total = self._spanned(steps), np.zeros(len(self.edges))
        for structure in structures:
            total += own_sill(structure, variable) * (structure._at(lags) * weights).sum(axis=1)
        return total

    def _spanned(self, fractions: list[np.ndarray]) -> np.ndarray:
        mesh = np.meshgrid(*fractions, indexing="ij")
        return np.sum([f.reshape(-1, 1) * self.edges[:, None, i] for i, f in enumerate(mesh)], 0)


def shapes_of(cells: Cells, block: Block, dimensions: int) -> Shapes:
    counts, alike = block._per_axis("points", dimensions), np.zeros(0, np.int64)
    if block.size is not None:
        sides = (*block._per_axis("size", dimensions), 0.0, 0.0)[:3]
        return Shapes(alike, np.diag(sides)[None], counts)
    rows = cells.edges.reshape(-1, 9)
    starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    if len(starts) == 1:
        return Shapes(alike, cells.edges[:1], counts)
    distinct, which = np.unique(rows[starts], axis=0, return_inverse=True)
    shape_of = np.repeat(which.ravel(), np.diff(starts, append=len(rows)))
    return Shapes(shape_of.astype(np.int64), distinct.reshape(-1, 3, 3), counts)
