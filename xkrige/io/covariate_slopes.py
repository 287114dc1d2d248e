"""The slopes of covariates on a rectilinear grid, which the gradient of a drift needs."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xkrige.models.space import EARTH_RADIUS, Space


def covariate_slopes(
    covariates: Sequence[xr.Variable], axes: Sequence[xr.Variable], space: Space
) -> list[xr.Variable]:
    """The first covariate's slope along each axis, then the next's. On the sphere, per metre."""
    lengths = _unit_lengths(axes, space)
    return [
        _slope_along(covariate, axis) / length
        for covariate in covariates
        for axis, length in zip(axes, lengths, strict=True)
    ]


def _unit_lengths(axes: Sequence[xr.Variable], space: Space) -> list[xr.Variable | float]:
    """How long one unit of each coordinate is."""
    lengths: list[xr.Variable | float] = [1.0] * len(axes)
    if space.is_sphere:
        metres_per_degree = np.radians(EARTH_RADIUS)
        lengths[0] = np.cos(np.radians(axes[1])) * metres_per_degree
        lengths[1] = metres_per_degree
    return lengths


def _slope_along(covariate: xr.Variable, axis: xr.Variable) -> xr.Variable:
    (dim,) = axis.dims
    if dim not in covariate.dims:
        return covariate * 0.0  # It stays NaN where the covariate is missing.
    raster = xr.DataArray(covariate.astype(float), coords={dim: axis.values})
    return _without_thin_chunks(raster, dim).differentiate(dim).variable


def _without_thin_chunks(raster: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Dask's differences need two cells in every chunk."""
    if raster.chunks is None or min(raster.chunksizes[dim]) >= 2:
        return raster
    size = raster.sizes[dim]
    chunk_size = max(*raster.chunksizes[dim], 2)
    parts = np.array_split(range(size), max(size // chunk_size, 1))
    return raster.chunk({dim: tuple(len(part) for part in parts)})
