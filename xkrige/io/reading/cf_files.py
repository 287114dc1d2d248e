"""netCDF files and Zarr stores in the CF point and station layouts."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.crs import find_crs
from xkrige.io.reading.coordinate_columns import label_coordinates, match_column, reconcile_crs
from xkrige.io.reading.library_warnings import library_warnings_filtered
from xkrige.io.reading.no_data import find_no_data, mask_no_data, warn_of_no_data
from xkrige.io.reading.ragged_arrays import SeriesColumns, flatten_ragged, is_ragged
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.reprojection import reproject
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.stations import pivot_to_stations

_CFFormat = Literal["netcdf", "zarr"]

_WARNINGS_ABOUT_THE_DATA = "not conforming|non-conforming|ambiguous reference date|cannot be safely"


def read_cf(source: SourceFile, file_format: _CFFormat, options: ReadOptions) -> xr.Dataset:
    """Read a netCDF file or Zarr store. It keeps its dimensions, unless it is ragged."""
    with library_warnings_filtered(source.name, _WARNINGS_ABOUT_THE_DATA):
        dataset = _open_dataset(source, file_format, options)
    options = replace(options, crs=reconcile_crs(find_crs(dataset), options.crs))
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "SUT":
            dataset[name] = _as_text_objects(variable)
    dataset = mask_no_data(dataset, options)
    if options.chunks is None:
        suspects = []
        for name, array in dataset.data_vars.items():
            suspects += find_no_data(
                array.values.ravel(), str(name), options, lambda _: source.name
            )
        warn_of_no_data(suspects, options)

    series = None
    if is_ragged(dataset):
        if options.chunks is not None:
            raise InputError(
                f"chunks= does not apply to a ragged file such as {source.name}. Leave it out."
            )
        dataset, series = flatten_ragged(dataset, source.name)
    dataset = label_coordinates(dataset, options, source.name)
    if options.to_crs is not None:
        dataset = reproject(dataset, options.to_crs, source.name)
    if options.time is not None:
        match_column(dataset.variables, options.time, "time")
    if options.station is not None and options.time is not None:
        series = SeriesColumns(options.station, options.time)
    if series is None:
        return dataset
    return pivot_to_stations(
        dataset, series.station, series.time, lambda row: f"{source.name}, position {row}"
    )


def _open_dataset(source: SourceFile, file_format: _CFFormat, options: ReadOptions) -> xr.Dataset:
    """The dataset, which is loaded and closed unless chunks= is given."""
    if file_format == "zarr":
        open_dataset = partial(xr.open_dataset, engine="zarr", consolidated=False)
    else:
        optional_module("netCDF4", "files", "Reading netCDF")
        if not source.is_local:
            raise InputError(
                f"{source.name} is netCDF, which must be a local file. Download or unpack it."
            )
        open_dataset = partial(xr.open_dataset, engine="netcdf4")
        if source.compression:
            raise InputError(f"{source.name} is compressed netCDF. Unpack it.")
    path = source.path if source.is_local else source.name
    try:
        dataset = open_dataset(path, decode_coords="all", chunks=options.chunks)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{source.name} cannot be opened ({error}). It must be a dataset that xarray reads."
        ) from error

    if options.chunks is None:
        with dataset:
            return dataset.load()
    chunked_dimensions = options.chunks if isinstance(options.chunks, dict) else {}
    for dimension in chunked_dimensions:
        if dimension not in dataset.dims:
            dataset.close()
            raise InputError(
                f"chunks= names {dimension!r}, which is no dimension of {source.name}. "
                f"Give some of {list(dataset.dims)}."
            )
    return dataset


def _as_text_objects(variable: xr.Variable) -> xr.Variable:
    """Bytes or fixed-width text as Python strings, which is how every format gives text."""
    if variable.chunks:
        data = variable.data.map_blocks(_decode_text, dtype=object)
    else:
        data = _decode_text(variable.data)
    return xr.Variable(variable.dims, data, variable.attrs)


def _decode_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "S":
        values = np.strings.strip(np.strings.decode(values, "utf-8", "replace"))
    return np.asarray(values, dtype=object)
