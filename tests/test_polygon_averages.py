"""A polygon's average and its error variance, against dense solves and simulated fields."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from polygon_support import SHAPES, ZONES, dense_average
from support import (
    MODEL,
    assert_same_bits,
    covariance,
    places,
    points,
    scattered,
    simulate,
    use_small_parts,
)

import xkrige as xk
from xkrige.io import sample_spacing
from xkrige.system import patch_rules, weighted_variance
from xkrige.system.polygon_weights import PolygonSolver

SAMPLES = scattered(80)
SAMPLES["v"] = ("i", simulate(MODEL, places(SAMPLES), 1))
ALL = xk.Search(max_points=None)
NEAREST = xk.Ordinary(MODEL, xk.Search(16))
SEAMLESS = xk.Ordinary(MODEL, xk.Seamless(48))
SQUARE = gpd.GeoSeries([shapely.box(30, 30, 42, 42)])
CENTRE = xr.Dataset(coords={"x": ("i", [36.0]), "y": ("i", [36.0])})


def assert_agrees(out, expected, tolerance=0.05, of_estimate=0.15):
    estimates, deviations = np.transpose(expected)
    np.testing.assert_allclose(np.sqrt(out["variance"]), deviations, rtol=tolerance)
    assert (abs(out.estimate - estimates) < of_estimate * deviations).all()


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        xk.Exponential(sill=1, range=(90, 30), azimuth=30),
        xk.Nugget(0.05) + xk.Power(slope=0.05, exponent=1),
    ],
    ids=["spherical", "ellipse", "linear"],
)
def test_polygons_of_any_size_and_shape_agree_with_dense_block_kriging(model):
    ds = SAMPLES.assign(v=("i", SAMPLES.v.values / 3))
    expected = [dense_average(model, ds, shape, count=1000) for shape in SHAPES.values()]
    assert_agrees(ds.krige("v", ZONES, model).compute(), expected)


@pytest.mark.parametrize("method", [xk.Ordinary(MODEL, xk.Search(32)), SEAMLESS])
def test_local_weights_lose_little_within_the_survey(method):
    zones = ZONES.drop("region")
    expected = [dense_average(MODEL, SAMPLES, shape) for shape in zones.geometry]
    assert_agrees(SAMPLES.krige("v", zones, method).compute(), expected, of_estimate=0.4)


def test_by_default_some_hundreds_of_samples_make_one_system():
    ds = scattered(300)
    out = ds.krige("v", ZONES[-1:], MODEL).compute()
    assert out.krige.method.search == xk.Seamless(300)
    assert_agrees(out, [dense_average(MODEL, ds, SHAPES["region"], count=1500)], of_estimate=0.2)


def test_by_default_some_thousands_of_samples_make_one_system():
    method = scattered(4000).krige("v", ZONES[:1], MODEL).krige.method
    assert method.search == xk.Seamless(4000)


def test_a_drift_is_averaged_too():
    expected = [
        dense_average(MODEL, SAMPLES, shape, drift=lambda own: np.c_[np.ones(len(own)), own])
        for shape in ZONES.geometry[:5]
    ]
    assert_agrees(SAMPLES.krige("v", ZONES[:5], xk.Universal(MODEL)).compute(), expected)


def test_a_polygon_far_wider_than_the_range_has_the_variance_of_the_integral():
    """With a known mean and no sample in reach, that is the integral of C over the area."""
    method = xk.Simple(xk.Spherical(sill=2, range=10), mean=3)
    far = gpd.GeoSeries([shapely.box(0, 0, 100, 100), shapely.box(200, 0, 1200, 1000)])
    out = SAMPLES.krige("v", far, method).isel(feature=1).compute()
    assert out.estimate == pytest.approx(3)
    assert out["variance"] == pytest.approx(2 * np.pi * 10**2 / 5 / 1000**2, rel=0.1)


CROSS = xk.Nugget([[0.1, 0.05], [0.05, 0.2]]) + xk.Spherical(sill=[[1, 0.7], [0.7, 1]], range=40)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (xk.Simple(MODEL, mean=2), {}),
        (xk.Residual(MODEL), {}),
        (xk.Cokriging(CROSS, "c"), {}),
        (xk.Ordinary(MODEL), {"error_variance": 0.4}),
        (xk.Ordinary(MODEL + xk.GroupError(0.5)), {"groups": "line"}),
        (xk.Ordinary(MODEL + xk.Exponential(sill=0.5, range=15, filtered=True)), {}),
        (xk.Ordinary(MODEL, variance_scale="local"), {}),
    ],
    ids=["simple", "residual", "cokriging", "errors", "groups", "filtered", "local"],
)
def test_a_square_is_a_block(method, options):
    ds = SAMPLES.assign(line=(SAMPLES.y // 20).astype(int), v=SAMPLES.v.where(SAMPLES.i % 4 > 0))
    block = ds.krige("v", CENTRE, method, quantity=xk.Block(12, points=24), **options).compute()
    out = ds.krige("v", SQUARE[0], method, **options).compute()
    assert_agrees(out, [(block.estimate[0], np.sqrt(block["variance"][0]))], 0.02, 0.03)


@pytest.mark.parametrize(
    ("method", "seen_samples"),
    [(xk.Ordinary(MODEL, xk.Search(4)), 80), (SEAMLESS, 80), (NEAREST, 0)],
)
def test_intervals_cover_the_averages_of_simulated_fields(method, seen_samples, monkeypatch):
    """Each field is a slice, drawn at once at the samples and on a fine lattice.

    Where the spacing is taken from no samples, there are fewer points than samples, as of millions.
    """
    monkeypatch.setattr(sample_spacing, "_MAX_SAMPLES", seen_samples)
    lattice = np.stack(np.meshgrid(*[np.arange(1.25, 100, 2.5)] * 2), axis=-1).reshape(-1, 2)
    known = places(SAMPLES)
    everywhere = np.vstack([known, lattice])
    boxes = [(0, 0, 100, 100), (20, 20, 60, 50), (70, 10, 85, 25), (0, 80, 100, 90)]
    shapes = [shapely.box(*box) for box in boxes]
    means = np.array([shapely.contains_xy(shape, *lattice.T) for shape in shapes], float)
    means /= means.sum(axis=1, keepdims=True)
    wanted = np.block([[np.eye(80), np.zeros((80, 1600))], [np.zeros((4, 80)), means]])
    joint = wanted @ covariance([MODEL[1]], everywhere, everywhere) @ wanted.T
    joint[:80, :80] += 0.1 * np.eye(80)
    fields = np.random.default_rng(0).multivariate_normal(np.zeros(84), joint, 2000)
    ds = SAMPLES.assign(v=(("field", "i"), fields[:, :80]))
    out = ds.krige("v", gpd.GeoSeries(shapes), method).compute()
    errors = ((out.estimate - fields[:, 80:]) / np.sqrt(out["variance"])).values
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=0.05)
    np.testing.assert_allclose((abs(errors) < 1.96).mean(axis=0), 0.95, atol=0.016)


@pytest.mark.parametrize("is_sphere", [False, True])
@pytest.mark.parametrize("kind", [xk.Spherical, xk.Gaussian])
def test_distant_parts_of_a_large_polygon_meet_through_stand_ins(kind, is_sphere, monkeypatch):
    """A smooth model leaves the least variance for their error to spoil."""
    ds, shape, length = scattered(400), shapely.Point(50, 50).buffer(50), 40
    if is_sphere:
        ds = ds.assign_coords(x=ds.x / 4, y=ds.y / 4).rename(x="lon", y="lat")
        shape, length = shapely.Point(12.5, 12.5).buffer(12.5), 1100e3
    method = xk.Ordinary(xk.Nugget(1e-4) + kind(sill=1, range=length), xk.Search(24))
    pairwise = ds.krige("v", shape, method).compute()
    monkeypatch.setattr(weighted_variance, "MAX_PAIRWISE", 1000)
    by_parts = ds.krige("v", shape, method).compute()
    assert by_parts["variance"] != pairwise["variance"]
    np.testing.assert_allclose(by_parts["variance"], pairwise["variance"], rtol=0.01)


def stack_with_gaps():
    values = np.random.default_rng(3).normal(size=(5, 80))
    values[1, :9] = values[2, :9] = values[3, 40] = values[4] = np.nan
    return SAMPLES.assign(v=(("time", "i"), values))


@pytest.mark.parametrize("method", [NEAREST, SEAMLESS, xk.Ordinary(MODEL, ALL)])
def test_each_slice_of_a_stack_is_as_if_alone_whatever_the_chunks(method):
    ds = stack_with_gaps()
    out = ds.krige("v", ZONES, method).compute()
    assert (out.status[4] == 3).all()
    for time in (0, 2, 3):
        alone = ds.isel(time=time).krige("v", ZONES, method).compute()
        xr.testing.assert_allclose(out.isel(time=time), alone, rtol=1e-9)
    shuffled = ds.isel(i=slice(None, None, -1))
    in_tiles = shuffled.krige("v", ZONES, method, chunks={"time": 3, "feature": 4})
    assert_same_bits(in_tiles, out, may_lack_estimates=True)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (xk.Simple(MODEL, mean=2, variance_scale="local"), {}),
        (xk.Universal(MODEL, 1, "c"), {"error_variance": 0.2}),
        (xk.Ordinary(MODEL + xk.GroupError(0.5)), {"groups": "soil"}),
        (xk.Ordinary(MODEL, xk.Seamless(75)), {}),
        (xk.Ordinary(MODEL), {"domains": "soil"}),
        (xk.Universal(MODEL, 0, "is_early"), {}),
    ],
    ids=["simple", "drift", "groups", "some-in-patches", "domains", "drift-lost-in-gaps"],
)
def test_gaps_are_kriged_exactly_with_the_system_of_all_the_stations(method, options):
    ds = stack_with_gaps().assign(soil=(SAMPLES.x > 50) * 1, is_early=(SAMPLES.i < 9) * 1.0)
    zones = ZONES[:3].assign(c=0.3, soil=[1, 0, 0], is_early=0.5)
    out = ds.krige("v", zones, method, **options).compute()
    for time in (0, 1):
        alone = ds.isel(time=time).krige("v", zones, method, **options).compute()
        xr.testing.assert_allclose(out.isel(time=time), alone, rtol=1e-9)
    in_tiles = ds.krige("v", zones, method, chunks={"time": 1, "feature": 2}, **options)
    assert_same_bits(in_tiles, out, may_lack_estimates=True)


def test_the_slices_of_a_network_are_not_solved_again(monkeypatch):
    solve = PolygonSolver.__call__
    calls = []
    monkeypatch.setattr(PolygonSolver, "__call__", lambda *each: calls.append(1) or solve(*each))
    stack_with_gaps().krige("v", ZONES, MODEL, chunks=-1).compute()
    assert len(calls) == 1


@pytest.mark.parametrize("method", [xk.Ordinary(MODEL, xk.Search(8)), SEAMLESS])
def test_lazy_samples_in_parts_change_no_bit(method, monkeypatch):
    monkeypatch.setattr(patch_rules, "_REACH", 4.0)
    monkeypatch.setattr(patch_rules, "_FEW_SAMPLES", 0)
    ds = scattered(1500)
    zones = gpd.GeoSeries([*ZONES.geometry[["plot", "field", "river", "islands"]], None])
    expected = ds.krige("v", zones, method).compute()
    use_small_parts(monkeypatch)
    lazy = ds.chunk(i=400).krige("v", zones, method, chunks=4)
    assert_same_bits(lazy, expected, may_lack_estimates=True)


def test_a_covariate_column_is_the_polygons_own_mean():
    squares = gpd.GeoDataFrame({"c": [0.7, np.nan]}, geometry=[SQUARE[0]] * 2)
    method = xk.Universal(MODEL, 0, "c")
    out = SAMPLES.krige("v", squares, method).compute()
    target = CENTRE.assign(c=("i", [0.7]))
    block = SAMPLES.krige("v", target, method, quantity=xk.Block(12, points=24)).compute()
    assert_agrees(out.isel(feature=[0]), [(block.estimate[0], block["variance"][0] ** 0.5)])
    assert out.status.values.tolist() == [1, 6]
    assert out.coverage.values.tolist() == [1, 0]


FINE = xk.grid((-5, 105), (-5, 105), spacing=0.5)
HILLS = (np.sin(FINE.x / 4) * np.cos(FINE.y / 7)).transpose("y", "x")


@pytest.mark.parametrize(
    "method", [xk.Universal(MODEL, 0, "hills"), xk.Residual(MODEL, 0, "hills")]
)
def test_a_raster_is_averaged_over_the_part_of_a_polygon_that_it_covers(method):
    ds = SAMPLES.assign(v=SAMPLES.v + 5 * np.sin(SAMPLES.x / 4) * np.cos(SAMPLES.y / 7))
    boxes = [shapely.box(30, 30, east, 60) for east in (42, 105, 110, 150)]
    out = ds.krige("v", gpd.GeoSeries(boxes), method, covariates={"hills": HILLS}).compute()
    np.testing.assert_allclose(out.coverage, [1, 1, 75 / 80, 75 / 120], atol=0.02)
    assert out.status.values.tolist() == [1, 1, 1, 6]
    grid = xk.grid((30, 42), (30, 60), spacing=0.25)
    fine = ds.krige("v", grid, method, covariates={"hills": HILLS}).estimate.values
    assert out.estimate[0] == pytest.approx(fine.mean(), abs=0.01)
    assert_agrees(out.isel(feature=[2]), [(out.estimate[1], out["variance"][1] ** 0.5)], 0.02)


def test_the_domains_of_a_raster_add_up_within_a_polygon():
    rasters = {"soil": (FINE.x > 36).astype(int) + 0 * FINE.y.astype(int)}
    boxes = gpd.GeoSeries([shapely.box(*ends) for ends in [(30, 30, 42, 42), (30, 30, 36, 42)]])
    boxes[2] = shapely.box(36, 30, 42, 42)
    out = SAMPLES.krige("v", boxes, NEAREST, covariates=rasters, domains="soil").compute()
    halves = out.isel(feature=[1, 2])
    expected = (halves.estimate.mean(), np.sqrt(halves["variance"].sum()) / 2)
    assert_agrees(out.isel(feature=[0]), [expected], 0.01, 0.01)


def test_domains_and_masks_take_whole_polygons():
    ds = SAMPLES.assign(soil=("i", np.where(SAMPLES.x < 50, "clay", "sand")))
    zones = ZONES[:5].assign(soil=["clay", "sand", "peat", None, "clay"], wanted=[1, 1, 1, 1, 0])
    out = ds.krige("v", zones, NEAREST, domains="soil", mask="wanted").compute()
    assert out.status.values.tolist() == [1, 1, 3, 6, 2]
    only_sand = ds.assign(v=ds.v.where(ds.soil == "sand")).krige("v", zones, NEAREST).compute()
    xr.testing.assert_allclose(out.drop_vars("coverage").isel(feature=1), only_sand.isel(feature=1))
    within = ds.krige("v", zones, NEAREST, mask=shapely.box(0, 0, 30, 30))
    assert within.status.values[:2].tolist() == [2, 1]


def test_a_polygon_that_the_search_does_not_reach_all_over_has_no_average():
    out = SAMPLES.krige("v", ZONES, xk.Ordinary(MODEL, xk.Search(8, radius=30))).compute()
    assert out.status.values.tolist() == [1, 1, 1, 1, 1, 3]
    assert np.isnan([out.estimate[-1], out["variance"][-1]]).all()


@pytest.mark.parametrize("search", [ALL, xk.Search(40)])
def test_polygons_at_given_times_are_blocks_at_those_times(search):
    ds = SAMPLES.assign_coords(day=SAMPLES.i % 4 * 1.0)
    model = xk.Nugget(0.1, persistent=True) + xk.Exponential(sill=1, range=60, time_range=5)
    method, days = xk.Ordinary(model, search), [0.5, 3.0]
    quantity = xk.Block(12, points=24)
    blocks = ds.krige("v", CENTRE.assign_coords(day=days), method, time="day", quantity=quantity)
    expected = np.column_stack([blocks.estimate[:, 0], np.sqrt(blocks["variance"][:, 0])])
    frame = gpd.GeoDataFrame({"day": days}, geometry=[SQUARE[0]] * 2)
    out = ds.krige("v", frame, method, time="day").compute()
    assert_agrees(out, expected, 0.02, 0.1)
    shapes = out.drop_vars([*out.data_vars, "day"]).assign_coords(day=days)
    crossed = ds.krige("v", shapes, method, time="day")
    assert crossed.estimate.dims == ("day", "feature")
    np.testing.assert_array_equal(crossed["variance"][:, 1], out["variance"])


POSITIVE = SAMPLES.assign(v=np.exp(SAMPLES.v))


@pytest.mark.parametrize(
    "method", [xk.Lognormal(MODEL), xk.Multigaussian(MODEL, cutoffs=[1]), xk.InverseDistance()]
)
def test_any_other_method_gives_the_mean_of_its_map(method):
    out = POSITIVE.krige("v", SQUARE, method, variance=False).compute()
    grid = xk.grid((30, 42), (30, 42), shape=40)
    fine = POSITIVE.krige("v", grid, method, variance=False).mean(("x", "y")).compute()
    assert out.estimate[0] == pytest.approx(fine.estimate.item(), rel=0.01)
    assert "variance" not in out
    if "probability" in fine:
        assert out.area_share[0, 0] == pytest.approx(fine.probability.item(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": xk.Lognormal(MODEL)}, "variance=False.*simulate"),
        ({"method": xk.Multigaussian(quantiles=[0.9]), "variance": False}, "'quantiles'.*simulate"),
        ({"method": xk.Indicator(categories=[1, 2])}, "share of each polygon"),
        ({"diagnostics": "n_samples"}, "no diagnostics"),
        ({"quantity": xk.Gradient()}, "gets its average"),
    ],
)
def test_what_would_not_be_true_of_an_average_is_refused(options, message):
    with pytest.raises(xk.InputError, match=message):
        POSITIVE.krige("v", ZONES, **options)


def test_polygons_are_refused_in_three_dimensions_and_by_other_calls():
    with pytest.raises(xk.InputError, match="just x and y"):
        scattered(30, 3).krige("v", ZONES, MODEL)
    with pytest.raises(xk.InputError, match="Give this call a grid"):
        xk.random_field(ZONES, MODEL)


def test_simulated_averages_have_the_kriged_mean_and_variance():
    zones = ZONES[:3]
    sims = SAMPLES.krige.simulate("v", zones, NEAREST, realizations=400, variance=True).compute()
    assert_same_bits(sims[["estimate", "variance", "status"]], SAMPLES.krige("v", zones, NEAREST))
    errors = (sims.simulation - sims.estimate) / np.sqrt(sims["variance"])
    np.testing.assert_allclose(errors.mean("realization"), 0, atol=0.15)
    np.testing.assert_allclose(errors.std("realization"), 1, atol=0.1)
    one = SAMPLES.krige.simulate("v", zones[1:], NEAREST, realizations=[7], chunks=1)
    np.testing.assert_array_equal(one.simulation[0], sims.simulation[7, 1:])


def test_simulated_points_are_transformed_back_before_they_are_averaged():
    method = xk.Lognormal(MODEL, log_mean=0)
    sims = POSITIVE.krige.simulate("v", SQUARE, method, realizations=1000).simulation.values
    mean = POSITIVE.krige("v", SQUARE, method, variance=False).estimate.values[0]
    assert sims.mean() == pytest.approx(mean, abs=3 * sims.std() / 1000**0.5)


def test_constant_samples_give_that_constant_and_limits_clip():
    constant = points(places(SAMPLES), v=np.full(80, 4.0)).krige("v", ZONES).compute()
    np.testing.assert_allclose(constant.estimate, 4, rtol=1e-12)
    assert (constant["variance"] == 0).all()
    assert SAMPLES.krige("v", ZONES, MODEL, limits=(5, None)).estimate.min() == 5
