"""Tiles in space and time get only some of the samples, and give the same bits as from all."""

import dask
import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from space_time_support import families, scattered, stations
from support import use_small_parts

import xkrige as xk
from xkrige.calls import predicting_in_parts
from xkrige.io.target_matching import as_dataset
from xkrige.system import patch_rules
from xkrige.tiling import exchange, regrouping, row_limits, supply

PLANE = {"x": 100, "y": 100}
SPACES = {
    "line": ({"x": 100}, 60),
    "plane": (PLANE, 60),
    "volume": ({"x": 100, "y": 100, "z": 30}, 60),
    "sphere": ({"lon": 40, "lat": 30}, 2e6),
    "sphere with heights": ({"lon": 0.02, "lat": 0.02, "z": 900}, 1500),
}
MODEL = families(60, 5)["metric"][0]
SEARCHES = {"search": xk.Search(8), "seamless": xk.Seamless(32)}


@pytest.fixture(autouse=True)
def short_reach(monkeypatch):
    """Patches then reach only some of a few thousand samples, as they do of millions."""
    monkeypatch.setattr(patch_rules, "_REACHES_IN_TIME", {1: 3.0, 2: 3.0, 3: 3.0})
    monkeypatch.setattr(patch_rules, "SLENDER_REACH", 0.25)
    monkeypatch.setattr(patch_rules, "_FEW_SAMPLES", 0)
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def loads(monkeypatch):
    """The number of samples that each task has been given."""
    counts = []

    def counting_join(pieces):
        samples = exchange.joined(pieces)
        counts.append(len(samples))
        return samples

    for module in (supply, predicting_in_parts):
        monkeypatch.setattr(module, "joined", counting_join)
    return counts


def grid_of(axes, times, side=4):
    coords = {name: np.linspace(0, extent, side) for name, extent in axes.items()}
    return xr.Dataset(coords={**coords, "time": np.asarray(times, float)})


def assert_same_in_parts(ds, target, method, *, lazy=None, chunks="auto", **options):
    """Against one tile that has all the samples."""
    whole = xk.krige(ds, "v", target, method, time="time", chunks=-1, **options).compute()
    assert whole.estimate.notnull().any()
    lazy_samples, lazy_target = lazy or (ds.chunk(dict.fromkeys(ds.dims, 500)), target)
    with pytest.MonkeyPatch.context() as patch:
        use_small_parts(patch)
        out = xk.krige(
            lazy_samples, "v", lazy_target, method, time="time", chunks=chunks, **options
        )
        xr.testing.assert_equal(out.compute(), whole)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("space", SPACES)
def test_a_long_record_in_each_space(space, search, loads):
    axes, length = SPACES[space]
    model = families(length, 5)["metric"][0]
    if "z" in axes:
        model = xk.Nugget(0.1) + xk.Exponential(
            sill=1, range=(length, length / 2, length / 3), azimuth=30, time_range=5
        )
    ds = stations(axes, 6, 400)
    target = grid_of(axes, [-30, 200.5, 399], side=3)
    method = xk.Ordinary(model, SEARCHES[search])
    assert_same_in_parts(ds, target, method, chunks={"time": 1}, coords=list(axes))
    assert np.median(loads[1:]) < loads[0] / 2


@pytest.mark.parametrize(("space", "search"), [("plane", "seamless"), ("sphere", "search")])
def test_a_short_and_dense_record_is_regrouped(space, search, loads, monkeypatch):
    axes, length = SPACES[space]
    ds = scattered(axes, 2500, 0.2)
    ds = xr.concat([ds, ds.head(obs=300) + 1, ds.head(obs=200) - 1], "obs")
    method = xk.Ordinary(families(length, 5)["metric"][0], SEARCHES[search])
    options = {"chunks": 2, "error_variance": 0.1}
    assert_same_in_parts(ds, grid_of(axes, [0.1]), method, **options)
    regrouped_load = np.mean(loads[1:])
    loads.clear()
    monkeypatch.setattr(regrouping, "_MAX_WIDTH", np.inf)
    assert_same_in_parts(ds, grid_of(axes, [0.1]), method, **options)
    assert regrouped_load < 0.8 * np.mean(loads[1:])


@pytest.mark.parametrize(
    "search",
    [
        xk.Search(8, radius=15),
        xk.Search(8, radius=500),
        xk.Search(8, radius=(40, 10), azimuth=20, time_radius=30),
        xk.Search(40, time_radius=1),
        xk.Search(None, time_radius=2),
        xk.Search(8, max_per_sector=1, sectors=4, time_radius=20),
    ],
    ids=repr,
)
def test_radii_in_space_and_in_time(search):
    """The western stations close early, so the nearest within a radius are long past."""
    ds = stations(PLANE, 10, 200)
    ds["v"] = ds.v.where((ds.x > 40) | (ds.time < 20))
    target = grid_of(PLANE, [3, 100.5, 199])
    assert_same_in_parts(ds, target, xk.Ordinary(MODEL, search), chunks={"time": 1, "x": 2})


@pytest.mark.parametrize("search", SEARCHES)
def test_domains_stacks_blocks_and_masks(search):
    ds = xr.concat([stations(PLANE, 8, 200), stations(PLANE, 8, 200).roll(time=3)], "member")
    ds["v"][1, 60:140] = np.nan
    ds["zone"] = (ds.x > 50) * 1
    target = grid_of(PLANE, [10, 100, 101, 190])
    target["zone"] = (target.x > 50) * 1
    methods = {
        0: xk.Ordinary(MODEL, SEARCHES[search]),
        1: xk.Ordinary(families(30, 40)["separable"][0], SEARCHES[search]),
    }
    options = {"domains": "zone", "quantity": xk.Block(points=2), "mask": target.y < target.time}
    assert_same_in_parts(ds, target, methods, chunks={"time": 1}, **options)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_secondary_variable_from_other_years(search):
    ds = stations(PLANE, 8, 250)
    ds["w"] = ds.v.roll(station=1).where(ds.time < 40)
    model = xk.Exponential(sill=[[1, 0.5], [0.5, 1]], range=60, time_range=200)
    method = xk.Cokriging(model + xk.Nugget([[0.1, 0], [0, 0.1]]), "w", search=SEARCHES[search])
    assert_same_in_parts(ds, grid_of(PLANE, [10, 60, 240]), method, chunks={"time": 1})


@pytest.mark.parametrize(("search", "duration"), [("seamless", 0.3), ("search", 3000)])
def test_a_lazy_raster_stack_is_its_own_target(search, duration):
    """Equal distances abound."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random((8, 16, 16)) < 0.3, np.nan, rng.normal(size=(8, 16, 16)))
    values[3] = np.nan
    ds = grid_of(PLANE, range(8), side=16).assign(v=(("time", "y", "x"), values))
    method = xk.Ordinary(families(60, duration)["metric"][0], SEARCHES[search])
    assert_same_in_parts(ds, ds, method, lazy=(ds.chunk(time=2), ds.chunk(time=2)))


@pytest.mark.parametrize("search", SEARCHES)
def test_tracks_onto_points_with_lazy_times_in_no_order(search, loads):
    days = np.linspace(0, 600, 3000)
    coords = {"x": 50 + 50 * np.sin(days), "y": 50 + 50 * np.sin(1.37 * days), "time": days}
    ds = xr.Dataset({"v": ("obs", np.cos(days))}, {k: ("obs", v) for k, v in coords.items()})
    target = scattered(PLANE, 60, 600, seed=1).drop_vars("v")
    target["time"][5] = np.nan
    method = xk.Ordinary(MODEL, SEARCHES[search])
    assert_same_in_parts(ds, target, method, lazy=(ds.chunk(400), target.chunk(25)))
    assert max(loads[1:]) < loads[0] / 2


def test_a_parquet_table_onto_dates_in_no_order(tmp_path):
    ds = scattered(PLANE, 2000, 300)
    ds["time"] = np.datetime64("2001-01-01") + (ds.time * 86400).astype("timedelta64[s]")
    ds.to_dataframe().to_parquet(tmp_path / "samples.parquet", row_group_size=300, index=False)
    target = grid_of(PLANE, [0]).assign_coords(time=ds.time.values[:5])
    lazy = xk.read_samples(tmp_path / "samples.parquet", chunks=300)
    method = xk.Ordinary(MODEL, SEARCHES["search"])
    assert_same_in_parts(ds, target, method, lazy=(lazy, target), chunks={"time": 3})


@pytest.mark.parametrize("dim", ["time", "feature"])
def test_polygons_at_every_time_or_each_at_its_own(dim, loads):
    squares = gpd.GeoSeries([shapely.box(x, 30, x + 9, 40) for x in (10, 40, 70)])
    target = as_dataset(squares).assign_coords(time=(dim, [390.0, 5, 200]))
    assert_same_in_parts(stations(PLANE, 8, 400), target, xk.Ordinary(MODEL, xk.Search(8)))
    assert max(loads[1:]) < loads[0] / 2


def test_polygons_from_regrouped_samples():
    target = as_dataset(gpd.GeoSeries([shapely.box(10, 30, 40, 40)])).assign_coords(time=[0.1])
    assert_same_in_parts(scattered(PLANE, 3000, 0.2), target, xk.Ordinary(MODEL, xk.Search(8)))


@pytest.mark.parametrize("search", SEARCHES)
def test_explain_and_cross_validate_in_parts(search, monkeypatch, loads):
    ds = stations(PLANE, 8, 300)
    method = xk.Ordinary(MODEL, SEARCHES[search])
    cell = {"x": 40, "y": 60, "time": 150.5}
    explained = ds.krige.explain("v", cell, method, time="time")
    validated = ds.krige.cross_validate("v", method, time="time")
    use_small_parts(monkeypatch)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 1000)
    lazy = ds.chunk(time=60)
    loads.clear()
    xr.testing.assert_equal(lazy.krige.explain("v", cell, method, time="time"), explained)
    xr.testing.assert_equal(lazy.krige.cross_validate("v", method, time="time"), validated)
    assert max(loads) < ds.v.count()


@pytest.mark.parametrize("layout", ["stations", "moving", "scattered"])
def test_the_hull_is_that_of_all_times(layout):
    ds = scattered(PLANE, 12, 5) if layout == "scattered" else stations(PLANE, 12, 5, gaps=0)
    if layout == "moving":
        ds = ds.assign_coords(x=ds.x + 3 * ds.time, y=ds.y + 0 * ds.time)
    grid = grid_of(PLANE, range(3), side=9)
    out = ds.chunk().krige("v", grid, MODEL, time="time", mask="hull")
    hull = shapely.MultiPoint(
        np.column_stack([ds.x.values.ravel(), ds.y.values.ravel()])
    ).convex_hull
    is_inside = shapely.contains_xy(hull, *np.meshgrid(grid.x, grid.y))
    assert (out.estimate.notnull().values == is_inside).all()


def tile_shape(times, time_range):
    method = xk.Ordinary(families(60, time_range)["metric"][0], xk.Search(8))
    out = stations(PLANE, 8, 20).krige("v", grid_of(PLANE, times, 500), method, time="time")
    return out.estimate.data.chunksize


def test_tiles_are_cubes_in_the_metric_of_the_model():
    """A cell is 0.2 wide, and a day counts for 30 / time_range."""
    dates, rows, columns = tile_shape(np.arange(10_000), time_range=150)
    assert 0.8 < dates / rows < 1.25 and 0.8 < columns / rows < 1.25
    assert tile_shape(np.arange(200), time_range=0.1) == (4, 500, 500)
    assert tile_shape(np.random.default_rng(0).permutation(10_000), time_range=150)[0] <= 4


@pytest.mark.parametrize(
    ("days", "times", "message"),
    [
        (40, [-25_567.0], "25,567 before them"),
        (40, 86_400 * np.arange(1.0, 40), "after them"),
        (4000, 7305 + np.arange(4000.0) + 3000, "after them"),
        (3, [900.0], "898 after them"),
    ],
)
def test_distant_times_get_a_warning(days, times, message):
    method = xk.Ordinary(MODEL, xk.Search(8))
    with pytest.warns(UserWarning, match=f"times are nowhere near.*{message}"):
        stations(PLANE, 4, days, gaps=0).krige("v", grid_of(PLANE, times), method, time="time")


@pytest.mark.parametrize(("days", "time"), [(40, 70), (3, 10), (1, 5)])
def test_a_forecast_gets_none(days, time):
    out = stations(PLANE, 4, days, gaps=0).krige("v", grid_of(PLANE, [time]), MODEL, time="time")
    assert out.estimate.notnull().all()
