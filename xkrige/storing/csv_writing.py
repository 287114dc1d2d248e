"""Results and tables as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from xkrige.io.frame_targets import without_polygons
from xkrige.storing.result_rows import as_frame, blocks_of_rows, table_of

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBER_AND_TIME_KINDS = "fiubmM"


def write_table(
    frame: pd.DataFrame, file: str | os.PathLike[str] | TextIO, *, header: bool = True
) -> None:
    """Write a table without its index."""
    frame = frame.apply(_inert_column).rename(columns=_inert)
    frame.to_csv(file, index=False, header=header, lineterminator="\n")


def _inert_column(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in _NUMBER_AND_TIME_KINDS else column.map(_inert)


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula; the quote keeps it text."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_csv(result: xr.Dataset, path: Path) -> None:
    """Write a row for each cell of each slice, a block at a time.

    An output with a dimension of its own, such as the cutoffs, has a column for each label.
    """
    table = table_of(without_polygons(result))
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, block in enumerate(blocks_of_rows(table)):
            write_table(as_frame(block), file, header=number == 0)
