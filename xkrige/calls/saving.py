"""`xkrige.to_zarr` and `xkrige.to_file`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import xarray as xr

from xkrige.calls.zarr_options import ZarrOptions
from xkrige.compile_notice import notice_follows_progress
from xkrige.errors import InputError, suggests_keywords

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from xkrige.calls.destination import Destination
    from xkrige.storing.location import StorageOptions, StoreLike
    from xkrige.storing.zarr_layout import Compression

# Extensions that a user would never mean as the name of a Zarr store, even in `to_zarr`.
_OTHER_FORMATS = (
    *(".png", ".jpg", ".pdf"),
    *(".shp", ".asc", ".grd", ".vtk", ".zip"),
    *(".xlsx", ".txt", ".xyz", ".json", ".parquet"),
)


def destination_for(
    store: StoreLike | None, overwrite: bool, progress: bool | None, options: ZarrOptions
) -> Destination | None:
    """None without a store, in which case the keywords that go with one are refused."""
    if store is not None:
        from xkrige.calls.destination import Destination

        return Destination(store, overwrite, progress, options)
    stated = options.stated_names()
    if progress is not None:
        stated.append("progress")
    if overwrite:
        stated.append("overwrite")
    if stated:
        raise InputError(f"{stated[0]} applies only with store=. Give one.")
    return None


@suggests_keywords
@notice_follows_progress
def to_zarr(
    result: xr.Dataset,
    store: StoreLike,
    *,
    overwrite: bool = False,
    progress: bool | None = None,
    chunks: dict[str, int] | None = None,
    shards: dict[str, int] | None = None,
    compression: Compression | None = "lz4",
    zarr_format: int | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """Compute a result into a Zarr store, or finish an interrupted run of the same result.

    A store that was begun with the same request keeps its own filled-in method, even where the
    result was fitted otherwise. This is also ``result.krige.to_zarr``.

    Parameters
    ----------
    result : xarray.Dataset
        From `krige`.
    store : path, URL or Zarr store
    overwrite : bool, default False
        Replace an existing xkrige store. Nothing else is ever replaced.
    progress : bool, optional
        Show a bar. By default it appears once a run is long. False also withholds the line
        which says that kernels are being compiled.
    chunks, shards : dict, optional
        Stored sizes by dimension. The default is a chunk for each tile, and no shards.
    compression : {"lz4", "zstd", "zlib", None}
    zarr_format : {3, 2}, optional
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    xarray.Dataset
        Backed by the store.

    See Also
    --------
    open_result : Open the store again.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> grid = xk.grid((-5, 15), (-5, 5), spacing=10)
    >>> result = xk.krige(table, "t", grid, xk.Nearest())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stored = xk.to_zarr(result, f"{folder}/t.zarr", compression="zstd")
    ...     print(stored.estimate.values)
    [[1. 3.]]
    """
    from xkrige.calls.destination import Destination
    from xkrige.storing.files import file_kind, unknown_extension

    if file_kind(store) is not None:
        raise InputError(f"{str(store)!r} names a file, not a Zarr store. Write it with to_file.")
    options = ZarrOptions(
        chunks=chunks,
        shards=shards,
        compression=compression,
        zarr_format=zarr_format,
        storage_options=storage_options,
    )
    is_zarr = unknown_extension(store) not in _OTHER_FORMATS
    destination = Destination(store, overwrite, progress, options, is_zarr=is_zarr)
    return destination.write(destination.run_of_result(result))


@suggests_keywords
@notice_follows_progress
def to_file(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Write a result in the format of the path's extension, without loading it.

    This is also ``result.krige.to_file``.

    Parameters
    ----------
    result : xarray.Dataset
        From `krige`.
    path : path
        Ending in .zarr, .nc, .tif (tiled GeoTIFF, north up), .csv, .gpkg or .geojson. Others are
        refused. The last three have the rows of `to_geodataframe`.
    overwrite, progress
        As for `to_zarr`. `overwrite` also replaces a file.

    See Also
    --------
    to_zarr : A store, with more options.
    to_geodataframe : The same rows in memory.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> grid = xk.grid((-5, 15), (-5, 5), spacing=10)
    >>> result = xk.krige(table, "t", grid, xk.Nearest())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xk.to_file(result, f"{folder}/t.csv")
    ...     print(pd.read_csv(f"{folder}/t.csv").estimate.tolist())
    [1.0, 3.0]
    """
    from xkrige.calls.destination import Destination

    destination = Destination(path, overwrite, progress)
    destination.write(destination.run_of_result(result))


@suggests_keywords
def to_geodataframe(result: xr.Dataset) -> GeoDataFrame:
    """Compute a result as a table with its geometry. This is also ``result.krige.to_geodataframe``.

    Parameters
    ----------
    result : xarray.Dataset
        From `krige`, `simulate` or `open_result`.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each polygon, point or cell, with the index and the columns of a frame that was
        the target. A stack has these rows for each slice, whose labels lead the index. Each cutoff
        or realization has a column.

    See Also
    --------
    to_file : Write these rows to a GIS file.

    Examples
    --------
    >>> import geopandas as gpd, shapely
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> fields = gpd.GeoDataFrame(index=["meadow"], geometry=[shapely.box(0, -2, 10, 2)])
    >>> result = xk.krige(table, "t", fields, xk.Spherical(sill=1, range=20))
    >>> xk.to_geodataframe(result).estimate.round(2).to_dict()
    {'meadow': 2.0}
    """
    from xkrige.storing.feature_tables import geodataframe_of

    return geodataframe_of(result)
