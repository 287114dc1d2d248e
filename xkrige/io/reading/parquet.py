"""Parquet files and folders, whole or one row group at a time."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.reading.frames import plain_values
from xkrige.io.reading.gaps import point_out_codes
from xkrige.io.reading.options import Options
from xkrige.io.reading.source_file import Source
from xkrige.io.reading.table import column_names

_DEFAULT_CHUNK = 1_000_000


def load_parquet(source: Source) -> pd.DataFrame:
    """The whole table; a GeoDataFrame for GeoParquet."""
    files = _open(source)
    if _has_geometry(files):
        geopandas = optional_module("geopandas", "gis", "Reading GeoParquet")
        return geopandas.read_parquet(source.name)
    return files.to_table().to_pandas()


def open_parquet(source: Source, options: Options) -> xr.Dataset:
    """Dask-backed columns. Only the files' footers are read."""
    import dask.array
    from dask.base import tokenize

    size = _chunk_size(options.chunks)
    files = _open(source)
    if _has_geometry(files):
        raise InputError(
            f"chunks= does not apply to GeoParquet such as {source.name}. "
            "Leave it out, or save the positions as plain x and y columns."
        )
    parts = [part for file in files.get_fragments() for part in file.split_by_row_group()]
    parts = [part for part in parts if part.row_groups[0].num_rows]
    if not parts:
        raise InputError(f"{source.name} holds no samples. It needs at least one row of values.")
    groups = [part.row_groups[0] for part in parts]
    sizes = (tuple(group.num_rows for group in groups),)
    token = tokenize(files.files, [source.filesystem.ukey(file) for file in files.files])
    columns = [field for field in files.schema if not field.name.startswith("__index_level_")]
    names = column_names((field.name for field in columns), source.name)
    variables = {}
    for name, field in zip(names, columns, strict=True):
        statistics = _statistics(groups, field.name)
        dtype = _dtype(field, statistics)
        if dtype.kind in "if":
            ends = [end for one in statistics if one for end in (one.min, one.max)]
            point_out_codes(np.array(ends, dtype), name, options, lambda _: source.name)
        key = f"read-parquet-{tokenize(token, field.name)}"
        graph = {
            (key, index): (partial(_read_column, part, files.schema, field.name, dtype),)
            for index, part in enumerate(parts)
        }
        variables[name] = ("sample", dask.array.Array(graph, key, sizes, dtype=dtype).rechunk(size))
    # An index would load a column that happens to be named 'sample'.
    labels = {"sample": variables.pop("sample")} if "sample" in variables else {}
    return xr.Dataset(variables, xr.Coordinates(labels, indexes={}))


def _open(source: Source) -> Any:
    arrow = optional_module("pyarrow", "files", "Reading Parquet")
    datasets = optional_module("pyarrow.dataset", "files", "Reading Parquet")
    filesystem = None if source.is_local else source.filesystem
    discover = partial(
        datasets.dataset, source.path, format="parquet", partitioning="hive", filesystem=filesystem
    )
    try:
        files = discover()
        # Left alone, Arrow takes the first file's columns for those of all.
        schemas = [files.schema, *(file.physical_schema for file in files.get_fragments())]
        return discover(schema=arrow.unify_schemas(schemas, promote_options="permissive"))
    except arrow.ArrowException as error:
        raise InputError(
            f"{source.name} cannot be read as Parquet ({error}). "
            "A folder must be a Zarr store, or hold only Parquet files with matching columns."
        ) from error


def _has_geometry(files: Any) -> bool:
    return b"geo" in (files.schema.metadata or {})


def _chunk_size(chunks: Any) -> int:
    is_mapping = isinstance(chunks, Mapping) and set(chunks) <= {"sample"}
    size = chunks.get("sample", "auto") if is_mapping else chunks
    if size == "auto":
        return _DEFAULT_CHUNK
    if isinstance(size, int | np.integer) and size is not True and (size > 0 or size == -1):
        return int(size)
    raise InputError(
        f"chunks={chunks!r} must be a number of rows, 'auto', or {{'sample': rows}} for Parquet."
    )


def _statistics(groups: list[Any], name: str) -> list[Any]:
    """A column's statistics in each row group; None where the writer stored none."""
    found = []
    for group in groups:
        paths = group.schema.names
        index = paths.index(name) if name in paths else None
        column = None if index is None else group.metadata.column(index)
        one = column.statistics if column and column.path_in_schema == name else None
        found.append(one if one is not None and one.has_min_max else None)
    return found


def _dtype(field: Any, statistics: list[Any]) -> np.dtype:
    from pyarrow import array, types

    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    if types.is_decimal(kind):
        return np.dtype(float)
    if types.is_date(kind):
        return np.dtype("datetime64[s]")
    dtype = plain_values(array([], kind).to_pandas()).dtype
    is_complete = all(one and one.has_null_count and not one.null_count for one in statistics)
    return np.dtype(float) if dtype.kind in "iub" and not is_complete else dtype


def _read_column(part: Any, schema: Any, name: str, dtype: np.dtype) -> np.ndarray:
    column = part.to_table(schema=schema, columns=[name], use_threads=False).column(0)
    return plain_values(column.to_pandas()).astype(dtype, copy=False)
