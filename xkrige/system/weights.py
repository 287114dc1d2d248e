"""Solved weights, and what follows from them: estimates and diagnostics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.kernels.buffers import lay_out_values
from xkrige.kernels.launch import weighted_sums
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells, Fields, Samples

SEARCH_DIAGNOSTICS = ("n_samples", "n_groups", "nearest_distance", "mean_distance")
WEIGHT_DIAGNOSTICS = ("negative_weights", "slope", "efficiency", "lagrange")


class Values:
    """Columns of values at the samples, laid out once for all the cells that weigh them."""

    def __init__(self, values: np.ndarray) -> None:
        self.columns = lay_out_values(values)
        self.alone = self.columns.array if self.columns.column_count == 1 else None


@dataclass
class Weights:
    sets: Neighbourhoods
    set_of: np.ndarray  # as in `sets`, but −1 wherever there is no answer
    weights: np.ndarray  # (cells, width); undefined at padding
    variance: Any
    status: np.ndarray
    own: Any = None  # the quantity's covariance with itself
    explained: Any = None  # its covariance with the estimate
    forces: Any = None
    estimate: Any = ()  # where the solver was given the values

    def mend(self, cells: np.ndarray, other: "Weights") -> None:
        for name in ("weights", "variance", "status", "explained", "forces", "estimate"):
            if len(array := getattr(self, name)):
                array[cells] = getattr(other, name)

    def discard(self, cells: np.ndarray, status: np.ndarray) -> None:
        self.set_of = self.set_of.copy()
        self.set_of[cells], self.variance[cells], self.status[cells] = -1, np.nan, status
        if len(self.estimate):
            self.estimate[cells] = np.nan

    def times(self, values: Values, *, sum_to_one: bool) -> np.ndarray:
        """The weighted sums, of shape (columns, cells)."""
        if len(self.estimate):
            return self.estimate[None]
        sets = self.sets.arrays._replace(of_cell=self.set_of)
        return weighted_sums(sets, self.weights, values.columns, weights_sum_to_one=sum_to_one)

    def multiplier(self) -> np.ndarray:
        """Σ μₗfₗ at the cell, with the sign of the variogram form."""
        return self.variance - self.own + self.explained

    def diagnostics(self, names: tuple[str, ...], samples: Samples, cells: Cells) -> Fields:
        if not names:
            return {}
        members = self.sets.of_cells()
        with np.errstate(all="ignore"):
            return {name: self._diagnostic(name, members, samples, cells)[None] for name in names}

    def _diagnostic(
        self, name: str, members: np.ndarray, samples: Samples, cells: Cells
    ) -> np.ndarray:
        present = members >= 0
        if name == "n_samples":
            return present.sum(axis=1)
        if not present.any():
            return np.full(len(cells), 0 if name == "n_groups" else np.nan)
        if name == "n_groups":
            groups = np.sort(np.where(present, samples.groups[members], -1), axis=1)
            return (np.diff(groups, axis=1, prepend=-1) > 0).sum(axis=1)
        if name in SEARCH_DIAGNOSTICS:
            offsets = (samples.points[:, i][members] - cells.points[:, i, None] for i in range(3))
            distances = np.where(present, np.sqrt(sum(offset**2 for offset in offsets)), np.nan)
            if name == "nearest_distance":
                return np.fmin.reduce(distances, axis=1)
            return _row_sums(distances, present) / present.sum(axis=1)
        if name == "negative_weights":
            total = _row_sums(self.weights, present & (self.weights < 0))
            return np.where(self.set_of >= 0, total, np.nan)
        if name == "slope":
            return self.explained / (self.multiplier() + self.explained)
        return 1 - self.variance / self.own if name == "efficiency" else self.multiplier()


def _row_sums(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From left to right, so that the width of the padding changes no bit."""
    return np.cumsum(np.where(wanted, values, 0.0), axis=1)[:, -1]
