"""Longitude, latitude and z: a horizontal lag is a chord, and a vertical one a difference in z."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from support import Status, assert_same_bits, solve

import xkrige as xk
from xkrige.tiling import row_limits

RADIUS = 6_371_008.8
LEVELS = -np.array([0.0, 10.1, 30, 70, 150, 300])
# West, east, south and north.
REGIONS = {"basin": (165, 195, -20, 10), "pole": (0, 360, 75, 90), "globe": (0, 360, -90, 90)}


def casts(count, region="basin", levels=LEVELS, seed=0):
    """Temperature falls with depth, and varies from cast to cast."""
    generator = np.random.default_rng(seed)
    west, east, south, north = REGIONS[region]
    lon = generator.uniform(west, east, count)
    lat = np.degrees(np.arcsin(generator.uniform(*np.sin(np.radians([south, north])), count)))
    lon, z = np.meshgrid(lon, levels, indexing="ij")
    lat = np.broadcast_to(lat[:, None], z.shape)
    anomaly = np.sin(np.radians(12 * lon)) * np.cos(np.radians(lat)) + np.cos(np.radians(15 * lat))
    values = 12 + (14 + anomaly) * np.exp(z / 150) + 0.05 * generator.normal(size=z.shape)
    coords = {"lon": ("i", lon.ravel()), "lat": ("i", lat.ravel()), "z": ("i", z.ravel())}
    return xr.Dataset({"t": ("i", values.ravel())}, coords)


def layered(unit=1.0, horizontal=2e6):
    return xk.Nugget(0.01) + xk.Exponential(sill=1, range=(horizontal, horizontal, 200 * unit))


def chords(first, second):
    def places(ds):
        lon, lat = np.radians([ds.lon, ds.lat])
        return RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]

    return cdist(places(first), places(second))


def rises(first, second):
    return second.z.values - first.z.values[:, None]


def scaled_lags(first, second, horizontal=2e6, vertical=200):
    return np.hypot(chords(first, second) / horizontal, rises(first, second) / vertical)


def layered_covariance(first, second):
    h = scaled_lags(first, second)
    return np.exp(-3 * h) + 0.01 * (h == 0)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("count", [20, None])
def test_results_equal_a_dense_solve(region, count):
    ds = casts(50, region)
    target = casts(3, region, levels=[-5, -210], seed=1)
    out = ds.krige("t", target, xk.Ordinary(layered(), xk.Search(count))).compute()
    for index, lags in enumerate(scaled_lags(target, ds)):
        near = ds.isel(i=np.argsort(lags)[:count])
        to_cell = layered_covariance(target, near)[index]
        ones = np.ones((len(to_cell), 1))
        weights, variance = solve(layered_covariance(near, near), to_cell, 1.01, ones, [1])
        assert out.estimate.values[index] == pytest.approx(weights @ near.t.values, abs=1e-8)
        assert out["variance"].values[index] == pytest.approx(variance, abs=1e-8)


def test_leaving_one_out_equals_a_dense_solve():
    ds = casts(50, "globe")
    out = ds.krige.cross_validate("t", xk.Simple(layered(), 0, search=xk.Search(None)))
    inverse = np.linalg.inv(layered_covariance(ds, ds))
    np.testing.assert_allclose(out.estimate, ds.t - inverse @ ds.t.values / np.diag(inverse))


def methods_in(unit):
    tilted = xk.Spherical(sill=1, range=(3e6, 1e6, 200 * unit), azimuth=30)
    smooth = xk.Nugget(0.01) + xk.Matern(sill=1, range=(3e6, 1e6, 200 * unit), smoothness=1.5)
    octants = xk.Search(radius=(2e6, 2e6, 160 * unit), sectors=4, max_per_sector=3)
    return {
        "octants": (xk.Ordinary(layered(unit), octants), None),
        "drift": (xk.Universal(tilted, 2, search=xk.Search(60)), None),
        "blocks": (xk.Residual(tilted, 2, search=xk.Search(20)), xk.Block()),
        "patches": (xk.Universal(smooth + tilted, search=xk.Seamless(48)), None),
        "nearest": (xk.Nearest(octants), None),
    }


@pytest.mark.parametrize("name", methods_in(1))
def test_the_unit_of_z_changes_nothing(name):
    ds = casts(40)
    grid = xr.Dataset(coords={"lon": [175.0, 185], "lat": [-9.0, -4], "z": [-30.0, -72]})
    results = []
    for unit in (1, 1e-3, 1e5):  # In the last, the deepest samples lie past the Earth's centre.
        method, quantity = methods_in(unit)[name]
        samples = ds.assign_coords(z=ds.z * unit)
        target = grid.assign_coords(z=grid.z * unit)
        results.append(samples.krige("t", target, method, quantity=quantity).compute())
    assert (results[0].status == Status.OK).all()
    for other in results[1:]:
        np.testing.assert_allclose(other.estimate, results[0].estimate, rtol=1e-6)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(
    "method",
    [
        xk.Universal(layered(), 2, search=xk.Search(60)),
        xk.Universal(layered(), 2, search=xk.Seamless(64)),
        xk.Residual(layered(), 2),
    ],
    ids=["search", "patches", "residual"],
)
def test_a_drift_is_in_z_itself(method, region):
    ds = casts(30, region)
    target = casts(4, region, levels=[-5, -100], seed=1)
    out = ds.assign(t=ds.z + ds.z**2 / 100).krige("t", target, method)
    np.testing.assert_allclose(out.estimate, target.z + target.z**2 / 100, atol=1e-5)


@pytest.mark.parametrize("method", [xk.Universal(layered()), xk.Residual(layered(), 1)])
def test_round_off_gives_one_level_no_drift_in_z(method):
    out = casts(30, levels=[-10.1]).krige("t", casts(4, levels=[-10.1], seed=1), method)
    assert (out.status == Status.REGULARIZED).all()
    assert (abs(out.estimate - 25) < 4).all()


@pytest.mark.parametrize("kind", [xk.Spherical, xk.Cubic, xk.HoleEffect, xk.Gaussian])
@pytest.mark.parametrize("search", [xk.Search(None), xk.Seamless(64)], ids=["all", "patches"])
def test_every_shape_stays_valid_over_the_globe(kind, search):
    model = xk.Nugget(1e-4) + kind(sill=1, range=(2e7, 8e6, 300), azimuth=70)
    target = casts(8, "globe", levels=[-40], seed=1)
    out = casts(35, "globe").krige("t", target, xk.Ordinary(model, search)).compute()
    assert (out.status == Status.OK).all()
    assert (out["variance"] >= 1e-4).all()


@pytest.mark.parametrize("kind", [xk.Gaussian, xk.Cubic])
def test_the_gradient_is_that_of_the_blended_map(kind):
    ds = casts(40)
    model = xk.Nugget(0.01) + kind(sill=1, range=(2e6, 1e6, 200), azimuth=20)
    method = xk.Ordinary(model, xk.Seamless(48))
    steps = np.arange(-1, 2)
    coords = {"lon": 181 + 1e-4 * steps, "lat": -7 + 1e-4 * steps, "z": -44 + 1e-3 * steps}
    grid = xr.Dataset(coords=coords)
    estimate = ds.krige("t", grid, method).estimate.compute()
    metres = np.radians(RADIUS) * np.array([np.cos(np.radians(7)), 1])
    slopes = [estimate.differentiate(name).values[1, 1, 1] for name in coords]
    gradient = ds.krige("t", grid, method, quantity=xk.Gradient()).estimate.values[:, 1, 1, 1]
    np.testing.assert_allclose(gradient * [*metres, 1], slopes, rtol=1e-5)


def test_samples_level_with_a_cell_are_in_the_upper_sectors():
    ds = casts(30, levels=[-10.1])
    target = casts(8, levels=[-10.1], seed=1)
    method = xk.InverseDistance(search=xk.Search(sectors=4, max_per_sector=2))
    flat = ds.drop_vars("z").krige("t", target.drop_vars("z"), method)
    np.testing.assert_allclose(ds.krige("t", target, method).estimate, flat.estimate)


def test_a_radius_reaches_exactly_to_a_level():
    ds = casts(20, levels=[-10.0, -20, -30, -40])
    method = xk.InverseDistance(search=xk.Search(radius=(100, 100, 10)))
    out = ds.krige("t", ds, method, diagnostics=["n_samples", "mean_distance"])
    np.testing.assert_array_equal(out.n_samples, np.tile([2, 3, 3, 2], 20))
    np.testing.assert_allclose(out.mean_distance, np.tile([5, 20 / 3, 20 / 3, 5], 20))


def test_inverse_distance_joins_the_chord_and_the_lag_in_z():
    ds = casts(10)
    ds = ds.assign_coords(z=-1000 * ds.z)
    target = casts(3, levels=[0.0], seed=1).assign_coords(z=("i", [2e5] * 3))
    weights = scaled_lags(target, ds, 1, 1) ** -2
    expected = weights @ ds.t.values / weights.sum(axis=1)
    np.testing.assert_allclose(ds.krige("t", target, xk.InverseDistance()).estimate, expected)


@pytest.mark.parametrize("search", [xk.Search(8), xk.Seamless(32)], ids=["search", "patches"])
def test_validation_excludes_a_radius_in_z(search):
    ds = casts(12, levels=[0.0, -1e5])
    ds["t"] = xr.where(ds.z < 0, 1.0, 0.0)
    method = xk.Ordinary(xk.Exponential(sill=1, range=(1e3, 1e3, 1e9)), search)
    kept = ds.krige.cross_validate("t", method, exclude_radius=0.99e5)
    excluded = ds.krige.cross_validate("t", method, exclude_radius=1.01e5)
    assert (kept["variance"] < 0.01).any()
    assert (excluded["variance"] > 0.9).all()


def test_variograms_keep_the_horizontal_and_the_vertical_apart():
    ds = casts(30)
    horizontal = chords(ds, ds)
    vertical = abs(rises(ds, ds))
    halved_squares = (ds.t.values - ds.t.values[:, None]) ** 2 / 2
    pooled = ds.krige.variogram("t", lag=2e6, max_lag=2e6)
    assert pooled.n_pairs.item() == np.triu(np.hypot(horizontal, vertical) <= 2e6, 1).sum()
    steep = ds.krige.variogram("t", lag=2e6, max_lag=2e6, azimuth=[0], dip=-90, tolerance=89.9999)
    is_steep = (vertical > np.radians(1e-4) * horizontal) & (horizontal <= 2e6)
    assert steep.n_pairs.item() == is_steep.sum() / 2
    down = ds.krige.variogram("t", lag=2e6, max_lag=2e6, azimuth=[0], dip=-90, bandwidth=1)
    in_one_cast = (horizontal == 0) & (vertical > 0)
    assert down.semivariance.item() == pytest.approx(halved_squares[in_one_cast].mean())
    assert down.distance.item() == pytest.approx(vertical[in_one_cast].mean())


@pytest.mark.parametrize(
    "method",
    [
        xk.Ordinary(layered(1e4), xk.Search(8)),
        xk.Ordinary(xk.Cubic(sill=1, range=(9e5, 3e5, 1e6), azimuth=40, dip=9), xk.Search(8)),
        xk.InverseDistance(search=xk.Search(None, radius=(5e5, np.inf, 4e5))),
        xk.Ordinary(layered(1e4), xk.Seamless(24)),
    ],
    ids=["round", "tilted", "radius", "patches"],
)
def test_tiles_reach_all_the_samples_that_they_need(monkeypatch, method):
    ds = casts(100)
    ds = ds.assign_coords(z=ds.z * 1e4)
    coords = {"lon": [170.0, 171, 190], "lat": [-15.0, -14, 5], "z": [-1e4, -2e6]}
    grid = xr.Dataset(coords=coords)
    in_memory = ds.krige("t", grid, method).compute()
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 20)
    monkeypatch.setattr(row_limits, "PART_ROWS", 20)
    lazy = ds.chunk(300).krige("t", grid, method, chunks={"lon": 2, "lat": 2, "z": 1})
    assert_same_bits(lazy.compute(), in_memory)


@pytest.mark.parametrize("region", ["basin", "globe"])
def test_a_local_variance_scale_follows_z(region):
    ds = casts(80, region)
    noise = np.random.default_rng(0).normal(size=ds.sizes["i"])
    ds["t"] = xr.where(ds.z > -50, 5.0, 0.2) * noise
    model = xk.Nugget(1) + xk.Exponential(sill=0.01, range=(3e6, 3e6, 60))
    method = xk.Ordinary(model, xk.Search(12), variance_scale="local")
    variance = ds.krige("t", casts(5, region, levels=[-5, -290], seed=1), method)["variance"].values
    assert (variance[::2] > variance[1::2]).all()
    assert variance[::2].mean() > 3 * variance[1::2].mean()
