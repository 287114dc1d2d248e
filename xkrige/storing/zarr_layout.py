"""An empty store for a result: metadata and coordinates, which the tiles then fill."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from xkrige.errors import InputError
from xkrige.models.checks import checked_choice, checked_integer, listed
from xkrige.storing.location import Location, quietly

_COMPRESSORS = ("lz4", "zstd", "zlib")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How the user wants the arrays laid out. None means no wish."""

    chunks: Any = None
    shards: Any = None
    compression: Any = "lz4"
    zarr_format: int | None = None

    def __post_init__(self) -> None:
        if self.compression is not None:
            checked_choice("compression", self.compression, _COMPRESSORS)
        if self.zarr_format is not None:
            checked_integer("zarr_format", self.zarr_format, 2, 3)
        if self.shards is not None and self.zarr_format == 2:
            raise InputError("Zarr format 2 has no shards. Leave out shards, or use zarr_format=3.")

    def sizes(self, result: xr.Dataset) -> tuple[dict[Any, int], dict[Any, int]]:
        """By dimension: the stored chunks, and the blocks that one task writes."""
        tiles = dict(result.sizes)
        for variable in result.data_vars.variables.values():
            tiles |= {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
        chunks = tiles | _stated("chunks", self.chunks, result)
        if self.shards is None:
            return chunks, {d: max(tiles[d] // size, 1) * size for d, size in chunks.items()}
        shards = _stated("shards", self.shards, result)
        for dim, size in shards.items():
            if dim not in (self.chunks or {}):
                chunks[dim] = max(n for n in range(1, min(size, chunks[dim]) + 1) if size % n == 0)
            if size % chunks[dim]:
                raise InputError(
                    f"A shard of {size} along {dim!r} must be whole chunks of {chunks[dim]}."
                )
        return chunks, chunks | shards

    def encoding(
        self, variable: xr.Variable, chunks: dict[Any, int], blocks: dict[Any, int]
    ) -> dict[str, Any]:
        is_float, is_old = variable.dtype.kind == "f", self.zarr_format == 2
        encoding = {
            "chunks": tuple(chunks[d] for d in variable.dims),
            "compressors": self._compressors(),
        }
        if self.shards is not None and variable.ndim:
            encoding["shards"] = tuple(blocks[d] for d in variable.dims)
        # A fill value on `status` would make xarray read it as floats.
        encoding["_FillValue"] = np.nan if is_float else None
        return encoding | ({"fill_value": np.nan} if is_float and not is_old else {})

    def _compressors(self) -> Any:
        if self.compression is None:
            return None
        if self.zarr_format == 2:
            import numcodecs

            return [numcodecs.Blosc(self.compression, 3, numcodecs.Blosc.SHUFFLE)]
        return [BloscCodec(cname=self.compression, clevel=3, shuffle="shuffle")]


def _stated(name: str, sizes: Any, result: xr.Dataset) -> dict[Any, int]:
    if not isinstance(sizes, dict | None) or not set(sizes or ()) <= set(result.dims):
        raise InputError(f"{name}={sizes!r} must map some of {listed(result.dims)} to sizes.")
    return {
        dim: result.sizes[dim] if size == -1 else checked_integer(name, size, 1)
        for dim, size in (sizes or {}).items()
    }


def portable(result: xr.Dataset) -> xr.Dataset:
    """Without what a file cannot hold: encodings from elsewhere, multi-indexes, pandas types."""
    stacked = [d for d in result.dims if d in result.indexes and result.indexes[d].nlevels > 1]
    result = result.reset_index(stacked).drop_encoding()
    for name, variable in result.variables.items():
        is_foreign = (
            isinstance(next(iter(variable.values.flat), 0), pd.Period | pd.Interval)
            if variable.dtype == object and not variable.chunks
            else False
        )
        if is_foreign or not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "UT":
            values = np.asarray(variable.values)
            if isinstance(values.flat[0], pd.Period):
                values = pd.PeriodIndex(values.ravel()).to_timestamp().values.reshape(values.shape)
            elif values.dtype.kind == "O":
                values = values.astype(str)
            values = values.astype(object) if values.dtype.kind in "UT" else values
            own = {name: xr.Variable(variable.dims, values, variable.attrs)}
            result = result.assign_coords(own) if name in result.coords else result.assign(own)
    return result


def create(result: xr.Dataset, tiled: list[Any], location: Location, layout: Layout) -> None:
    """The record comes first, so that the folder is known as ours, and consolidation last."""
    chunks, blocks = layout.sizes(result)
    encoding = {name: layout.encoding(result[name].variable, chunks, blocks) for name in tiled}
    blanks = {
        n: result[n].variable.copy(data=da.empty(result[n].shape, dtype=result[n].dtype, chunks=-1))
        for n in tiled
    }
    lazy = {
        n: v.chunk({d: blocks[d] for d in v.dims})
        for n, v in result.coords.variables.items()
        if v.chunks
    }
    template, version = result.assign_coords(lazy).assign(blanks), layout.zarr_format or 3
    if (old := location.group()) is not None and "status" in old:
        # Should the deletion be cut short, what is left must not pass for finished tiles.
        del zarr.open_group(location.store, mode="r+", use_consolidated=False)["status"]
    options: dict[str, Any] = {"mode": "a", "consolidated": False, "zarr_format": version}
    with quietly():
        first = {key: value for key, value in result.attrs.items() if key.startswith("xkrige")}
        zarr.open_group(location.store, mode="w", zarr_format=version, attributes=first)  # type: ignore[arg-type]
        template.to_zarr(
            location.store, encoding=encoding, compute=False, safe_chunks=False, **options
        )
        if lazy:
            xr.Dataset(lazy, attrs=result.attrs).to_zarr(location.store, **options)
        zarr.consolidate_metadata(location.store, zarr_format=version)  # type: ignore[arg-type]
