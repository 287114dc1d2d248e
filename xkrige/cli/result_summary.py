"""What the command prints about a result, and ``xkrige info``."""

from collections.abc import Mapping

import xarray as xr

import xkrige as xk
from xkrige.errors import InputError, optional_module
from xkrige.io.crs import find_crs
from xkrige.io.frame_targets import has_polygons
from xkrige.io.metadata import ATTRIBUTE, read_record
from xkrige.models.serialization import decode
from xkrige.storing.files import file_kind


def print_info(path: str) -> None:
    """Describe a stored result, without reading its values."""
    result = _open_stored(path)
    record = read_record(result.attrs, repr(path))
    crs = find_crs(result)
    quantity = "the value at each cell's centre"
    if has_polygons(result):
        quantity = "the average over each polygon"
    elif record["quantity"] is not None:
        quantity = _describe_recorded(record["quantity"])
    lines = {
        "variable": record["variable"],
        "sizes": describe_sizes(result),
        "holds": ", ".join(record.get("variables", ())),
        "time axis": record["sample_options"].get("time"),
        "crs": None if crs is None else crs.name,
        "method": _describe_recorded(record["method"]),
        "quantity": quantity,
        "limits": _describe_recorded(record["limits"]) if "limits" in record else None,
        "seed": str(record["simulation"]["seed"]) if "simulation" in record else None,
        "samples": describe_sample_counts(record["samples"]),
        "written by": f"xkrige {record['library_version']}, format {record['format_version']}",
    }
    for label, text in lines.items():
        if text:
            print(f"{label}: {text}")


def describe_sample_counts(counts: Mapping[str, int]) -> str:
    """How many samples were used, merged or left out."""
    return ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items() if count)


def describe_sizes(result: xr.Dataset) -> str:
    """The dimensions of the realizations, the estimate or else the result, with their sizes."""
    sizes = result.get("simulation", result.get("estimate", result)).sizes
    return ", ".join(f"{dimension}: {size}" for dimension, size in sizes.items())


def _describe_recorded(recorded: object) -> str:
    """A recorded method or parameter, as it prints.

    A user's class is not defined in this process, so it is shown as it was recorded.
    """
    if isinstance(recorded, list):
        return f"({', '.join(_describe_recorded(item) for item in recorded)})"
    if not isinstance(recorded, dict):
        return repr(recorded)
    try:
        return repr(decode(recorded))
    except InputError:
        return _describe_fields(recorded)


def _describe_fields(recorded: Mapping[str, object]) -> str:
    structures = recorded.get("structures")
    if recorded.get("type") == "Nested" and isinstance(structures, list):
        return " + ".join(_describe_recorded(structure) for structure in structures)
    parameters = []
    for name, value in recorded.items():
        if name != "type" and value is not None:
            parameters.append(f"{name}={_describe_recorded(value)}")
    return f"{recorded.get('type')}({', '.join(parameters)})"


def _open_stored(path: str) -> xr.Dataset:
    if file_kind(path) == "netcdf":
        try:
            return xr.open_dataset(path, chunks={})
        except ValueError as error:
            raise InputError(f"{path!r} is not a netCDF file that can be read.") from error
    if file_kind(path) == "geotiff":
        rioxarray = optional_module("rioxarray", "gis", "Reading a GeoTIFF")
        raster = rioxarray.open_rasterio(path, chunks={})
        result = raster.to_dataset(name="estimate")
        if ATTRIBUTE in raster.attrs:
            result.attrs[ATTRIBUTE] = raster.attrs[ATTRIBUTE]
        return result
    if file_kind(path) is not None:
        raise InputError(f"{path!r} is a table. info describes Zarr, netCDF and GeoTIFF results.")
    return xk.open_result(path)
