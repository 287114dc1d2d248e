"""GIS points, ZIP archives, and ESRI and Surfer grids. GDAL writes the binary files."""

import gzip
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reading_support import axes_of, columns_of

import xkrige as xk
from xkrige import InputError, KrigingWarning
from xkrige.cli import main
from xkrige.io.crs import find_crs

geopandas = pytest.importorskip("geopandas")
rasterio = pytest.importorskip("rasterio")

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

WELLS = {"x": [500100.5, 500200], "y": [6000100, 6000300.25], "v": [3.5, None], "id": ["07", "Ñ"]}


@pytest.fixture
def wells():
    table = pd.DataFrame(WELLS)
    points = geopandas.points_from_xy(table.x, table.y, crs=32633)
    return geopandas.GeoDataFrame(table[["v", "id"]], geometry=points)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "fgb", "gdb"])
def test_points_by_path_and_zipped(wells, tmp_path, suffix):
    path = tmp_path / f"wells.{suffix}"
    wells.to_file(path, driver={"gdb": "OpenFileGDB"}.get(suffix))
    files = [part for part in tmp_path.rglob("*") if part.is_file()]
    parts = {f"data/{part.relative_to(tmp_path)}": part.read_bytes() for part in files}
    archive = zipped(tmp_path / "wells.zip", {**parts, "README.txt": "Wells"})
    for source in (path, archive):
        samples = xk.read_samples(source, crs=32633).sortby("x")
        assert columns_of(samples) == WELLS
        assert find_crs(xk.read_samples(source)).to_epsg() == 32633
    with pytest.raises(InputError, match="conflicts"):
        xk.read_samples(path, crs=4326)


def test_layers(wells, tmp_path):
    path = tmp_path / "survey.gpkg"
    wells.set_geometry(wells.buffer(1)).assign(e=1, n=2).to_file(path, layer="fields")
    wells.to_file(path, layer="wells")
    assert columns_of(xk.read_samples(path)) == WELLS
    wells[:1].to_file(path, layer="springs")
    with pytest.raises(InputError, match=r"'wells', 'springs'.*layer="):
        xk.read_samples(path)
    assert xk.read_samples(path, layer="Springs").sizes == {"sample": 1}
    with pytest.raises(InputError, match=r"Polygon.*x= and y="):
        xk.read_samples(path, layer=0)
    assert axes_of(xk.read_samples(path, layer="fields", x="e", y="n")) == ("e", "n")
    with pytest.raises(InputError, match="layer='lakes' is not in"):
        xk.read_samples(path, layer="lakes")


def geojson(*geometries, **members):
    features = [
        {"type": "Feature", "id": 1, "properties": {"v": number}, "geometry": geometry}
        for number, geometry in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", **members, "features": features})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def test_multipoints_and_heights(read):
    several = {"type": "MultiPoint", "coordinates": [[1, 2, 0], [3, 4, 0]]}
    with pytest.warns(KrigingWarning, match="is missing"):
        samples = read(geojson(several, None, point(5, 6, 0)).encode("utf-16"), crs=4326)
    assert columns_of(samples) == {"v": [0, 0, 1, 2], "x": [1, 3, None, 5], "y": [2, 4, None, 6]}
    assert axes_of(read(gzip.compress(geojson(point(1, 2, 3)).encode()))) == ("x", "y", "z")


def test_geojson_that_names_no_crs(read):
    assert read(geojson(point(10, 45))).x.units == "degrees_east"
    projected = geojson(point(500100, 6000100))
    assert find_crs(read(projected, crs=32633)).to_epsg() == 32633
    with pytest.warns(KrigingWarning, match="names no CRS"):
        assert find_crs(read(projected)) is None
    with pytest.raises(InputError, match="link"):
        read(geojson(point(1, 2), crs={"type": "link", "properties": {"href": "data.crs"}}))


def test_a_feature_that_gdal_skips_is_pointed_out(read):
    with pytest.warns(KrigingWarning, match="2 geometries, but only 1"):
        read(geojson(point(1, 2), point(3, 4)).replace('"Feature"', '"feature"', 1))


def test_incomplete_gis_files(wells, tmp_path, read, monkeypatch):
    with pytest.raises(InputError, match="cut short"):
        read(geojson(point(1, 2))[:-20])
    with pytest.raises(InputError, match="cannot be read as a GIS file"):
        read(geojson(point(1, 2))[:-2])
    wells.to_file(tmp_path / "wells.shp")
    (tmp_path / "wells.dbf").unlink()
    with pytest.raises(InputError, match=r"without its \.dbf"):
        xk.read_samples(tmp_path / "wells.shp")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"\[gis\] extra"):
        read(geojson(point(1, 2)))


def test_zipped_tables(tmp_path):
    files = {"a/old.csv": "x,y,v\n1,2,3\n", "__MACOSX/a/._old.csv": "?", "a/notes.pdf": "?"}
    assert xk.read_samples(zipped(tmp_path / "one.zip", files)).v.item() == 3
    with pytest.raises(InputError, match="Unpack it"):
        xk.read_samples(tmp_path / "one.zip", chunks=1)
    two = zipped(tmp_path / "two.zip", {**files, "new.txt": "1 2 4\n"})
    assert xk.read_samples(two, layer="new.txt").z.item() == 4
    with pytest.raises(InputError, match=r"'a/old\.csv', 'new\.txt'.*layer="):
        xk.read_samples(two)


NORTH_UP = np.array([[5.25, np.nan, 7], [1, 2, -3.5]])
ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\nNODATA_value -9999\n"
ESRI_ROWS = "5.25 -9999 7\n1 2 -3.5\n"


def assert_is_the_grid(grid):
    assert_array_equal(grid.x, [105, 115, 125])
    assert_array_equal(grid.y, [205, 215])
    assert_array_equal(grid.z.transpose("y", "x"), NORTH_UP[::-1])


@pytest.mark.parametrize("driver", ["AAIGrid", "GSAG", "GSBG", "GS7BG"])
def test_grids_as_gdal_writes_them(tmp_path, driver):
    path = tmp_path / "dem.grd"
    blank = -9999 if driver == "AAIGrid" else 1.701410009187828e38
    profile = {"width": 3, "height": 2, "count": 1, "dtype": "float32", "nodata": blank}
    transform = rasterio.Affine(10, 0, 100, 0, -10, 220)
    with rasterio.open(path, "w", driver=driver, transform=transform, **profile) as raster:
        raster.write(np.nan_to_num(NORTH_UP, nan=blank), 1)
    path.with_suffix(".prj").write_text(pyproj.CRS(32633).to_wkt("WKT1_ESRI"))
    grid = xk.read_grid(path, crs=32633)
    assert_is_the_grid(grid)
    assert find_crs(xk.read_grid(path)).to_epsg() == 32633
    with pytest.raises(InputError, match=r"grid.*xk\.read_grid"):
        xk.read_samples(path)
    path.write_bytes(path.read_bytes().rstrip()[:-8])
    with pytest.raises(InputError, match="its header says 3 × 2"):
        xk.read_grid(path)


@pytest.mark.parametrize(
    "text",
    [
        ESRI.upper().replace("CORNER 100", "CENTER 105") + ESRI_ROWS.replace(" ", "\n"),
        ESRI.replace("cellsize 10", "dx 10\ndy 10,0") + ESRI_ROWS.replace(".", ","),
        (ESRI + ESRI_ROWS).replace("-9999", "*"),
        ESRI.replace("-9999", "-3.4028235e+38") + ESRI_ROWS.replace("-9999", "-3.40282e+38"),
        "\ufeffDSAA\r\n3 2\r\n105 125\r\n205 215\r\n-3.5 7\r\n1 2\r\n-3.5\r\n5.25 1.70141e+038 7",
    ],
)
def test_spellings_of_text_grids(tmp_path, text):
    assert_is_the_grid(xk.read_grid(zipped(tmp_path / "dem.zip", {"dem.txt": text})))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ESRI + ESRI_ROWS + "8", "7 values"),
        (ESRI + ESRI_ROWS.replace("7", "n/a"), "'n/a' is not a number"),
        (ESRI.replace("3", "1e15") + ESRI_ROWS, "its header says"),
        (ESRI.replace("cellsize 10", "cellsize 0") + ESRI_ROWS, "of size 0"),
        ("x,y,z\n1,2,3\n", "not an ESRI ASCII or Surfer grid"),
    ],
)
def test_damaged_grids(tmp_path, text, message):
    (tmp_path / "dem.asc").write_text(text)
    with pytest.raises(InputError, match=message):
        xk.read_grid(tmp_path / "dem.asc")


def test_the_command_takes_a_grid_as_samples_and_as_a_target(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dem.asc").write_text(ESRI + ESRI_ROWS)
    command = "grid dem.asc --value height --like dem.asc --method nearest -o out.nc"
    assert main(command.split()) == 0
    estimate = xr.load_dataset("out.nc").estimate.values
    is_known = ~np.isnan(NORTH_UP[::-1])
    assert_allclose(estimate[is_known], NORTH_UP[::-1][is_known])
    assert np.isfinite(estimate).all()


def test_a_target_in_degrees_without_a_prj_shares_the_samples_crs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dem.asc").write_text(ESRI.replace("200", "20") + ESRI_ROWS)
    (tmp_path / "rain.csv").write_text("lon,lat,rain\n105,25,1\n125,35,2\n")
    command = "grid rain.csv --value rain --like dem.asc --method nearest -o out.nc"
    assert main(command.split()) == 0
    assert_array_equal(xr.load_dataset("out.nc").estimate, [[1, 1, 2], [1, 2, 2]])


def test_the_commands_flags_reach_the_reader(wells, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wells.assign(v="<4").to_file("survey.gpkg", layer="wells")
    command = "grid survey.gpkg --layer wells --value v --below-detection 0.25 --to-crs EPSG:32632"
    assert main([*command.split(), "--spacing", "100", "--method", "nearest", "-o", "out.nc"]) == 0
    out = xr.load_dataset("out.nc")
    assert (out.estimate == 1).all()
    assert find_crs(out).to_epsg() == 32632


def test_chunks_that_split_stored_ones_bring_no_warning(tmp_path):
    points = xr.Dataset({name: ("obs", np.arange(6.0)) for name in ("x", "y", "v")})
    points.chunk(4).to_zarr(tmp_path / "points.zarr", consolidated=False)
    assert xk.read_samples(tmp_path / "points.zarr", chunks=3).v.chunks == ((3, 3),)
