"""A result as a table, with a row for each cell of each slice."""

from collections.abc import Hashable, Iterator

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.frame_targets import COLUMN, FEATURE, INDEX_LEVEL, free_name
from xkrige.models.checks import listed
from xkrige.storing.added_dimensions import added_dimensions
from xkrige.system.outputs import STATUS, TERM_DIMENSION
from xkrige.tiling.blocked_arrays import Chunks, windows
from xkrige.tiling.chunking import cut

_ROWS_PER_BLOCK = 1 << 18


def table_of(result: xr.Dataset) -> xr.Dataset:
    """An output with a dimension of its own, such as the cutoffs, has a column for each label."""
    result = _without_geometry(result)
    column_dims = added_dimensions(result)
    cell_dims = result[STATUS.name].dims if STATUS.name in result else ()
    if TERM_DIMENSION not in (*cell_dims, *column_dims):
        result = result.drop_dims(TERM_DIMENSION, errors="ignore")
    columns = _columns(result, column_dims)
    if not columns:
        raise InputError(f"There is nothing to write among {listed(result.variables)}.")
    return xr.Dataset(columns)


def row_dimensions(table: xr.Dataset) -> list[Hashable]:
    """The last runs fastest."""
    return list(dict.fromkeys(dim for column in table.data_vars.values() for dim in column.dims))


def blocks_of_rows(table: xr.Dataset) -> Iterator[xr.Dataset]:
    """Consecutive parts, each of which fits in memory."""
    dims = row_dimensions(table)
    for _, window in windows(_row_blocks([table.sizes[dim] for dim in dims])):
        yield table.isel(dict(zip(dims, window, strict=True)))


def as_frame(block: xr.Dataset) -> pd.DataFrame:
    """With the coordinates' columns first, and an index that is only the rows' numbers."""
    dims = row_dimensions(block)
    if dims:
        frame = block.to_dataframe(dims).reset_index()
    else:
        frame = block.expand_dims("row").to_dataframe()
    frame = frame[[*block.coords, *block.data_vars]]
    return _like_the_target(frame, block) if FEATURE in block.coords else frame


def index_names(block: xr.Dataset, dims: list[Hashable]) -> list[Hashable]:
    """The stack's dimensions, and then the index of the frame that was the target."""
    levels = [name for name in block.coords if INDEX_LEVEL in block[name].attrs]
    levels.sort(key=lambda name: block[name].attrs[INDEX_LEVEL])
    of_features = levels or [FEATURE] * (FEATURE in block.coords or FEATURE in dims)
    return [*(dim for dim in dims if dim != FEATURE), *of_features]


def _like_the_target(frame: pd.DataFrame, block: xr.Dataset) -> pd.DataFrame:
    """With the index of the target's frame first, and under its own name."""
    first = [name for name in index_names(block, row_dimensions(block)) if name in frame]
    frame = frame[[*first, *(name for name in frame if name not in (*first, FEATURE))]]
    if COLUMN not in block[FEATURE].attrs:
        return frame
    name = free_name(block[FEATURE].attrs[COLUMN], set(frame.columns) - {FEATURE})
    return frame.rename(columns={FEATURE: name})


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
