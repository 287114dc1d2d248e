"""An empty store for a result: metadata and coordinates, which the tiles then fill."""

from collections.abc import Hashable

import dask.array as da
import xarray as xr
import zarr

from xkrige.io.metadata import ATTRIBUTE
from xkrige.storing.location import Location, allowing_other_files
from xkrige.storing.marks import Mark, Stage, new_token
from xkrige.storing.ownership import ROOT_KEYS, remove_arrays
from xkrige.storing.store_keys import delete_keys
from xkrige.storing.tile_tasks import computing_beside
from xkrige.storing.zarr_layout import Layout


def begin_store(result: xr.Dataset, location: Location, layout: Layout, old: Mark | None) -> Mark:
    """Claim a place for a new run. `old` marks one that was begun there, but not laid out."""
    store = location.store
    version = layout.new_format
    if old is not None:
        remove_arrays(store, old)
        if old.zarr_format != version:
            delete_keys(store, ROOT_KEYS[old.zarr_format])
    mark = Mark(
        stage=Stage.BEGUN,
        zarr_format=version,
        token=new_token(),
        arrays=sorted(map(str, result.variables)),
        attributes=[*result.attrs, "coordinates"],  # xarray may add that one.
    )
    mark.take_over_from(old, store)
    attributes = {key: value for key, value in result.attrs.items() if key.startswith(ATTRIBUTE)}
    root = zarr.open_group(
        store, mode="a", zarr_format=version, attributes=attributes, use_consolidated=False
    )
    if old is not None:
        others = root.attrs.asdict().items()
        earlier = {*old.attributes, *(key for key in root.attrs if key.startswith(ATTRIBUTE))}
        root.attrs.put({key: value for key, value in others if key not in earlier} | attributes)
    return mark


def lay_out(
    result: xr.Dataset, blank_names: list[Hashable], location: Location, layout: Layout
) -> None:
    """Write all of a result but the values of some variables."""
    sizes = layout.sizes(result)
    encoding = {
        name: layout.encoding(variable, sizes)
        for name, variable in result.data_vars.variables.items()
        if name in blank_names or (variable.dtype.kind in "fiu" and variable.size)
    }
    for name, own in encoding.items():
        if "_FillValue" in result.variables[name].attrs:  # xarray refuses to have it in both.
            del own["_FillValue"]
    lazy_coordinates = {
        name: coordinate.chunk({dim: sizes.tiles[dim] for dim in coordinate.dims})
        for name, coordinate in result.coords.variables.items()
        if coordinate.chunks is not None
    }
    blanks = {name: _blank(result.variables[name]) for name in blank_names}
    template = result.assign_coords(lazy_coordinates).assign(blanks)
    version = layout.new_format
    # In format 2 an integer array has no fill value, so a chunk of zeros must be there.
    options: dict = {
        "consolidated": False,
        "zarr_format": version,
        "write_empty_chunks": version == 2,
    }
    with allowing_other_files(), computing_beside(location.store):
        template.to_zarr(
            location.store, mode="a", encoding=encoding, compute=False, safe_chunks=False, **options
        )
        if lazy_coordinates:
            coordinates = xr.Dataset(lazy_coordinates, attrs=result.attrs)
            coordinates.to_zarr(location.store, mode="a", **options)


def _blank(variable: xr.Variable) -> xr.Variable:
    """A stand-in of one chunk, so that xarray builds no graph of all the tiles."""
    return variable.copy(data=da.empty(variable.shape, dtype=variable.dtype, chunks=-1))
