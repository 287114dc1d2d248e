"""Patches: neighbourhoods that overlap, so that a cell has several, whose answers are blended."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xkrige.kernels.patch_launch import blended
from xkrige.system.lattice import Lattice
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells

_LAST = np.iinfo(np.int32).max


@dataclass(frozen=True, kw_only=True)
class Patches(Neighbourhoods):
    """The patches of some cells.

    The solver takes each pair of a cell and one of its patches as a cell of its own. So `of_cell`
    has an item for each pair, and `pairs` gives the cells that go with it.
    """

    lattice: Lattice
    starts: np.ndarray  # where each cell's pairs start, and last their number
    shares: np.ndarray  # (pairs,): wₚ, which sum to 1 for each cell
    share_slopes: np.ndarray  # (pairs, axes): their derivatives in the lattice, for a gradient
    # On the sphere, the place of each patch and its east, north and up, if the system needs them.
    origins: np.ndarray | None = None
    frames: np.ndarray | None = None
    # If each cell is a sample that its patches hold, that sample's number for each pair.
    withheld: np.ndarray | None = None

    @cached_property
    def cell_of_pair(self) -> np.ndarray:
        """The number of each pair's cell."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def pairs(self, cells: Cells) -> Cells:
        """Each cell, once for each of its patches."""
        return cells.take(self.cell_of_pair)

    def for_cells(self, cells: np.ndarray) -> Patches:
        """The same patches for some of the pairs, which can be solved but no longer blended."""
        withheld = None if self.withheld is None else self.withheld[cells]
        return replace(self, of_cell=self.of_cell[cells], withheld=withheld)

    def blend(self, values: np.ndarray) -> np.ndarray:
        """Σ wₚvₚ for each cell, from values whose last axis runs over the pairs."""
        return blended(self.starts, self.shares, values, total=1)

    def blend_slope(self, values: np.ndarray, cells: Cells, axis: int) -> np.ndarray:
        """Σ (∂wₚ/∂x) vₚ: what the changing shares add to the derivative of a blend."""
        slopes = np.zeros(len(self.shares))
        for column, rates in enumerate(self.lattice.slopes(cells, axis)):
            slopes += self.share_slopes[:, column] * rates[self.cell_of_pair]
        return blended(self.starts, slopes, values, total=0)

    def used_samples(self) -> Neighbourhoods:
        """For each cell, the samples of all its patches together."""
        return self._unions[1]

    def blend_weights(self, matrix: np.ndarray) -> np.ndarray:
        """From the pairs' weights to the cells', in the columns of `used_samples`."""
        combinations, unions = self._unions
        # With its row's number in front, a member is found among all the rows by one search.
        stride = np.int64(self.members.max()) + 2
        keys = (unions.members + 1 + stride * np.arange(len(unions.members))[:, None]).ravel()
        order = np.argsort(keys)
        weights = np.zeros((len(unions.of_cell), unions.width))
        for turn, patch_of_union in enumerate(combinations.T):
            members = self.members[patch_of_union]
            wanted = members + 1 + stride * np.arange(len(members))[:, None]
            found = np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)
            columns = order[found] % unions.width
            cells = np.flatnonzero(patch_of_union[unions.of_cell] >= 0)
            pairs = self.starts[cells] + turn
            rows = unions.of_cell[cells]
            parts = np.where(members[rows] >= 0, matrix[pairs], 0.0) * self.shares[pairs, None]
            np.add.at(weights, (cells[:, None], columns[rows]), parts)
        return weights

    @cached_property
    def _unions(self) -> tuple[np.ndarray, Neighbourhoods]:
        """The distinct lists of patches that cells have, padded with −1, and their samples."""
        turns = np.arange(len(self.shares)) - self.starts[self.cell_of_pair]
        by_cell = np.full((len(self.starts) - 1, turns.max() + 1), -1)
        by_cell[self.cell_of_pair, turns] = self.of_cell
        of_cell = np.zeros(len(by_cell), np.int64)
        for column in by_cell.T:
            keys = of_cell * (len(self.members) + 1) + column + 1
            _, first_cells, of_cell = np.unique(keys, return_index=True, return_inverse=True)
        combinations = by_cell[first_cells]
        members = np.where(combinations[:, :, None] >= 0, self.members[combinations], -1)
        blocks = np.split(members, self.variable_starts[1:-1], axis=2)
        unions = [distinct_members(block.reshape(len(block), -1)) for block in blocks]
        return combinations, Neighbourhoods.from_members(unions, of_cell)


def distinct_members(members: np.ndarray) -> np.ndarray:
    """Each row's different samples in ascending order, followed by −1."""
    ascending = np.sort(np.where(members < 0, _LAST, members), axis=1)
    is_repeat = ascending[:, 1:] == ascending[:, :-1]
    if is_repeat.any():
        ascending[:, 1:][is_repeat] = _LAST
        ascending.sort(axis=1)
    ascending = ascending[:, : (ascending < _LAST).any(axis=0).sum()]
    return np.where(ascending < _LAST, ascending, -1)
