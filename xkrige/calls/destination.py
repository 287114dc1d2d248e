"""Where a result goes: a store or a file, chosen by the extension."""

from __future__ import annotations

import os
from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from xkrige.calls.zarr_options import ZarrOptions
from xkrige.errors import InputError
from xkrige.models.checks import listed
from xkrige.storing.files import check_file, file_kind, write_file
from xkrige.storing.location import Location, StoreLike
from xkrige.storing.stores import check_destination, stored_tiles, write
from xkrige.storing.zarr_layout import Layout

# Extensions that a user would never mean as the name of a Zarr store.
_OTHER_FORMATS = (
    *(".png", ".jpg", ".pdf"),
    *(".shp", ".gpkg", ".asc", ".grd"),
    *(".xlsx", ".txt", ".xyz", ".json", ".parquet"),
)


class Destination:
    """A store or a file. It is checked when it is made, which is before any long work."""

    def __init__(
        self,
        given: StoreLike,
        overwrite: bool,
        progress: bool | None = None,
        options: ZarrOptions | None = None,
    ) -> None:
        options = options or ZarrOptions()
        self.overwrite = overwrite
        self.progress = progress
        self.place = _checked_place(given, overwrite, options)
        self.layout = Layout(
            chunks=options.chunks,
            shards=options.shards,
            compression=options.compression,
            zarr_format=options.zarr_format,
        )

    def tiles(self) -> dict[Hashable, int] | None:
        """Those of a store that may be resumed."""
        if isinstance(self.place, Path) or self.overwrite:
            return None
        return stored_tiles(self.place)

    def write(self, result: xr.Dataset) -> xr.Dataset:
        """Compute and write a result. Return it backed by what was written, where xarray can."""
        if isinstance(self.place, Location):
            return write(result, self.place, self.layout, self.overwrite, self.progress)
        write_file(result, self.place, self.overwrite, self.progress)
        if file_kind(self.place) == "netcdf":
            return xr.open_dataset(self.place, chunks={})
        return result


def _checked_place(given: StoreLike, overwrite: bool, options: ZarrOptions) -> Path | Location:
    """A file's path, or a store's location."""
    if isinstance(given, str | os.PathLike):
        if file_kind(given) is not None:
            if stated := options.stated_names():
                raise InputError(f"{listed(stated)} apply to Zarr, not to {str(given)!r}.")
            return check_file(given, overwrite)
        suffix = Path(given).suffix
        if suffix.lower() in _OTHER_FORMATS:
            raise InputError(f"xkrige does not write {suffix}. Use .zarr, .nc, .tif or .csv.")
    location = Location(given, options.storage_options)
    check_destination(location)
    return location
