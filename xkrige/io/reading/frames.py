"""pandas and GeoPandas frames, whose columns already have types."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.io.reading.coordinate_columns import agreed_crs
from xkrige.io.reading.options import Options
from xkrige.io.reading.table import Table, column_names


def read_frame(frame: pd.DataFrame, name: str, options: Options) -> tuple[Table, Options]:
    """The table, and the options completed by what a GeoDataFrame knows."""
    if not len(frame):
        raise InputError(f"{name} holds no samples. It needs at least one row of values.")
    points: Any = frame.geometry if getattr(frame, "active_geometry_name", None) else None
    frame = pd.DataFrame(frame if points is None else frame.drop(columns=points.name))
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    frame = frame.set_axis(column_names(frame.columns, name), axis=1)
    if points is not None:
        options = _add_points(frame, points, options)
    return Table(frame, lambda row: f"{name}, position {row}", typed=True), options


def _add_points(frame: pd.DataFrame, points: Any, options: Options) -> Options:
    if options.x is not None or options.y is not None:
        raise InputError(
            "x= and y= do not apply to a GeoDataFrame, whose geometry gives the positions. "
            "Leave them out, or drop the geometry column."
        )
    if kinds := sorted(set(points.geom_type.dropna()) - {"Point"}):
        raise InputError(
            f"The geometry holds a {kinds[0]}, and samples must be points. "
            "Use frame.explode() for multipoints, or frame.set_geometry(frame.centroid)."
        )
    names = {}
    for axis in "xyz" if points.has_z.any() else "xy":
        values = getattr(points, axis).to_numpy()
        # Columns left from before a reprojection must neither be used nor be overwritten.
        is_taken = axis in frame and not np.array_equal(frame[axis], values)
        names[axis] = f"geometry_{axis}" if is_taken else axis
        frame[names[axis]] = values
    return replace(options, x=names["x"], y=names["y"], crs=agreed_crs(points.crs, options.crs))


def plain_values(column: pd.Series) -> np.ndarray:
    """A NumPy array: NaN for missing numbers, objects for text, and dates in UTC."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    kind = column.dtype.kind
    if kind == "O":
        content = pd.api.types.infer_dtype(column)
        if content in ("integer", "floating", "mixed-integer-float", "decimal"):
            kind = "f"
        elif content in ("date", "datetime"):
            kind = "M"
    if kind == "M":
        return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    if kind in "iub" and not column.hasnans:
        return np.asarray(column.to_numpy())
    return column.to_numpy(dtype=float if kind in "iubf" else object, na_value=np.nan)
