"""The half of ``ds.krige`` that works on what its calls return."""

from __future__ import annotations

from typing import Any

import xarray as xr


class ResultAccessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def method(self) -> Any:
        """The filled-in method behind a result. It can be passed back to ``ds.krige``."""
        from xkrige.io.metadata import read_record
        from xkrige.models.serialization import decode

        return decode(read_record(self._dataset.attrs)["method"])

    def to_zarr(
        self, store: Any, *, overwrite: bool = False, progress: bool | None = None,
        chunks: Any = None, shards: Any = None, compression: str | None = "lz4",
        zarr_format: int | None = None, storage_options: dict[str, Any] | None = None,
    ) -> xr.Dataset:  # fmt: skip
        """Compute a result into a Zarr store, or finish an interrupted run of the same result.

        Parameters
        ----------
        store : path, URL or Zarr store
        overwrite : bool, default False
            Replace an existing xkrige store. Nothing else is ever replaced.
        progress : bool, optional
            Show a bar. By default it appears once a run is long.
        chunks, shards : mapping, optional
            Stored sizes by dimension. The default is a chunk for each tile, and no shards.
        compression : {"lz4", "zstd", "zlib", None}
        zarr_format : {3, 2}, optional
        storage_options : dict, optional
            Passed to fsspec for a URL.

        Returns
        -------
        xarray.Dataset
            Backed by the store.
        """
        from xkrige.calls.saving import Destination

        options = {
            "chunks": chunks,
            "shards": shards,
            "compression": compression,
            "zarr_format": zarr_format,
        }
        return Destination(
            store, overwrite, progress, storage_options=storage_options, **options
        ).write(self._dataset)

    def to_file(self, path: Any, *, overwrite: bool = False, progress: bool | None = None) -> None:
        """Write a result in the format of the path's extension, without loading it.

        Parameters
        ----------
        path : path
            Ending in .zarr, .nc, .tif (tiled GeoTIFF, north up) or .csv.
        overwrite, progress
            As for `to_zarr`.
        """
        from xkrige.calls.saving import Destination

        Destination(path, overwrite, progress).write(self._dataset)

    def plot(self, *others: Any, model: Any = None, samples: Any = None, **selection: Any) -> Any:
        """Draw a result, a variogram or a cross-validation.

        Parameters
        ----------
        *others : xarray.Dataset
            More variograms, to draw on the same axes.
        model : Model or Method, optional
            For a variogram: the model to draw with it.
        samples : xarray.Dataset, optional
            For a result: samples to mark on its maps.
        **selection
            For a result: the slice to show, by label, as in ``z=120``. The default is the middle
            level, and the first slice of a stack.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from xkrige.plotting import plot

        return plot(self._dataset, others, model, samples, selection)
