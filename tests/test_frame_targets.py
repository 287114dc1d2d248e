"""Frames as targets, and results as GeoDataFrames, files, stores and maps."""

import dask
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
import xarray as xr
from geopandas.testing import assert_geodataframe_equal
from polygon_support import ZONES
from support import MODEL, assert_same_bits, scattered

import xkrige as xk
from xkrige.cli import main
from xkrige.io.crs import with_crs
from xkrige.storing import result_rows
from xkrige.system.polygon_kriging import PolygonKriging

SAMPLES = with_crs(scattered(40), 28992)
DAYS = pd.date_range("2024-01-01", periods=3)
STACK = SAMPLES.assign(v=SAMPLES.v + xr.DataArray([0, 1, 2], {"time": DAYS}))
TEXTS = ["=1+1", "007", "[1, 2]", "Žitorađa", None, "<b>$x$"]
FRAME = ZONES.set_crs(28992).rename_axis("zone").assign(note=TEXTS, fid=5, Status="protected")
TABLE = pd.DataFrame({"x": [70.0, 5, np.nan, 5], "y": [1.0, 50, 9, 50]}, index=[9, 3, 3, 1])


def test_a_frame_of_points_keeps_its_order_its_index_and_its_columns():
    method = xk.Universal(MODEL, 0, "c")
    table = TABLE.assign(c=[0.1, 0.2, 0.3, 0.4], status=list("abcd"))
    as_dataset = xr.Dataset({name: ("i", table[name].values) for name in "xyc"})
    expected = SAMPLES.krige("v", as_dataset, method).estimate.values
    places = gpd.points_from_xy(table.x, table.y, crs=28992)
    stale = gpd.GeoDataFrame(table.assign(x=0.0, lon=1.0, lat=2.0), geometry=places)
    for target in (table, stale):
        out = SAMPLES.krige("v", target, method)
        assert out.estimate.dims == ("feature",)
        np.testing.assert_array_equal(out.estimate, expected)
        frame = out.krige.to_geodataframe()
        pd.testing.assert_frame_equal(frame[["x", "y", "c"]], target[["x", "y", "c"]])
        assert frame.status_target.tolist() == list("abcd")
        assert frame.status.tolist() == [1, 1, 6, 1]
        assert frame.geometry.iloc[0] == shapely.Point(70, 1)
    in_degrees = SAMPLES.krige("v", stale.to_crs(4326), method)
    np.testing.assert_allclose(in_degrees.estimate, expected, atol=1e-3)


def test_points_may_have_a_z():
    samples = scattered(40, 3)
    table = TABLE.dropna().assign(z=30.0)
    expected = samples.krige("v", table, MODEL).estimate.values
    assert np.isfinite(expected).all()
    places = gpd.GeoSeries(gpd.points_from_xy(table.x, table.y, table.z))
    out = samples.krige("v", places, MODEL)
    np.testing.assert_array_equal(out.estimate, expected)
    assert out.krige.to_geodataframe().geometry.equals(places)


@pytest.mark.parametrize(("levels", "name"), [(["note", "fid"], "zones.zarr"), ([], "zones.nc")])
def test_a_stored_result_gives_back_its_frame(levels, name, tmp_path):
    frame = FRAME.fillna("none").to_crs(4326).set_index(levels or FRAME.index)
    out = SAMPLES.krige("v", frame, MODEL, store=tmp_path / name)
    back = out.krige.to_geodataframe()
    assert_geodataframe_equal(back[frame.columns], frame, check_index_type=False)
    assert back.geometry.to_wkb().equals(frame.geometry.to_wkb())
    assert_same_bits(SAMPLES.krige("v", out.drop_vars(out.data_vars), MODEL), out)
    assert out.estimate.attrs["cell_methods"] == "area: mean"


def test_a_store_resumes_and_refuses_other_polygons(tmp_path, monkeypatch):
    store = tmp_path / "zones.zarr"
    solve = PolygonKriging.__call__
    solved = []

    def failing_once(kriging, polygons):
        solved.append(len(polygons))
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(kriging, polygons)

    expected = STACK.krige("v", FRAME, MODEL).compute()
    monkeypatch.setattr(PolygonKriging, "__call__", failing_once)
    with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler="synchronous"):
        STACK.krige("v", FRAME, MODEL, store=store, chunks=2)
    assert_same_bits(STACK.krige("v", FRAME, MODEL, store=store), expected)
    assert len(solved) == 4
    with pytest.raises(xk.InputError, match="target"):
        STACK.krige("v", FRAME.set_geometry(FRAME.buffer(0.01)), MODEL, store=store)


@pytest.mark.parametrize("ending", [".gpkg", ".geojson"])
def test_a_gis_file_has_a_row_for_each_polygon_of_each_slice(ending, tmp_path, monkeypatch):
    monkeypatch.setattr(result_rows, "_ROWS_PER_BLOCK", 4)
    path = tmp_path / f"rain{ending}"
    out = STACK.krige("v", FRAME, MODEL).compute()
    out.krige.to_file(path)
    assert [each.name for each in tmp_path.iterdir()] == [path.name]
    assert pyogrio.list_layers(path)[0, 0] == "rain"
    back = gpd.read_file(path)
    assert back.crs == FRAME.crs
    assert back.time.tolist() == DAYS.repeat(6).tolist()
    assert back.zone.tolist() == FRAME.index.tolist() * 3
    assert back.note[:6].fillna("").tolist() == FRAME.note.fillna("").tolist()
    assert set(back.Status_target) == {"protected"}
    assert set(back.fid) == {5}
    assert back.geometry[6:12].geom_equals(FRAME.geometry, align=False).all()
    np.testing.assert_array_equal(back["variance"], out["variance"].values.ravel())
    with pytest.raises(xk.InputError, match="already exists"):
        out.krige.to_file(path)


def test_columns_of_any_type_and_name_are_written(tmp_path):
    columns = {"time": DAYS[0], "lists": [[1], None], "a/b": pd.array([1, None], "Int64")}
    columns |= {"geom": pd.to_timedelta([1, 2], "D"), "centre": FRAME[:2].centroid, "z": None}
    frame = FRAME[:2].assign(**columns, estimate="mine").rename_geometry("shape")
    back = STACK.krige("v", frame, MODEL, store=tmp_path / "out.gpkg").krige.to_geodataframe()
    assert {"time_target", "lists", "a/b", "geom", "z"} < set(back.columns)
    assert set(back.estimate_target) == {"mine"}
    assert shapely.from_wkt(back.centre.iloc[1]) == shapely.Point(16, 14.5)


def test_a_csv_has_the_columns_and_keeps_text_from_being_a_formula(tmp_path):
    sims = STACK.krige.simulate("v", FRAME, MODEL, realizations=2, store=tmp_path / "rain.csv")
    table = pd.read_csv(tmp_path / "rain.csv", dtype={"note": str})
    assert table.note[:3].tolist() == ["'=1+1", "007", "[1, 2]"]
    assert "geometry" not in table
    frame = sims.krige.to_geodataframe()
    assert frame.index.names == ["time", "zone"]
    np.testing.assert_allclose(table.simulation_1, frame.simulation_1)
    assert table.zone.tolist() == FRAME.index.tolist() * 3


def test_a_grid_becomes_points_in_its_crs():
    out = SAMPLES.krige("v", xk.grid((0, 20), (0, 10), spacing=10, crs=28992), MODEL)
    frame = out.krige.to_geodataframe()
    assert frame.geometry.tolist() == [shapely.Point(5, 5), shapely.Point(15, 5)]
    assert frame.crs.to_epsg() == 28992
    np.testing.assert_array_equal(frame.estimate, out.estimate[0])


def test_polygons_are_drawn_as_a_filled_map():
    plt.switch_backend("agg")
    out = STACK.krige("v", FRAME, MODEL).compute()
    figure = out.krige.plot(samples=STACK, time=DAYS[1])
    filled = figure.axes[0].collections[0]
    by_size = np.argsort(-FRAME.area.values)
    np.testing.assert_array_equal(filled.get_array(), out.estimate[1, by_size])
    ring = filled.get_paths()[1]
    assert (ring.codes == ring.MOVETO).sum() == 1 + len(FRAME.geometry["ring"].interiors)
    assert figure.axes[0].get_xlim()[0] < -100
    sims = SAMPLES.krige.simulate("v", FRAME[:1], MODEL, realizations=2)
    assert sims.krige.plot().axes[1].get_title() == "realization 1"
    plt.close("all")


@pytest.mark.parametrize("is_points", [False, True], ids=["polygons", "points"])
def test_a_file_is_a_target_for_the_call_and_the_command(is_points, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = FRAME.drop(columns="fid")
    frame = frame.set_geometry(frame.centroid) if is_points else frame
    frame.to_file("zones.gpkg")
    SAMPLES.drop_vars("spatial_ref").to_dataframe().to_csv("samples.csv")
    command = ["grid", "samples.csv", "--value", "v", "--crs", "28992", "--like", "zones.gpkg"]
    figure = [] if is_points else ["--plot", "out.png"]
    assert main([*command, "--model", repr(MODEL), "-o", "out.gpkg", *figure]) == 0
    back = gpd.read_file("out.gpkg")
    assert back.zone.tolist() == FRAME.index.tolist()
    np.testing.assert_allclose(back.estimate, SAMPLES.krige("v", frame, MODEL).estimate)
    np.testing.assert_allclose(back.estimate, SAMPLES.krige("v", "zones.gpkg", MODEL).estimate)
    with pytest.raises(xk.InputError, match="no GIS file"):
        SAMPLES.krige("v", "samples.csv", MODEL)


def test_a_geojson_file_without_a_crs_is_not_taken_for_degrees_that_it_cannot_be(tmp_path):
    out = scattered(40).krige("v", ZONES, MODEL, store=tmp_path / "zones.geojson")
    with pytest.warns(xk.KrigingWarning, match="taken to be in the samples' coordinates"):
        again = SAMPLES.krige("v", tmp_path / "zones.geojson", MODEL)
    np.testing.assert_array_equal(again.estimate, out.estimate)
    np.testing.assert_array_equal(again.estimate_target, out.estimate)


def test_files_keep_the_order_of_the_columns_with_the_index_first(tmp_path):
    frame = ZONES.set_crs(28992).rename_axis("zone").assign(owner="a", area=1.0, block=2)
    out = STACK.krige("v", frame.set_index("block", append=True), MODEL)
    outputs = ["estimate", "variance", "status"]
    for name, read in (("a.csv", pd.read_csv), ("a.gpkg", gpd.read_file)):
        out.krige.to_file(tmp_path / name)
        columns = read(tmp_path / name).columns.drop(["x", "y", "geometry"], errors="ignore")
        assert list(columns) == ["time", "zone", "block", "owner", "area", *outputs]


def test_a_geopackage_of_several_layers_is_not_replaced(tmp_path):
    path = tmp_path / "project.gpkg"
    for layer in ("fields", "districts"):
        ZONES.set_crs(28992).to_file(path, layer=layer)
    with pytest.raises(xk.InputError, match="would lose them all"):
        SAMPLES.krige("v", FRAME, MODEL).krige.to_file(path, overwrite=True)
    assert len(pyogrio.list_layers(path)) == 2
