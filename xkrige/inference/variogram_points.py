"""The points of an experimental variogram, and where a model predicts them to lie.

For a lag class, that is the model's semivariance averaged over the class's directions, plus the
variance of the measurement errors, plus that of the group errors if its pairs join two groups.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xkrige.inference.residual_bias import ResidualBias
from xkrige.models.model import TIME_AXIS, Model
from xkrige.models.model_checks import group_error_sill
from xkrige.models.space import Space


@dataclass(frozen=True, kw_only=True)
class VariogramPoints:
    """The lag classes that hold pairs. Each array has a row for each class."""

    # The lags that a class stands for, of shape (classes, directions, 3). A directional class has
    # one direction. With time, a fourth column holds the lag in time.
    offsets: np.ndarray
    semivariance: np.ndarray
    pair_counts: np.ndarray
    pairing: np.ndarray  # "all", "within" or "between" groups
    space: Space
    error_variance: float
    residual_bias: ResidualBias | None  # if a drift was removed

    @property
    def distances(self) -> np.ndarray:
        """Each class's mean distance."""
        return np.asarray(np.linalg.norm(self.offsets[:, 0, :TIME_AXIS], axis=1))

    @property
    def time_lags(self) -> np.ndarray:
        """Each class's mean lag in time, which is 0 in space alone."""
        return self.offsets[:, 0, TIME_AXIS:].sum(axis=1)

    def without_idle_time(self) -> Self:
        """As a variogram in space alone, if no pair spans any time."""
        if self.time_lags.any():
            return self
        space = replace(self.space, time_unit=None)
        return replace(self, offsets=self.offsets[..., :TIME_AXIS], space=space)

    def predicted(self, model: Model) -> np.ndarray:
        """The semivariance that a complete model predicts for each class."""
        if self.residual_bias is None:
            covariance = model.covariance_at(self.offsets).mean(axis=1)
            semivariance = model.covariance_at(np.zeros(3)) - covariance
        else:
            semivariance = self.residual_bias.predicted(model)
        # Most pairs of a survey lie on different lines, so "all" counts as "between".
        is_one_place = (self.pairing == "all") & (self.distances == 0)
        is_within = (self.pairing == "within") | is_one_place
        between_groups = np.where(is_within, 0.0, group_error_sill(model))
        return semivariance + between_groups + self.error_variance

    def determines_anisotropy(self) -> bool:
        """Whether there are enough directions to determine an ellipse or an ellipsoid.

        That is a symmetric matrix A, and a direction u gives one equation in it, for uᵀAu.
        """
        is_omnidirectional = self.offsets.shape[1] > 1
        is_apart = self.distances > 0
        if is_omnidirectional or not is_apart.any():
            return False
        size = self.space.dimensions
        directions = self.offsets[is_apart, 0, :size] / self.distances[is_apart, None]
        equations = (directions[:, :, None] * directions[:, None]).reshape(len(directions), -1)
        return bool(np.linalg.matrix_rank(equations, tol=1e-6) == size * (size + 1) // 2)
