"""Times and depths are used or pointed out, and so is a map that must be constant or empty."""

import datetime

import cftime
import dask
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from support import MODEL, Status, points, scattered

import xkrige as xk

pytestmark = pytest.mark.filterwarnings("error")

GRID = xk.grid((0, 100), (0, 100), spacing=20)
DAYS = pd.date_range("2020-03-01", periods=3)
SAMPLES = scattered(20)
DEGREES = SAMPLES.assign_coords(x=SAMPLES.x / 10, y=SAMPLES.y / 10).rename(x="lon", y="lat")
WITH_COVARIATE = xk.Universal(MODEL, 0, "c")


def moving(step=4.0):
    """Three surveys, in the second of which one station has no position."""
    surveys = [
        scattered(20, seed=day).assign_coords(
            x=SAMPLES.x.variable + step * day, y=SAMPLES.y.variable
        )
        for day in range(3)
    ]
    ds = xr.concat(surveys, pd.Index(DAYS, name="time"), coords="all", data_vars="all")
    ds.x[1, 4] = np.nan
    return ds.assign(line=(("time", "i"), np.tile(list("abcd"), (3, 5))))


@pytest.mark.parametrize("step", [0, 4], ids=["repeated", "moving"])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_positions_along_time_give_a_map_for_each_time(step, is_lazy):
    ds = moving(step).transpose("i", "time")
    given = ds.chunk(2 * 4) if is_lazy else ds
    model = MODEL + xk.GroupError(0.1)
    out = given.krige("v", GRID, model, groups="line", chunks={"time": 2}).compute()
    checks = given.krige.cross_validate("v", model, groups="line")
    assert out.estimate.dims == ("time", "y", "x")
    assert checks.estimate.dims == ("time", "i")
    for day in range(3):
        alone = ds.isel(time=day).krige("v", GRID, model, groups="line")
        np.testing.assert_allclose(out.estimate[day], alone.estimate, atol=1e-9, equal_nan=False)
        alone = ds.isel(time=day).krige.cross_validate("v", model, groups="line")
        np.testing.assert_allclose(checks.estimate[day], alone.estimate, atol=1e-9)


def test_moving_stations_are_paired_and_fitted_within_each_time(tmp_path):
    ds = moving()
    lags = {"lag": 20, "max_lag": 60}
    by_day = [ds.isel(time=day).krige.variogram("v", **lags) for day in range(3)]
    pooled = ds.krige.variogram("v", **lags)
    np.testing.assert_array_equal(pooled.n_pairs, sum(each.n_pairs for each in by_day))
    sums = sum(each.n_pairs * each.semivariance for each in by_day)
    np.testing.assert_allclose(pooled.semivariance, sums / pooled.n_pairs)
    template = xk.Simple(MODEL)
    stored = ds.krige("v", GRID, template, fit_each=True, mask="hull", store=tmp_path / "map.zarr")
    alone = ds.isel(time=2).krige.fit("v", template)
    assert stored.krige.method[2].mean == pytest.approx(alone.mean)
    with pytest.raises(xk.InputError, match="cells move along 'time'"):
        ds.krige("v", ds, MODEL)


@pytest.mark.parametrize("name", ["t", "hour", "season"])
def test_a_dimension_of_numbers_is_a_time_by_its_name(name):
    out = moving().drop_vars("time").rename(time=name).krige("v", GRID, MODEL)
    np.testing.assert_array_equal(out.estimate, moving().krige("v", GRID, MODEL).estimate)


def test_the_rows_of_a_swath_are_one_map():
    swath = moving().rename(i="ground_pixel")
    assert swath.krige("v", GRID, MODEL, coords=("x", "y")).estimate.dims == ("y", "x")


def stack():
    return SAMPLES.assign(v=SAMPLES.v * xr.DataArray([1, 2, 3], {"time": DAYS}))


def repeated(**columns):
    return pd.concat([SAMPLES.to_dataframe()] * 2, ignore_index=True).assign(**columns)


def krige(samples=SAMPLES, target=GRID, method=MODEL, **options):
    return xk.krige(samples, "v", target, method, **options).compute()


DATED = SAMPLES.assign_coords(when=("i", pd.date_range("2020", periods=20)))
DEEP = SAMPLES.assign_coords(depth=("i", np.arange(20.0)))
NOWHERE = GRID.y + GRID.x < 0
DUMMY = ((GRID.y + GRID.x > 90) * 1.0).assign_attrs(_FillValue=0)
SURVEYS = moving().drop_vars("time").rename(time="survey", i="station")
SEASONS = SURVEYS.rename(survey="tide").assign_coords(tide=["ebb", "slack", "flood"])
FLOATS = stack().drop_vars("time").rename(time="N_LEVELS").assign(PRES=lambda ds: ds.v + 100)
WARNINGS = [
    (lambda: krige(SURVEYS), "'survey', so its 3 sets"),
    (lambda: SEASONS.krige.variogram("v"), "'tide', so its 3 sets"),
    (lambda: krige(FLOATS), r"'N_LEVELS'.*'y', 'PRES'\)"),
    (lambda: krige(DATED), "time='when'"),
    (lambda: krige(DATED, GRID.assign_coords(time=DAYS)), "3 values of 'time'"),
    (lambda: krige(DEEP, mask="hull"), r"coords=\('x', 'y', 'depth'\)"),
    (lambda: DEEP.krige.variogram("v"), "'depth'"),
    (lambda: DEEP.krige.compare("v", [MODEL, xk.Nearest()]), "'depth'"),
    (lambda: krige(target=GRID.assign_coords(level=[850, 500])), r"isel\(level=0\)"),
    (lambda: krige(target=GRID.assign_coords(depth_m=[5, 10])), r"'y', 'depth_m'\)"),
    (lambda: krige(target=(GRID.y + GRID.x).expand_dims(time=3)), r"isel\(time=0\)"),
    (lambda: krige(target=GRID.assign_coords(hour=[6, 18])), "A map at each time"),
    (lambda: krige(target=GRID.assign_coords(scenario=["wet", "dry"])), "values of 'scenario'"),
    (lambda: krige(stack(), GRID.assign_coords(date=DAYS)), r"ds.sel\(time="),
    (lambda: krige(DEEP.reset_coords("depth"), GRID.assign_coords(depth=5)), "Both.*'depth'"),
    (lambda: krige(DATED.reset_coords("when"), DATED), "Both.*'when'"),
    (lambda: krige(DATED, DATED), "To pool on purpose"),
    (lambda: krige(stack(), GRID.assign_coords(time=DAYS.shift(12, "h"))), "'time' is not used"),
    (lambda: krige(stack(), DATED.rename(when="time")), "'time' is not used"),
    (lambda: krige(repeated(date=DAYS[:2].repeat(20))), "station= and time='date'"),
    (lambda: krige(repeated(Depth=np.repeat([5, 15], 20))), r"'y', 'Depth'\)"),
    (lambda: krige(DEGREES, None, xk.Spherical(sill=1, range=4)), "range is in metres"),
    (lambda: krige(method=xk.Exponential(sill=1, range=0.04)), "no sample within"),
    (lambda: krige(target=xk.grid((200, 300), (0, 100), spacing=20)), "no sample within"),
    (lambda: krige(target=xk.grid((3e5, 7e5), (5e6, 7e6), spacing=2e5)), "nowhere near"),
    (lambda: krige(method=xk.Ordinary(MODEL, xk.Search(radius=0.01))), "too few samples"),
    (lambda: krige(target=points([(101, 9), (101, 90)]), method=xk.Triangulation()), "hull"),
    (lambda: krige(mask=NOWHERE), "mask leaves out every cell"),
    (lambda: krige(mask=NOWHERE.chunk(2), chunks=2), "mask leaves out every cell"),
    (lambda: krige(mask=shapely.box(-9, -9, -1, -1)), "mask leaves out every cell"),
    (lambda: krige(target=GRID.assign(c=GRID.x * np.nan), method=WITH_COVARIATE), "'c' is missing"),
    (
        lambda: krige(target=GRID.assign(c=NOWHERE * np.nan).chunk(2), method=WITH_COVARIATE),
        "lacks a coordinate, a covariate",
    ),
    (
        lambda: krige(SAMPLES.assign(c=1 * (SAMPLES.x > 50)), GRID.assign(c=DUMMY), WITH_COVARIATE),
        "0 means no data",
    ),
    (lambda: DEGREES.krige.grid(spacing=25), "spacing=0.00023"),
    (lambda: DEGREES.isel(i=[0]).krige.grid(spacing=25), "spacing is in degrees"),
    (lambda: xk.grid((10, 10.1), (50, 50.1), spacing=5, crs=4326), "spacing is in degrees"),
    (
        lambda: DEGREES.assign_coords(lon=DEGREES.lon / 99, lat=DEGREES.lat / 99).krige.grid(
            pad=50
        ),
        "pad is",
    ),
]


@pytest.mark.parametrize(("call", "words"), WARNINGS, ids=[words for _, words in WARNINGS])
def test_a_doubt_gets_one_warning(call, words):
    with pytest.warns(xk.KrigingWarning, match=words) as caught:
        call()
    assert len(caught) == 1


ORDINARY = {
    "surveys pooled on purpose": lambda: krige(SURVEYS, coords=("x", "y")),
    "surveys as groups": lambda: krige(SEASONS, groups="tide"),
    "named transects": lambda: krige(SEASONS.rename(tide="transect")),
    "a curvilinear grid": lambda: krige(SURVEYS.rename(survey="nj", station="ni")),
    "standard levels": lambda: krige(FLOATS.assign(PRES=FLOATS.v * 0 + FLOATS.N_LEVELS)),
    "a column of dates": lambda: krige(DATED.reset_coords("when")),
    "stated axes": lambda: krige(DEEP, coords=("x", "y")),
    "the stations' heights": lambda: krige(DEEP.rename(depth="elevation")),
    "bands": lambda: krige(target=GRID.assign_coords(band=[1, 2, 3], time=DAYS[:1])),
    "a track's own times": lambda: krige(target=DATED),
    "a raster's date": lambda: krige(DATED.reset_coords("when"), GRID.assign_coords(when=DAYS[0])),
    "a temperature named t": lambda: krige(DEEP.rename(depth="t")),
    "another variable's classes": lambda: krige(
        target=GRID.assign(share=xr.DataArray([0.4, 0.6], {"soil": ["sand", "clay"]}))
    ),
    "times without labels": lambda: krige(stack(), (GRID.y + GRID.x).expand_dims(time=3)),
    "the same times": lambda: krige(stack(), GRID.assign_coords(time=DAYS)),
    "another variable's times": lambda: stack().krige("c", stack(), MODEL),
    "one cell in range": lambda: krige(target=points([(50, 50), (300, 50), (300, 99)])),
    "no sill": lambda: krige(
        target=points([(300, 50), (300, 99)]), method=xk.Power(slope=1, exponent=1)
    ),
    "large blocks": lambda: krige(method=xk.Spherical(sill=1, range=1), quantity=xk.Block()),
    "one wanted tile": lambda: krige(mask=(GRID.y + GRID.x > 170).chunk(2), chunks=2),
    "a coarse globe": lambda: krige(
        DEGREES, xk.grid((0, 360), (-90, 90), spacing=30, crs=4326), xk.Nearest()
    ),
}


@pytest.mark.parametrize("call", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_input_gets_no_warning(call):
    assert call().estimate.notnull().any()


def test_a_lazy_mask_and_covariate_are_not_computed_to_check_them():
    def refuse_to_compute(*arguments, **keywords):
        raise AssertionError("The call computed something.")

    grid = GRID.assign(c=GRID.y + GRID.x).chunk(2)
    with dask.config.set(scheduler=refuse_to_compute):
        out = SAMPLES.krige("v", grid, WITH_COVARIATE, mask=grid.c > 150, chunks=2)
    for _ in range(9):  # An empty window is no empty map, however often it is computed.
        assert (out.status[:2, :2].values == Status.MASKED).all()


@pytest.mark.parametrize(
    "method",
    [
        xk.TrendSurface(),
        xk.Triangulation(),
        xk.MinimumCurvature(),
        xk.Spherical(range=40),
        xk.Simple(MODEL),
        xk.Multigaussian(MODEL),
        xk.Indicator(MODEL, [0.5]),
        xk.Residual(MODEL),
        xk.RegularizedSpline(),
    ],
    ids=lambda method: type(method).__name__,
)
def test_an_empty_slice_does_not_stop_a_stack(method):
    ds = stack()
    ds["v"] = ds.v.where(ds.time != DAYS[1])
    out = krige(ds, method=method, fit_each=True)
    assert (out.status[1] == Status.TOO_FEW_SAMPLES).all()
    np.testing.assert_allclose(out.estimate[0], krige(ds.isel(time=0), method=method).estimate)


def test_an_empty_slice_takes_the_cutoffs_of_another():
    ds = stack().isel(time=[0, 1])
    ds["v"] = ds.v.where(ds.time == DAYS[1])
    method = ds.krige.fit("v", xk.Indicator(MODEL), fit_each=True)
    assert method[0].cutoffs == method[1].cutoffs != ()


def test_a_slice_too_sparse_to_fit_takes_the_fit_of_the_stack():
    ds = stack()
    ds["v"] = ds.v.where((ds.time != DAYS[1]) | (ds.i < 2))
    with pytest.warns(xk.KrigingWarning, match="Slice 1 was given the fit to all"):
        out = krige(ds, method=xk.Triangulation(), fit_each=True)
    assert out.estimate.notnull().any(("y", "x")).values.tolist() == [True, False, True]


def test_the_extent_of_many_points_includes_every_one():
    places = np.full((1_000_003, 2), 50.0)
    places[1] = (180, 50)
    target = points(places)
    for given in (target, target.chunk(400_000)):
        out = SAMPLES.krige("v", given, xk.Harmonic(spacing=10), chunks=1000 * 100)
        alone = SAMPLES.krige("v", points(places[:2]), xk.Harmonic(spacing=10))
        np.testing.assert_array_equal(out.estimate[:2], alone.estimate)


@pytest.mark.parametrize("name", ["a.vtk", "a.VTI", "a.h5", "a.csv.gz", "a.zarr.zip", "a.mat"])
def test_an_unknown_extension_is_refused(name, tmp_path):
    for write in (krige().krige.to_file, lambda path: krige(store=path)):
        with pytest.raises(xk.InputError, match="does not write"):
            write(tmp_path / name)
    assert not any(tmp_path.iterdir())


def test_a_store_may_have_a_dot_in_its_name(tmp_path):
    krige(store=tmp_path / "cells_0.5m")
    SAMPLES.krige("v", GRID, MODEL).krige.to_zarr(tmp_path / "zinc.final")
    assert krige(store=tmp_path / "zinc.final").estimate.notnull().all()


TIMES = {
    "dates": (DAYS.date, DAYS),
    "with a gap": ([None, *DAYS.date[1:]], [pd.NaT, *DAYS[1:]]),
    "zoned": (DAYS.tz_localize("Europe/Paris"), DAYS - pd.Timedelta("1h")),
    "periods": (DAYS.to_period("D"), DAYS),
    "times of day": ([datetime.time(hour) for hour in (1, 2, 3)], [f"0{h}:00:00" for h in "123"]),
    "bytes": (np.array([b"a", b"b", b"c"]), ["a", "b", "c"]),
    "medieval": (
        [datetime.date(year, 1, 1) for year in (850, 851, 852)],
        [cftime.DatetimeProlepticGregorian(year, 1, 1) for year in (850, 851, 852)],
    ),
    "with units": (xr.Variable("time", DAYS, {"units": "days since 2000-01-01"}), DAYS),
}


@pytest.mark.parametrize(("times", "expected"), TIMES.values(), ids=TIMES)
def test_any_time_coordinate_is_stored(times, expected, tmp_path):
    ds = stack().assign_coords(time=times)
    with ds.krige("v", GRID, MODEL, store=tmp_path / "map.nc") as stored:
        assert stored.indexes["time"].tolist() == list(expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda: SAMPLES.krige.grid(spacing=1e-5),
        lambda: SAMPLES.krige.grid(spacing=1e-320),
        lambda: xk.grid((0, 1e8), (0, 1e6), spacing=1),
        lambda: xk.grid((0, 1e5), (0, 1e5), (0, 1e4), spacing=1),
        lambda: xk.grid((0, 1), (0, 1), shape=10**7),
        lambda: krige(scattered(9, 3), xr.Dataset(coords=dict.fromkeys("xyz", np.arange(5e4)))),
        lambda: krige(target=xk.grid((0, 100), (0, 100), shape=10**5), chunks=10),
    ],
)
def test_too_large_a_grid_is_refused(call):
    with pytest.raises(xk.InputError, match=r"past the limit.*spacing="):
        call()


def test_a_lazy_grid_of_ten_billion_cells_is_kriged():
    grid = xk.grid((0, 100), (0, 100), shape=10**5)
    out = SAMPLES.krige("v", grid, MODEL, chunks=5000)
    assert out.estimate.size == 10**10
