"""A raster's values at any points: interpolated linearly along each axis, or of the nearest pixel.

Each point is converted to the raster's CRS and read on its own, so no value depends on the others
that come with it. A warp by GDAL approximates the conversion anew for each window.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.base import tokenize

from xkrige.errors import InputError, warn_once
from xkrige.io.array_blocks import spread_over
from xkrige.io.cells import Locator
from xkrige.io.conversions import locator_between
from xkrige.io.coordinates import Axes
from xkrige.io.fingerprints import digest
from xkrige.io.rasters.layers import Labels
from xkrige.io.rasters.placement import Positions
from xkrige.io.rasters.raster import Raster

# Points are read in runs of so many, and a lazy result has blocks of about this size.
_POINTS_AT_ONCE = 1 << 18
_USUAL_NO_DATA_CODES = (-9999, -32768, -99999)

_Chunks: TypeAlias = dict[Hashable, int | tuple[int, ...]]


def values_at(
    raster: Raster,
    axes: Axes,
    coordinates: Sequence[xr.Variable],
    labels: Labels,
    *,
    lazily: bool,
) -> xr.Variable:
    """The raster at the points whose coordinates along `axes` broadcast together.

    It is NaN outside the raster and in its pixels of no data. The result has the coordinates'
    dimensions, after those of any `labels` that choose the raster's layers. It is lazy if any of
    those is, or on request.
    """
    count = len(raster.axes.names)
    reading = _Reading(raster, _locator(raster, axes))
    inputs = [*labels.positions(raster), *coordinates[:count][::-1]]
    sizes = {dim: size for variable in inputs for dim, size in variable.sizes.items()}
    dims = tuple(sizes)
    if lazily or any(variable.chunks is not None for variable in inputs):
        data = _lazy_values(reading, inputs, sizes)
    else:
        data = reading(*(spread_over(variable, dims) for variable in inputs))
    return xr.Variable(dims, data, raster.attributes)


def _locator(raster: Raster, axes: Axes) -> Locator:
    if len(axes.names) > len(raster.axes.names):
        axes = axes.horizontal()
    is_same_kind = axes.space.is_sphere == raster.axes.space.is_sphere
    if not is_same_kind and axes.crs is None and not axes.space.is_sphere:
        raise InputError(
            f"The raster {raster.name!r} is in degrees, and the samples have no CRS by which to "
            "find them in it. Give theirs, with crs= in xk.read_samples."
        )
    if not is_same_kind and raster.axes.crs is None and not raster.axes.space.is_sphere:
        raise InputError(
            f"The raster {raster.name!r} has no CRS, and is not in degrees as the samples are. "
            "Give it one, as with rio.write_crs or a .prj file."
        )
    return locator_between(axes, raster.axes)


@dataclass(frozen=True, eq=False)
class _Reading:
    """A function from the layers' positions and the coordinates, x last, to the values there."""

    raster: Raster
    locator: Locator

    @property
    def dtype(self) -> type:
        return object if self.raster.pixels.is_text else float

    @property
    def token(self) -> str:
        raster = self.raster
        place = (raster.placement, raster.axes.scales, self.locator)
        return digest(raster.token, place, raster.takes_nearest)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
        if math.prod(shape) <= 2 * _POINTS_AT_ONCE:
            with np.errstate(all="ignore"):
                return self._values(self._positions(arrays), shape)
        axis = int(np.argmax(shape))
        halves = [
            np.array_split(array, 2, axis) if array.shape[axis] > 1 else [array, array]
            for array in arrays
        ]
        return np.concatenate([self(*half) for half in zip(*halves, strict=True)], axis)

    def _positions(self, arrays: Sequence[np.ndarray]) -> list[Positions]:
        raster = self.raster
        layers = [
            Positions.within(values, len(labels))
            for values, labels in zip(arrays, raster.layers.values(), strict=False)
        ]
        coordinates = self.locator.converted(arrays[len(layers) :][::-1])
        return layers + raster.placement.positions(raster.axes.unscaled(coordinates))

    def _values(self, positions: list[Positions], shape: tuple[int, ...]) -> np.ndarray:
        is_inside = np.ones(shape, bool)
        for each in positions:
            is_inside &= np.isfinite(each.values)

        def inside(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, shape)[is_inside]

        indices = [[inside(each.nearest()) for each in positions]]
        weights = []
        if not self.raster.takes_nearest:
            for corner in itertools.product(*(each.neighbours() for each in positions)):
                indices.append([inside(index) for index, _ in corner])
                weights.append(inside(np.asarray(math.prod(weight for _, weight in corner))))
        pixels = self.raster.pixels.take(np.concatenate(indices, axis=1))
        nearest, *corners = pixels.reshape(len(indices), -1)
        values: np.ndarray = np.full(shape, np.nan, self.dtype)
        if weights:
            _warn_of_undeclared_no_data(self.raster.name, pixels)
        values[is_inside] = _interpolated(nearest, corners, weights) if weights else nearest
        return values


def _interpolated(
    nearest: np.ndarray, corners: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> np.ndarray:
    """The weighted mean of the corners that have data, as long as the nearest has, as in GDAL.

    It is taken about the nearest, so that a level raster gives its level to the bit.
    """
    total = np.zeros(len(nearest))
    total_weight = np.zeros(len(nearest))
    for corner, weight in zip(corners, weights, strict=True):
        has_data = ~np.isnan(corner)
        total += np.where(has_data, weight * (corner - nearest), 0.0)
        total_weight += np.where(has_data, weight, 0.0)
    return nearest + total / total_weight


def _warn_of_undeclared_no_data(name: str, pixels: np.ndarray) -> None:
    for code in _USUAL_NO_DATA_CODES:
        if (pixels == code).any():
            warn_once(
                f"The raster {name!r} holds {code}, and does not declare that as no data, so it "
                "was read as a number. Set the file's no-data value, or pass an array with NaN."
            )


def _lazy_values(
    reading: _Reading, inputs: Sequence[xr.Variable], sizes: dict[Hashable, int]
) -> da.Array:
    chunks = _chunks(inputs, sizes)
    lazy = [_in_chunks(variable, chunks) for variable in inputs]
    token = reading.token
    # As a node of its own, a raster in memory is sent to each worker once, and not with each task.
    shared = dask.delayed(reading, name=f"raster-{token}", traverse=False)
    return da.map_blocks(
        _read_block,
        shared,
        *lazy,
        name=f"read-raster-{tokenize(token, [array.name for array in lazy])}",
        chunks=normalize_chunks(tuple(chunks.values()), tuple(sizes.values())),
        meta=np.zeros((0,) * len(sizes), reading.dtype),
    )


def _in_chunks(variable: xr.Variable, chunks: _Chunks) -> da.Array:
    """Spread over all the dimensions, with a length of 1 along those that it lacks."""
    array = spread_over(variable, tuple(chunks))
    sizes = tuple(size if dim in variable.dims else 1 for dim, size in chunks.items())
    if isinstance(array, np.ndarray):
        return da.from_array(array, sizes, name=f"places-{digest(array, sizes)}")
    return array.rechunk(sizes)


def _read_block(reading: _Reading, *arrays: np.ndarray) -> np.ndarray:
    return reading(*arrays)


def _chunks(inputs: Sequence[xr.Variable], sizes: dict[Hashable, int]) -> _Chunks:
    """Those of any lazy input. The shortest of the other dimensions take their share first."""
    stated = {dim: each for variable in inputs for dim, each in variable.chunksizes.items()}
    chunks: _Chunks = dict(stated)
    points = max(_POINTS_AT_ONCE / math.prod(map(max, stated.values())), 1)
    free = sorted((dim for dim in sizes if dim not in stated), key=lambda dim: sizes[dim])
    for done, dim in enumerate(free):
        side = min(sizes[dim], max(round(points ** (1 / (len(free) - done))), 1))
        chunks[dim] = side
        points /= side
    return {dim: chunks[dim] for dim in sizes}
