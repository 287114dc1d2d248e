"""Neighbourhoods: which samples each cell uses. They are the one way into the solver.

The solver does not ask how they were chosen. A `NeighbourhoodFinder` gives them for any cells, and
`Neighbourhoods.from_members` makes them from explicit lists.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.arguments import NeighbourhoodArrays, kernel_array
from xkrige.kernels.buffers import padded_size
from xkrige.system.points import Cells, Samples

MAX_LOCAL_SIZE = 4000  # Eight matrices of this size, one in each lane, take 512 MB.
MAX_GLOBAL_SIZE = 15000  # One matrix of this size takes 900 MB.


def too_large(count: int, limit: int) -> InputError:
    """The error for a neighbourhood whose matrix would not fit in memory."""
    return InputError(
        f"A neighbourhood would hold about {count:,} samples, and its matrix would not fit in "
        f"memory; the limit is {limit:,}. Give the search a max_points, such as "
        "xk.Search(max_points=32), or a smaller radius."
    )


@dataclass(frozen=True, kw_only=True)
class Neighbourhoods:
    """The distinct neighbourhoods of some cells. Cells that have the same one share its factor."""

    members: np.ndarray  # int32 (neighbourhoods, width): the samples' numbers, −1 for padding
    sizes: np.ndarray  # how much of each row is in use
    of_cell: np.ndarray  # each cell's row, or −1 where it has too few samples
    # The columns at which each variable's samples start, and last the width.
    variable_starts: np.ndarray
    # Whether there is a single one, the same in every batch, so that its factor is worth keeping.
    is_global: bool = False

    @classmethod
    def from_members(cls, members: Sequence[np.ndarray], of_cell: np.ndarray) -> Neighbourhoods:
        """From an array of shape (neighbourhoods, any width) for each variable.

        A row lists samples by their numbers among those of all the variables, and ends in any
        number of −1. The order within a row is the order of every sum.
        """
        blocks = []
        for block in members:
            padding = padded_size(block.shape[1]) - block.shape[1]
            blocks.append(np.pad(block, ((0, 0), (0, padding)), constant_values=-1))
        joined = kernel_array(np.hstack(blocks), np.int32)
        trailing_padding = (joined[:, ::-1] >= 0).argmax(axis=1)
        return cls(
            members=joined,
            sizes=joined.shape[1] - trailing_padding,
            of_cell=kernel_array(of_cell, np.int64),
            variable_starts=np.cumsum([0, *(block.shape[1] for block in blocks)]),
        )

    @property
    def width(self) -> int:
        """The length of a row of `members`."""
        return self.members.shape[1]

    @property
    def arrays(self) -> NeighbourhoodArrays:
        """As the kernels take them."""
        return NeighbourhoodArrays(members=self.members, sizes=self.sizes, of_cell=self.of_cell)

    def for_cells(self, cells: np.ndarray) -> Neighbourhoods:
        """The same neighbourhoods, for some of the cells."""
        return replace(self, of_cell=self.of_cell[cells])

    def sample_rows(self) -> np.ndarray:
        """The rows of the samples in any of them, ascending. A solver needs at least one."""
        is_used = np.zeros(self.members.max(initial=0) + 2, bool)
        is_used[self.members] = True
        rows = np.flatnonzero(is_used[:-1])  # Padding marks the last item.
        return rows if len(rows) else np.zeros(1, np.int64)

    def among(self, rows: np.ndarray) -> Neighbourhoods:
        """The same, for a table of only these ascending rows of the samples."""
        new_rows = np.full(rows[-1] + 2, -1, np.int32)
        new_rows[rows] = np.arange(len(rows))
        return replace(self, members=new_rows[self.members])

    def used_samples(self) -> Neighbourhoods:
        """The samples on which each cell's estimate depends."""
        return self

    def members_by_cell(self) -> np.ndarray:
        """A row of `members` for each cell; all −1 where it has none."""
        empty_row = np.full_like(self.members[:1], -1)
        return np.vstack([self.members, empty_row])[self.of_cell]


class NeighbourhoodFinder(ABC):
    """A rule that gives cells their neighbourhoods, among the samples of one or more variables."""

    def __init__(self, variables: Sequence[Samples]) -> None:
        self.samples = Samples.join(variables)
        # Where each variable's samples start in `samples`, and last their number.
        self.variable_starts = np.cumsum([0, *map(len, variables)])

    @property
    def variable_count(self) -> int:
        """1, unless this is for cokriging."""
        return len(self.variable_starts) - 1

    @property
    def is_blended(self) -> bool:
        """Whether it gives `Patches`, of which a cell has several."""
        return False

    def variable_of(self, members: np.ndarray) -> np.ndarray:
        """Which variable each of some samples belongs to."""
        return np.searchsorted(self.variable_starts, members, side="right") - 1

    @abstractmethod
    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        """Consecutive runs of the cells, each with its neighbourhoods.

        A cell's neighbourhood must not depend on the other cells, or results would depend on the
        chunks. It must hold no sample whose label the cell excludes.
        """

    def global_neighbourhood(self, cell_count: int, withheld: int = 0) -> Neighbourhoods | None:
        """The one neighbourhood of all the samples, if every cell uses that.

        With `withheld`, it is None unless every cell would still use all the rest without so many.
        """
        return None
