"""Covariates from rasters, against SciPy, GDAL and planes, which interpolate exactly."""

import json
import pickle
import sys

import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from distributed import Client, LocalCluster
from rasterio.transform import Affine
from scipy.interpolate import RegularGridInterpolator
from support import MODEL, Status, assert_same_bits, scattered, use_small_parts

import xkrige as xk
from xkrige.calls.krige_call import call_of
from xkrige.cli import main
from xkrige.io.crs import with_crs
from xkrige.io.rasters import pixels, sampling

CRS = 28992
METHOD = xk.Universal(MODEL, 0, "dem", xk.Search(8))
SAMPLES = with_crs(scattered(40)[["v"]], CRS)
GRID = xk.grid((0, 100), (0, 100), shape=7, crs=CRS)
NORTH_UP = Affine(10, 0, -10, 0, -10, 110)
NOISE = np.random.default_rng(1).uniform(100, 200, (12, 12))
DAYS = pd.date_range("2024-01-01", periods=3)


def plane(x, y):
    return 100 + 0.3 * x - 0.7 * y


def centres(transform, shape=NOISE.shape):
    rows, columns = np.indices(shape) + 0.5
    a, b, c, d, e, f = transform[:6]
    return a * columns + b * rows + c, d * columns + e * rows + f


def array(values=NOISE, crs=CRS):
    x, y = centres(NORTH_UP)
    raster = xr.DataArray(values, {"y": y[:, 0], "x": x[0]})
    return with_crs(raster.to_dataset(name="dem"), crs).dem


def write(path, values=NOISE, transform=NORTH_UP, crs=CRS, nodata=None, **properties):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, height, width = bands.shape
    layout = {"dtype": bands.dtype, "transform": transform, "crs": crs, "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", width, height, count, **layout) as file:
        file.write(bands)
        for name, value in properties.items():
            setattr(file, name, value)
    return path


def read(raster, samples=SAMPLES, target=GRID, method=METHOD, **options):
    """The first covariate at the samples, and at the cells."""
    call = call_of(samples.krige("v", target, method, covariates={"dem": raster}, **options))
    return [each.fields["covariate", 0].values for each in (call.request.table, call.target)]


def interpolated(raster, x, y):
    x, y = xr.broadcast(x, y)
    function = RegularGridInterpolator((raster.y, raster.x), raster.values)
    return x.copy(data=function((y, x)))


def kriged(raster, samples=SAMPLES, **options):
    return samples.krige("v", GRID, METHOD, covariates={"dem": raster}, **options)


def assert_is_the_plane(raster, tolerance=1e-9):
    at_samples, at_cells = read(raster)
    np.testing.assert_allclose(at_samples, plane(SAMPLES.x, SAMPLES.y), atol=tolerance)
    np.testing.assert_allclose(at_cells, plane(GRID.x, GRID.y).T, atol=tolerance)


def test_every_call_reads_a_raster_as_if_it_were_a_variable():
    by_hand = SAMPLES.assign(dem=interpolated(array(), SAMPLES.x, SAMPLES.y))
    grid = GRID.assign(dem=interpolated(array(), GRID.x, GRID.y))
    cell = grid.isel(x=2, y=3)
    calls = [
        lambda ds, **k: ds.krige("v", grid, METHOD, **k).estimate,
        lambda ds, **k: ds.krige("v", grid, METHOD, quantity=xk.Block(), **k).variance,
        lambda ds, **k: ds.krige("v", grid, METHOD, quantity=xk.Gradient(), **k).estimate,
        lambda ds, **k: ds.krige.simulate("v", grid, METHOD, **k).simulation,
        lambda ds, **k: ds.krige.cross_validate("v", METHOD, **k).estimate,
        lambda ds, **k: ds.krige.compare("v", [METHOD, xk.Ordinary(MODEL)], **k).rmse,
        lambda ds, **k: ds.krige.variogram("v", external="dem", **k).semivariance,
        lambda ds, **k: ds.krige.variogram_map("v", external="dem", **k).semivariance,
        lambda ds, **k: ds.krige.explain("v", cell, METHOD, **k).weight,
        lambda ds, **k: ds.krige.suggest_samples("v", grid, METHOD, n=2, **k).variance,
        lambda ds, **k: ds.krige.fit("v", METHOD.replace(model=xk.Nugget()), **k).model.sill,
    ]
    with pytest.warns(xk.KrigingWarning, match="not differentiable"):
        for call in calls:
            found = call(SAMPLES, covariates={"dem": array()})
            np.testing.assert_allclose(found, call(by_hand), rtol=1e-7, atol=1e-9)


def test_rasters_without_a_method_are_an_external_drift():
    out = SAMPLES.krige("v", GRID, MODEL, covariates={"dem": array()})
    assert out.krige.method == METHOD.replace(search=xk.Search(None))
    assert SAMPLES.krige.variogram("v", covariates={"dem": array()}).external == "dem"
    with pytest.warns(xk.KrigingWarning, match="uses none of the rasters 'dem'"):
        SAMPLES.krige("v", GRID, xk.Ordinary(MODEL), covariates={"dem": array()})


def test_a_covariate_that_the_samples_lack_is_read_from_a_gridded_target():
    target = array().to_dataset()
    expected = SAMPLES.krige("v", target, METHOD, covariates={"dem": array()})
    assert_same_bits(SAMPLES.krige("v", target, METHOD), expected)
    assert_same_bits(SAMPLES.krige("v", target.chunk(5), METHOD), expected)
    with pytest.raises(xk.InputError, match="give its raster in covariates="):
        SAMPLES.krige("v", scattered(5).rename(c="dem"), METHOD)


def test_a_rasters_path_is_a_target(tmp_path):
    expected = SAMPLES.krige("v", array(), METHOD)
    array().to_netcdf(tmp_path / "dem.nc")
    for path in (write(tmp_path / "dem.tif", descriptions=["dem"]), tmp_path / "dem.nc"):
        assert_same_bits(SAMPLES.krige("v", path, METHOD), expected)
    with pytest.raises(xk.InputError, match="cannot be read as a raster"):
        SAMPLES.krige("v", tmp_path / "absent.tif", METHOD)


def test_every_form_of_a_raster_gives_the_same_bits(tmp_path):
    path = write(tmp_path / "dem.tif")
    array().to_netcdf(tmp_path / "dem.nc")
    array().to_zarr(tmp_path / "dem.zarr", consolidated=False)
    header = "ncols 12\nnrows 12\nxllcorner -10\nyllcorner -10\ncellsize 10"
    np.savetxt(tmp_path / "dem.asc", NOISE, header=header, comments="")
    expected = kriged(array()).compute()
    forms = [path, str(path), tmp_path / "dem.nc", tmp_path / "dem.zarr", array().T]
    forms += [array().chunk(5), array(crs=None), array().to_dataset()]
    forms += [rioxarray.open_rasterio(path), rioxarray.open_rasterio(path, chunks=5)]
    for form in forms:
        assert_same_bits(kriged(form), expected)
    for flipped in (tmp_path / "dem.asc", array()[::-1, ::-1]):
        np.testing.assert_allclose(kriged(flipped).estimate, expected.estimate, atol=1e-12)


def test_no_bit_depends_on_chunks_windows_or_parts(tmp_path, monkeypatch):
    path = write(tmp_path / "dem.tif")
    samples = with_crs(scattered(400)[["v"]], CRS)
    expected = kriged(path, samples).compute()
    use_small_parts(monkeypatch)
    monkeypatch.setattr(sampling, "_POINTS_AT_ONCE", 12)
    monkeypatch.setattr(pixels, "_SMALL_WINDOW", 16)
    monkeypatch.setattr(pixels, "_LARGEST_WINDOW", 16)
    assert_same_bits(kriged(path, samples.chunk(150), chunks=3), expected)


def test_only_the_pixels_near_samples_and_cells_are_read():
    shapes = []

    def pixels_of(block):
        shapes.append(block.shape)
        return block

    axis = np.arange(20_000.0) * 10 - 100_000
    lazy = dask.array.random.default_rng(0).random((20_000, 20_000), chunks=500)
    raster = xr.DataArray(lazy.map_blocks(pixels_of, meta=lazy._meta), {"y": axis, "x": axis})
    assert np.isfinite(kriged(raster).estimate).all()
    assert 0 < len(shapes) <= 8


def test_a_turned_raster(tmp_path):
    transform = Affine(10, -9, 49, -8, -11, 169)
    path = write(tmp_path / "turned.tif", plane(*centres(transform, (15, 15))), transform)
    assert_is_the_plane(path)
    assert_is_the_plane(rioxarray.open_rasterio(path))


def test_rasters_in_degrees(tmp_path):
    to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform
    to_metres = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform
    west, north = to_degrees(-30, 130)
    transform = Affine(2e-4, 0, west, 0, -1.5e-4, north)
    values = plane(*to_metres(*centres(transform)))
    assert_is_the_plane(write(tmp_path / "degrees.tif", values, transform, 4326), 1e-3)

    x, y = centres(NORTH_UP)
    x, y = x + 3 * np.sin(y / 30), y + 3 * np.cos(x / 40)
    lon, lat = to_degrees(x, y)
    curved = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    assert_is_the_plane(xr.DataArray(plane(x, y), curved, ("j", "i")), 1e-3)


@pytest.mark.parametrize("first", [0, -180, 100])
def test_longitudes_wrap_around_the_globe(first):
    longitudes = first + np.arange(0.0, 360, 10)
    values = np.cos(np.radians(longitudes - 40)) * np.ones((3, 1))
    if first == 100:
        longitudes = (longitudes + 180) % 360 - 180
    raster = xr.DataArray(values, {"lat": [60.0, 0, -60], "lon": longitudes})
    wanted = np.array([-175.0, -5, 3, 177, 355, 95])
    samples = xr.Dataset({"v": ("i", wanted)}, {"lon": ("i", wanted), "lat": ("i", wanted / 9)})
    at_samples, _ = read(raster, samples, samples)
    expected = np.interp(wanted, longitudes, values[0], period=360)
    np.testing.assert_allclose(at_samples, expected, atol=1e-12)


def test_packed_integers_and_no_data(tmp_path):
    packed = np.rint(NOISE * 10).astype("int16")
    packed[5, 5] = -32768
    path = write(tmp_path / "p.tif", packed, nodata=-32768, scales=[0.1], offsets=[7])
    heights = packed * 0.1 + 7
    # In the gap, beside it, in the raster's outer half-pixel, on its edge, and outside.
    x, y = [46, 52.5, -8, 110, 111], [55, 55, 105, 105, 105]
    target = xr.Dataset(coords={"x": ("p", x), "y": ("p", y)})
    expected = [np.nan, heights[5, 6], heights[0, 0], heights[0, -1], np.nan]
    opened = [rioxarray.open_rasterio(path, **{k: True}) for k in ("masked", "mask_and_scale")]
    for raster in (path, rioxarray.open_rasterio(path), *opened):
        np.testing.assert_allclose(read(raster, target=target)[1], expected, rtol=1e-6)
    with pytest.warns(xk.KrigingWarning, match="does not declare that as no data"):
        read(write(tmp_path / "undeclared.tif", packed))


def test_samples_outside_a_raster_are_dropped_and_counted():
    out = kriged(array().sel(x=slice(None, 60)))
    outside = int((SAMPLES.x > 60).sum())
    counts = {"used": 40 - outside, "dropped": outside, "merged": 0}
    assert json.loads(out.attrs["xkrige"])["samples"] == counts
    assert ((out.status == Status.MISSING_INPUT) == (GRID.x > 60)).all()


def test_classes_and_domains_take_the_pixel_that_holds_the_point(tmp_path):
    codes = (NOISE > 150).astype("uint8") * 4 + 1
    path = write(tmp_path / "soil.tif", codes)
    x, y = np.array([[3, 47, 50, 20, 81], [14, 52, 33, 70, 60.0]])
    target = xr.Dataset(coords={"x": ("p", x), "y": ("p", y)})
    with rasterio.open(path) as file:
        expected = np.ravel(list(file.sample(zip(x, y, strict=True)))) == 5
    method = METHOD.replace(external=xk.Classes("dem"))
    for raster in (path, array(codes)[::-1, ::-1]):
        np.testing.assert_array_equal(read(raster, target=target, method=method)[1], expected)
    text = array(np.where(codes == 5, "sand", "clay"))
    np.testing.assert_array_equal(read(text, target=target)[1], expected)
    out = SAMPLES.krige("v", target, MODEL, domains="soil", covariates={"soil": path})
    np.testing.assert_array_equal(call_of(out).target.fields["domains", 0], expected)


def test_bands_are_chosen_by_description_or_number(tmp_path):
    bands = [NOISE, plane(*centres(NORTH_UP))]
    named = write(tmp_path / "named.tif", bands, descriptions=["twi", "dem"])
    plain = write(tmp_path / "plain.tif", bands)
    for raster in (named, rioxarray.open_rasterio(named), (plain, 2), (named, "dem")):
        assert_is_the_plane(raster)
    with pytest.raises(xk.InputError, match="2 layers along 'band'"):
        kriged(plain)
    with pytest.raises(xk.InputError, match="no band 3"):
        kriged((plain, 3))


def test_a_raster_that_varies_along_the_stack_is_matched_by_label(tmp_path):
    stack = SAMPLES.assign(v=SAMPLES.v * xr.DataArray([1, 2, 3], {"time": DAYS}))
    layers = np.stack([NOISE, NOISE.T, NOISE[::-1]])
    raster = xr.concat([array(layer) for layer in layers], pd.Index(DAYS, name="time"))
    path = write(tmp_path / "days.tif", layers, descriptions=[f"day {day}" for day in DAYS])
    by_day = [kriged(raster[day], stack.isel(time=day)) for day in range(3)]
    expected = xr.concat([out.estimate for out in by_day], "time")
    for given in (raster[::-1], raster.rename(time="valid_time").chunk(2), path):
        np.testing.assert_array_equal(kriged(given, stack).estimate, expected)
    assert_same_bits(kriged(raster, stack.isel(time=1)), by_day[1])
    with pytest.raises(xk.InputError, match="lacks '2024-01-03"):
        kriged(raster[:2], stack)


def test_points_with_their_own_times_lie_between_the_layers():
    raster = array() * xr.DataArray([1.0, 2, 4], {"time": DAYS})
    hours = np.arange(40) * 1.5
    samples = SAMPLES.assign_coords(time=("i", DAYS[0] + pd.to_timedelta(hours, "h")))
    method = METHOD.replace(model=xk.Spherical(sill=1, range=40, time_range="2D"))
    target = GRID.assign_coords(time=DAYS[:2] + pd.Timedelta("12h"))
    at_samples, at_cells = read(raster, samples, target, method, time="time")
    growth = np.interp(hours, [0, 24, 48], [1, 2, 4], right=np.nan)
    np.testing.assert_allclose(at_samples, interpolated(array(), SAMPLES.x, SAMPLES.y) * growth)
    on_grid = interpolated(array(), GRID.x, GRID.y).values.T
    np.testing.assert_allclose(at_cells, [1.5 * on_grid, 3 * on_grid])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_of_cftime_and_text_lie_between_the_layers_too(calendar):
    dates = xr.date_range("2020-01-01", periods=5, freq="12h", calendar=calendar, use_cftime=True)
    raster = array() * xr.DataArray([1.0, 2, 4], {"time": dates[::2]})
    steps = np.arange(SAMPLES.sizes["i"]) % 5
    samples = SAMPLES.assign_coords(time=("i", dates.values[steps]))
    method = METHOD.replace(model=xk.Spherical(sill=1, range=40, time_range="2D"))
    target = GRID.assign_coords(time=["2020-01-02T12:00"])
    at_samples, at_cells = read(raster, samples, target, method, time="time")
    flat_samples, flat_cells = read(array())
    np.testing.assert_allclose(at_samples, flat_samples * np.array([1, 1.5, 2, 3, 4])[steps])
    np.testing.assert_allclose(np.squeeze(at_cells), 3 * flat_cells)
    with pytest.raises(xk.InputError, match="same kind of times"):
        read(
            raster.convert_calendar("noleap", align_on="date"), samples, target, method, time="time"
        )


def test_samples_in_three_dimensions_read_a_map_or_a_cube():
    samples = scattered(30, 3)
    flat = array(plane(*centres(NORTH_UP)), None)
    cube = flat + xr.DataArray([0.0, 30, 100], {"z": [0.0, 30, 100]})
    on_map = plane(samples.x, samples.y)
    np.testing.assert_allclose(read(flat, samples, samples)[0], on_map)
    np.testing.assert_allclose(read(cube, samples, samples)[1], on_map + samples.z)


def test_samples_without_a_crs_take_the_rasters_projected_one(tmp_path):
    rasters = {"dem": array(), "other": array(crs=28991)}
    out = scattered().krige("v", None, METHOD, covariates=rasters)
    assert out.rio.crs.to_epsg() == CRS
    with pytest.raises(xk.InputError, match="samples have no CRS, and the rasters have"):
        scattered().krige("v", None, MODEL, covariates=rasters)


def test_a_changed_raster_is_noticed_by_keys_and_stores(tmp_path):
    near = SAMPLES.isel(i=SAMPLES.x < 50)
    path = write(tmp_path / "dem.tif")
    stale = kriged(path, near)
    first = kriged(path, near, store=tmp_path / "out.zarr").compute()
    assert_same_bits(kriged(path, near, store=tmp_path / "out.zarr", chunks=3), first)
    write(path, NOISE + (np.arange(12) > 8))  # No sample lies there.
    assert kriged(path, near).estimate.data.name != stale.estimate.data.name
    with pytest.raises(xk.InputError, match="covariate"):
        kriged(path, near, store=tmp_path / "out.zarr")
    with pytest.raises(xk.InputError, match="has changed or gone"):
        stale.compute()


def test_rasters_on_a_cluster(tmp_path):
    path = write(tmp_path / "dem.tif")
    expected = kriged(path).compute()
    assert_same_bits(pickle.loads(pickle.dumps(kriged(path))), expected)
    options = {"n_workers": 1, "host": "127.0.0.1", "processes": False}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(protocol="tcp", threads_per_worker=1, **options) as cluster, Client(cluster):
        for raster in (path, array().chunk(5), array().chunk(5).persist()):
            assert_same_bits(kriged(raster, SAMPLES.chunk(20), chunks=4).compute(), expected)


@pytest.mark.parametrize(
    ("covariates", "words"),
    [
        (["dem"], "must map names to rasters"),
        ({"dem": NOISE}, "It is a ndarray"),
        ({"dem": "absent.tif"}, "does not exist"),
        ({"dem": __file__}, "cannot be read as a raster"),
        ({"dem": array(), "v": array()}, "the variable to estimate"),
        ({"dem": xr.DataArray(NOISE)}, "Give it an x and a y"),
        ({"dem": scattered().c}, "is no raster"),
        ({"dem": array()[[0, 2, 1]]}, "out of order"),
        ({"dem": array(crs=32631)}, "no data at any sample.*UTM zone 31N"),
        ({"dem": xr.Dataset({"a": array(), "b": array()})}, "has no variable 'dem'"),
    ],
)
def test_a_bad_raster_is_refused_with_the_cause(covariates, words):
    with pytest.raises(xk.InputError, match=words):
        SAMPLES.krige("v", GRID, METHOD, covariates=covariates)


def test_only_files_need_rasterio(tmp_path, monkeypatch):
    path = write(tmp_path / "dem.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert np.isfinite(kriged(array()).estimate).all()
    with pytest.raises(xk.InputError, match="pip install rasterio"):
        kriged(path)


def test_the_command_takes_several_rasters_and_classes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("dem.tif")
    write("scene.tif", [NOISE, NOISE.T])
    write("soil.tif", (NOISE > 150).astype("uint8"))
    SAMPLES[["x", "y", "v"]].drop_vars("spatial_ref").to_dataframe().to_csv("s.csv", index=False)
    common = ["s.csv", "--value", "v", "--model", repr(MODEL), "--classes", "soil"]
    common += ["--covariates", "dem.tif", "nir=scene.tif:2", "soil=soil.tif"]
    assert main(["grid", *common, "--like", "dem.tif", "-o", "out.nc", "--quiet"]) == 0
    assert main(["validate", *common]) == main(["variogram", *common]) == 0
    method = xk.Universal(MODEL, 0, ["dem", "nir", xk.Classes("soil")])
    rasters = {"dem": array(), "nir": array(NOISE.T), "soil": "soil.tif"}
    expected = SAMPLES.krige("v", array(), method, covariates=rasters)
    np.testing.assert_allclose(xr.load_dataset("out.nc").estimate, expected.estimate, atol=1e-9)
    assert main(["grid", *common, "-o", "soil.tif", "--overwrite"]) == 1
    assert "is an input" in capsys.readouterr().err


def test_the_band_of_a_target_path_is_the_covariate_that_the_cells_lack(tmp_path):
    x, y = centres(NORTH_UP)
    west = array(plane(x, y)).isel(x=slice(6))
    stations = SAMPLES.assign(dem=plane(SAMPLES.x, SAMPLES.y))
    west.rename(None).rio.to_raster(tmp_path / "a.tif")
    out = stations.krige("v", tmp_path / "a.tif", METHOD)
    np.testing.assert_allclose(out.estimate, stations.krige("v", west, METHOD).estimate)
    assert xk.mask(stations, tmp_path / "a.tif", hull=True).shape == west.shape

    array().rename(None).rio.to_raster(tmp_path / "other.tif")
    with pytest.raises(xk.InputError, match="does not seem to be it"):
        stations.krige("v", tmp_path / "other.tif", METHOD)
    with pytest.raises(xk.InputError, match=r"no such variable.*covariates="):
        stations.krige("v", GRID, METHOD)
    with pytest.warns(xk.KrigingWarning, match="though they have their own 'dem'"):
        stations.krige("v", GRID, METHOD, covariates={"dem": west})


def test_codes_that_become_a_drift_by_default_give_a_warning():
    codes = {"dem": array(np.indices(NOISE.shape)[1] // 4 * 10)}
    with pytest.warns(xk.KrigingWarning, match="codes of classes"):
        SAMPLES.krige("v", GRID, MODEL, covariates=codes)
    SAMPLES.krige("v", GRID, METHOD, covariates=codes)
    SAMPLES.krige("v", GRID, MODEL, covariates={"dem": array(NOISE.astype(int))})
