"""Coordinates and covariates in any CRS and units give the map that plain ones do."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from support import MODEL, scattered

import xkrige as xk

pytestmark = pytest.mark.filterwarnings("error")

US_FOOT = 1200 / 3937
WIDE_MODEL = xk.Nugget(0.1) + xk.Exponential(sill=1, range=6e5)
GRID = xk.grid((0, 100), (0, 60), spacing=20)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": np.float32(39.25),
    "grid_north_pole_longitude": np.float32(-162),
}
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 50.0,
    "latitude_of_projection_origin": 50.0,
    "longitude_of_central_meridian": 18.0,
    "earth_radius": 6371229.0,
}
LAMBERT_TEXT = "+proj=lcc +lat_1=50 +lat_0=50 +lon_0=18 +R=6371229"
SATELLITE_HEIGHT = 35_785_831.0
SATELLITE = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": SATELLITE_HEIGHT,
    "longitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "y",
}
SATELLITE_TEXT = f"+proj=geos +h={SATELLITE_HEIGHT} +sweep=y +datum=WGS84"
STEPS = np.array([-1.0, 0, 1])


def stations():
    ds = scattered(30)
    return xr.Dataset({"v": ds.v.variable}, {"lon": 12 + ds.x / 8, "lat": 46 + ds.y / 10})[
        ["v"]
    ].drop_vars(["x", "y"])


def in_units(dataset, factor, units, names=("x", "y")):
    return dataset.assign_coords(
        {
            name: (dataset[name].dims, dataset[name].values / factor, {"units": units})
            for name in names
        }
    )


def raster(x, y, mapping=None, names=("x", "y"), **attributes):
    coords = {name: (name, values, attributes) for name, values in zip(names, (x, y), strict=True)}
    return xr.Dataset({} if mapping is None else {"mapping": ((), 0, mapping)}, coords)


def wkt(crs):
    return {"crs_wkt": pyproj.CRS(crs).to_wkt()}


def true_places(crs, x, y):
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    return to_degrees.transform(*np.meshgrid(x, y))


def unrotated(x, y):
    """By turning unit vectors, for the pole at 162° W, 39.25° N."""
    lon, lat = np.radians(np.meshgrid(x, y))
    tilt = np.radians(90 - 39.25)
    front, east, up = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    new_front = front * np.cos(tilt) - up * np.sin(tilt)
    new_up = front * np.sin(tilt) + up * np.cos(tilt)
    return 18 + np.degrees(np.arctan2(east, new_front)), np.degrees(np.arcsin(new_up))


def as_cells(lon, lat):
    return xr.Dataset(coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})


def assert_same_map(first, second, tolerance=1e-7):
    assert np.ptp(second.estimate.values) > 0.01
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(first[name].values, second[name].values, atol=tolerance)


KILOMETRES = 200 * STEPS
GRADS = (17 + 2 * STEPS, 56 + 2 * STEPS)
RADIANS = (np.radians(18 + STEPS), np.radians(50 + STEPS))
DEGREES = np.meshgrid(18 + STEPS, 50 + STEPS)
SCAN = (0.03 + 0.004 * STEPS, 0.125 + 0.002 * STEPS)
LON_LAT = ("lon", "lat")
GRIDS = {
    "rotated": (raster(STEPS, STEPS, POLE, ("rlon", "rlat")), unrotated(STEPS, STEPS)),
    "rotated, mislabelled": (
        raster(STEPS, STEPS, POLE).pipe(
            lambda grid: grid.assign_coords(
                x=grid.x.assign_attrs(units="degrees_east"),
                y=grid.y.assign_attrs(units="degrees_north"),
            )
        ),
        unrotated(STEPS, STEPS),
    ),
    "rotated, from PROJ": (
        xk.grid(
            (-1.5, 1.5),
            (-1.5, 1.5),
            spacing=1,
            crs="+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84",
        ),
        unrotated(STEPS, STEPS),
    ),
    "regridded from rotated": (raster(18 + STEPS, 50 + STEPS, POLE, LON_LAT), DEGREES),
    "km": (
        raster(KILOMETRES, KILOMETRES, LAMBERT, units="km"),
        true_places(LAMBERT_TEXT, 1000 * KILOMETRES, 1000 * KILOMETRES),
    ),
    "false origin in km": (
        raster(KILOMETRES + 400, KILOMETRES, {**LAMBERT, "false_easting": 400}, units="KM"),
        true_places(LAMBERT_TEXT, 1000 * KILOMETRES, 1000 * KILOMETRES),
    ),
    "false origin in m": (
        raster(KILOMETRES + 400, KILOMETRES, {**LAMBERT, "false_easting": 4e5}, units="km"),
        true_places(LAMBERT_TEXT, 1000 * KILOMETRES, 1000 * KILOMETRES),
    ),
    "outdated km": (
        raster(1000 * KILOMETRES, 1000 * KILOMETRES, LAMBERT, units="km"),
        true_places(LAMBERT_TEXT, 1000 * KILOMETRES, 1000 * KILOMETRES),
    ),
    "scan angles": (
        raster(*SCAN, SATELLITE, units="rad").assign(
            subpoint_lon=((), 0.0, {"units": "degrees_east"}),
            subpoint_lat=((), 0.0, {"units": "degrees_north"}),
        ),
        true_places(SATELLITE_TEXT, *(angles * SATELLITE_HEIGHT for angles in SCAN)),
    ),
    "radians": (raster(*RADIANS, None, LON_LAT, units="radian"), DEGREES),
    "outdated radians": (raster(18 + STEPS, 50 + STEPS, None, LON_LAT, units="rad"), DEGREES),
    "radians by the CRS": (
        raster(
            *RADIANS,
            wkt(
                'GEOGCS["r",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
                'PRIMEM["Greenwich",0],UNIT["radian",1]]'
            ),
        ),
        DEGREES,
    ),
    "grads from Paris": (raster(*GRADS, wkt(4807)), true_places(4807, *GRADS)),
    "degrees from Ferro": (
        raster(18 + 17 + 2 / 3 + STEPS, 50 + STEPS, wkt("+proj=longlat +ellps=WGS84 +pm=ferro")),
        DEGREES,
    ),
    "metres named Lon": (
        raster(5e5 + 1e5 * STEPS, 56e5 + 1e5 * STEPS, wkt(32634), ("Lon", "Lat")),
        true_places(32634, 5e5 + 1e5 * STEPS, 56e5 + 1e5 * STEPS),
    ),
    "degrees beside a projection from Paris": (
        as_cells(*DEGREES).assign(mapping=((), 0, wkt(27572))),
        DEGREES,
    ),
}


@pytest.mark.parametrize(("grid", "places"), GRIDS.values(), ids=GRIDS)
def test_a_target_gives_the_map_of_its_true_places(grid, places):
    expected = stations().krige("v", as_cells(*places), WIDE_MODEL).compute()
    out = stations().krige("v", grid, WIDE_MODEL).compute()
    assert_same_map(out, expected)
    # The result says where it lies, so it can be a target in turn.
    assert_same_map(stations().krige("v", out, WIDE_MODEL), expected)


@pytest.mark.parametrize(("grid", "places"), GRIDS.values(), ids=GRIDS)
def test_samples_lie_at_their_true_places(grid, places):
    dims = stations().krige("v", grid, WIDE_MODEL).estimate.dims
    values = np.arange(9.0).reshape(3, 3)
    samples = grid.assign(v=(dims, values))
    nearest = samples.krige("v", as_cells(*places), xk.Nearest(), diagnostics="nearest_distance")
    nearest = nearest.compute()
    np.testing.assert_array_equal(nearest.estimate, values)
    assert nearest.nearest_distance.max() < 0.05
    covering = samples.krige("v", None, xk.Nearest()).estimate
    np.testing.assert_array_equal(np.unique(covering), values.ravel())


@pytest.mark.parametrize("name", ["km", "scan angles", "radians", "grads from Paris", "rotated"])
def test_a_geotiff_lies_where_its_grid_does(name, tmp_path):
    grid, (lon, lat) = GRIDS[name]
    stations().krige("v", grid, WIDE_MODEL).compute().krige.to_file(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        to_degrees = pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True)
        north_west = to_degrees.transform(*file.xy(0, 0))
    assert north_west == pytest.approx((lon[-1, 0], lat[-1, 0]))


def test_a_rotated_pole_without_its_grid_mapping_is_refused():
    grid = raster(STEPS, STEPS, None, ("rlon", "rlat"))
    for samples in (stations(), scattered()):
        with pytest.raises(xk.InputError, match=r"rotated pole.*decode_coords"):
            samples.krige("v", grid, WIDE_MODEL)


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        ("km", 1000),
        ("Feet", 0.3048),
        ("US survey foot", US_FOOT),
        ("us-ft", US_FOOT),
        ("100 m", 100),
    ],
)
def test_lengths_are_converted_without_a_crs(units, factor):
    ds = in_units(scattered(), 1, "m")
    expected = ds.krige("v", GRID, MODEL)
    assert_same_map(ds.krige("v", in_units(GRID, factor, units), MODEL), expected)
    # A model is stated in the samples' own unit.
    model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=40 / factor)
    assert_same_map(in_units(ds, factor, units).krige("v", in_units(GRID, 1, "m"), model), expected)


@pytest.mark.parametrize(
    ("method", "quantity"),
    [
        (MODEL, xk.Block()),
        (MODEL, xk.Block(size=10)),
        (xk.Universal(xk.Cubic(sill=1, range=50), 0, "c"), xk.Gradient()),
        (xk.MinimumCurvature(), None),
    ],
    ids=["cells", "blocks", "gradient", "relaxed"],
)
def test_quantities_follow_the_target_s_units(method, quantity):
    ds = in_units(scattered(), 1, "m")
    grid = GRID.assign(c=np.sin(GRID.y / 9) + GRID.x / 50)
    expected = ds.krige("v", grid, method, quantity=quantity)
    out = ds.krige("v", in_units(grid, 1000, "km"), method, quantity=quantity)
    np.testing.assert_allclose(out.estimate, expected.estimate, atol=1e-7, equal_nan=False)
    if "x_bounds" in expected.coords:
        np.testing.assert_allclose(out.x_bounds * 1000, expected.x_bounds, atol=1e-9)


def test_state_plane_feet_are_the_feet_of_the_crs():
    frame = scattered().to_dataframe() + pd.Series({"x": 1e6, "y": 2e5, "v": 0, "c": 0})
    ds = xk.read_samples(frame, crs=2263)
    grid = xk.grid((1e6, 1e6 + 100), (2e5, 2e5 + 60), spacing=20, crs=2263)
    expected = ds.krige("v", grid, MODEL)
    assert_same_map(ds.krige("v", in_units(grid, 1, "ft"), MODEL), expected, tolerance=0)
    assert_same_map(ds.krige("v", in_units(grid, 1 / US_FOOT, "m"), MODEL), expected)


def test_heights_are_converted_and_turned():
    ds = in_units(scattered(dimensions=3), 1, "m", "xyz")
    ds.z.attrs["positive"] = "up"
    grid = in_units(xk.grid((0, 100), (0, 60), (0, 40), spacing=20), 1, "m", "xyz")
    expected = ds.krige("v", grid, MODEL)
    depths = in_units(grid, -0.3048, "ft", "z")
    depths.z.attrs["positive"] = "down"
    assert_same_map(ds.krige("v", depths, MODEL), expected)
    in_centimetres = in_units(ds, 0.01, "cm", "z")
    assert_same_map(in_centimetres.chunk(20).krige("v", grid, MODEL), expected)
    cell = in_centimetres.krige.explain("v", {"x": 10, "y": 10, "z": 1000}, MODEL)
    assert cell.estimate == pytest.approx(float(expected.estimate[0, 0, 0]))
    np.testing.assert_allclose(cell.z, in_centimetres.z)
    with pytest.raises(xk.InputError, match=r"'dbar'.*'m'"):
        ds.krige("v", in_units(grid, 1, "dbar", "z"), MODEL)


@pytest.mark.parametrize(
    ("spelling", "factor"),
    [("{} (km)", 1000), ("{}_KM", 1000), ("{} [ft]", 0.3048), ("{}, m", 1), ("{}_usft", US_FOOT)],
)
def test_a_unit_in_a_name_is_that_of_the_axis(spelling, factor):
    frame = scattered().to_dataframe()
    frame[["x", "y"]] += np.array([5e5, 6e6])
    grid = xk.grid((5e5, 5e5 + 100), (6e6, 6e6 + 60), spacing=20, crs=32633)
    expected = xk.read_samples(frame, crs=32633).krige("v", grid, MODEL)
    degrees = xk.read_samples(frame, crs=32633, to_crs=4326)
    frame[["x", "y"]] /= factor
    frame = frame.rename(columns={axis: spelling.format(axis) for axis in "xy"})
    model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=40 / factor)
    ds = xk.read_samples(frame, crs=32633)
    assert_same_map(ds.krige("v", grid, model), expected)
    assert_same_map(xk.read_samples(frame).krige("v", grid, model), expected)
    np.testing.assert_allclose(xk.read_samples(frame, crs=32633, to_crs=4326).lat, degrees.y)
    own_grid = ds.krige.grid(shape=3)
    x, y = (own_grid[spelling.format(axis)].values * factor for axis in "xy")
    assert_same_map(ds.krige("v", own_grid, model), ds.krige("v", raster(x, y, units="m"), model))


@pytest.mark.parametrize("crs", ["EPSG:26910", "EPSG:26910+5703"])
def test_a_z_keeps_the_unit_of_its_vertical_crs(crs):
    frame = scattered(dimensions=3).to_dataframe()
    frame[["x", "y"]] += np.array([6e6, 2e6])
    in_feet = xk.read_samples(frame, crs="EPSG:2227+6360")
    converted = xk.read_samples(frame, crs="EPSG:2227+6360", to_crs=crs)
    in_metres = converted.assign_coords(z=("sample", frame.z * US_FOOT, {"units": "m"}))
    for samples, target in ((in_feet, converted), (converted, in_metres)):
        np.testing.assert_array_equal(samples.krige("v", target, xk.Nearest()).estimate, frame.v)


def test_blocks_off_the_edge_of_a_world_map_are_missing():
    world = xk.grid((-1.8e7, 1.8e7), (-9e6, 9e6), spacing=3e6, crs="ESRI:54009")
    status = stations().krige("v", world, xk.Power(slope=1, exponent=1), quantity=xk.Block()).status
    assert (status[0, 0], status[3, 6]) == (6, 1)


LEVELS = xk.grid((0, 100), (0, 60), (0, 40), spacing=20)


def casts(name):
    frame = scattered(dimensions=3).to_dataframe().rename(columns={"z": name})
    return xk.read_samples(frame, z=name)


def levels(name, factor=1, **attributes):
    return LEVELS.drop_vars("z").assign_coords({name: (name, LEVELS.z.values * factor, attributes)})


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("Depth [m]", levels("depth", 1e-3, units="km")),
        ("Depth [m]", levels("depth_cm", 100)),
        ("Depth (m)", levels("lev", -100, units="cm", positive="up")),
        ("depth", levels("z", -1, positive="up")),
        ("depth", levels("elevation", -1)),
        ("DEPTH", levels("st_ocean", units="meters", positive="down")),
        ("PRES", levels("pres", units="dbar")),
        ("RL", levels("elevation")),
        # The model's ranges stay in the unit that the name gives.
        ("Depth (cm)", levels("depth", 0.01, units="m")),
    ],
)
def test_a_z_is_matched_under_another_name(name, target):
    expected = casts("z").krige("v", LEVELS, MODEL)
    ds = in_units(casts(name), 1, "m")
    assert_same_map(ds.krige("v", target, MODEL), expected)
    assert_same_map(ds.chunk(25).krige("v", target, MODEL), expected)


def test_negative_depths_are_not_turned():
    ds = casts("depth")
    ds = ds.assign_coords(depth=ds.depth.copy(data=-ds.depth.values))
    with pytest.warns(xk.KrigingWarning, match="a depth and a height"):
        out = ds.krige("v", levels("z", -1, positive="up"), MODEL)
    assert_same_map(out, casts("z").krige("v", LEVELS, MODEL))


def test_depths_of_opposite_signs_are_pointed_out():
    with pytest.warns(xk.KrigingWarning, match="opposite signs"):
        casts("depth").krige("v", levels("depth", -1), MODEL)


@pytest.mark.parametrize(
    "target",
    [levels("s_rho", -0.01, positive="up"), GRID.assign_coords(height=2.0), levels("pres_dbar")],
    ids=["fractions of the depth", "an instrument's height", "pressures"],
)
def test_another_kind_of_level_is_not_taken_for_a_depth(target):
    with pytest.raises(xk.InputError, match="the same axes"):
        casts("depth").krige("v", target, MODEL)


def test_a_column_named_x_may_be_the_northing():
    frame = scattered().to_dataframe()
    grid = xk.grid((0, 100), (0, 60), spacing=20, crs=2180)
    crossed = xk.read_samples(frame.rename(columns={"x": "y", "y": "x"}), x="y", y="x", crs=2180)
    assert_same_map(crossed.krige("v", grid, MODEL), scattered().krige("v", GRID, MODEL))
    own_grid = crossed.krige.grid(spacing=20)
    assert_same_map(
        crossed.krige("v", own_grid, MODEL),
        xk.krige(frame, "v", xk.covering_grid(frame, 20), MODEL),
    )


def test_every_call_reads_radians():
    ds = stations()
    radians = in_units(ds, 180 / np.pi, "radians", LON_LAT).chunk(10)
    for call in (
        lambda samples: samples.krige.variogram("v").semivariance,
        lambda samples: samples.krige.cross_validate("v", WIDE_MODEL).estimate,
    ):
        np.testing.assert_allclose(call(radians), call(ds), atol=1e-7)
    assert float(radians.krige.grid().lat.max()) == pytest.approx(np.radians(56), abs=0.02)


@pytest.mark.parametrize("name", ["rotated", "false origin in km", "radians", "grads from Paris"])
def test_a_file_keeps_the_meaning_of_its_axes(name, tmp_path):
    grid, places = GRIDS[name]
    out = stations().krige("v", grid, WIDE_MODEL).compute()
    grid.assign(v=(out.estimate.dims, out.estimate.values)).to_netcdf(tmp_path / "grid.nc")
    read = xk.read_samples(tmp_path / "grid.nc")
    np.testing.assert_array_equal(read.krige("v", as_cells(*places), xk.Nearest()).estimate, read.v)


def test_unknown_units_of_an_axis_are_pointed_out():
    with pytest.warns(xk.KrigingWarning, match="'varas'") as caught:
        in_units(scattered(), 1, "m").krige(
            "v", in_units(GRID, 1, "varas", "x"), MODEL, mask="hull"
        )
    assert len(caught) == 1


def test_a_projected_crs_outranks_longitude_and_latitude():
    ds = scattered().reset_coords().assign(mapping=((), 0, wkt(32633)))
    expected = ds.krige("v", GRID, MODEL)
    lon = ("i", np.linspace(10, 11, 60), {"units": "degrees_east"})
    lat = ("i", np.linspace(50, 51, 60), {"units": "degrees_north"})
    assert_same_map(ds.assign_coords(Lon=lon, Lat=lat).krige("v", GRID, MODEL), expected)
    named = ds.rename(x="Lon", y="Lat")
    for samples in (named, named.chunk()):
        assert_same_map(samples.krige("v", GRID, MODEL), expected)
        cell = samples.krige.explain("v", {"Lon": 10, "Lat": 10}, MODEL)
        assert cell.estimate == pytest.approx(float(expected.estimate[0, 0]))
    with pytest.warns(xk.KrigingWarning, match="taken as degrees"):
        stations().assign(mapping=ds.mapping).krige.grid()


def test_a_target_with_the_samples_names_is_in_their_crs():
    frame = stations().to_dataframe().rename(columns={"lon": "x", "lat": "y"})
    cell = xk.explain(xk.read_samples(frame, crs=4326), "v", {"x": 18, "y": 50}, WIDE_MODEL)
    expected = stations().krige("v", as_cells(*DEGREES), WIDE_MODEL)
    assert cell.estimate == pytest.approx(float(expected.estimate[1, 1]))
    bare = raster(18 + STEPS, 50 + STEPS)
    assert_same_map(xk.read_samples(frame, crs=4326).krige("v", bare, WIDE_MODEL), expected)


def test_a_cell_is_explained_under_the_names_of_samples_in_degrees():
    expected = float(stations().krige("v", as_cells(*DEGREES), WIDE_MODEL).estimate[1, 1])
    named_x = stations().rename(lon="x", lat="y")
    named_x.x.attrs["units"] = "degrees_east"
    named_x.y.attrs["units"] = "degrees_north"
    for cell in ({"x": 18, "y": 50}, {"lon": 18, "lat": 50}):
        assert named_x.krige.explain("v", cell, WIDE_MODEL).estimate == pytest.approx(expected)
    with pytest.raises(xk.InputError, match=r"as in \{'lon': \.\.\., 'lat'"):
        stations().krige.explain("v", {"x": 18, "y": 50}, WIDE_MODEL)


def test_the_centres_of_a_staggered_grid_are_found():
    def positions(suffix, dims, lon, lat):
        return {
            f"XLONG{suffix}": (dims, np.stack([lon, lon]), {"units": "degree_east"}),
            f"XLAT{suffix}": (dims, np.stack([lat, lat]), {"units": "degree_north"}),
        }

    faces = np.meshgrid(np.arange(16.5, 20), 50 + STEPS)
    coords = positions("_U", ("Time", "south_north", "west_east_stag"), *faces)
    coords |= positions("", ("Time", "south_north", "west_east"), *DEGREES)
    values = np.arange(18.0).reshape(2, 3, 3)
    model_run = xr.Dataset({"T2": (coords["XLAT"][0], values)}, coords)
    for target in (model_run, as_cells(*DEGREES)):
        np.testing.assert_allclose(
            model_run.krige("T2", target, WIDE_MODEL).estimate, values, atol=1e-9
        )


def test_a_turned_raster_is_placed_by_its_geotransform():
    mapping = {**wkt(32633), "GeoTransform": "10 16 12 50 12 -16"}
    pixels = raster(np.arange(3) + 0.5, np.arange(2) + 0.5, mapping, units="pixel")
    columns, rows = np.meshgrid(pixels.x, pixels.y)
    x, y = 10 + 16 * columns + 12 * rows, 50 + 12 * columns - 16 * rows
    centres = xr.Dataset(coords={"xc": (("y", "x"), x), "yc": (("y", "x"), y)})
    assert_same_map(scattered().krige("v", pixels, MODEL), scattered().krige("v", centres, MODEL))


@pytest.mark.parametrize("crs", [2056, 2053, "+init=epsg:32633"])
def test_pyproj_s_remarks_on_a_crs_are_not_passed_on(crs):
    grid = xk.grid((0, 100), (0, 60), spacing=20, crs=crs)
    assert_same_map(scattered().krige("v", grid, MODEL), scattered().krige("v", GRID, MODEL))


def test_a_store_is_not_resumed_in_other_units(tmp_path):
    ds = in_units(scattered(), 1, "m")
    ds.krige("v", in_units(GRID, 1, "ft"), MODEL, store=tmp_path / "map.zarr")
    for units in ("m", "yd"):
        with pytest.raises(xk.InputError, match="units of the target"):
            ds.krige("v", in_units(GRID, 1, units), MODEL, store=tmp_path / "map.zarr")


def krige_with_covariate(sample_units, at_cells, **attributes):
    ds = scattered()
    ds.c.attrs["units"] = sample_units
    grid = GRID.assign(c=at_cells.drop_attrs().assign_attrs(attributes))
    return ds.krige("v", grid, xk.Universal(MODEL, 0, "c"))


COVARIATE = np.round(np.sin(GRID.y / 9) + GRID.x / 50, 2)


@pytest.mark.parametrize(
    ("sample_units", "at_cells", "attributes"),
    [
        ("m", COVARIATE / 0.3048, {"units": "ft"}),
        ("m a.s.l.", (COVARIATE / 1000).chunk(2), {"units": "km"}),
        ("deg C", COVARIATE + 273.15, {"units": "K"}),
        ("°C", COVARIATE * 1.8 + 32, {"units": "degF"}),
        ("mb", COVARIATE * 100, {"units": "Pa"}),
        ("%", COVARIATE / 100, {"units": "(0 - 1)"}),
        ("mm/h", COVARIATE / 3.6e6, {"units": "m s**-1"}),
        ("mm", COVARIATE, {"units": "kg m-2"}),
        ("mm/day", COVARIATE / 86400, {"units": "kg m-2 s-1"}),
        ("kg/m^2", COVARIATE / 1000, {"units": "m"}),
        ("m (NAVD88)", COVARIATE / 0.3048, {"units": "ft NAVD 88"}),
        ("unitless", COVARIATE, {"units": "1"}),
        ("PSU", COVARIATE, {"units": "psu"}),
        ("m", COVARIATE, {}),
        ("m", np.round(COVARIATE * 100).astype("int16"), {"scale_factor": 0.01}),
    ],
)
def test_a_covariate_is_converted(sample_units, at_cells, attributes):
    expected = krige_with_covariate("", COVARIATE)
    assert_same_map(krige_with_covariate(sample_units, at_cells, **attributes), expected)


@pytest.mark.parametrize("options", [{}, {"masked": True, "chunks": 2}, {"mask_and_scale": True}])
def test_a_packed_raster_is_matched_to_whole_numbers_in_the_samples(options, tmp_path):
    warnings.filterwarnings("ignore", "Use `@` matmul")  # From rioxarray, as it opens a file.
    method = xk.Universal(MODEL, 0, "c")
    heights = np.round(100 * COVARIATE + 300, 1)
    packed = np.round(heights * 10).astype("int16").drop_attrs().assign_attrs(scale_factor=0.1)
    packed.rio.to_raster(tmp_path / "dem.tif")
    with rioxarray.open_rasterio(tmp_path / "dem.tif", **options) as opened:
        target = opened.to_dataset(name="c")
        exact = scattered().assign(c=lambda ds: 100 * ds.c + 300)
        rounded = exact.assign(c=exact.c.round())
        for ds in (exact, rounded):
            expected = ds.krige("v", GRID.assign(c=heights), method)
            assert_same_map(ds.krige("v", target, method), expected, tolerance=1e-5)
        if "mask_and_scale" not in options:
            still_packed = rounded.assign(c=rounded.c * 10)
            assert_same_map(still_packed.krige("v", target, method), expected)
            with pytest.warns(xk.KrigingWarning, match="taken to be packed too"):
                rounded.assign(c=rounded.c + 9000).krige("v", target, method)


@pytest.mark.parametrize(
    ("first", "second"), [("m", "m**2 s**-2"), ("m", "1/m"), ("degrees", "%"), ("m", "cubits")]
)
def test_a_covariate_that_cannot_be_converted_is_refused(first, second):
    with pytest.raises(xk.InputError, match=r"'c'.*cannot be converted"):
        krige_with_covariate(first, COVARIATE, units=second)


@pytest.mark.parametrize(("first", "second"), [("NDVI", "unitless"), ("1e-3", "PSU")])
def test_an_index_beside_a_pure_number_is_used_with_a_warning(first, second):
    with pytest.warns(xk.KrigingWarning, match="taken to be the same scale"):
        out = krige_with_covariate(first, COVARIATE, units=second)
    assert_same_map(out, krige_with_covariate("", COVARIATE))


def test_a_covariate_whose_units_are_outdated_is_pointed_out():
    with pytest.warns(xk.KrigingWarning, match="converted already"):
        krige_with_covariate("degC", COVARIATE, units="K")


@pytest.mark.parametrize(
    "attributes", [{"nodata": -9}, {"missing_value": [-8, -9]}, {"_FillValue": "-9"}]
)
def test_every_declared_no_data_code_is_a_gap(attributes):
    out = krige_with_covariate("", COVARIATE.where(GRID.x > 20, -9), **attributes)
    np.testing.assert_array_equal(out.estimate.isnull().all("y"), GRID.x < 20)


def test_units_are_read_in_a_program_that_has_set_its_locale():
    script = """
import locale
before = locale.setlocale(locale.LC_ALL, "")
from xkrige.io.units import metres_in
assert metres_in("km") == 1000
assert locale.setlocale(locale.LC_ALL) == before"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, env=os.environ | {"LC_ALL": "C.UTF-8"}
    )
