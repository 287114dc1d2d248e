"""The variogram that a model predicts for the residuals from a least-squares drift.

With H the projection on the drift's terms, the residuals have covariance (I − H) K (I − H). Their
variogram lies below the model's, most at long lags (Ramos and Vázquez, 1981, III.4 to III.6).
"""

from typing import Any

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.model import Model
from xkrige.models.space import Space
from xkrige.models.structures import GroupError
from xkrige.system.trend_basis import TrendBasis

KEPT_POINTS = 300


class ResidualPairs:
    """The bias, worked out on a spread of the samples' places and carried to any lags."""

    def __init__(self, points: np.ndarray, space: Space, degree: int, offsets: np.ndarray) -> None:
        trend = TrendBasis.polynomial(bounds_of(points), space, degree)
        design = np.column_stack(list(trend.columns(points)))
        vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
        self.basis, self.offsets = vectors[:, sizes > 1e-9 * sizes[0]], offsets
        if space.is_sphere:
            points = points @ space.frame_at(trend.origin).T
        self.first, self.second = np.triu_indices(len(points), 1)
        self.lags = points[self.first] - points[self.second]
        self.nearest = [self._nearest(own) for own in offsets]

    def _nearest(self, offsets: np.ndarray) -> np.ndarray:
        """The pairs that stand for a class."""
        if len(offsets) > 1:
            misses = abs(np.linalg.norm(self.lags, axis=1) - np.linalg.norm(offsets[0]))
        else:
            misses = np.minimum(
                *(np.linalg.norm(self.lags + sign * offsets, axis=1) for sign in (1, -1))
            )
        return np.argsort(misses, kind="stable")[: max(len(misses) // 50, 1)]

    def predicted(self, model: Model) -> np.ndarray:
        structures = [s for s in model if not isinstance(s, GroupError)]
        at_zero = sum(s.covariance_at(np.zeros(3)) for s in structures)
        gamma: Any = at_zero - sum(s.covariance_at(self.lags) for s in structures)
        matrix = np.zeros((len(self.basis),) * 2)
        matrix[self.first, self.second] = matrix[self.second, self.first] = -gamma
        coupled = matrix @ self.basis
        coupled -= self.basis @ (self.basis.T @ coupled) / 2
        own: Any = at_zero - sum(s.covariance_at(self.offsets) for s in structures).mean(axis=1)  # type: ignore[union-attr]
        for index, pairs in enumerate(self.nearest):
            i, j = self.first[pairs], self.second[pairs]
            bias = ((self.basis[i] - self.basis[j]) * (coupled[i] - coupled[j])).sum(axis=1).mean()
            own[index] *= 1 - bias / (gamma[pairs].mean() or 1.0)
        return own
