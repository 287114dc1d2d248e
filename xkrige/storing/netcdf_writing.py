"""A result as a netCDF file that follows the CF conventions."""

from collections.abc import Hashable
from pathlib import Path

import xarray as xr


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a compressed file, whose chunks are the result's."""
    encoding: dict[Hashable, dict[str, object]] = {
        name: {"_FillValue": None} for name in result.indexes
    }
    for name, variable in result.data_vars.variables.items():
        variable.attrs.pop("_FillValue", None)
        if variable.chunks:
            first_chunk = tuple(sizes[0] for sizes in variable.chunks)
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": first_chunk}
    result.to_netcdf(path, engine="netcdf4", encoding=encoding)
