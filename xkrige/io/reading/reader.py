"""The one entry point, which hands each format to its reader."""

import lzma
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.io.reading.cf import read_cf
from xkrige.io.reading.columns import typed_column
from xkrige.io.reading.coordinate_columns import horizontal_names, label_coordinates, match_column
from xkrige.io.reading.delimited import read_text
from xkrige.io.reading.excel import read_excel
from xkrige.io.reading.frames import read_frame
from xkrige.io.reading.gaps import mask_codes, point_out_codes
from xkrige.io.reading.options import Options, as_tuple
from xkrige.io.reading.parquet import load_parquet, open_parquet
from xkrige.io.reading.source_file import Source, locate
from xkrige.io.reading.stations import by_station_and_time
from xkrige.io.reading.table import Table

_SERIES = ("station", "time")
_CELLS = (*_SERIES, "names", "decimal", "dayfirst")


def read_samples(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | Literal[False] | None = None,
    crs: Any = None,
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
    options = Options(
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
        return _from_frame(path, "The frame", "a frame", options)
    try:
        return _from_source(locate(path), options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Check that it is complete, and open to you."
        ) from error


def _from_source(source: Source, options: Options) -> xr.Dataset:
    kind = source.format()
    if kind == "text":
        options.allow_only("a text file", *_CELLS, "encoding", "delimiter")
        return _from_table(read_text(source, options), options, source.name)
    if kind == "excel":
        options.allow_only("an Excel workbook", *_CELLS, "sheet")
        return _from_table(read_excel(source, options), options, source.name)
    if options.chunks is not None:
        options.allow_only("a file read with chunks=", "chunks")
    if kind != "parquet":
        options.allow_only("netCDF or Zarr", *_SERIES, "chunks")
        return read_cf(source, "zarr" if kind == "zarr" else "netcdf4", options)
    if options.chunks is None:
        return _from_frame(load_parquet(source), source.name, "Parquet", options)
    dataset = mask_codes(open_parquet(source, options), options)
    return label_coordinates(dataset, options, source.name)


def _from_frame(frame: pd.DataFrame, name: str, kind: str, options: Options) -> xr.Dataset:
    # Typed columns stay as they are, so only a time column can hold dates still to be parsed.
    options.allow_only(kind, *_SERIES, *(["dayfirst"] if options.time else []))
    return _from_table(*read_frame(frame, name, options), name)


def _from_table(table: Table, options: Options, source: str) -> xr.Dataset:
    names = list(table.frame)
    roles = dict.fromkeys(horizontal_names(names, options, source).values(), "coordinate")
    for option, kind in (("z", "coordinate"), ("station", "station"), ("time", "time")):
        if wanted := getattr(options, option):
            roles[match_column(names, wanted, option)] = kind
    variables = {}
    for name in names:
        role = roles.get(name)
        values = typed_column(table, name, role, options)
        if role in (None, "coordinate"):
            point_out_codes(values, name, options, table.at, role == "coordinate")
        # pandas lends out read-only views, of what may be the user's own frame.
        variables[name] = ("sample", values.copy(), table.attributes.get(name))
    dataset = label_coordinates(mask_codes(xr.Dataset(variables), options), options, source)
    if options.station is not None and options.time is not None:
        return by_station_and_time(dataset, options.station, options.time, table.at)
    for name, role in roles.items():
        if (unplaced := np.isnan(dataset[name].values)).any():
            warn(
                f"{table.at(unplaced.argmax())}: the {role} {name!r} is missing "
                f"({unplaced.sum()} such in the column). Fill it in, or delete the row."
            )
    return dataset
