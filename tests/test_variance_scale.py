"""``variance_scale="local"``: its calibration, its invariances, and the fit's choice of it."""

import json

import numpy as np
import pytest
import xarray as xr
from support import assert_same_bits, places, points, simulate

import xkrige as xk
from xkrige.methods import factor_samples
from xkrige.tiling import row_limits

MODEL = xk.Nugget(0.05) + xk.Exponential(sill=1, range=20)
NEAREST = xk.Search(12)
LOCAL = xk.Ordinary(MODEL, NEAREST, variance_scale="local")
GRID = xk.grid((-10, 110), (-10, 110), spacing=8)


def amplitude(x):
    """A plain in the west, and mountains five times as rough in the east."""
    return 0.4 + 1.6 / (1 + np.exp((50 - x) / 4))


def uneven(count=400, seed=0):
    generator = np.random.default_rng(seed)
    where = generator.uniform(0, 100, (count, 2))
    values = simulate(MODEL, where, seed + 1) * amplitude(where[:, 0])
    return points(where, v=values, c=np.sin(where[:, 1] / 9), w=generator.normal(size=count))


def stack(amplitudes, count=120):
    where = np.random.default_rng(0).uniform(0, 100, (count, 2))
    values = [size * simulate(MODEL, where, seed) for seed, size in enumerate(amplitudes, 1)]
    return points(where).assign(v=(("time", "i"), np.array(values)))


def factor(ds, target, method=LOCAL, **options):
    local = ds.krige("v", target, method, **options).compute()
    constant = ds.krige("v", target, method.replace(variance_scale="constant"), **options).compute()
    np.testing.assert_array_equal(local.estimate, constant.estimate)
    np.testing.assert_array_equal(local.status, constant.status)
    return local["variance"] / constant["variance"]


def test_a_plain_and_a_mountain_each_get_their_own_deviation():
    ds = uneven(1200)
    known = ds.isel(i=slice(700))
    truth = ds.isel(i=slice(700, None))
    out = known.krige("v", truth, LOCAL).compute()
    squared_zscores = (truth.v - out.estimate) ** 2 / out["variance"]
    for side in (truth.x < 40, truth.x > 60):
        assert 0.75 < np.sqrt(squared_zscores[side].mean()) < 1.25


def test_a_stationary_field_keeps_about_the_models_variance():
    deviations = np.sqrt(factor(stack([1], 900), GRID))
    assert deviations.mean() == pytest.approx(1, abs=0.1)
    assert deviations.std() < 0.13


def test_the_deviation_of_skewed_values_is_near_their_root_mean_square_error():
    ds = np.exp(stack([0.8] * 12, 900))
    truth = ds.isel(i=slice(300, None))
    out = ds.isel(i=slice(300)).krige("v", truth, LOCAL).compute()
    squared_errors = (truth.v - out.estimate) ** 2
    ratios = np.sqrt(out["variance"].mean("i") / squared_errors.mean("i"))
    assert 0.85 < ratios.mean() < 1.15
    assert 0.93 < (squared_errors < 1.96**2 * out["variance"]).mean() < 0.97


@pytest.mark.parametrize("gap", [1e-6, 1e-3])
def test_a_site_measured_twice_does_not_swell_it_for_a_model_without_a_nugget(gap):
    ds = stack([1]).isel(time=0)
    first = ds.isel(i=[0])
    again = first.assign(v=first.v + 0.5).assign_coords(x=first.x + gap)
    method = LOCAL.replace(model=xk.Exponential(sill=1, range=20))
    ratios = factor(xr.concat([ds, again], "i"), GRID, method) / factor(ds, GRID, method)
    assert 0.6 < ratios.min() < ratios.max() < 1.5


def test_cells_between_lines_are_calibrated_by_errors_at_their_own_distance():
    x, y = np.meshgrid(np.arange(0, 100, 5.0), np.arange(0, 100, 0.5), indexing="ij")
    where = np.column_stack([x.ravel(), y.ravel()])
    generator = np.random.default_rng(0)
    waves = generator.normal(size=(2, 400)) / 4
    values = np.cos(where @ waves + generator.uniform(0, 7, 400)).sum(axis=1) / np.sqrt(200)
    ds = points(where, v=values)
    lines = ds.isel(i=where[:, 0] % 10 == 0)
    between = ds.isel(i=where[:, 0] % 10 == 5)
    # The field is smooth and this model rough, so it overstates the errors along a line most.
    method = LOCAL.replace(model=xk.Exponential(sill=1, range=40), search=xk.Search(24, sectors=4))
    along = lines.krige.cross_validate("v", method.replace(variance_scale="constant"))
    assert np.sqrt((along.zscore**2).mean()) < 0.1
    out = lines.krige("v", between, method).compute()
    zscores = (between.v - out.estimate) / np.sqrt(out["variance"])
    assert 2 / 3 < np.sqrt((zscores**2).mean()) < 1.5


def test_the_factor_is_a_function_of_position_alone():
    ds = uneven(250)
    smooth = LOCAL.replace(model=xk.Nugget(0.05) + xk.Cubic(sill=1, range=25))
    expected = factor(ds, GRID, smooth)
    for search in (xk.Search(None), xk.Seamless(64)):
        np.testing.assert_allclose(factor(ds, GRID, smooth.replace(search=search)), expected)
    for quantity in (xk.Block(), xk.Gradient(), xk.Mean()):
        found = factor(ds, GRID, smooth, quantity=quantity)
        np.testing.assert_allclose(found, expected.broadcast_like(found))


def test_the_factor_has_no_jumps():
    ds = uneven()
    steps = []
    for count in (1000, 10_000):
        x = np.linspace(-300, 400, count)
        transect = points(np.column_stack([x, 20 + x / 2]))
        steps.append(np.abs(np.diff(np.log(factor(ds, transect).values))).max())
    assert steps[1] < steps[0] / 7
    assert steps[1] < 0.05


def test_far_from_the_samples_the_factor_is_that_of_them_all():
    far = factor(uneven(), points([[-2000, 50], [2000, 50], [50, 50]])).values
    assert far[0] == pytest.approx(far[1], rel=0.1)
    assert 0.4**2 < far[0] < 2**2


@pytest.mark.parametrize(
    "method",
    [
        xk.Simple(MODEL, 0.0, NEAREST),
        xk.Universal(MODEL, 1, "c", NEAREST),
        xk.Residual(MODEL, 1, "c", NEAREST),
        xk.Intrinsic(xk.Nugget(0.1) + xk.Generalized(linear=0.12), 1, NEAREST),
        xk.Cokriging(xk.Exponential(sill=[[1, 0.1], [0.1, 9]], range=20), "w", NEAREST),
    ],
    ids=lambda method: type(method).__name__,
)
def test_every_linear_method_has_it(method):
    target = points([[15, 30], [15, 70], [85, 30], [85, 70]], c=np.zeros(4))
    deviations = np.sqrt(factor(uneven(), target, method.replace(variance_scale="local")))
    np.testing.assert_allclose(np.log(deviations / amplitude(target.x)), 0, atol=np.log(1.6))


@pytest.mark.parametrize(("west", "degrees"), [(175, 0.1), (-150, 1.7)], ids=["region", "globe"])
def test_on_the_sphere(west, degrees):
    def on_sphere(ds):
        coordinates = {"lon": west + degrees * ds.x, "lat": degrees * (ds.y - 50) / 2}
        return ds.assign_coords(coordinates).drop_vars(["x", "y"])

    model = xk.Nugget(0.05) + xk.Exponential(sill=1, range=14 * degrees * 111e3)
    target = points([[15, 30], [15, 70], [85, 30], [85, 70]])
    found = factor(on_sphere(uneven()), on_sphere(target), LOCAL.replace(model=model))
    ratios = np.sqrt(found.values) / amplitude(target.x.values)
    np.testing.assert_allclose(np.log(ratios), 0, atol=np.log(1.6))


def test_each_slice_has_its_own_factor():
    amplitudes = np.array([0.001, 1, 30, 0, 1, 1])
    ds = stack(amplitudes)
    ds.v[1, ::7] = np.nan
    ds.v[4, 1:] = np.nan
    ds.v[5, 2:] = np.nan
    deviations = np.sqrt(factor(ds, GRID).mean(("x", "y")).values)
    np.testing.assert_allclose(deviations[:3], amplitudes[:3], rtol=0.25)
    assert 0 < deviations[3] < 1e-3
    # One or two samples cannot overrule the model.
    assert deviations[4] == 1
    assert 0.7 < deviations[5] < 2


def test_a_domain_learns_from_its_own_samples():
    ds = uneven().assign(rock=lambda ds: ds.x // 50)
    grid = GRID.assign(rock=(GRID.x > 50) + 0.0 * GRID.y)
    both = ds.krige("v", grid, LOCAL, domains="rock")
    changed = ds.assign(v=ds.v * (1 + 9 * ds.rock)).krige("v", grid, LOCAL, domains="rock")
    ratios = changed["variance"] / both["variance"]
    np.testing.assert_array_equal(ratios.sel(x=slice(None, 50)), 1)
    np.testing.assert_allclose(ratios.sel(x=slice(51, None)), 100, rtol=1e-3)


def test_a_stated_measurement_error_is_not_taken_for_the_fields_own():
    ds = stack([4], 1200).isel(time=0)
    noisy = ds.assign(v=ds.v + np.random.default_rng(9).normal(0, 2, 1200)).isel(i=slice(700))
    truth = ds.isel(i=slice(700, None))
    out = noisy.krige("v", truth, LOCAL, error_variance=4).compute()
    zscores = (truth.v - out.estimate) / np.sqrt(out["variance"])
    assert np.sqrt((zscores**2).mean()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("search", [NEAREST, xk.Seamless(32)], ids=str)
def test_bits_depend_on_neither_chunks_nor_order_nor_parts(monkeypatch, search):
    monkeypatch.setattr(factor_samples, "MAX_FACTOR_SAMPLES", 150)
    ds = stack([1, 5, 2], 260)
    ds.v[1, ::3] = np.nan
    method = LOCAL.replace(search=search)
    expected = ds.krige("v", GRID, method).compute()
    assert_same_bits(ds.krige("v", GRID, method, chunks={"time": 1, "x": 9}), expected)
    shuffled = ds.isel(i=np.random.default_rng(0).permutation(260))
    window = {"x": slice(3, 9), "y": slice(5, 7)}
    assert_same_bits(shuffled.krige("v", GRID.isel(window), method), expected.isel(window))
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 60)
    monkeypatch.setattr(row_limits, "PART_ROWS", 60)
    assert_same_bits(ds.chunk(i=100).krige("v", GRID, method, chunks={"x": 8}), expected)


@pytest.mark.parametrize(
    "options", [{}, {"folds": 4}, {"block_size": 12}, {"exclude_radius": 5}], ids=str
)
def test_cross_validation_learns_it_without_the_withheld_samples(options):
    ds = uneven(150)
    before = ds.krige.cross_validate("v", LOCAL, **options)
    distances = np.linalg.norm(places(ds) - places(ds)[7], axis=1)
    is_withheld = (before.fold == before.fold[7]) | (distances <= options.get("exclude_radius", 0))
    after = ds.assign(v=ds.v + 50 * is_withheld).krige.cross_validate("v", LOCAL, **options)
    assert after["variance"][7] == before["variance"][7]
    assert (after["variance"] > 2 * before["variance"]).any()


def test_a_few_folds_get_the_variance_of_a_map_without_them():
    ds = uneven(150)
    cv = ds.krige.cross_validate("v", LOCAL, folds=3)
    out = ds.assign(v=ds.v.where(cv.fold != 1)).krige("v", ds, LOCAL)
    np.testing.assert_allclose(cv["variance"][cv.fold == 1], out["variance"][cv.fold == 1])


def test_explain_shows_the_factor():
    ds = uneven(150)
    cell = ds.krige.explain("v", {"x": 80, "y": 30}, LOCAL)
    plain = ds.krige.explain("v", {"x": 80, "y": 30}, LOCAL.replace(variance_scale="constant"))
    assert cell["variance"] == ds.krige("v", points([[80, 30]]), LOCAL)["variance"][0]
    assert cell["variance"] == plain["variance"] * cell.variance_factor
    xr.testing.assert_equal(cell.weight, plain.weight)


def test_new_sites_go_to_the_rough_ground():
    sites = uneven(150).krige.suggest_samples("v", GRID, LOCAL, n=4, criterion="maximum")
    assert (sites.x > 50).all()


def test_the_fit_turns_it_on_only_where_the_variance_is_uneven():
    partly = xk.Nugget(0.05) + xk.Exponential(range=20)
    assert uneven().krige.fit("v", partly).variance_scale == "local"
    assert stack([1, 1, 3], 150).krige.fit("v", partly).variance_scale == "local"
    assert uneven().krige.fit("v", xk.Intrinsic(order=0)).variance_scale == "local"
    assert stack([1, 1, 1]).krige.fit("v", partly).variance_scale == "constant"
    assert stack([1], 600).krige.fit("v", partly).variance_scale == "constant"
    assert uneven().krige.fit("v", MODEL).variance_scale == "constant"
    refused = xk.Ordinary(partly, variance_scale="constant")
    assert uneven().krige.fit("v", refused).variance_scale == "constant"


def test_json_has_the_key_only_where_it_says_something():
    for method in (xk.Ordinary(), xk.Ordinary(MODEL)):
        assert "variance_scale" not in json.loads(method.to_json())
    assert xk.from_json(xk.Ordinary(MODEL).to_json()).variance_scale == "constant"
    for method in (LOCAL, xk.Ordinary(), xk.Ordinary(variance_scale="constant")):
        assert xk.from_json(method.to_json()) == method
    with pytest.raises(xk.InputError, match="variance_scale"):
        xk.Ordinary(variance_scale="regional")


def test_a_store_keeps_it(tmp_path):
    ds = uneven(150)
    ds.krige("v", GRID, LOCAL, store=tmp_path / "map.zarr")
    stored = xk.open_result(tmp_path / "map.zarr")
    assert stored.krige.method == LOCAL
    assert_same_bits(stored, ds.krige("v", GRID, LOCAL))
