"""Parquet files and folders, read at once or one row group at a time."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.reading.data_frames import numpy_values
from xkrige.io.reading.file_limits import MAX_TYPED_COLUMNS, check_column_count
from xkrige.io.reading.no_data import find_no_data, warn_of_no_data
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.table import column_names, no_samples_error

if TYPE_CHECKING:
    import dask.array
    from pyarrow import Field, Schema
    from pyarrow.dataset import FileSystemDataset, ParquetFileFragment
    from pyarrow.parquet import Statistics

_DEFAULT_CHUNK_ROWS = 1_000_000
# As in Dask, this chunk size puts all rows in one chunk.
_ALL_ROWS = -1
# pandas stores an unnamed index under such a name.
_UNNAMED_INDEX_PREFIX = "__index_level_"


def load_parquet(source: SourceFile) -> pd.DataFrame:
    """The table in memory; a GeoDataFrame for GeoParquet."""
    files = _open_files(source)
    if _has_geometry(files):
        geopandas = optional_module("geopandas", "gis", "Reading GeoParquet")
        return geopandas.read_parquet(source.name)
    return files.to_table().to_pandas()


def open_parquet(source: SourceFile, options: ReadOptions) -> xr.Dataset:
    """Dask-backed columns. Only the files' footers are read."""
    from dask.base import tokenize

    chunk_rows = _chunk_rows(options.chunks)
    files = _open_files(source)
    if _has_geometry(files):
        raise InputError(
            f"chunks= does not apply to GeoParquet such as {source.name}. "
            "Leave it out, or save the positions as plain x and y columns."
        )
    row_groups = _filled_row_groups(files)
    if not row_groups:
        raise no_samples_error(source.name)
    files_token = tokenize(files.files, [source.filesystem.ukey(file) for file in files.files])
    fields = [field for field in files.schema if not field.name.startswith(_UNNAMED_INDEX_PREFIX)]
    names = column_names((field.name for field in fields), source.name)

    variables = {}
    suspects = []
    for name, field in zip(names, fields, strict=True):
        statistics = [_column_statistics(row_group, field.name) for row_group in row_groups]
        dtype = _numpy_dtype(field, statistics)
        if dtype.kind in "if":
            suspects += find_no_data(
                _extremes(statistics, dtype), name, options, lambda _: source.name
            )
        key = f"read-parquet-{tokenize(files_token, field.name)}"
        column = _lazy_column(key, row_groups, files.schema, field.name, dtype)
        variables[name] = ("sample", column.rechunk(chunk_rows))
    warn_of_no_data(suspects, options)
    # An index would load a column that happens to be named 'sample'.
    labels = {"sample": variables.pop("sample")} if "sample" in variables else {}
    return xr.Dataset(variables, xr.Coordinates(labels, indexes={}))


def _open_files(source: SourceFile) -> FileSystemDataset:
    arrow = optional_module("pyarrow", "files", "Reading Parquet")
    datasets = optional_module("pyarrow.dataset", "files", "Reading Parquet")
    filesystem = None if source.is_local else source.filesystem
    discover = partial(
        datasets.dataset, source.path, format="parquet", partitioning="hive", filesystem=filesystem
    )
    try:
        files = discover()
        check_column_count(len(files.schema), MAX_TYPED_COLUMNS, source.name)
        # Left alone, Arrow takes the first file's columns for those of all.
        schemas = [files.schema, *(file.physical_schema for file in files.get_fragments())]
        return discover(schema=arrow.unify_schemas(schemas, promote_options="permissive"))
    except arrow.ArrowException as error:
        raise InputError(
            f"{source.name} cannot be read as Parquet ({error}). "
            "A folder must be a Zarr store, or hold only Parquet files with matching columns."
        ) from error


def _has_geometry(files: FileSystemDataset) -> bool:
    return b"geo" in (files.schema.metadata or {})


def _chunk_rows(chunks: object) -> int:
    rows = chunks
    if isinstance(chunks, Mapping) and set(chunks) <= {"sample"}:
        rows = chunks.get("sample", "auto")
    if rows == "auto":
        return _DEFAULT_CHUNK_ROWS
    if isinstance(rows, int | np.integer) and rows is not True and (rows > 0 or rows == _ALL_ROWS):
        return int(rows)
    raise InputError(
        f"chunks={chunks!r} must be a number of rows, 'auto', or {{'sample': rows}} for Parquet."
    )


def _filled_row_groups(files: FileSystemDataset) -> list[ParquetFileFragment]:
    """One fragment for each row group that has rows."""
    row_groups: list[ParquetFileFragment] = []
    for file in files.get_fragments():
        row_groups.extend(file.split_by_row_group())
    return [row_group for row_group in row_groups if _row_count(row_group)]


def _row_count(row_group: ParquetFileFragment) -> int:
    return row_group.row_groups[0].num_rows


def _column_statistics(row_group: ParquetFileFragment, name: str) -> Statistics | None:
    """A column's statistics in one row group, or None if the writer stored none."""
    footer = row_group.row_groups[0]
    if name not in footer.schema.names:
        return None
    column = footer.metadata.column(footer.schema.names.index(name))
    # A field inside a nested column may have the same name.
    if column.path_in_schema != name:
        return None
    statistics = column.statistics
    return statistics if statistics is not None and statistics.has_min_max else None


def _extremes(statistics: list[Statistics | None], dtype: np.dtype) -> np.ndarray:
    """The distinct minima and maxima of the row groups that state them."""
    extremes = []
    for summary in statistics:
        if summary is not None:
            extremes += [summary.min, summary.max]
    return np.unique(np.array(extremes, dtype))


def _numpy_dtype(field: Field, statistics: list[Statistics | None]) -> np.dtype:
    """The type that every chunk of a column will have: floats, where integers may have gaps."""
    from pyarrow import array, types

    arrow_type = field.type.value_type if types.is_dictionary(field.type) else field.type
    if types.is_decimal(arrow_type):
        return np.dtype(float)
    if types.is_date(arrow_type):
        return np.dtype("datetime64[s]")
    dtype = numpy_values(array([], arrow_type).to_pandas()).dtype
    if dtype.kind in "iub" and any(_may_have_nulls(summary) for summary in statistics):
        return np.dtype(float)
    return dtype


def _may_have_nulls(statistics: Statistics | None) -> bool:
    return statistics is None or not statistics.has_null_count or statistics.null_count > 0


def _lazy_column(
    key: str, row_groups: list[ParquetFileFragment], schema: Schema, name: str, dtype: np.dtype
) -> dask.array.Array:
    """A column with one chunk for each row group."""
    import dask.array

    graph = {}
    for index, row_group in enumerate(row_groups):
        graph[key, index] = (partial(_read_column, row_group, schema, name, dtype),)
    row_counts = tuple(_row_count(row_group) for row_group in row_groups)
    return dask.array.Array(graph, key, (row_counts,), dtype=dtype)


def _read_column(
    row_group: ParquetFileFragment, schema: Schema, name: str, dtype: np.dtype
) -> np.ndarray:
    column = row_group.to_table(schema=schema, columns=[name], use_threads=False).column(0)
    return numpy_values(column.to_pandas()).astype(dtype, copy=False)
