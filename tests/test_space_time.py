"""Kriging in space and time with stated models, against gstat, dense solves and brute force."""

import datetime
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import (
    dense_kriging,
    exponential,
    families,
    flat,
    lags_between,
    scattered,
    solve,
    stations,
)

import xkrige as xk

REFERENCE = Path(__file__).parent / "data" / "reference"
ALL = xk.Search(max_points=None)
PLANE = {"x": 100, "y": 100}
SPACES = {
    "line": ({"x": 100}, 60),
    "plane": (PLANE, 60),
    "volume": ({"x": 100, "y": 100, "z": 30}, 60),
    "sphere": ({"lon": 40, "lat": 30}, 2e6),
    "sphere with heights": ({"lon": 0.02, "lat": 0.02, "z": 900}, 1500),
}
FAMILIES = families(60, 5)
MODEL, COVARIANCE = FAMILIES["sum-metric"]
GRID = xk.grid((0, 100), (0, 100), spacing=20).assign_coords(time=[1.0, 2.5, 4.0])


def assert_matches(out, expected, atol=1e-9):
    assert_allclose(out.estimate.values.ravel(), expected[0], atol=atol)
    assert_allclose(out["variance"].values.ravel(), expected[1], atol=atol)


@pytest.mark.parametrize("case", ["separable", "sumMetric"])
def test_gstat(case):
    call = json.loads((REFERENCE / "space_time.json").read_text())[case]
    ds = xk.read_samples(REFERENCE / "pm10_days.csv")
    target = xk.read_samples(REFERENCE / "pm10_targets.csv")
    out = eval(call, {"ds": ds, "target": target, "xk": xk, "math": math})
    expected = pd.read_csv(REFERENCE / "expected" / f"{case}.csv")
    for name in ("estimate", "variance"):
        assert_allclose(out[name], expected[name], rtol=0, atol=1e-7 * expected[name].max())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("space", SPACES)
def test_each_family_in_each_space_matches_a_dense_solve(space, family):
    axes, length = SPACES[space]
    model, covariance = families(length, 5)[family]
    ds = stations(axes, 12, 7)
    # Some cells are new places, and some are stations, on days with and without a value.
    at_stations = ds.coords.to_dataset().stack(obs=["time", "station"], create_index=False)
    target = xr.concat([scattered(axes, 9, 7, seed=1).drop_vars("v"), at_stations], "obs")
    out = xk.krige(ds, "v", target, xk.Ordinary(model, ALL), time="time", coords=list(axes))
    assert_matches(out, dense_kriging(covariance, ds, target), atol=1e-8)
    observed = flat(ds, "v")
    assert_array_equal(out.estimate[9:][np.isfinite(observed)], observed[np.isfinite(observed)])


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("limits", ["none", "radius", "time_radius", "both"])
def test_search_takes_the_nearest_in_the_metric_within_its_limits(space, limits):
    axes, length = SPACES[space]
    model, covariance = families(length, 5)["metric"]
    radius = length * 0.8 if limits in ("radius", "both") else None
    time_radius = 1.5 if limits in ("time_radius", "both") else None
    search = xk.Search(10, radius=radius, time_radius=time_radius)
    ds = scattered(axes, 300, 20)
    target = scattered(axes, 25, 20, seed=1)
    out = xk.krige(ds, "v", target, xk.Ordinary(model, search), time="time", coords=list(axes))
    out = out.compute()
    distances, lags = lags_between(target, ds)
    is_allowed = (distances <= (radius or np.inf)) & (abs(lags) <= (time_radius or np.inf))
    ranks = np.where(is_allowed, np.hypot(2 * distances / length, lags / 5), np.inf)
    for cell, of_cell in enumerate(ranks):
        nearest = np.argsort(of_cell)[: min(10, is_allowed[cell].sum())]
        expected = dense_kriging(covariance, ds.isel(obs=nearest), target.isel(obs=[cell]))
        assert_matches(out.isel(obs=[cell]), expected, atol=1e-8)


@pytest.mark.parametrize("space", ["plane", "volume", "sphere"])
@pytest.mark.parametrize("limits", [(None, 40), (0.3, None), (0.2, 1), (None, 0)], ids=str)
def test_blocks_of_cells_find_what_each_would_alone(space, limits):
    """A rule for groups, though it skips no sample, makes each cell meet them one by one."""
    axes, length = SPACES[space]
    ds = stations(axes, 150, 12).assign(line=("station", np.zeros(150, int)))
    lines = {name: np.linspace(-side / 4, side, 12) for name, side in axes.items()}
    target = xr.Dataset(coords={**lines, "time": [-3, 2, 2.5, 3, 3.5, 4, 30]})
    radius, time_radius = limits
    search = xk.Search(9, radius=radius and radius * length, time_radius=time_radius)
    model = families(length, 5)["separable"][0]
    together, alone = (
        ds.krige("v", target, xk.Ordinary(model, each), time="time", groups="line", chunks=-1)
        for each in (search, search.replace(max_per_group=1000))
    )
    assert_array_equal(together.estimate, alone.estimate)


@pytest.mark.parametrize("radius", [None, 500])
def test_the_earlier_of_two_equally_near_times_is_taken(radius):
    ds = stations(PLANE, 40, 30, gaps=0)
    target = ds.coords.to_dataset().assign_coords(time=np.arange(29) + 0.5)
    slow = xk.Exponential(sill=1, range=1, time_range=1024)
    out = xk.krige(ds, "v", target, xk.Ordinary(slow, xk.Search(1, radius=radius)), time="time")
    assert_array_equal(out.estimate, ds.v[:-1])


def test_a_time_radius_holds_lags_that_equal_it():
    ds = stations(PLANE, 3, 48, gaps=0)
    ds["time"] = pd.date_range("2031-03-01", periods=48, freq="h")
    method = xk.Ordinary(MODEL, xk.Search(None, time_radius="2h"))
    target = xr.Dataset(coords={"x": 5.0, "y": 5.0, "time": ds.time[2:-2]})
    out = xk.krige(ds, "v", target, method, time="time", diagnostics="n_samples")
    assert (out.n_samples == 15).all()


def test_covariates_may_vary_in_time():
    rng = np.random.default_rng(2)
    ds = stations(PLANE, 15, 6, gaps=0)
    ds["height"] = ("station", rng.normal(size=15))
    ds["cloud"] = (("station", "time"), rng.normal(size=(15, 6)))
    target = GRID.assign(
        height=(("y", "x"), rng.normal(size=(5, 5))),
        cloud=(("y", "time", "x"), rng.normal(size=(5, 3, 5))),
    )

    def drift(dataset):
        columns = [flat(dataset, name) for name in ("x", "y", "height", "cloud")]
        return np.column_stack([np.ones(len(columns[0])), *columns])

    method = xk.Universal(MODEL, 1, ["height", "cloud"], ALL)
    out = xk.krige(ds, "v", target, method, time="time")
    assert out.estimate.dims == ("time", "y", "x")
    expected = dense_kriging(COVARIANCE, ds, target, drift=drift(ds), target_drift=drift(target))
    assert_matches(out, expected)


@pytest.mark.parametrize("family", ["separable", "product-sum"])
def test_a_block_is_an_average_in_space_at_one_time(family):
    model, covariance = FAMILIES[family]
    ds = stations(PLANE, 15, 6, gaps=0)
    out = xk.krige(ds, "v", GRID, xk.Ordinary(model, ALL), time="time", quantity=xk.Block(points=2))
    corners = np.array([(-5, -5), (-5, 5), (5, -5), (5, 5)])
    shifted = [GRID.assign_coords(x=GRID.x + dx, y=GRID.y + dy) for dx, dy in corners]
    right = np.mean([covariance(*lags_between(ds, each)) for each in shifted], axis=0)
    within = np.linalg.norm(corners[:, None] - corners, axis=2) + 1e-300  # This has no nuggets.
    matrix = covariance(*lags_between(ds, ds))
    assert_matches(out, solve(matrix, right, covariance(within, 0).mean(), flat(ds, "v")))


def test_the_gradient_of_a_product_follows_the_product_rule():
    smooth = xk.Gaussian(sill=2, range=90) * xk.Matern(
        sill=0.5, range=(80, 50), azimuth=20, time_range=9, smoothness=2.5
    )
    model = xk.Nugget(0.1) + smooth * xk.Exponential(sill=1, range=math.inf, time_range=7)
    ds = stations(PLANE, 15, 6)
    method = xk.Ordinary(model, ALL)
    out = xk.krige(ds, "v", GRID, method, time="time", quantity=xk.Gradient())
    ahead, behind = (GRID.assign_coords(x=GRID.x + step) for step in (1e-3, -1e-3))
    maps = [xk.krige(ds, "v", grid, method, time="time").estimate for grid in (ahead, behind)]
    assert_allclose(
        out.estimate.sel(direction="x"), (maps[0].data - maps[1].data) / 2e-3, atol=1e-8
    )
    # Long after the samples, the error is the derivative's own variance, which is −C″(0).
    with pytest.warns(xk.KrigingWarning, match="nowhere near"):
        late = xk.krige(
            ds, "v", GRID.assign_coords(time=1e4), method, time="time", quantity=xk.Gradient()
        )
    curvature = 2 * smooth.variogram(1e-2, azimuth=90) / 1e-4
    assert_allclose(late["variance"].sel(direction="x"), curvature, rtol=1e-4)


def test_a_product_needs_no_time():
    ds = scattered(PLANE, 50, 1).drop_vars("time").assign_coords(time=0.0)
    target = GRID.isel(time=0).assign_coords(time=0.0)
    model = xk.Nugget(0.1) + xk.HoleEffect(sill=2, range=20) * xk.Exponential(sill=3, range=90)

    def covariance(d, t):
        return 0.1 * (d == 0) + 6 * np.sinc(d / 20) * exponential(d / 90)

    assert_matches(xk.krige(ds, "v", target, model), dense_kriging(covariance, ds, target))


def test_every_layout_of_the_same_samples_gives_the_same_bits():
    ds = stations(PLANE, 30, 12)
    table = ds.to_dataframe().reset_index().dropna().sample(frac=1, random_state=0)
    both = ds.v.dims
    moving = ds.assign_coords(x=ds.x.broadcast_like(ds.v), y=ds.y.broadcast_like(ds.v))
    each_own_time = moving.drop_vars("time").rename_dims(time="cycle")
    each_own_time.coords["time"] = (("cycle", "station"), ds.time.broadcast_like(ds.v).values)
    layouts = [table, ds.transpose(*both[::-1]), moving, each_own_time, ds.chunk(time=5)]
    for search in (xk.Search(12), xk.Search(12, time_radius=3), xk.Seamless(64)):
        method = xk.Ordinary(MODEL, search)
        expected = xk.krige(ds, "v", GRID, method, time="time").compute()
        for samples in layouts:
            out = xk.krige(samples, "v", GRID, method, time="time", chunks={"time": 2, "x": 3})
            xr.testing.assert_equal(out, expected)


def test_another_dimension_is_still_a_stack():
    members = xr.concat([stations(PLANE, 10, 6), stations(PLANE, 10, 6).roll(time=1)], "member")
    out = xk.krige(members, "v", GRID, MODEL, time="time")
    assert out.estimate.dims == ("member", "time", "y", "x")
    assert_matches(out.isel(member=1), dense_kriging(COVARIANCE, members.isel(member=1), GRID))


def test_gaps_in_a_raster_stack_are_filled_from_other_dates():
    values = np.random.default_rng(0).normal(size=(3, 5, 5))
    values[1] = values[0, :2, :2] = np.nan
    ds = GRID.assign(v=(("time", "y", "x"), values))
    out = ds.krige("v", ds, MODEL, time="time")
    assert_matches(out, dense_kriging(COVARIANCE, ds, GRID))
    assert_array_equal(ds.krige("v", method=MODEL, time="time").time, ds.time)


def _dates(days, calendar=None):
    start = xr.date_range("2004-02-27", periods=1, calendar=calendar or "standard")[0]
    if calendar == "standard":
        start = xr.date_range("2004-02-27", periods=1, use_cftime=True)[0]
    return [start + datetime.timedelta(days=float(day)) for day in days]


TIMES = {
    "seconds": lambda days: np.array(_dates(days), "datetime64[s]"),
    "nanoseconds": lambda days: np.array(_dates(days), "datetime64[ns]"),
    "zone": lambda days: pd.DatetimeIndex(_dates(days), tz="UTC").tz_convert("Asia/Tokyo"),
    "text": lambda days: [date.isoformat() for date in _dates(days)],
    "cftime": lambda days: _dates(days, "standard"),
    "noleap": lambda days: _dates(days, "noleap"),
    "360_day": lambda days: _dates(days, "360_day"),
    "timedelta": lambda days: pd.to_timedelta(np.asarray(days), "D"),
}


@pytest.mark.parametrize(
    ("of_samples", "of_target"),
    [*((kind, kind) for kind in TIMES), ("seconds", "zone"), ("cftime", "nanoseconds")],
)
def test_dates_of_any_kind_count_days(of_samples, of_target):
    ds = stations(PLANE, 10, 6)
    dated = ds.assign_coords(time=TIMES[of_samples](ds.time.values))
    target = GRID.assign_coords(time=TIMES[of_target](GRID.time.values))
    out = xk.krige(dated, "v", target, families(60, 5)["sum-metric"][0], time="time")
    assert_matches(out, dense_kriging(COVARIANCE, ds, GRID))
    assert out.indexes["time"].equals(target.indexes["time"])


def test_a_missing_time_drops_its_sample_or_flags_its_cell():
    ds = scattered(PLANE, 30, 6)
    ds["time"] = ("obs", np.array([None, *_dates(ds.time.values[1:])], "datetime64[ns]"))
    out = xk.krige(ds, "v", ds, MODEL, time="time")
    assert np.isnan(out.estimate[0]) and out.status[0] != 1
    assert_array_equal(out.estimate[1:], ds.v[1:])


@pytest.mark.parametrize(
    "given", ["36h", "1.5D", pd.Timedelta(hours=36), np.timedelta64(36, "h"), 1.5]
)
def test_a_time_range_is_held_in_days_and_survives_json(given):
    structure = xk.Exponential(sill=2, range=10, time_range=given)
    model = (xk.Nugget(0.1, persistent=True) + structure) * xk.Spherical(range=math.inf)
    method = xk.Ordinary(model, xk.Search(time_radius=given))
    assert structure.time_range == 1.5
    assert repr(xk.from_json(method.to_json())) == repr(method)
    names = {name: getattr(xk, name) for name in ("Nugget", "Exponential", "Spherical")}
    assert eval(repr(model), {**names, "inf": math.inf}) == model
    assert_allclose(structure.covariance(10, time_lag=given), 2 * exponential(math.sqrt(2)))


def test_a_model_gives_its_covariance_at_any_lags():
    distances = np.array([0, 5, 70.0])[:, None]
    lags = np.array([0, 1, 9.0])
    for model, covariance in FAMILIES.values():
        assert_allclose(model.covariance(distances, time_lag=lags), covariance(distances, lags))


def test_json_without_time_has_no_new_keys():
    text = xk.Ordinary(xk.Nugget(1) + xk.Spherical(), xk.Search()).to_json()
    assert "time" not in text and "persistent" not in text
    assert "speed" not in xk.Seamless().to_json()


TEMPORAL = xk.Spherical(sill=1, range=math.inf, time_range=3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xk.Spherical(time_range="5"), "such as '36h'"),
        (lambda: xk.Spherical(time_range="2 months"), "give them in days"),
        (lambda: xk.Spherical(time_range=-1), "above 0"),
        (lambda: xk.Spherical(range=math.inf, time_range=math.inf), "both be infinite"),
        (lambda: xk.Power() * TEMPORAL, "no sill"),
        (lambda: xk.GroupError() * TEMPORAL, "cannot be multiplied"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(xk.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("method", "target", "time", "message"),
    [
        (TEMPORAL, GRID, None, "no time axis"),
        (FAMILIES["metric"][0], GRID, None, "no time axis"),
        (xk.Ordinary(search=xk.Search(time_radius=2)), GRID, None, "no time axis"),
        (xk.Ordinary(search=xk.Seamless(speed=2)), GRID, None, "no time axis"),
        (TEMPORAL.replace(time_range="3D"), GRID, "time", "plain numbers"),
        (MODEL, GRID.drop_vars("time"), "time", "no times to estimate at"),
        (MODEL, GRID.assign_coords(time=_dates([1])), "time", "target's holds dates"),
        (xk.Intrinsic(xk.Generalized(cubic=1, time_range=2), 1), GRID, "time", "drift in time"),
        (MODEL, GRID, "date", "no such variable"),
        (MODEL, GRID, "x", "both the time and an axis"),
        (xk.InverseDistance(), GRID, "time", "no form in space and time"),
    ],
)
def test_bad_calls_are_refused(method, target, time, message):
    with pytest.raises(xk.InputError, match=message):
        xk.krige(stations(PLANE, 5, 4), "v", target, method, time=time)


def test_calendars_must_agree():
    ds = stations(PLANE, 5, 4).assign_coords(time=_dates(range(4), "noleap"))
    with pytest.raises(xk.InputError, match="convert_calendar"):
        xk.krige(ds, "v", GRID.assign_coords(time=_dates([1])), MODEL, time="time")
    out = xk.krige(ds, "v", GRID.assign_coords(time="2004-03-01"), MODEL, time="time")
    same = xk.krige(ds, "v", GRID.assign_coords(time=ds.time[2].item()), MODEL, time="time")
    assert_array_equal(out.estimate, same.estimate)


def test_a_frame_may_have_its_times_as_its_index():
    ds = scattered(PLANE, 20, 7)
    cells = scattered(PLANE, 5, 7, seed=1).drop_vars("v")
    frame = cells.reset_coords().to_dataframe().set_index("time")
    out = ds.krige("v", frame, xk.Ordinary(MODEL, ALL), time="time")
    assert_matches(out, dense_kriging(COVARIANCE, ds, cells))
    table = out.krige.to_geodataframe()
    assert table.index.identical(frame.index) and "time" not in table.columns


def test_a_model_that_leaves_out_time_is_pointed_out():
    ds = scattered(PLANE, 20, 7)
    lasting = xk.Exponential(sill=1, range=60)
    for method in (lasting, xk.Transformed(xk.Ordinary(xk.Nugget(1) + lasting), power=1)):
        with pytest.warns(xk.KrigingWarning, match="constant in time"):
            ds.krige("v", GRID, method, time="time")
    meant = ds.krige("v", GRID, lasting.replace(time_range=math.inf), time="time")
    assert_allclose(meant.estimate[0], meant.estimate[2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("typed", "shown"),
    [("20H", "20h"), ("2d", "2D"), ("1w", "7D"), ("1d 12H", "1.5D"), ("PT90S", "1.5min")],
)
def test_lengths_of_time_are_read_in_either_case_and_shown_in_a_handy_unit(typed, shown):
    structure = xk.Exponential(time_range=typed)
    assert repr(structure) == f"Exponential(time_range={shown!r})"
    assert structure == xk.Exponential(time_range=shown)


def test_mistakes_about_time_are_told_their_cure():
    ds = stations(PLANE, 5, 3).assign_coords(time=pd.date_range("2020", periods=3))
    target = GRID.assign_coords(time=ds.time)
    for coords in (("x", "y", "time"), ("x", "y", "z", "time")):
        with pytest.raises(xk.InputError, match=r"Give coords=\('x', 'y'.*\) and time='time'"):
            ds.krige("v", target, MODEL, coords=coords)
    with pytest.raises(xk.InputError, match="its 'time' is meant, rename that to 'JULD'"):
        ds.rename(time="JULD").krige("v", target, MODEL, time="JULD")
    with pytest.raises(xk.InputError, match="A covariate of time alone"):
        ds.krige("v", target, MODEL, time="time", covariates={"day": ds.time.dt.day})


def test_folds_by_time_serve_under_any_name_of_it():
    ds = stations(PLANE, 5, 4)
    expected = ds.krige.cross_validate("v", MODEL, time="time", folds="time")
    renamed = ds.rename(time="JULD")
    cv = renamed.krige.cross_validate("v", MODEL, time="JULD", folds="time")
    assert_array_equal(cv.estimate, expected.estimate)
    with pytest.raises(xk.InputError, match="'day', 'month', 'year'"):
        renamed.krige.cross_validate("v", MODEL, time="JULD", folds="week")


def test_a_refused_duplicate_says_which_of_a_places_times_it_has():
    table = stations(PLANE, 3, 4, gaps=0).to_dataframe().reset_index()
    with pytest.raises(xk.InputError, match=r"at the time of row (7|12) "):
        xk.krige(table.iloc[[*range(12), 7]], "v", GRID, MODEL, time="time", duplicates="raise")
