"""The one entry point, which hands each format to its reader."""

import lzma
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, suggests_keywords, warn
from xkrige.io.reading.cf_files import read_cf
from xkrige.io.reading.column_types import Role, column_values
from xkrige.io.reading.coordinate_columns import (
    find_horizontal_columns,
    label_coordinates,
    match_column,
)
from xkrige.io.reading.data_frames import read_frame
from xkrige.io.reading.delimited import read_text
from xkrige.io.reading.excel import read_excel
from xkrige.io.reading.no_data import mask_no_data, warn_of_no_data
from xkrige.io.reading.parquet import load_parquet, open_parquet
from xkrige.io.reading.read_options import ReadOptions, as_tuple
from xkrige.io.reading.source_file import SourceFile, find_source
from xkrige.io.reading.stations import pivot_to_stations
from xkrige.io.reading.table import Table

_LONG_TABLE_OPTIONS = ("station", "time")
_RAW_CELL_OPTIONS = (*_LONG_TABLE_OPTIONS, "names", "decimal", "dayfirst")


@suggests_keywords
def read_samples(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | Literal[False] | None = None,
    crs: object = None,
    station: str | None = None,
    time: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    chunks: int | str | Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Read samples from a file or a data frame.

    The format, encoding, delimiter, header row and spelling of numbers and dates are found from
    the content. An option that does not apply to the format is refused.

    Parameters
    ----------
    path : path, URL, DataFrame or GeoDataFrame
        Delimited text, XYZ, GSLIB, Excel, Parquet (a file or folder), netCDF or Zarr.
    x, y : str, optional
        The coordinate columns, in any letter case. By default they are found by their usual
        names. ``x`` alone, in a table with no y, gives samples on a line.
    z : str or False, optional
        The vertical coordinate. By default it is a column with a usual name for z, provided
        that another numeric column is left to estimate. False keeps it as data.
    crs : optional
        The CRS that the coordinates are in, as anything that pyproj takes.
    station, time : str, optional
        Two columns of a long table, which becomes ``station`` × ``time``.
    missing : number, str or a list of them, optional
        More values that mean no data, such as -999. An empty list says that there are none.
    names : list of str, optional
        The names of all columns, for text or Excel. They replace any header.
    encoding : str, optional
        The encoding of a text file.
    delimiter : str, optional
        The character between the fields of a text file; ``" "`` is any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark, for text or Excel. The other one marks thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    sheet : str or int, optional
        An Excel sheet's name, or its position from 0. By default, the one with coordinates.
    chunks : int, "auto" or mapping, optional
        Leave Parquet, netCDF or Zarr on disk, as Dask arrays with chunks of this size.

    Returns
    -------
    xarray.Dataset
        The columns along ``sample``, or ``station`` × ``time``, with float64 coordinates.
        netCDF and Zarr keep their own dimensions, unless they are ragged.

    Raises
    ------
    InputError
        If the input cannot be read, or is ambiguous. The message names the option to give.

    Examples
    --------
    >>> table = pd.DataFrame({"Este": [0, 40], "Norte": [5, 9], "zinc": [1022, -999]})
    >>> read_samples(table, missing=-999).zinc.values
    array([1022.,   nan])
    """
    options = ReadOptions(
        x=x,
        y=y,
        z=z,
        crs=crs,
        station=station,
        time=time,
        missing=as_tuple(missing),
        names=as_tuple(names),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dayfirst=dayfirst,
        sheet=sheet,
        chunks=chunks,
    )
    if isinstance(path, pd.DataFrame):
        _check_frame_options(options, "a frame")
        return _frame_to_dataset(path, options, "The frame")
    try:
        return _read_source(find_source(path), options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Check that it is complete, and open to you."
        ) from error


def _read_source(source: SourceFile, options: ReadOptions) -> xr.Dataset:
    file_format = source.detect_format()
    if file_format == "text":
        options.allow_only("a text file", *_RAW_CELL_OPTIONS, "encoding", "delimiter")
        return _table_to_dataset(read_text(source, options), options, source.name)
    if file_format == "excel":
        options.allow_only("an Excel workbook", *_RAW_CELL_OPTIONS, "sheet")
        return _table_to_dataset(read_excel(source, options), options, source.name)
    if options.chunks is not None:
        options.allow_only("a file read with chunks=", "chunks")
    if file_format == "parquet":
        return _read_parquet(source, options)
    options.allow_only("netCDF or Zarr", *_LONG_TABLE_OPTIONS, "chunks")
    return read_cf(source, file_format, options)


def _read_parquet(source: SourceFile, options: ReadOptions) -> xr.Dataset:
    if options.chunks is None:
        _check_frame_options(options, "Parquet")
        return _frame_to_dataset(load_parquet(source), options, source.name)
    dataset = mask_no_data(open_parquet(source, options), options)
    return label_coordinates(dataset, options, source.name)


def _check_frame_options(options: ReadOptions, input_description: str) -> None:
    # Typed columns stay as they are, so only a time column can hold dates still to be parsed.
    if options.time:
        options.allow_only(input_description, *_LONG_TABLE_OPTIONS, "dayfirst")
    else:
        options.allow_only(input_description, *_LONG_TABLE_OPTIONS)


def _frame_to_dataset(frame: pd.DataFrame, options: ReadOptions, source_name: str) -> xr.Dataset:
    table, options = read_frame(frame, source_name, options)
    return _table_to_dataset(table, options, source_name)


def _table_to_dataset(table: Table, options: ReadOptions, source_name: str) -> xr.Dataset:
    names = list(table.frame.columns)
    roles = _column_roles(names, options, source_name)
    variables = {}
    for name in names:
        role = roles.get(name, "data")
        values = column_values(table, name, role, options)
        if role in ("data", "coordinate"):
            is_coordinate = role == "coordinate"
            warn_of_no_data(values, name, options, table.locate_row, is_coordinate=is_coordinate)
        # pandas lends out read-only views, of what may be the user's own frame.
        variables[name] = ("sample", values.copy(), table.attributes.get(name))
    dataset = mask_no_data(xr.Dataset(variables), options)
    dataset = label_coordinates(dataset, options, source_name)
    if options.station is not None and options.time is not None:
        return pivot_to_stations(dataset, options.station, options.time, table.locate_row)
    # Without station= and time=, only coordinates have a role.
    for name in roles:
        _warn_of_missing_positions(dataset[name], table)
    return dataset


def _column_roles(names: list[str], options: ReadOptions, source_name: str) -> dict[str, Role]:
    """The columns that are not plain data."""
    roles: dict[str, Role] = {}
    for name in find_horizontal_columns(names, options, source_name).values():
        roles[name] = "coordinate"
    if options.z:
        roles[match_column(names, options.z, "z")] = "coordinate"
    if options.station:
        roles[match_column(names, options.station, "station")] = "station"
    if options.time:
        roles[match_column(names, options.time, "time")] = "time"
    return roles


def _warn_of_missing_positions(coordinate: xr.DataArray, table: Table) -> None:
    rows = np.flatnonzero(np.isnan(coordinate.values))
    if rows.size:
        warn(
            f"{table.locate_row(int(rows[0]))}: the coordinate {coordinate.name!r} is missing "
            f"({rows.size} such in the column). Fill it in, or delete the row."
        )
