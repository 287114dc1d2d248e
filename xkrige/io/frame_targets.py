"""A DataFrame, a GeoDataFrame or a GeoSeries as a Dataset along `feature`."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_units import crs_unit_size
from xkrige.io.crs import GRID_MAPPING, with_crs
from xkrige.io.shapes import usable_shapes

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from xkrige.io.samples import SampleTable

FEATURE = "feature"
# The coordinate that holds polygons, as well-known text, which any store or file can keep.
GEOMETRY = "geometry"
# The attributes that give a variable's name in the frame, and its place in an index of several.
COLUMN = "frame_column"
INDEX_LEVEL = "frame_index_level"

_ENCODING = "geometry_encoding"
# The attribute of the coordinates that are taken from a frame's geometry.
_FROM_GEOMETRY = "from_geometry"
_MEANING_OF_AXIS = ("standard_name", "units")
# Enough to give back every digit of a coordinate that is not nearly 0.
_DECIMALS = 24
_AREAS = {"Polygon", "MultiPolygon", "GeometryCollection"}


def is_frame(given: object) -> bool:
    """Whether a target is one of pandas' or GeoPandas' objects."""
    is_geometry = isinstance(given, pd.Series) and given.dtype.name == "geometry"
    return is_geometry or isinstance(given, pd.DataFrame)


def has_polygons(dataset: xr.Dataset) -> bool:
    """Whether a target or a result is of polygons."""
    return GEOMETRY in dataset.variables and _ENCODING in dataset.variables[GEOMETRY].attrs


def without_polygons(dataset: xr.Dataset) -> xr.Dataset:
    """In place of any polygons, just the point within each."""
    return dataset.drop_vars(GEOMETRY) if has_polygons(dataset) else dataset


def polygons_of(dataset: xr.Dataset) -> np.ndarray:
    """The shapes of a Dataset that `has_polygons`, as they were given."""
    import shapely

    texts = np.asarray(dataset.variables[GEOMETRY].values).astype(object).ravel()
    texts[pd.isna(texts) | (texts == "")] = None
    with np.errstate(invalid="ignore"):
        return shapely.from_wkt(texts, on_invalid="ignore")


def is_from_geometry(variable: xr.Variable) -> bool:
    """Whether a coordinate was taken from a frame's geometry, and is none of its columns."""
    return _FROM_GEOMETRY in variable.attrs and COLUMN not in variable.attrs


def columns_of(dataset: xr.Dataset) -> list[Hashable]:
    """The names of the variables that were a frame's columns, or the levels of its index."""
    return [
        name
        for name, variable in dataset.variables.items()
        if name != FEATURE and (COLUMN in variable.attrs or INDEX_LEVEL in variable.attrs)
    ]


def without_false_axes(dataset: xr.Dataset) -> xr.Dataset:
    """Beside a geometry, columns such as 'lon' and 'lat' do not say where the cells are."""
    if not any(_FROM_GEOMETRY in variable.attrs for variable in dataset.variables.values()):
        return dataset
    return dataset.drop_vars([name for name in columns_of(dataset) if name in dataset.data_vars])


def free_name(name: str, taken: Collection[Hashable]) -> str:
    """A column's name, with an ending if something else has it."""
    while name in taken:
        name += "_target"
    return name


def frame_as_dataset(frame: pd.DataFrame | pd.Series, table: SampleTable | None) -> xr.Dataset:
    """Every row in its order, with the index as `feature` and each column as a variable."""
    if isinstance(frame, pd.Series):
        frame = frame.rename(GEOMETRY).to_frame()
    if len(frame) == 0:
        raise InputError("The target has no rows.")
    has_levels = _has_levels(frame, None if table is None else table.options.time)
    dataset = xr.Dataset(coords={FEATURE: _feature_labels(frame.index, has_levels)})
    taken: set[Hashable] = {FEATURE, GEOMETRY, GRID_MAPPING}
    if table is not None:
        taken |= {*table.stack, *table.coordinates(table.stack).variables}
    if getattr(frame, "active_geometry_name", None):
        dataset = _with_geometry(dataset, frame.geometry, table)
        frame = pd.DataFrame(frame).drop(columns=frame.active_geometry_name)
        taken |= set() if table is None else set(table.axes.names[:2])
    for name, column in _columns(frame, has_levels):
        if name in dataset.coords and _repeats(column, dataset.variables[name]):
            dataset.variables[name].attrs |= column.attrs
        else:
            dataset[free_name(name, {*taken, *dataset.variables})] = column
    stated_axes = () if table is None else table.axes.names
    return dataset.set_coords([name for name in stated_axes if name in dataset.data_vars])


def _repeats(column: xr.Variable, coordinate: xr.Variable) -> bool:
    return _FROM_GEOMETRY in coordinate.attrs and column.equals(coordinate)


def _variable(values: pd.Series | pd.Index, attributes: dict[str, object]) -> xr.Variable:
    from xkrige.io.reading.data_frames import numpy_values

    return xr.Variable(FEATURE, numpy_values(pd.Series(values)), attributes)


def _has_levels(frame: pd.DataFrame, time: str | None) -> bool:
    """Whether the index is kept as variables: one of several levels, or of the cells' times."""
    holds_times = time is not None and frame.index.name == time and time not in frame.columns
    return holds_times or frame.index.nlevels > 1


def _feature_labels(index: pd.Index, has_levels: bool) -> xr.Variable:
    """An index that is kept as variables gives way to the rows' numbers."""
    if has_levels:
        return xr.Variable(FEATURE, np.arange(len(index)))
    return _variable(index, {} if index.name is None else {COLUMN: str(index.name)})


def _columns(frame: pd.DataFrame, has_levels: bool) -> list[tuple[str, xr.Variable]]:
    columns = []
    for level, name in enumerate(frame.index.names if has_levels else []):
        attributes: dict[str, object] = {} if name is None else {COLUMN: str(name)}
        variable = _variable(frame.index.get_level_values(level), attributes | {INDEX_LEVEL: level})
        columns.append((f"level_{level}" if name is None else str(name), variable))
    for name, column in frame.items():
        if column.dtype.name == "geometry":
            column = pd.Series(_as_text(np.array(column.array, object)))
        columns.append((str(name), _variable(column, {COLUMN: str(name)})))
    # A store would take a slash for a folder.
    return [(name.replace("/", "_") or "column", variable) for name, variable in columns]


def _as_text(geometries: np.ndarray) -> np.ndarray:
    import shapely

    texts = shapely.to_wkt(geometries, rounding_precision=_DECIMALS)
    texts[pd.isna(texts)] = ""
    return texts


def _with_geometry(dataset: xr.Dataset, shapes: GeoSeries, table: SampleTable | None) -> xr.Dataset:
    """A geometry that has no CRS is in the samples' own coordinates."""
    import shapely

    crs = shapes.crs
    geometries = np.array(shapes.array, object)
    if _are_polygons(shapes):
        texts = _as_text(geometries)
        dataset = dataset.assign_coords({GEOMETRY: (FEATURE, texts, {_ENCODING: "WKT"})})
        geometries = shapely.point_on_surface(usable_shapes(geometries, _turn(shapes, table)))
    geometries[shapely.is_empty(geometries)] = None
    places = np.array([shapely.get_x(geometries), shapely.get_y(geometries)])
    places[np.isinf(places)] = np.nan  # GeoPandas leaves infinity where it could not convert.
    names = ["x", "y"]
    attributes: list[dict[str, object]] = [{}, {}]
    if table is not None and table.space.dimensions > 1:
        if crs is None:
            crs = table.axes.crs
            stated = [table.dataset.variables[name].attrs for name in table.axes.names[:2]]
            attributes = [
                {key: own[key] for key in _MEANING_OF_AXIS if key in own} for own in stated
            ]
        if crs == table.axes.crs:
            names = list(table.axes.names[:2])
    for name, values, own in zip(names, places, attributes, strict=True):
        dataset = dataset.assign_coords({name: (FEATURE, values, own | {_FROM_GEOMETRY: 1})})
    if shapely.has_z(geometries).any():
        dataset = _with_z(dataset, shapely.get_z(geometries), table)
    return with_crs(dataset, crs)


def _with_z(dataset: xr.Dataset, z: np.ndarray, table: SampleTable | None) -> xr.Dataset:
    if table is not None and table.space.dimensions < 3:
        return dataset.assign(geometry_z=(FEATURE, z, {COLUMN: "geometry_z"}))
    name = "z" if table is None else table.axes.names[2]
    return dataset.assign_coords({name: (FEATURE, z, {_FROM_GEOMETRY: 1})})


def _turn(shapes: GeoSeries, table: SampleTable | None) -> float | None:
    if shapes.crs is not None:
        return 360 / crs_unit_size(shapes.crs) if shapes.crs.is_geographic else None
    return 360 / table.axes.scales[0] if table is not None and table.space.is_sphere else None


def _are_polygons(shapes: GeoSeries) -> bool:
    """Otherwise they are points. An empty shape may be of any kind."""
    kinds = set(shapes.geom_type[~shapes.is_empty].dropna())
    if not kinds:
        raise InputError("Every geometry of the target is empty or missing.")
    if kinds <= _AREAS or kinds == {"Point"}:
        return kinds != {"Point"}
    raise InputError(
        f"The target's geometry must be all polygons or all points, but it holds "
        f"{' and '.join(sorted(kinds))}. Krige each kind on its own. Buffer lines to give them "
        "an area, and split multipoints into points."
    )
