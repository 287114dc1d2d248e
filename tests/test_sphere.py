"""Longitude and latitude, against dense solves on chords."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr
from support import assert_same_bits, dense, nearest, scaled_length, scattered

import xkrige as xk

RADIUS = 6_371_008.8
MODEL = xk.Nugget(0.1) + xk.Exponential(sill=1, range=9e5)
TURNED = xk.Nugget(0.1) + xk.Exponential(sill=1, range=(9e5, 3e5), azimuth=60)


def stations(count, seed, west=-8.0, south=40.0, width=16.0):
    ds = scattered(count, seed=seed).rename(x="lon", y="lat")
    return ds.assign_coords(lon=west + ds.lon / 100 * width, lat=south + ds.lat / 10).assign(
        p=np.exp(ds.v.variable)
    )


def unit(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def local(ds, lon, lat):
    """East, north and up from a place. A pole has those of longitude 0."""
    lon = 0.0 if abs(lat) == 90 else lon
    frame = np.array([unit(lon + 90, 0.0), unit(lon, lat + 90), unit(lon, lat)])
    return RADIUS * (unit(ds.lon.values, ds.lat.values) - frame[2]) @ frame.T


@pytest.mark.parametrize(
    "region", [(-8, 40, 16), (172, -20, 16), (0, 80, 360)], ids=["plain", "date line", "pole"]
)
@pytest.mark.parametrize("model", [MODEL, TURNED], ids=["round", "turned"])
@pytest.mark.parametrize("count", [12, None])
def test_results_equal_a_dense_solve_on_chords(region, model, count):
    ds, target = stations(50, 0, *region), stations(6, 1, *region)
    target.lat[0] = region[1] + 10
    out = ds.krige("v", target, xk.Ordinary(model, xk.Search(count))).compute()
    for index in range(6):
        offsets = local(ds, target.lon.values[index], target.lat.values[index])
        near = np.argsort(scaled_length(offsets, model[1].range, model[1]))[:count]
        expected = dense(model, offsets[near], ds.v.values[near], 0)
        assert (out.estimate[index], out["variance"][index]) == pytest.approx(expected, abs=1e-8)


def test_a_drift_is_in_local_east_and_north():
    ds, target = stations(50, 0), stations(1, 1)
    offsets = local(ds, target.lon.item(), target.lat.item())
    near = nearest(offsets, 0, 15)
    expected = dense(
        MODEL, offsets[near], ds.v.values[near], 0, external=(offsets[near, :2] / 1e5, [0, 0])
    )
    out = ds.krige("v", target, xk.Universal(MODEL, search=xk.Search(15)))
    assert np.r_[out.estimate, out["variance"]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "quantity"),
    [
        (xk.Universal(TURNED, 2, search=xk.Search(sectors=4, max_per_sector=5)), xk.Block()),
        (xk.Residual(xk.Matern(sill=1, range=5e5, smoothness=1.5)), xk.Gradient()),
        (xk.Intrinsic(xk.Generalized(linear=1e-5, cubic=1e-16)), None),
        (
            xk.Cokriging(xk.Nugget(np.eye(2)) + xk.Cubic(sill=[[2, 1], [1, 2]], range=9e5), "c"),
            xk.Mean(),
        ),
        (xk.Indicator(TURNED, [1]), None),
        (xk.Lognormal(TURNED), None),
        (xk.Disjunctive(TURNED), None),
        (xk.InverseDistance(), None),
    ],
    ids=lambda value: type(value).__name__,
)
def test_results_do_not_change_across_the_date_line(method, quantity):
    ds, grid = stations(60, 0), xk.grid((-8, 8), (40, 50), spacing=4, crs=4326)
    moved = ds.assign_coords(lon=xr.where(ds.v > 0, ds.lon + 180, ds.lon - 180))
    here = ds.krige("p", grid, method, quantity=quantity).estimate
    there = moved.krige("p", grid.assign_coords(x=grid.x + 180), method, quantity=quantity).estimate
    np.testing.assert_allclose(there, here, rtol=1e-7, equal_nan=False)


def test_variograms_and_validation_do_not_change_across_the_date_line():
    ds = stations(80, 0)
    moved = ds.assign_coords(lon=(ds.lon + 360) % 360 - 180)
    here, there = (
        d.krige.variogram("v", lag=1e5, max_lag=6e5, azimuth=[0, 90]) for d in (ds, moved)
    )
    assert np.isfinite(here.semivariance).all()
    xr.testing.assert_allclose(here, there)
    assert not np.array_equal(*here.n_pairs)
    np.testing.assert_allclose(
        *(d.krige.cross_validate("v", TURNED).zscore for d in (ds, moved)),
        atol=1e-8,
        equal_nan=False,
    )
    np.testing.assert_allclose(
        *(d.krige.fit("v").model([1e5, 4e5]) for d in (ds, moved)), rtol=0.02, equal_nan=False
    )
    assert np.ptp(moved.krige.grid(1).lon.values) < 20


def test_a_gradient_is_for_each_metre_east_and_north():
    ds, method, step = stations(50, 0), xk.Nugget(0.01) + xk.Gaussian(sill=1, range=5e5), 1e-4
    grid = xr.Dataset(
        coords={"lon": 1 + step * np.arange(-1, 2), "lat": 45 + step * np.arange(-1, 2)}
    )
    values, metres = ds.krige("v", grid, method).estimate.values, 2 * np.radians(step) * RADIUS
    expected = [
        (values[1, 2] - values[1, 0]) / metres / np.cos(np.pi / 4),
        (values[2, 1] - values[0, 1]) / metres,
    ]
    np.testing.assert_allclose(
        ds.krige("v", grid, method, quantity=xk.Gradient()).estimate[:, 1, 1],
        expected,
        rtol=1e-5,
        equal_nan=False,
    )


def test_a_block_is_the_mean_over_its_cell():
    ds, grid = stations(50, 0), xk.grid((0, 1), (45, 46), spacing=0.5, crs=4326)
    parts = (
        ds.krige("v", xk.grid((0, 1), (45, 46), shape=8, crs=4326), MODEL)
        .estimate.coarsen(x=4, y=4)
        .mean()
    )
    np.testing.assert_allclose(
        ds.krige("v", grid, MODEL, quantity=xk.Block()).estimate, parts, atol=1e-3, equal_nan=False
    )


def test_coincident_places_are_found_in_any_convention():
    ds = xr.Dataset(
        {"v": ("i", [1.0, 3, 5, 7])},
        {"lon": ("i", [-10.1, 349.9, 0, 77]), "lat": ("i", [5, 5, 90, 90])},
    )
    with pytest.warns(xk.KrigingWarning, match="2 samples coincide"):
        assert ds.krige("v", ds, MODEL).estimate.values.tolist() == [2, 2, 6, 6]


def test_a_target_in_another_crs_is_converted():
    ds, grid = stations(50, 0), xk.grid((3e5, 7e5), (46e5, 52e5), spacing=2e5, crs=32631)
    lon, lat = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    same = xr.Dataset(coords={"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)})
    out = ds.krige("v", grid, MODEL)
    np.testing.assert_allclose(out.estimate, ds.krige("v", same, MODEL).estimate, equal_nan=False)
    assert "UTM zone 31N" in out.spatial_ref.attrs["crs_wkt"]
    np.testing.assert_allclose(
        out.estimate.compute().krige(same, xk.Nearest()).estimate, out.estimate
    )


def at(lon, lat, **variables):
    lon, lat = np.broadcast_arrays(np.atleast_1d(lon), lat)
    return xr.Dataset(
        {name: ("i", values) for name, values in variables.items()},
        {"lon": ("i", lon), "lat": ("i", lat)},
    )


@pytest.mark.parametrize("major", [6e6, np.inf])
@pytest.mark.parametrize(("lat", "azimuth"), [(0, 90), (50, 0), (-70, 35)])
def test_a_long_ellipse_keeps_its_major_range(lat, azimuth, major):
    distances = np.array([5e5, 2e6, 5e6])
    model = xk.Exponential(sill=1, range=(major, 3e5), azimuth=azimuth)
    for distance in distances:
        far_lon, far_lat, _ = pyproj.Geod(a=RADIUS, b=RADIUS).fwd(170, lat, azimuth, distance)
        out = at(far_lon, far_lat, v=[1.0]).krige("v", at(170, lat), xk.Simple(model, 0))
        chord = 2 * RADIUS * np.sin(distance / RADIUS / 2)
        assert out.estimate.values == pytest.approx(np.exp(-3 * chord / major))


@pytest.mark.parametrize("south", [80, -90], ids=["north", "south"])
@pytest.mark.parametrize(
    ("method", "quantity"),
    [
        (xk.Ordinary(TURNED, xk.Search(12)), None),
        (xk.Universal(TURNED, search=xk.Seamless(24)), None),
        (xk.Universal(MODEL, 2, search=xk.Search(sectors=4, max_per_sector=4)), None),
        (xk.Ordinary(MODEL), xk.Block()),
        (xk.Ordinary(MODEL, xk.Seamless(24)), xk.Block(size=(2e5, 5e4))),
        (xk.Residual(MODEL[0] + xk.Matern(sill=1, range=5e5, smoothness=1.5), 1), xk.Gradient()),
        (xk.InverseDistance(search=xk.Search(radius=(6e5, 2e5))), None),
    ],
)
def test_a_pole_has_one_value(method, quantity, south):
    ds = stations(210, 0, 0, south, 360)
    pole = np.sign(south) * 90
    grid = xr.Dataset(coords={"lon": np.arange(0, 360, 40.0), "lat": [0.9 * pole, pole]})
    row = ds.krige("v", grid, method, quantity=quantity).estimate.isel(lat=1).values
    assert np.isfinite(row).all()
    assert not np.ptp(row, axis=-1).any()


@pytest.mark.parametrize(
    ("method", "latitudes", "is_refused"),
    [
        (xk.Ordinary(TURNED), [70, 80], True),
        (xk.Ordinary(MODEL, xk.Search(radius=(9e5, 5e5))), [70, 80], True),
        (xk.Ordinary(MODEL, xk.Search(sectors=4, max_per_sector=3)), [80, 90], True),
        (xk.Ordinary(MODEL, xk.Search(sectors=4, max_per_sector=3)), [70, 80], False),
        (xk.Ordinary(MODEL), [80, 90], False),
    ],
)
def test_a_store_of_the_earlier_geometry_resumes_only_if_its_numbers_stand(
    tmp_path, method, latitudes, is_refused
):
    ds = stations(40, 0, south=75)
    grid = xr.Dataset(coords={"lon": [0.0, 5.0], "lat": latitudes})
    store = tmp_path / "out.zarr"
    finished = ds.krige("v", grid, method, chunks=1, store=store).load()
    (store / "status" / "c" / "1" / "1").unlink()
    group = zarr.open_group(store, mode="r+")
    record = json.loads(group.attrs["xkrige"])
    assert ("geometry_version" in record) == is_refused
    record.pop("geometry_version", None)
    group.attrs["xkrige"] = json.dumps(record)
    if is_refused:
        with pytest.raises(xk.InputError, match=r"distances on the sphere.*overwrite=True"):
            ds.krige("v", grid, method, store=store)
    else:
        assert_same_bits(ds.krige("v", grid, method, store=store), finished)
