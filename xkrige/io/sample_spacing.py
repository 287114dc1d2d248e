"""How far apart the samples lie around any point."""

import math

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xkrige.io.array_blocks import finite_rows, of_role
from xkrige.io.samples import SampleTable
from xkrige.models.space import Space

# Beyond so many, a subset stands for the samples, and is taken to be all that there are.
_MAX_SAMPLES = 100_000
_NEIGHBOURS = 8
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class SampleSpacing:
    """The side of the square that each of the nearest samples has to itself.

    It grows with the distance from the survey. Rows count whether they have a value or not, so it
    is the same for every slice; nor does it depend on their order or their chunks.
    """

    def __init__(self, table: SampleTable) -> None:
        from scipy.spatial import KDTree

        places = _some_places(table)
        self._neighbours = min(_NEIGHBOURS, len(places))
        self._tree = KDTree(places)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._neighbours == 0:
            return np.full(len(points), np.inf)
        distances, _ = self._tree.query(points, [self._neighbours])
        return distances[:, 0] * math.sqrt(math.pi / self._neighbours)


def _some_places(table: SampleTable) -> np.ndarray:
    x, y = xr.broadcast(*(xr.DataArray(axis) for axis in of_role(table.fields, "axis")))
    fraction = min(_MAX_SAMPLES / max(x.size, 1), 1.0)
    if x.chunks is None and y.chunks is None:
        parts = [_thinned(table.space, fraction, x.values, y.values)]
    else:
        arrays = da.broadcast_arrays(da.asarray(x.data), da.asarray(y.data))
        blocks = zip(*(array.to_delayed().ravel() for array in arrays), strict=True)
        thinned = dask.delayed(_thinned)
        parts = dask.compute(*(thinned(table.space, fraction, *pair) for pair in blocks))
    return np.unique(np.vstack(parts), axis=0)


def _thinned(space: Space, fraction: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """About this fraction of the places, chosen by a hash of their own coordinates."""
    coordinates = [np.ravel(axis).astype(float) for axis in (x, y)]
    hashes = np.zeros(x.size, np.uint64)
    for axis in coordinates:
        hashes ^= axis.view(np.uint64)
        for _ in range(2):
            hashes = (hashes ^ (hashes >> np.uint64(32))) * _MIXER
    is_kept = hashes <= fraction * 2.0**64
    with np.errstate(invalid="ignore"):
        points = space.embed([axis[is_kept] for axis in coordinates])
    return points[finite_rows(points)]
