"""Results as GeoPackage and GeoJSON files."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.frame_targets import FEATURE, GEOMETRY, free_name, has_polygons
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import listed
from xkrige.storing.feature_tables import FeatureRows
from xkrige.storing.result_rows import blocks_of_rows, row_dimensions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# SQLite allows 2,000, and a GeoPackage has two of its own.
_MAX_COLUMNS = 1998
_WGS84 = 4326
# The first GDAL that can be told not to read text such as "[1]" as JSON.
_FIRST_TO_KEEP_TEXT = (3, 8)


def check_has_features(result: xr.Dataset, *, is_geopackage: bool) -> None:
    """Refuse a result that has no geometry, or too many columns."""
    count = len(FeatureRows(result).table.variables)
    if is_geopackage and count > _MAX_COLUMNS:
        raise InputError(
            f"A GeoPackage holds at most {_MAX_COLUMNS:,} columns, and this result has {count:,}. "
            "Write fewer realizations, or a .csv or a .zarr."
        )


def check_loses_no_layer(path: Path) -> None:
    """GeoPandas replaces one layer of a GeoPackage, so its users expect the others to stay."""
    import pyogrio

    try:
        names = [name for name, geometry in pyogrio.list_layers(path) if geometry is not None]
    except pyogrio.errors.DataSourceError:
        return
    if len(names) > 1:
        raise InputError(
            f"{str(path)!r} has the layers {listed(names)}, and replacing it would lose them all. "
            "Choose another path."
        )


def write_geopackage(result: xr.Dataset, path: Path) -> None:
    """Write one layer, a block at a time. The result's record becomes the file's metadata."""
    rows = FeatureRows(result)
    for number, block in enumerate(blocks_of_rows(_with_labels(rows.table))):
        frame = _flat(rows.frame(block))
        taken = [name.lower() for name in frame.columns]
        options: dict[str, object] = {"append": True}
        if number == 0:
            names = {"FID": free_name("fid", taken), "GEOMETRY_NAME": free_name("geom", taken)}
            options = {
                "layer_options": names,
                "dataset_metadata": {ATTRIBUTE: result.attrs[ATTRIBUTE]},
            }
        if has_polygons(result) and len(frame) < rows.table[next(iter(rows.table))].size:
            options["promote_to_multi"] = True  # A later block may have polygons of several parts.
        _write(frame, path, "GPKG", options)


def write_geojson(result: xr.Dataset, path: Path) -> None:
    """The format can name a CRS only by its code, so any other gives way to degrees."""
    import pyogrio

    rows = FeatureRows(result)
    frame = _flat(rows.frame(rows.table))
    if frame.crs is not None:
        code = frame.crs.to_authority(min_confidence=100)
        if code is not None:
            frame = frame.set_crs(code, allow_override=True)
        elif frame.crs.geodetic_crs is not None:
            frame = frame.to_crs(_WGS84)
    options = {"SIGNIFICANT_FIGURES": "17"}
    if pyogrio.__gdal_version__ >= _FIRST_TO_KEEP_TEXT:
        options["AUTODETECT_JSON_STRINGS"] = "NO"
    _write(frame, path, "GeoJSON", {"layer_options": options})


def _with_labels(table: xr.Dataset) -> xr.Dataset:
    """Each block would otherwise count from 0 along a dimension that has none."""
    unlabelled = [dim for dim in row_dimensions(table) if dim not in table.coords]
    return table.assign_coords({dim: range(table.sizes[dim]) for dim in unlabelled})


def _flat(frame: GeoDataFrame) -> GeoDataFrame:
    """The index as columns, and only the names and the types that these files can hold."""
    index = frame.index
    labels = [FEATURE if name is None else name for name in index.names]
    named = [(label, index.get_level_values(level)) for level, label in enumerate(labels)]
    named += [(str(name), column) for name, column in frame.drop(columns=GEOMETRY).items()]
    taken = {GEOMETRY}
    columns = {}
    # GDAL ignores the case of names. The outputs come last, and it is they that keep theirs.
    for name, column in reversed(named):
        free = free_name(name.lower(), taken)
        taken.add(free)
        if column.dtype.kind in "mO":  # Durations and the dates of other calendars have no type.
            column = column.astype(object).map(str, na_action="ignore")
        columns[name + free.removeprefix(name.lower())] = column.array
    flat = frame.geometry.reset_index(drop=True).to_frame()
    return flat.join(pd.DataFrame(dict(reversed(columns.items()))))


def _write(frame: GeoDataFrame, path: Path, driver: str, options: dict[str, object]) -> None:
    import pyogrio

    # The file is still called name.gpkg.0123.partial. GDAL warns of that, and of no CRS.
    layer = path.name.rsplit(".", 3)[0]
    if layer.lower().startswith(("gpkg", "sqlite_", "rtree_")) or not layer[:1].isalnum():
        layer = f"result_{layer}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyogrio.write_dataframe(frame, path, layer=layer, driver=driver, **options)
