"""The smooth factor by which ``variance_scale="local"`` multiplies the kriging variance.

It is a function of position, time and slice alone. It is learnt once from the samples, by
`factor_learning`, and kept on a grid, so that a cell costs one interpolation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xkrige.system.factor_grid import FactorGrid
from xkrige.system.points import Cells

# The temporary arrays of so many numbers stay in the cache.
_NUMBERS_AT_A_TIME = 1 << 15
_MIN_CELLS_AT_A_TIME = 512


class VarianceFactor(Protocol):
    """A factor for each of some slices, at any cell."""

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        """Of shape (slices, cells), and above 0."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviationGrid:
    """The square root of the factor, for slices that have the same samples."""

    grid: FactorGrid
    slices: list[int]
    deviations: np.ndarray  # float32 (*nodes, slices)


@dataclass(frozen=True, eq=False)
class GriddedFactor:
    """A `VarianceFactor`: the product of a slice's grids (1 if it has none)."""

    grids: list[DeviationGrid]

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        factors = np.ones((len(slices), len(cells)))
        row_of_slice = {number: row for row, number in enumerate(slices)}
        for each in self.grids:
            wanted = [index for index, number in enumerate(each.slices) if number in row_of_slice]
            if not wanted:
                continue
            rows = [row_of_slice[each.slices[index]] for index in wanted]
            at_nodes = each.deviations
            if len(wanted) < len(each.slices):
                at_nodes = at_nodes.take(wanted, axis=-1)
            # A slice of the rows is multiplied in place, where a list of them would be copied.
            chosen = slice(None) if rows == list(range(len(slices))) else rows
            step = max(_NUMBERS_AT_A_TIME // len(rows), _MIN_CELLS_AT_A_TIME)
            for start in range(0, len(cells), step):
                span = slice(start, start + step)
                times = None if cells.times is None else cells.times[span]
                factors[chosen, span] *= each.grid.interpolate(at_nodes, cells.points[span], times)
        return np.square(factors, out=factors)
