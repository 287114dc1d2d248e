"""An empty store for a result: metadata and coordinates, which the tiles then fill."""

from collections.abc import Hashable

import dask.array as da
import xarray as xr
import zarr

from xkrige.io.metadata import ATTRIBUTE
from xkrige.storing.location import Location, allowing_consolidation
from xkrige.storing.zarr_layout import Layout
from xkrige.system.outputs import STATUS


def create_store(
    result: xr.Dataset, lazy_names: list[Hashable], location: Location, layout: Layout
) -> None:
    """Replace what is at a location by all of a result but the values of some lazy variables.

    The record comes first, so that the folder is known as xkrige's, and consolidation last, so
    that it marks the store as laid out.
    """
    sizes = layout.sizes(result)
    encoding = {name: layout.encoding(result.variables[name], sizes) for name in lazy_names}
    lazy_coordinates = {
        name: coordinate.chunk({dim: sizes.tiles[dim] for dim in coordinate.dims})
        for name, coordinate in result.coords.variables.items()
        if coordinate.chunks
    }
    blanks = {name: _blank(result.variables[name]) for name in lazy_names}
    template = result.assign_coords(lazy_coordinates).assign(blanks)
    for variable in template.variables.values():
        if variable.chunks is None:
            variable.load()  # Without Dask it may still be unread, and in the store that goes next.

    old = location.group()
    if old is not None and STATUS.name in old:
        # Should the deletion be cut short, what is left must not pass for finished tiles.
        del location.writable_group()[STATUS.name]
    store = location.store
    version = layout.new_format
    marks = {key: value for key, value in result.attrs.items() if key.startswith(ATTRIBUTE)}
    with allowing_consolidation():
        zarr.open_group(store, mode="w", zarr_format=version, attributes=marks)
        template.to_zarr(
            store,
            mode="a",
            encoding=encoding,
            compute=False,
            safe_chunks=False,
            consolidated=False,
            zarr_format=version,
        )
        if lazy_coordinates:
            coordinates = xr.Dataset(lazy_coordinates, attrs=result.attrs)
            coordinates.to_zarr(store, mode="a", consolidated=False, zarr_format=version)
        zarr.consolidate_metadata(store, zarr_format=version)


def _blank(variable: xr.Variable) -> xr.Variable:
    """A stand-in of one chunk, so that xarray builds no graph of all the tiles."""
    return variable.copy(data=da.empty(variable.shape, dtype=variable.dtype, chunks=-1))
