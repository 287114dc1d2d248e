"""The chunks, shards and compression of a store's arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from zarr.codecs import BloscCodec

from xkrige.errors import InputError
from xkrige.models.checks import checked_choice, checked_integer, listed
from xkrige.system.realizations import REALIZATION, SIMULATION

Compression: TypeAlias = Literal["lz4", "zstd", "zlib"]

_COMPRESSION_LEVEL = 3
_REALIZED_VALUES_IN_CHUNK = 1 << 18
_LOADED_CHUNK_BYTES = 1 << 22  # for a result that is not lazy, and so has no tiles


class StoredSizes(NamedTuple):
    """Sizes by dimension."""

    chunks: dict[Hashable, int]
    tiles: dict[Hashable, int]  # what one task writes: a shard, or else some whole chunks


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How the user wants the arrays laid out. What is None is chosen, except the compression."""

    chunks: dict[str, int] | None = None
    shards: dict[str, int] | None = None
    compression: Compression | None = "lz4"
    zarr_format: int | None = None

    def __post_init__(self) -> None:
        if self.compression is not None:
            checked_choice("compression", self.compression, get_args(Compression))
        if self.zarr_format is not None:
            checked_integer("zarr_format", self.zarr_format, 2, 3)
        if self.shards is not None and self.zarr_format == 2:
            raise InputError("Zarr format 2 has no shards. Leave out shards, or use zarr_format=3.")

    @property
    def new_format(self) -> Literal[2, 3]:
        """The Zarr format of a new store."""
        return 2 if self.zarr_format == 2 else 3

    def sizes(self, result: xr.Dataset) -> StoredSizes:
        """Those of a new store. Unless the user says otherwise, it has a chunk for each tile."""
        computed = dict(result.sizes)
        variables = list(result.data_vars.variables.values())
        if variables and all(variable.chunks is None for variable in variables):
            largest = max(variables, key=lambda variable: variable.size)
            computed.update(_sizes_for_loaded(largest))
        for variable in variables:
            computed.update({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        stated_chunks = _checked_sizes("chunks", self.chunks, result)
        chunks = computed | _few_realizations(result, computed) | stated_chunks
        if self.shards is None:
            # No two tasks may write to one chunk.
            tiles = {dim: max(computed[dim] // size, 1) * size for dim, size in chunks.items()}
            return StoredSizes(chunks=chunks, tiles=tiles)
        shards = _checked_sizes("shards", self.shards, result)
        for dim, shard in shards.items():
            if dim not in stated_chunks:
                chunks[dim] = _largest_divisor(shard, at_most=chunks[dim])
            if shard % chunks[dim]:
                raise InputError(
                    f"A shard of {shard} along {dim!r} must be whole chunks of {chunks[dim]}."
                )
        return StoredSizes(chunks=chunks, tiles=chunks | shards)

    def encoding(self, variable: xr.Variable, sizes: StoredSizes) -> dict[str, object]:
        """What tells xarray how to create a variable's array."""
        is_float = variable.dtype.kind == "f"
        encoding: dict[str, object] = {
            "chunks": tuple(sizes.chunks[dim] for dim in variable.dims),
            "compressors": self._compressors(),
            # A fill value on an integer, such as `status`, would make xarray read it as floats.
            "_FillValue": np.nan if is_float else None,
        }
        if self.shards is not None and variable.ndim:
            encoding["shards"] = tuple(sizes.tiles[dim] for dim in variable.dims)
        if is_float and self.new_format == 3:
            encoding["fill_value"] = np.nan  # This is what a chunk reads as until it is written.
        return encoding

    def _compressors(self) -> list[object] | None:
        if self.compression is None:
            return None
        if self.new_format == 2:
            from numcodecs import Blosc

            return [Blosc(self.compression, _COMPRESSION_LEVEL, Blosc.SHUFFLE)]
        return [BloscCodec(cname=self.compression, clevel=_COMPRESSION_LEVEL, shuffle="shuffle")]


def _sizes_for_loaded(variable: xr.Variable) -> dict[Hashable, int]:
    if not variable.size:
        return {}
    chunks = normalize_chunks(
        "auto", variable.shape, limit=_LOADED_CHUNK_BYTES, dtype=np.dtype(float)
    )
    return {dim: max(sizes) for dim, sizes in zip(variable.dims, chunks, strict=True)}


def _few_realizations(result: xr.Dataset, tile: dict[Hashable, int]) -> dict[Hashable, int]:
    """A tile has all the realizations, but reading one from the store must not read them all."""
    if SIMULATION not in result or REALIZATION not in result[SIMULATION].dims:
        return {}
    cells = math.prod(tile[dim] for dim in result[SIMULATION].dims if dim != REALIZATION)
    return {REALIZATION: min(math.ceil(_REALIZED_VALUES_IN_CHUNK / cells), tile[REALIZATION])}


def _largest_divisor(number: int, at_most: int) -> int:
    return max(divisor for divisor in range(1, min(number, at_most) + 1) if number % divisor == 0)


def _checked_sizes(name: str, sizes: object, result: xr.Dataset) -> dict[Hashable, int]:
    """A size of −1 stands for the dimension's length."""
    if sizes is None:
        return {}
    if not isinstance(sizes, dict) or not set(sizes) <= set(result.dims):
        raise InputError(f"{name}={sizes!r} must map some of {listed(result.dims)} to sizes.")
    return {
        dim: result.sizes[dim] if size == -1 else checked_integer(name, size, 1)
        for dim, size in sizes.items()
    }
