"""netCDF files and Zarr stores in the CF point and station layouts."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.crs import find_crs
from xkrige.io.names import simplified
from xkrige.io.reading.coordinate_columns import agreed_crs, label_coordinates
from xkrige.io.reading.gaps import mask_codes, point_out_codes
from xkrige.io.reading.options import Options
from xkrige.io.reading.source_file import Source
from xkrige.io.reading.stations import by_station_and_time


def read_cf(source: Source, engine: str, options: Options) -> xr.Dataset:
    """Read a netCDF file or Zarr store. It keeps its dimensions, unless it is ragged."""
    dataset = _open(source, engine, options)
    options = replace(options, crs=agreed_crs(find_crs(dataset), options.crs))
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "SUT":
            dataset[name] = _as_text(variable)
    dataset = mask_codes(dataset, options)
    if options.chunks is None:
        for name, array in dataset.data_vars.items():
            point_out_codes(array.values.ravel(), str(name), options, lambda _: source.name)
    dataset, series = _flatten_ragged(dataset, source.name, options)
    dataset = label_coordinates(dataset, options, source.name)
    if options.station is not None and options.time is not None:
        series = options.station, options.time
    if series is None:
        return dataset
    return by_station_and_time(dataset, *series, lambda row: f"{source.name}, position {row}")


def _open(source: Source, engine: str, options: Options) -> xr.Dataset:
    if engine == "netcdf4":
        optional_module("netCDF4", "files", "Reading netCDF")
        if not source.is_local:
            raise InputError(f"{source.name} is netCDF, which must be a local file. Download it.")
    keywords: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    path = source.path if source.is_local else source.name
    try:
        dataset = xr.open_dataset(
            path, engine=engine, decode_coords="all", chunks=options.chunks, **keywords
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{source.name} cannot be opened ({error}). It must be a dataset that xarray reads."
        ) from error
    if isinstance(options.chunks, dict) and (unknown := set(options.chunks) - set(dataset.dims)):
        dataset.close()
        raise InputError(
            f"chunks= names {unknown.pop()!r}, which is no dimension of {source.name}. "
            f"Give some of {list(dataset.dims)}."
        )
    if options.chunks is not None:
        return dataset
    with dataset:
        return dataset.load()


def _as_text(variable: xr.Variable) -> xr.Variable:
    def decode(values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "S":
            values = np.strings.strip(np.strings.decode(values, "utf-8", "replace"))
        return np.asarray(values, dtype=object)

    data = variable.data
    data = data.map_blocks(decode, dtype=object) if variable.chunks else decode(data)
    return xr.Variable(variable.dims, data, variable.attrs)


def _flatten_ragged(
    dataset: xr.Dataset, source: str, options: Options
) -> tuple[xr.Dataset, tuple[str, str] | None]:
    """Repeat each station's variables for its observations; also name the station and time."""
    links = [
        name
        for name, variable in dataset.variables.items()
        if {"sample_dimension", "instance_dimension"} & set(variable.attrs)
    ]
    if not links:
        return dataset, None
    if options.chunks is not None:
        raise InputError(f"chunks= does not apply to a ragged file such as {source}. Leave it out.")
    station = _with_attribute(dataset, "cf_role", "timeseries_id")
    # Profiles are spread over their levels first, which brings their link to stations along.
    for name in sorted(links, key=lambda name: "sample_dimension" not in dataset[name].attrs):
        instance, owners = _owners(dataset, dataset.variables[name], source)
        if station is None:
            station = instance
            dataset = dataset.assign_coords({instance: dataset[instance].values})
        dataset = dataset.drop_vars([name]).isel({instance: owners})
    time = _with_attribute(dataset, "standard_name", "time") or next(
        (str(name) for name, one in dataset.variables.items() if one.dtype.kind == "M"), None
    )
    is_series = simplified(dataset.attrs.get("featureType", "timeSeries")) == "timeseries"
    return dataset, (station, time) if is_series and station and time else None


def _owners(dataset: xr.Dataset, link: xr.Variable, source: str) -> tuple[str, xr.Variable]:
    """The dimension of the stations, and the station of each observation."""
    if dimension := link.attrs.get("sample_dimension"):
        instance = str(link.dims[0])
        owners = np.repeat(np.arange(link.size), link.fillna(0).values.astype(int).clip(0))
    else:
        instance, dimension = link.attrs["instance_dimension"], link.dims[0]
        owners = link.fillna(-1).values.astype(int)
    is_known = (owners >= 0) & (owners < dataset.sizes.get(instance, 0))
    if owners.size != dataset.sizes.get(dimension) or not is_known.all():
        raise InputError(
            f"In {source}, the ragged array does not give each {dimension!r} one {instance!r}. "
            "Mend its count or index variable."
        )
    return instance, xr.Variable(dimension, owners)


def _with_attribute(dataset: xr.Dataset, key: str, value: str) -> str | None:
    names = (name for name, one in dataset.variables.items() if one.attrs.get(key) == value)
    return next(map(str, names), None)
