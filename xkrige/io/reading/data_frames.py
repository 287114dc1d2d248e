"""pandas and GeoPandas frames, whose columns already have types."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.io.reading.coordinate_columns import reconcile_crs
from xkrige.io.reading.file_limits import MAX_TYPED_COLUMNS, check_column_count
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import Table, column_names, no_samples_error

if TYPE_CHECKING:
    from geopandas import GeoSeries

# What pandas infers for a column of Python objects.
_NUMERIC_CONTENTS = ("integer", "floating", "mixed-integer-float", "decimal")
_DATE_CONTENTS = ("date", "datetime")


def read_frame(
    frame: pd.DataFrame, source_name: str, options: ReadOptions
) -> tuple[Table, ReadOptions]:
    """The table, and the options completed by a GeoDataFrame's positions and CRS."""
    if not len(frame):
        raise no_samples_error(source_name)
    check_column_count(len(frame.columns), MAX_TYPED_COLUMNS, source_name)
    points = None
    if getattr(frame, "active_geometry_name", None):
        points = frame.geometry
        frame = frame.drop(columns=points.name)
    frame = _index_to_columns(pd.DataFrame(frame))
    frame = frame.set_axis(column_names(frame.columns, source_name), axis=1)
    if points is not None:
        options = _add_point_columns(frame, points, options)
    table = Table(frame, lambda row: f"{source_name}, position {row}", has_types=True)
    return table, options


def numpy_values(column: pd.Series) -> np.ndarray:
    """A NumPy array: NaN for missing numbers, objects for text, and dates in UTC."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    kind = column.dtype.kind
    if kind == "O":
        content = pd.api.types.infer_dtype(column)
        if content in _NUMERIC_CONTENTS:
            kind = "f"
        elif content in _DATE_CONTENTS:
            kind = "M"
    if kind == "M":
        return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    if kind in "iub" and not column.hasnans:
        return np.asarray(column.to_numpy())
    return column.to_numpy(dtype=float if kind in "iubf" else object, na_value=np.nan)


def _index_to_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the named levels of the index as columns, and number the rows from 0."""
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    if levels:
        frame = frame.reset_index(levels)
    return frame.reset_index(drop=True)


def _add_point_columns(frame: pd.DataFrame, points: GeoSeries, options: ReadOptions) -> ReadOptions:
    """Put the points' coordinates into the frame, and return options that name them."""
    if options.x is not None or options.y is not None:
        raise InputError(
            "x= and y= do not apply to a GeoDataFrame, whose geometry gives the positions. "
            "Leave them out, or drop the geometry column."
        )
    other_types = sorted(set(points.geom_type.dropna()) - {"Point"})
    if other_types:
        raise InputError(
            f"The geometry holds a {other_types[0]}, and samples must be points. "
            "Use frame.explode() for multipoints, or frame.set_geometry(frame.centroid)."
        )
    axes = "xyz" if points.has_z.any() else "xy"
    names = {}
    for axis in axes:
        values = getattr(points, axis).to_numpy()
        # Columns left from before a reprojection must neither be used nor be overwritten.
        is_taken = axis in frame and not np.array_equal(frame[axis], values)
        names[axis] = f"geometry_{axis}" if is_taken else axis
        frame[names[axis]] = values
    return replace(options, x=names["x"], y=names["y"], crs=reconcile_crs(points.crs, options.crs))
