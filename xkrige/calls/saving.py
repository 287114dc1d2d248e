"""Sending a result to a store or a file, chosen by the extension."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import xarray as xr

from xkrige.errors import InputError
from xkrige.models.checks import listed
from xkrige.storing.files import check_file, file_kind, write_file
from xkrige.storing.location import Location
from xkrige.storing.stores import check_destination, stored_tiles, write
from xkrige.storing.zarr_layout import Layout

_OTHER_FORMATS = (
    ".png",
    ".jpg",
    ".pdf",
    ".xlsx",
    ".shp",
    ".gpkg",
    ".asc",
    ".grd",
    ".txt",
    ".xyz",
    ".json",
    ".parquet",
)


class Destination:
    """Checked when it is made, which is before any long work."""

    def __init__(
        self, given: Any, overwrite: bool, progress: bool | None = None, **options: Any
    ) -> None:
        self.given, self.overwrite, self.progress, self.kind = (
            given,
            overwrite,
            progress,
            file_kind(given),
        )
        if self.kind is not None:
            if options:
                raise InputError(f"{listed(options)} apply to Zarr, not to {str(given)!r}.")
            check_file(given, overwrite)
            return
        if isinstance(given, str | Path) and Path(given).suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"xkrige does not write {Path(given).suffix}. Use .zarr, .nc, .tif or .csv."
            )
        self.location = Location(given, options.pop("storage_options", None))
        self.layout = Layout(**options)
        check_destination(self.location)

    def tiles(self) -> dict[Any, int] | None:
        """Those of a store that may be resumed."""
        return None if self.kind or self.overwrite else stored_tiles(self.location)

    def write(self, result: xr.Dataset) -> xr.Dataset:
        if self.kind is None:
            return write(result, self.location, self.layout, self.overwrite, self.progress)
        write_file(result, self.given, self.overwrite, self.progress)
        if self.kind == "netcdf":
            return xr.open_dataset(Path(self.given).expanduser(), chunks={})
        return result
