"""A column as its distinct cells, so that each is parsed once, however often it occurs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xkrige.io.reading.table import RowLocator

# About this many evenly spaced rows decide what a column mostly holds.
PROBE_COUNT = 500


@dataclass(frozen=True)
class DistinctCells:
    """``codes`` gives each row's index into ``cells``, or -1 where the row is missing."""

    column_name: str
    cells: list[object]
    codes: np.ndarray
    locate_row: RowLocator

    @property
    def texts(self) -> list[str]:
        return [str(cell) for cell in self.cells]

    def without(self, is_missing: Callable[[object], bool]) -> DistinctCells:
        """The column in which the cells that pass this test are missing too."""
        kept = [index for index, cell in enumerate(self.cells) if not is_missing(cell)]
        # The extra last entry is what the code -1 looks up.
        new_codes = np.full(len(self.cells) + 1, -1)
        new_codes[kept] = np.arange(len(kept))
        kept_cells = [self.cells[index] for index in kept]
        return replace(self, cells=kept_cells, codes=new_codes[self.codes])

    def to_rows(self, values: np.ndarray, fill: float | np.datetime64 = np.nan) -> np.ndarray:
        """From one value for each distinct cell to one for each row."""
        if self.codes.min() < 0:
            values = np.append(values, fill)
        return values[self.codes]

    def mostly(self, test: Callable[[object], bool]) -> bool:
        """Whether at least half of the rows that are not missing pass the test."""
        filled_codes = self.codes[self.codes >= 0]
        probes = filled_codes[:: len(filled_codes) // PROBE_COUNT + 1]
        passing = [code for code in probes if test(self.cells[code])]
        return len(passing) >= len(probes) / 2

    def excerpt(self, index: int) -> str:
        """The start of a cell, quoted for a message."""
        return repr(str(self.cells[index])[:60])

    def describe(self, index: int) -> str:
        """Where a cell first occurs and what it holds, for a message."""
        first_row = int((self.codes == index).argmax())
        return f"{self.locate_row(first_row)}: {self.column_name!r} holds {self.excerpt(index)}"
