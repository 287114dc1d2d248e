"""The points of an experimental variogram, and where a model predicts them to lie.

For a lag class, that is the model's semivariance averaged over the class's directions, plus the
variance of the measurement errors, plus that of the group errors if its pairs join two groups.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.inference.residual_bias import ResidualBias
from xkrige.models.model import Model
from xkrige.models.model_checks import group_error_sill
from xkrige.models.space import Space


@dataclass(frozen=True, kw_only=True)
class VariogramPoints:
    """The lag classes that hold pairs. Each array has a row for each class."""

    # The lags that a class stands for, of shape (classes, directions, 3). A directional class has
    # one direction.
    offsets: np.ndarray
    semivariance: np.ndarray
    pair_counts: np.ndarray
    pairing: np.ndarray  # "all", "within" or "between" groups
    space: Space
    error_variance: float
    residual_bias: ResidualBias | None  # if a drift was removed

    def predicted(self, model: Model) -> np.ndarray:
        """The semivariance that a complete model predicts for each class."""
        if self.residual_bias is None:
            covariance = model.covariance_at(self.offsets).mean(axis=1)
            semivariance = model.covariance_at(np.zeros(3)) - covariance
        else:
            semivariance = self.residual_bias.predicted(model)
        # Most pairs of a survey lie on different lines, so "all" counts as "between".
        between_groups = np.where(self.pairing == "within", 0.0, group_error_sill(model))
        return semivariance + between_groups + self.error_variance

    def determines_anisotropy(self) -> bool:
        """Whether there are enough directions to determine an ellipse or an ellipsoid.

        That is a symmetric matrix A, and a direction u gives one equation in it, for uᵀAu.
        """
        is_omnidirectional = self.offsets.shape[1] > 1
        if is_omnidirectional:
            return False
        size = self.space.dimensions
        directions = self.offsets[:, 0, :size] / np.linalg.norm(self.offsets, axis=2)
        equations = (directions[:, :, None] * directions[:, None]).reshape(len(directions), -1)
        return bool(np.linalg.matrix_rank(equations, tol=1e-6) == size * (size + 1) // 2)
