"""Cells are tested against a polygon in its own CRS, and invalid polygons are repaired."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from support import scattered

import xkrige as xk

pytestmark = pytest.mark.filterwarnings("error")

GRID = xk.grid((0, 100), (0, 100), spacing=4)
STATIONS = xr.Dataset({"v": ("i", [1.0, 2])}, {"lon": ("i", [0.0, 1]), "lat": ("i", [0.0, 1])})
WORLD = xk.grid((0, 360), (-90, 90), spacing=3, crs=4326)
AMERICA = xk.grid((-25e5, 25e5), (0, 35e5), spacing=1e5, crs=5070)
CASES = {
    "date line": (shapely.box(2e5, 7e6, 13e5, 85e5), 32760, WORLD, 4326),
    "pole": (shapely.Point(0, 0).buffer(2e6), 3031, WORLD, 4326),
    "half of the globe": (shapely.box(-2e6, -2e6, 2e6, 2e6), "+proj=ortho +lat_0=40", WORLD, 4326),
    "long edges": (shapely.box(-120, 30, -70, 49), 4326, AMERICA, 5070),
    "grads": (shapely.box(-130, 35, -90, 50), 4807, AMERICA, 5070),
    "feet": (shapely.box(-2e6, -1e6, 1e6, 2e6), 2263, AMERICA, 5070),
}


def layer(shapes, crs=None):
    return gpd.GeoDataFrame(geometry=shapes, crs=crs)


def expected_mask(shape, crs, grid, grid_crs):
    to_polygon = pyproj.Transformer.from_crs(grid_crs, crs, always_xy=True)
    x, y = to_polygon.transform(*np.meshgrid(grid.x, grid.y))
    with np.errstate(invalid="ignore"):
        inside = shapely.intersects_xy(shape, x, y)
    assert 0 < inside.sum() < inside.size / 1.2
    return inside


@pytest.mark.parametrize(("shape", "crs", "grid", "grid_crs"), CASES.values(), ids=CASES)
def test_cells_are_tested_in_the_polygon_s_crs(shape, crs, grid, grid_crs):
    mask = STATIONS.krige.mask(grid, polygon=layer([shape], crs))
    np.testing.assert_array_equal(mask, expected_mask(shape, crs, grid, grid_crs))


def test_a_polygon_may_run_past_the_date_line_and_a_target_may_be_in_km():
    arctic = xk.grid((-3e6, 3e6), (-3e6, 3e6), spacing=2e5, crs=3413)
    halves = shapely.box(150, 65, 180, 90) | shapely.box(-180, 65, -150, 90)
    expected = expected_mask(halves, 4326, arctic, 3413)
    in_km = arctic.assign_coords({a: (arctic[a] / 1000).assign_attrs(units="km") for a in "xy"})
    box = shapely.box(150, 65, 210, 90)
    named = {**box.__geo_interface__, "crs": {"type": "name", "properties": {"name": "EPSG:4326"}}}
    for polygon in (layer([box], 4326), layer([box], 4326).geometry, named):
        np.testing.assert_array_equal(STATIONS.krige.mask(in_km, polygon=polygon), expected)
    own = STATIONS.krige.mask(in_km, polygon=shapely.box(0, 0, 3000, 3000))
    np.testing.assert_array_equal(own, (in_km.y > 0) & (in_km.x > 0))


BOW_TIE = shapely.Polygon([(0, 0), (51, 50), (51, 0), (0, 50)])
WINGS = [shapely.Polygon([(x, 0), (25.5, 25), (x, 50)]) for x in (0, 51)]
FIRST, SECOND = shapely.box(9, 9, 61, 61), shapely.box(41, 41, 91, 91)


@pytest.mark.parametrize(
    ("polygon", "parts"),
    [
        (BOW_TIE, WINGS),
        (layer([BOW_TIE, None, SECOND]), [*WINGS, SECOND]),
        (layer([BOW_TIE, SECOND]).__geo_interface__, [*WINGS, SECOND]),
        ([BOW_TIE, SECOND], [*WINGS, SECOND]),
        (shapely.MultiPolygon([FIRST, SECOND]), [FIRST, SECOND]),
        (shapely.Polygon(FIRST.exterior, [SECOND.exterior]), [FIRST - SECOND]),
        ([(9, 9), (61, 9), (61, 30), (99, 30), (61, 30), (61, 61), (9, 61)], [FIRST]),
    ],
    ids=["bow tie", "layer", "GeoJSON", "list", "overlap", "stray hole", "spike"],
)
def test_an_invalid_polygon_is_repaired(polygon, parts):
    expected = shapely.intersects_xy(shapely.union_all(parts), *np.meshgrid(GRID.x, GRID.y))
    np.testing.assert_array_equal(scattered().krige.mask(GRID, polygon=polygon), expected)


@pytest.mark.parametrize(
    ("polygon", "words"),
    [([(0, 0), (9, np.nan), (9, 9)], "NaN"), (layer([]), "no area"), (FIRST.exterior, "no area")],
)
def test_a_polygon_beyond_repair_is_refused(polygon, words):
    with pytest.raises(xk.InputError, match=words):
        scattered().krige.mask(GRID, polygon=polygon)


def test_a_file_of_several_layers_is_pointed_out(tmp_path):
    for name in ("first", "second"):
        layer([FIRST], 32633).to_file(tmp_path / "areas.gpkg", layer=name)
    with pytest.warns(xk.KrigingWarning, match="several layers"):
        scattered().krige.mask(GRID, polygon=tmp_path / "areas.gpkg")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["area.shp", "area.gpkg", "area.geojson", "area.parquet"])
def test_polygons_are_found_in_a_folder_of_an_archive_and_beside_points(name, tmp_path):
    folder = tmp_path / "download" / "data"
    folder.mkdir(parents=True)
    area = layer([FIRST], 32633)
    paths = [folder / name]
    if name.endswith(".parquet"):
        gpd.GeoDataFrame(geometry=area.geometry).to_parquet(folder / name)
    else:
        wells = layer([shapely.Point(1, 1)], 32633)
        wells.to_file(folder / name.replace("area.shp", "a.shp"), layer="a")
        area.to_file(folder / name, layer="area")
        paths.append(shutil.make_archive(tmp_path / "area", "zip", folder.parent))
    expected = shapely.intersects_xy(FIRST, *np.meshgrid(GRID.x, GRID.y))
    for path in paths:
        np.testing.assert_array_equal(scattered().krige.mask(GRID, polygon=path), expected)


@pytest.mark.parametrize("columns", [["x", "y"], ["y", "x"], ["id", "x", "y"]])
def test_a_table_is_an_outline(columns, tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "x": [0, 90, 0], "y": [0, 0, 40], "v": 0})
    table[columns].to_csv(tmp_path / "outline.csv", index=False)
    expected = shapely.intersects_xy(
        shapely.Polygon(table[["x", "y"]]), *np.meshgrid(GRID.x, GRID.y)
    )
    assert expected.any()
    mask = scattered().krige.mask(GRID, polygon=tmp_path / "outline.csv")
    np.testing.assert_array_equal(mask, expected)
    table.to_csv(tmp_path / "outline.csv", index=False)
    with pytest.raises(xk.InputError, match="has no geometry"):
        scattered().krige.mask(GRID, polygon=tmp_path / "outline.csv")


def test_a_file_in_metres_that_names_no_crs_is_not_read_as_degrees(tmp_path):
    path = tmp_path / "area.geojson"
    path.write_text(shapely.to_geojson(shapely.box(0, 1e6, 1e6, 2e6)))
    with pytest.warns(xk.KrigingWarning, match="said to be in degrees"):
        mask = STATIONS.krige.mask(AMERICA, polygon=path)
    assert mask.sum() == 10 * 10
    with pytest.raises(xk.InputError, match="Give it its projected CRS"):
        STATIONS.krige.mask(WORLD, polygon=path)


@pytest.mark.parametrize("as_path", [str, Path])
def test_a_call_takes_a_polygon_s_file_as_its_mask(as_path, tmp_path):
    layer([FIRST], 32633).to_file(tmp_path / "area.gpkg")
    out = scattered().krige("v", GRID, xk.Nearest(), mask=as_path(tmp_path / "area.gpkg"))
    expected = shapely.intersects_xy(FIRST, *np.meshgrid(GRID.x, GRID.y))
    np.testing.assert_array_equal(out.estimate.notnull(), expected)
