"""What a CF checker and GDAL make of the output."""

import json
import socket

import cf_units
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from compliance_checker.suite import CheckSuite
from rasterio.enums import Resampling
from support import MODEL, REFERENCE, scattered

import xkrige as xk
from xkrige.cli import main
from xkrige.io.crs import with_crs

GRID = xk.grid((0, 100), (0, 60), spacing=10)
SEARCH = xk.Search(8)
METHOD = xk.Ordinary(MODEL, SEARCH)
SMOOTH = xk.Ordinary(xk.Cubic(sill=1, range=50), SEARCH)
US_FEET = 2263
UTM = 32631


def temperatures(crs=UTM, dimensions=2):
    samples = scattered(dimensions=dimensions)
    samples.v.attrs = {"units": "K", "standard_name": "air_temperature"}
    return with_crs(samples, crs)


def stacked(dim, labels):
    samples = temperatures()
    return samples.assign(v=samples.v.expand_dims({dim: labels}))


def on_the_sphere():
    samples = temperatures(None)
    samples = samples.assign_coords(lon=samples.x / 10, lat=samples.y / 10).drop_vars(["x", "y"])
    method = xk.Ordinary(xk.Spherical(sill=1, range=3e5), SEARCH)
    return samples.krige("v", samples.krige.grid(spacing=2), method, quantity=xk.Block())


def in_kilometres():
    samples = temperatures(None)
    axes = {name: samples[name].assign_attrs(units="km") for name in "xy"}
    samples = samples.assign_coords(axes)
    return samples.krige("v", samples.krige.grid(spacing=20), xk.TrendSurface(1))


def sheared_blocks():
    east, north = xr.broadcast(GRID.x + 0.1 * GRID.y, GRID.y)
    target = xr.Dataset(coords={"east": east.variable, "north": north.variable})
    target = target.rename(x="column", y="row")
    return temperatures().krige("v", target, METHOD, quantity=xk.Block(size=5))


RESULTS = {
    "blocks in feet": lambda: temperatures(US_FEET).krige(
        "v", GRID, METHOD, quantity=xk.Block(), diagnostics=["nearest_distance", "n_samples"]
    ),
    "gradient": lambda: temperatures(US_FEET).krige("v", GRID, SMOOTH, quantity=xk.Gradient()),
    "dates": lambda: stacked("time", pd.date_range("2020", periods=2)).krige("v", GRID, METHOD),
    "names and cutoffs": lambda: stacked("member", ["a", "é"]).krige(
        "v", GRID, xk.Indicator(MODEL, [0, 1], search=SEARCH)
    ),
    "points in 3-D": lambda: temperatures(dimensions=3).krige("v", scattered(4, 3, 1), METHOD),
    "sphere": on_the_sphere,
    "trend without a CRS": in_kilometres,
    "curvilinear": sheared_blocks,
}


def complaints(results):
    for result in results:
        if result.value[0] < result.value[1]:
            yield from result.msgs
            yield from complaints(result.children or [])


def cf_complaints(path, monkeypatch):
    """The checker's messages, and the errors that it met."""
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("It needs a network."))
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as file:
        results, errors = suite.run_all(file, ["cf:1.11"], skip_checks=[])["cf:1.11"]
    return list(complaints(results)), errors


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", RESULTS)
def test_netcdf_passes_a_cf_checker(tmp_path, monkeypatch, kind):
    result = RESULTS[kind]()
    path = tmp_path / "map.nc"
    result.krige.to_file(path)
    assert cf_complaints(path, monkeypatch) == ([], {})
    stored = xr.load_dataset(path)
    for name in result.variables:
        np.testing.assert_array_equal(stored[name], result[name])


@pytest.mark.parametrize(
    ("crs", "units", "metres"),
    [
        (US_FEET, None, 1200 / 3937),
        (2314, None, 0.3047972654),  # Clarke's foot, which UDUNITS has no name for.
        (None, "0.5 m", 0.5),
        (None, "ftUS", 1200 / 3937),
    ],
)
def test_derived_units_mean_what_they_should(crs, units, metres):
    samples = temperatures(crs)
    if units is not None:
        axes = {name: samples[name].assign_attrs(units=units) for name in "xy"}
        samples = samples.assign_coords(axes)
    options = {"quantity": xk.Gradient(), "diagnostics": ["nearest_distance"]}
    result = samples.krige("v", samples.krige.grid(shape=2), SMOOTH, **options)
    for name, base, size in (
        ("nearest_distance", "m", metres),
        ("estimate", "K/m", 1 / metres),
        ("variance", "K2/m2", 1 / metres**2),
    ):
        assert cf_units.Unit(result[name].units).convert(1.0, base) == pytest.approx(size, rel=1e-9)
    assert "standard_name" not in result.estimate.attrs


@pytest.mark.parametrize("keep", [lambda result: result, lambda result: result.compute()])
def test_format_2_leaves_no_integer_undefined(tmp_path, keep):
    options = {"mask": GRID.x < 50, "diagnostics": ["n_samples"], "chunks": {"x": 5, "y": 6}}
    store = tmp_path / "map.zarr"
    result = keep(temperatures().krige("v", GRID, METHOD, **options))
    result.krige.to_zarr(store, zarr_format=2, chunks=options["chunks"])
    for name, chunk_count in (("n_samples", 2), ("status", 2), ("spatial_ref", 1)):
        assert len(list((store / name).glob("[0-9]*"))) == chunk_count
    assert json.loads((store / "estimate" / ".zarray").read_text())["fill_value"] == "NaN"


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_gdal_opens_the_commands_format_2(tmp_path, compression):
    store = tmp_path / "zinc.zarr"
    line = ["grid", str(REFERENCE / "meuse.csv"), "--value", "zinc", "--crs", "EPSG:28992"]
    line += ["--method", "nearest", "--spacing", "500", "-o", str(store)]
    assert main([*line, "--zarr-format", "2", "--compression", compression]) == 0
    stored = xk.open_result(store)
    assert ("zstd" in (store / "estimate" / ".zarray").read_text()) == (compression == "zstd")
    with rasterio.open(f'ZARR:"{store}":/estimate') as raster:
        assert raster.crs == "EPSG:28992"
        assert raster.xy(0, 0) == (stored.x[0], stored.y[0])
        np.testing.assert_array_equal(raster.read(1), stored.estimate)


def test_format_3_lists_its_crs_first_as_gdal_needs(tmp_path):
    temperatures().krige("v", GRID, METHOD, store=tmp_path / "map.zarr")
    root = json.loads((tmp_path / "map.zarr" / "zarr.json").read_text())
    assert next(iter(root["consolidated_metadata"]["metadata"])) == "spatial_ref"


def test_a_new_geotiff_inherits_no_sidecar_of_the_old(tmp_path):
    path = tmp_path / "map.tif"
    scattered().krige("v", GRID, METHOD, store=path)
    apart = {"TIFF_USE_OVR": True, "GDAL_TIFF_INTERNAL_MASK": False}
    with rasterio.Env(**apart), rasterio.open(path, "r+") as raster:
        raster.write_mask(False)
        raster.build_overviews([2], Resampling.average)
    with rasterio.open(path) as raster:
        raster.stats()
    (tmp_path / "map.qml").write_text("a style")
    assert len(list(tmp_path.iterdir())) >= 5
    (scattered() + 1000).krige("v", GRID, METHOD, store=path, overwrite=True)
    assert {each.name for each in tmp_path.iterdir()} == {"map.tif", "map.qml"}


def test_the_bands_of_a_geotiff_hold_every_variable_exactly(tmp_path):
    result = scattered().krige("v", GRID, METHOD, dtype="float32", diagnostics=["n_samples"])
    result = result.compute()
    cells = xr.zeros_like(result.status, "int64")
    for name, values, dtype in (
        ("plain", result.estimate, "float32"),
        ("fine", cells + 0.1, "float64"),
        ("large", cells + 2**24 + 1, "float64"),
    ):
        result.assign(mine=values).krige.to_file(tmp_path / f"{name}.tif")
        with rasterio.open(tmp_path / f"{name}.tif") as raster:
            assert raster.dtypes[0] == dtype
            band = raster.read(raster.descriptions.index("mine") + 1)
        np.testing.assert_array_equal(band[::-1], values)
