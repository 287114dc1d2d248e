"""The one entry point, which hands each format to its reader."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import pandas as pd
import xarray as xr

from xkrige.errors import InputError, suggests_keywords
from xkrige.io.class_indicators import WAS_CATEGORICAL
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.reading.cf_files import read_cf
from xkrige.io.reading.coordinate_columns import label_coordinates
from xkrige.io.reading.data_frames import read_frame
from xkrige.io.reading.delimited import read_text
from xkrige.io.reading.excel import read_excel
from xkrige.io.reading.gis_files import GIS_FORMATS, read_gis
from xkrige.io.reading.grid_files import GRID_FORMATS, read_grid_file
from xkrige.io.reading.no_data import mask_no_data
from xkrige.io.reading.parquet import load_parquet, open_parquet
from xkrige.io.reading.read_options import ReadOptions, as_tuple
from xkrige.io.reading.reprojection import reproject
from xkrige.io.reading.source_file import SourceFile, find_source
from xkrige.io.reading.table_conversion import table_to_dataset
from xkrige.io.reading.zip_archives import open_member

_LONG_TABLE_OPTIONS = ("station", "time")
_RAW_CELL_OPTIONS = (*_LONG_TABLE_OPTIONS, "names", "decimal", "dayfirst", "below_detection")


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
    layer: str | int | None = None,
    below_detection: float | str | None = None,
    to_crs: object = None,
) -> xr.Dataset:
    """Read samples from a file or a data frame.

    The format, encoding, delimiter, header row and spelling of numbers and dates are found from
    the content. An option that does not apply to the format is refused.

    Parameters
    ----------
    path : path, URL, DataFrame or GeoDataFrame
        Delimited or fixed-width text, XYZ (also Geosoft's and GMT's), GSLIB, Excel, a shapefile,
        GeoPackage, GeoJSON or FlatGeobuf, Parquet (a file or folder), netCDF or Zarr. A table or
        a GIS file may be zipped.
    x, y : str, optional
        The coordinate columns, in any letter case. By default they are the pair whose names and
        values fit best. ``x`` alone, in a table with no y, gives samples on a line.
    z : str or False, optional
        The vertical coordinate. By default it is a column with a usual name for z, provided
        that another numeric column is left to estimate. False keeps it as data.
    crs : optional
        The CRS that the coordinates are in, as anything that pyproj takes.
    station, time : str, optional
        Two columns of a long table, which becomes ``station`` × ``time``. `time` alone keeps the
        rows as they are, and only requires that column to hold dates or numbers.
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
    layer : str or int, optional
        A GIS file's layer, or the file within a ZIP archive. By default, the only one of points.
    below_detection : {"half", "limit", "zero", "missing"} or float, optional
        What a result such as ``<0.5`` counts as. A number from 0 to 1 is that fraction of the
        limit. By default a column with such results stays text, with a warning.
    to_crs : optional
        A CRS to convert x and y to. Longitude and latitude with no CRS are taken for WGS 84.

    Returns
    -------
    xarray.Dataset
        The columns along ``sample``, or ``station`` × ``time``, with float64 coordinates.
        netCDF and Zarr keep their own dimensions, unless they are ragged.

    Raises
    ------
    InputError
        If the input cannot be read, or is ambiguous. The message names the option to give.

    See Also
    --------
    read_grid : ESRI ASCII and Surfer grids.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"Este": [0, 40], "Norte": [5, 9], "zinc": [1022, -999]})
    >>> xk.read_samples(table, missing=-999).zinc.values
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
        layer=layer,
        below_detection=below_detection,
        to_crs=to_crs,
    )
    if isinstance(path, pd.DataFrame):
        _check_frame_options(options, "a frame")
        return _frame_to_dataset(path, options, "The frame")
    with _opened(path, options) as (source, options):
        return _read_source(source, options)


@suggests_keywords
def read_grid(
    path: str | os.PathLike[str],
    *,
    name: str = "z",
    crs: object = None,
    missing: float | Sequence[float] | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    r"""Read an ESRI ASCII grid, or a Surfer text or binary grid.

    The result can be a target, a covariate, or samples to krige from.

    Parameters
    ----------
    path : path or URL
        The file, which may be compressed or zipped. A .prj file beside it gives its CRS.
    name : str, default "z"
        The name of the values, which these formats do not store.
    crs : optional
        The CRS that the grid is in. It must agree with any .prj file.
    missing : number or list of numbers, optional
        Values that mean no data, besides the file's own code.
    layer : str, optional
        The file within a ZIP archive that holds several.

    Returns
    -------
    xarray.Dataset
        The values on ``y`` × ``x``, with NaN for no data. The coordinates are the centres of the
        cells, which Surfer calls nodes, and both increase.

    See Also
    --------
    read_samples : Tables, GIS points, netCDF and Zarr.

    Examples
    --------
    >>> import pathlib, tempfile, xkrige as xk
    >>> text = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\n31.5 33\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "dem.asc").write_text(text)
    ...     dem = xk.read_grid(f"{folder}/dem.asc", name="elevation")
    >>> dem.elevation.values
    array([[31.5, 33. ]])
    """
    if name in ("x", "y", GRID_MAPPING):
        raise InputError(f"name={name!r} is that of a coordinate. Give the values another.")
    options = ReadOptions(crs=crs, missing=as_tuple(missing), layer=layer)
    with _opened(path, options) as (source, options):
        file_format = source.detect_format()
        if file_format not in GRID_FORMATS:
            raise InputError(
                f"{source.name} is not an ESRI ASCII or Surfer grid. Read netCDF, Zarr and tables "
                "with xk.read_samples, and GeoTIFF with rioxarray."
            )
        options.allow_only(GRID_FORMATS[file_format])
        return read_grid_file(source, file_format, name, options)


def is_grid_file(path: str, layer: str | None = None) -> bool:
    """Whether the file is one for `read_grid`."""
    with _opened(path, ReadOptions(layer=layer)) as (source, _):
        return source.detect_format() in GRID_FORMATS


@contextmanager
def _opened(path: object, options: ReadOptions) -> Iterator[tuple[SourceFile, ReadOptions]]:
    """The file, or the one within an archive, and the options that are left to apply to it."""
    try:
        source = find_source(path)
        if source.detect_format() != "zip":
            yield source, options
            return
        if options.chunks is not None:
            raise InputError(f"chunks= does not apply to the archive {source.name}. Unpack it.")
        with open_member(source, options.layer) as (member, layer):
            yield member, replace(options, layer=layer)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Check that it is complete, and open to you."
        ) from error


def _read_source(source: SourceFile, options: ReadOptions) -> xr.Dataset:
    file_format = source.detect_format()
    if file_format == "text":
        options.allow_only("a text file", *_RAW_CELL_OPTIONS, "encoding", "delimiter")
        return table_to_dataset(read_text(source, options), options, source.name)
    if file_format == "excel":
        options.allow_only("an Excel workbook", *_RAW_CELL_OPTIONS, "sheet")
        return table_to_dataset(read_excel(source, options), options, source.name)
    if file_format in GIS_FORMATS:
        has_encoding = file_format in ("shapefile", "json")
        gis_options = ("layer", "encoding") if has_encoding else ("layer",)
        _check_frame_options(options, "this GIS file", *gis_options)
        return _frame_to_dataset(read_gis(source, file_format, options), options, source.name)
    if file_format in GRID_FORMATS:
        raise InputError(
            f"{source.name} is {GRID_FORMATS[file_format]}, and not a table of samples. Open it "
            "with xk.read_grid, whose result can be a target, or samples to krige from."
        )
    if file_format == "zip":
        raise InputError(f"{source.name} is an archive within an archive. Unpack it.")
    if options.chunks is not None:
        options.allow_only("a file read with chunks=", "chunks")
    if file_format == "parquet":
        return _read_parquet(source, options)
    options.allow_only("netCDF or Zarr", *_LONG_TABLE_OPTIONS, "chunks")
    return read_cf(source, "zarr" if file_format == "zarr" else "netcdf", options)


def _read_parquet(source: SourceFile, options: ReadOptions) -> xr.Dataset:
    if options.chunks is None:
        _check_frame_options(options, "Parquet")
        return _frame_to_dataset(load_parquet(source), options, source.name)
    dataset = mask_no_data(open_parquet(source, options), options)
    dataset = label_coordinates(dataset, options, source.name)
    return dataset if options.to_crs is None else reproject(dataset, options.to_crs, source.name)


def _check_frame_options(options: ReadOptions, input_description: str, *others: str) -> None:
    allowed = [*_LONG_TABLE_OPTIONS, "below_detection", *others]
    # Typed columns stay as they are, so only a time column can hold dates still to be parsed.
    if options.time:
        allowed.append("dayfirst")
    options.allow_only(input_description, *allowed)


def _frame_to_dataset(frame: pd.DataFrame, options: ReadOptions, source_name: str) -> xr.Dataset:
    table, options = read_frame(frame, source_name, options)
    columns = table.frame.items()
    categorical = [name for name, cells in columns if isinstance(cells.dtype, pd.CategoricalDtype)]
    dataset = table_to_dataset(table, options, source_name)
    for name in set(categorical) & set(dataset.data_vars):
        dataset.variables[name].encoding[WAS_CATEGORICAL] = True
    return dataset
