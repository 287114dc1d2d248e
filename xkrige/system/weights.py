"""Weights, and their products with the samples' values."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xkrige.kernels.launch import inverse_distance, weighted_sums
from xkrige.kernels.status import OK, REGULARIZED, TOO_FEW_SAMPLES
from xkrige.kernels.sum_buffers import ValueColumns, lay_out_values
from xkrige.models.space import Space
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells, Samples


class Keep(enum.Flag):
    """What the solver keeps. Each costs time, so only what is needed is.

    Small neighbourhoods give their variance for nothing, and so does anything else that is kept.
    """

    NOTHING = 0
    VARIANCE = enum.auto()
    WEIGHTS = enum.auto()
    ESTIMATE_COVARIANCE = enum.auto()
    LAGRANGE_TERMS = enum.auto()
    MANY_ESTIMATES = enum.auto()  # The weights, unless the kernel applies them to every column.


def has_estimate(status: np.ndarray) -> np.ndarray:
    """Which cells of a kriging got an estimate, by their status."""
    return (status == OK) | (status == REGULARIZED)


def worst_status(statuses: Sequence[np.ndarray]) -> np.ndarray:
    """The status of cells that need several systems: any failure outranks a regularization."""
    if len(statuses) == 1:
        return statuses[0]
    failures = np.where(has_estimate(np.asarray(statuses)), 0, statuses).max(axis=0)
    return np.where(failures > 0, failures, np.max(statuses, axis=0))


class SampleValues:
    """Columns of values at the samples, laid out once for all the cells that weigh them."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values
        self.column_count = values.shape[1]

    @cached_property
    def columns(self) -> ValueColumns:
        """As the kernel of weighted sums takes them. Patches never ask."""
        return lay_out_values(self._values)


@dataclass(kw_only=True)
class Weights:
    """The weight that each of some cells gives to each sample of its neighbourhood."""

    cells: Cells
    neighbourhoods: Neighbourhoods
    matrix: np.ndarray  # λ: (cells, width), in the order of the members; undefined at padding
    status: np.ndarray
    sum_to_one: bool

    @property
    def has_estimate(self) -> np.ndarray:
        """Which cells have weights."""
        return has_estimate(self.status)

    def times(self, values: SampleValues) -> np.ndarray:
        """The weighted sums λᵀz, of shape (columns, cells); NaN where there are no weights."""
        of_cell = np.where(self.has_estimate, self.neighbourhoods.of_cell, -1)
        arrays = self.neighbourhoods.arrays._replace(of_cell=of_cell)
        return weighted_sums(
            arrays, self.matrix, values.columns, weights_sum_to_one=self.sum_to_one
        )


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(kw_only=True)
class KrigingWeights(Weights):
    """The solution of the kriging system at some cells. What was not kept has no rows."""

    variance: np.ndarray  # the kriging variance
    # C: the quantity's covariance with itself, for each cell or once for all.
    target_variance: np.ndarray = field(default_factory=_nothing)
    # λᵀk: the covariance of the estimate with the quantity.
    estimate_covariance: np.ndarray = field(default_factory=_nothing)
    # (cells, width): Σ μₗfₗ at each sample, with the sign of the variogram form.
    lagrange_terms: np.ndarray = field(default_factory=_nothing)
    # λᵀz, of shape (columns, cells), where the solver was given the values.
    estimate: np.ndarray = field(default_factory=_nothing)
    # What each variable was multiplied by before it was kriged.
    variable_scales: np.ndarray = field(default_factory=lambda: np.ones(1))
    # For a blend whose Lagrange terms were kept: the solution of each pair, which has them.
    of_pairs: KrigingWeights | None = None

    def column_scales(self) -> np.ndarray:
        """For each column of `matrix`, what turns it into weights of the variable's own units."""
        return np.repeat(self.variable_scales, np.diff(self.neighbourhoods.variable_starts))

    def times(self, values: SampleValues) -> np.ndarray:
        """The weighted sums λᵀz. If the solver was given values, these must be the same."""
        if self.estimate.size:
            return self.estimate
        return super().times(values)

    def lagrange(self) -> np.ndarray:
        """Σ μₗfₗ at the cell, with the sign of the variogram form."""
        return self.variance - self.target_variance + self.estimate_covariance

    def overwrite(self, cells: np.ndarray, other: KrigingWeights) -> None:
        """Take another solution, of just these cells, in place of this one's."""
        for name in ("matrix", "status", "variance", "estimate_covariance", "lagrange_terms"):
            array = getattr(self, name)
            if len(array):
                array[cells] = getattr(other, name)
        if self.estimate.size:
            self.estimate[:, cells] = other.estimate

    def discard(self, cells: np.ndarray, status: np.ndarray | int) -> None:
        """Leave these cells without an estimate, for the reason that `status` gives."""
        self.status[cells] = status
        self.variance[cells] = np.nan
        if self.estimate.size:
            self.estimate[:, cells] = np.nan


def weights_by_distance(
    samples: Samples,
    cells: Cells,
    neighbourhoods: Neighbourhoods,
    space: Space,
    power: float,
    smoothing: float,
) -> Weights:
    """Weights in proportion to (distance² + smoothing²)^(−power/2)."""
    matrix = inverse_distance(
        space.lag_coordinates(samples.points),
        space.lag_coordinates(cells.points),
        neighbourhoods.arrays,
        power=power,
        smoothing=smoothing,
    )
    status = np.where(neighbourhoods.of_cell < 0, np.uint8(TOO_FEW_SAMPLES), np.uint8(OK))
    return Weights(
        cells=cells, neighbourhoods=neighbourhoods, matrix=matrix, status=status, sum_to_one=True
    )
