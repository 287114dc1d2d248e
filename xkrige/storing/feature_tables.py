"""A result as a GeoDataFrame."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.conversions import scale_to_crs
from xkrige.io.coordinates import sample_axes
from xkrige.io.frame_targets import (
    COLUMN,
    FEATURE,
    GEOMETRY,
    INDEX_LEVEL,
    free_name,
    has_polygons,
    is_from_geometry,
    polygons_of,
    without_polygons,
)
from xkrige.io.metadata import axes_of_result
from xkrige.storing.result_rows import index_names, row_dimensions, table_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_WGS84 = 4326


class FeatureRows:
    """The rows of a result, whose `table` may be cut into blocks that each become a frame."""

    def __init__(self, result: xr.Dataset) -> None:
        self._geopandas = optional_module("geopandas", "gis", "A table with geometry")
        names = axes_of_result(result)
        if len(names) < 2:
            raise InputError(
                "A geometry needs x and y, which this result lacks. Write it as a .csv instead."
            )
        self._axes = sample_axes(result, None, names)
        self.table = table_of(result)
        self.crs = self._axes.crs
        if self.crs is None and self._axes.space.is_sphere and not self._axes.is_rotated:
            self.crs = optional_module("pyproj", "gis", "A CRS").CRS(_WGS84)

    def frame(self, block: xr.Dataset) -> GeoDataFrame:
        """With the columns of the target's frame, then the outputs, and last the geometry."""
        block = block.compute()
        sizes = {dim: block.sizes[dim] for dim in row_dimensions(block)}
        in_index = index_names(block, list(sizes))
        variables = without_polygons(block).variables
        shown = [name for name in block.coords if name in variables and name not in in_index]
        shown = [
            name for name in shown if name != FEATURE and not is_from_geometry(variables[name])
        ]
        columns: dict[Hashable, np.ndarray] = {}
        for name in (*shown, *block.data_vars):
            stated = variables[name].attrs.get(COLUMN, name)
            is_free = stated not in (*columns, *block.data_vars, *in_index, GEOMETRY)
            columns[stated if is_free else name] = _rows(variables[name], sizes)
        frame = pd.DataFrame(columns)
        frame[GEOMETRY] = _rows(self._geometry(block), sizes)
        frame.index = _index(block, in_index, sizes)
        return self._geopandas.GeoDataFrame(frame, geometry=GEOMETRY, crs=self.crs)

    def _geometry(self, block: xr.Dataset) -> xr.Variable:
        import shapely

        if has_polygons(block):
            stated = block.variables[GEOMETRY]
            return xr.Variable(stated.dims, polygons_of(block).reshape(stated.shape))
        arrays = xr.broadcast(*(block[name] for name in self._axes.names))
        places = np.stack([array.values for array in arrays], axis=-1).astype(float)
        if self._axes.crs is not None:
            places[..., :2] *= [scale_to_crs(self._axes, axis, self._axes.crs) for axis in (0, 1)]
        points = np.array(shapely.points(places), object)
        points[~np.isfinite(places).all(axis=-1)] = None
        return xr.Variable(arrays[0].dims, points)


def geodataframe_of(result: xr.Dataset) -> GeoDataFrame:
    """All of a result, in memory."""
    rows = FeatureRows(result)
    return rows.frame(rows.table)


def _rows(variable: xr.Variable, sizes: dict[Hashable, int]) -> np.ndarray:
    values = variable.to_base_variable().set_dims(sizes).values.flatten()
    return values.astype(object) if values.dtype.kind == "T" else values


def _index(block: xr.Dataset, names: list[Hashable], sizes: dict[Hashable, int]) -> pd.Index:
    labels: list[Hashable] = []
    for name in names:
        attributes = block[name].attrs
        is_unnamed = INDEX_LEVEL in attributes or names == [FEATURE]
        label = attributes.get(COLUMN, None if is_unnamed else name)
        labels.append(None if label is None else free_name(str(label), labels))
    arrays = [_rows(block[name].variable, sizes) for name in names]
    if len(arrays) > 1:
        return pd.MultiIndex.from_arrays(arrays, names=labels)
    return (
        pd.Index(arrays[0], name=labels[0]) if arrays else pd.RangeIndex(math.prod(sizes.values()))
    )
