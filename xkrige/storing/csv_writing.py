"""Results and tables as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import GRID_MAPPING
from xkrige.models.checks import listed
from xkrige.storing.added_dimensions import added_dimensions
from xkrige.system.outputs import STATUS, TERM_DIMENSION
from xkrige.tiling.blocked_arrays import Chunks, windows
from xkrige.tiling.chunking import cut

_ROWS_PER_BLOCK = 1 << 18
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
    result = _without_geometry(result)
    column_dims = added_dimensions(result)
    cell_dims = result[STATUS.name].dims if STATUS.name in result else ()
    if TERM_DIMENSION not in (*cell_dims, *column_dims):
        result = result.drop_dims(TERM_DIMENSION, errors="ignore")
    columns = _columns(result, column_dims)
    if not columns:
        raise InputError(f"There is nothing to write among {listed(result.variables)}.")
    table = xr.Dataset(columns)
    dims = list(dict.fromkeys(dim for column in columns.values() for dim in column.dims))
    chunks = _row_blocks([table.sizes[dim] for dim in dims])
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, (_, window) in enumerate(windows(chunks)):
            block = table.isel(dict(zip(dims, window, strict=True)))
            write_table(_as_frame(block, dims), file, header=number == 0)


def _without_geometry(result: xr.Dataset) -> xr.Dataset:
    """Without the CRS, and the cells' bounds."""
    names = [GRID_MAPPING]
    for coordinate in result.coords.values():
        if "bounds" in coordinate.attrs:
            names.append(str(coordinate.attrs["bounds"]))
    return result.drop_vars(names, errors="ignore")


def _columns(result: xr.Dataset, column_dims: list[str]) -> dict[Hashable, xr.DataArray]:
    columns = {}
    for name, variable in result.data_vars.items():
        dim = next((dim for dim in column_dims if dim in variable.dims), None)
        if dim is None:
            columns[name] = variable
            continue
        for position, label in enumerate(variable[dim].values.tolist()):
            columns[f"{name}_{label}"] = variable.isel({dim: position}, drop=True)
    return columns


def _row_blocks(shape: list[int]) -> Chunks:
    """The last dimensions are left uncut for as long as they fit, so rows keep their order."""
    chunks: list[tuple[int, ...]] = []
    rows_left = _ROWS_PER_BLOCK
    for length in reversed(shape):
        chunks.insert(0, cut(length, max(min(rows_left, length), 1)))
        rows_left //= length
    return tuple(chunks)


def _as_frame(block: xr.Dataset, dims: list[Hashable]) -> pd.DataFrame:
    """With the coordinates' columns first."""
    if dims:
        frame = block.to_dataframe(dims).reset_index()
    else:
        frame = block.expand_dims("row").to_dataframe()
    return frame[[*block.coords, *block.data_vars]]
