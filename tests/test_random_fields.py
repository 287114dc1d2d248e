"""Unconditional fields: their spectra, their variograms, and that position alone decides them."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from support import covariance, points

import xkrige as xk
from xkrige.extending import BoundedStructure
from xkrige.kernels.wave_launch import add_on_grid, waves_at_places
from xkrige.simulation.spectra import spectrum_of

METRES_IN_DEGREE = 6_371_008.8 * np.pi / 180
STRUCTURES = [
    xk.Exponential(sill=2, range=10),
    xk.Spherical(sill=2, range=10),
    xk.Gaussian(sill=2, range=10),
    xk.Cubic(sill=2, range=10),
    xk.HoleEffect(sill=2, range=10),
    xk.Matern(sill=2, range=10, smoothness=0.1),
    xk.Matern(sill=2, range=10, smoothness=2.5),
    xk.Power(slope=2, exponent=0.5),
    xk.Power(slope=2, exponent=1.5),
]


@dataclass(frozen=True, kw_only=True)
class Triangular(BoundedStructure):
    """Valid on a line alone."""

    def shape(self, h):
        return np.maximum(1 - h, 0)


def semivariance(model, lags):
    origin = np.zeros((1, lags.shape[1]))
    return (covariance(model, origin, origin) - covariance(model, lags, origin))[:, 0]


def on_sphere(places):
    return points(places).rename(x="lon", y="lat")


@pytest.mark.parametrize(("is_single", "tolerance"), [(False, 1e-12), (True, 2e-5)])
def test_the_kernels_add_up_sines(is_single, tolerance):
    generator = np.random.default_rng(0)
    waves = generator.normal(size=(2, 7, 7))
    columns, rows = generator.normal(size=530), generator.normal(size=(11, 4))
    places = np.column_stack([np.tile(columns, 11), rows.repeat(530, axis=0)])
    angles = np.pi * (waves[..., :5] @ places.T + waves[..., 5:6])
    expected = 3 * (waves[..., 6:] * np.sin(angles)).sum(axis=1)
    on_grid = np.ones((2, 11, 530))
    add_on_grid(on_grid, waves, columns, rows, 3, is_single=is_single)
    np.testing.assert_allclose(on_grid.reshape(2, -1) - 1, expected, rtol=0, atol=tolerance)
    at_places = waves_at_places(waves, places, 3, is_single=is_single)
    np.testing.assert_allclose(at_places, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_spectra_have_their_closed_forms_far_into_the_tail(dimensions):
    frequencies = np.geomspace(0.5, 1e4, 20)
    above = spectrum_of(xk.Exponential(sill=1, range=1), dimensions).above(np.log(frequencies))
    expected = special.betainc(0.5, dimensions / 2, 9 / (9 + frequencies**2))
    np.testing.assert_allclose(above, expected, rtol=1e-3)
    frequencies = np.linspace(0.5, 13, 20)
    above = spectrum_of(xk.Gaussian(sill=1, range=1), dimensions).above(np.log(frequencies))
    np.testing.assert_allclose(above, stats.chi2.sf(frequencies**2 / 6, dimensions), rtol=2e-2)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("model", STRUCTURES, ids=repr)
def test_one_field_has_the_variogram_in_every_direction_over_100_ranges(model, dimensions):
    generator = np.random.default_rng(dimensions)
    origins = generator.uniform(0, 1000, (6000, dimensions))
    directions = generator.normal(size=(1 if dimensions == 1 else 4, dimensions))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lags = np.vstack([0.02 * directions, directions])
    places = np.vstack([origins, *(origins + lag for lag in lags)])
    field = xk.random_field(points(places), model, seed=5).values.reshape(-1, len(origins))
    measured = np.mean((field[1:] - field[0]) ** 2, axis=1) / 2
    np.testing.assert_allclose(measured, semivariance(model, lags), rtol=0.1)


@pytest.mark.parametrize(
    "model",
    [
        xk.Nugget(0.02) + xk.Exponential(sill=1, range=(60, 15), azimuth=30),
        xk.Spherical(sill=0.5, range=8) + xk.Gaussian(sill=1, range=(15, 8), azimuth=110),
        xk.Matern(sill=1, range=12, smoothness=1.5),
    ],
    ids=repr,
)
def test_each_gridded_field_has_the_variogram_at_short_lags(model):
    grid = xk.grid((5e5, 5e5 + 500), (6e6, 6e6 + 500), spacing=1)
    for field in xk.random_field(grid, model, 3, seed=2).values:
        for east, north in [(1, 0), (0, 1), (1, 1), (-1, 1), (2, 1), (-1, 3)]:
            steps = (np.roll(field, (-north, -east), axis=(0, 1)) - field)[3:-3, 3:-3]
            expected = semivariance(model, np.array([[east, north]], float))
            np.testing.assert_allclose(np.mean(steps**2) / 2, expected, rtol=0.1)


def test_a_wide_field_is_normal_and_does_not_repeat():
    grid = xk.grid((0, 1000), (0, 1000), spacing=2)
    field = xk.random_field(grid, xk.Spherical(sill=4, range=10), mean=7).values[0]
    scores = (field - 7) / 2
    assert stats.kstest(scores.ravel(), "norm").statistic < 0.01
    correlations = np.fft.irfft2(np.abs(np.fft.rfft2(scores, (1000, 1000))) ** 2) / scores.size
    lags = np.fft.fftfreq(1000, 1 / 2000)
    assert np.abs(correlations[np.hypot(lags, lags[:, None]) > 10]).max() < 0.3


def test_fields_have_the_covariance_of_a_tilted_and_a_zonal_structure():
    model = xk.Spherical(sill=1, range=(40, 20, 5), azimuth=50, dip=-20, roll=10)
    model += xk.Exponential(sill=0.5, range=(np.inf, np.inf, 8)) + xk.Nugget(0.2)
    places = np.random.default_rng(0).uniform(0, [30, 30, 6], (8, 3))
    fields = xk.random_field(points(places), model, 2000, chunks={"realization": 500}).values
    np.testing.assert_allclose(np.cov(fields.T), covariance(model, places, places), atol=0.17)
    assert abs(np.corrcoef(fields[1:, 0], fields[:-1, 0])[0, 1]) < 0.08


@pytest.mark.parametrize("latitude", [0, -47, 78])
@pytest.mark.parametrize(
    "model",
    [
        xk.Spherical(sill=1, range=1e5),
        xk.Exponential(sill=1, range=(15e4, 5e4), azimuth=30),
        xk.Gaussian(sill=1, range=(4e4, 1e5), azimuth=100),
        xk.Exponential(sill=1, range=(1e5, 1e5, 50)),
        xk.Spherical(sill=1, range=(15e4, 5e4, 50), azimuth=60),
        xk.Matern(sill=1, range=(1e5, 5e4, 2e4), smoothness=1.5, azimuth=20, dip=30),
    ],
    ids=repr,
)
def test_on_the_sphere_the_axes_follow_north_all_round_a_parallel(model, latitude):
    dimensions = np.size(model.range) if model.is_anisotropic else 2
    lags = np.array([[1e4, 0, 0], [0, 1e4, 0], [7e3, 7e3, 0], [7e3, -7e3, 0], [0, 0, 5]])
    lags = lags[: dimensions + 2, :dimensions]
    degrees = [METRES_IN_DEGREE * np.cos(np.radians(latitude)), METRES_IN_DEGREE, 1][:dimensions]
    # The first pair of each lag lies across the date line.
    origins = np.column_stack([np.linspace(179.99, -180, 300), [latitude] * 300, [-100] * 300])
    origins = origins[:, :dimensions]
    places = np.vstack([origins, *(origins + lag / degrees for lag in lags)])
    fields = xk.random_field(on_sphere(places), model, 16).values.reshape(16, -1, 300)
    ratios = (fields[:, 1:] - fields[:, :1]) ** 2 / 2 / semivariance(model, lags)[:, None]
    np.testing.assert_allclose(ratios.mean(axis=(0, 2)), 1, atol=0.1)
    assert ratios[:, :, 0].mean() < 2


def test_a_pole_has_one_value():
    grid = xr.Dataset(coords={"lon": [-180.0, -40, 75, 180], "lat": [-90.0, 10, 90]})
    model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=(9e5, 3e5), azimuth=30)
    fields = xk.random_field(grid, model, 200).values
    np.testing.assert_array_equal(fields[:, :, 0], fields[:, :, -1])
    assert np.ptp(fields[:, [0, 2]], axis=2).max() == 0
    np.testing.assert_allclose(fields.var(axis=0), 1.1, rtol=0.3)


@pytest.mark.parametrize(
    "model",
    [
        xk.Nugget(0.1) + xk.Exponential(sill=1, range=(3, 1), azimuth=30),
        xk.Gaussian(sill=1, range=2) + xk.Power(slope=0.1, exponent=1.2),
    ],
    ids=repr,
)
@pytest.mark.parametrize("is_sphere", [False, True])
def test_a_value_depends_on_its_position_alone(model, is_sphere):
    x, y = ("lon", "lat") if is_sphere else ("x", "y")
    if is_sphere:
        model = sum(
            part.replace(range=np.multiply(part.range or 1, 1e5).tolist())
            if not isinstance(part, xk.Nugget)
            else part
            for part in model
        )
    grid = xr.Dataset(coords={x: np.arange(45) * 0.1, y: 50 + np.arange(21) * 0.1})
    whole = xk.random_field(grid, model, 5, seed=9).compute()
    assert whole.dims == ("realization", y, x)
    chunked = xk.random_field(grid, model, 5, seed=9, chunks={x: 7, y: 9, "realization": 2})
    xr.testing.assert_identical(chunked.compute(), whole)
    window = {x: slice(30, 3, -2), y: slice(4, 5)}
    chosen = xk.random_field(grid.isel(window), model, [4, 1], seed=9).compute()
    xr.testing.assert_identical(chosen, whole.isel(window).sel(realization=[4, 1]))
    # Tenths that are reached in another way differ in their last bit.
    finer = xr.Dataset(coords={x: np.arange(89) / 20, y: np.arange(1000, 1041) / 20})
    coinciding = xk.random_field(finer, model, 5, seed=9).values[:, ::2, ::2]
    np.testing.assert_allclose(coinciding, whole, rtol=0, atol=1e-4)
    listed = grid.stack(i=(y, x)).reset_index("i")
    at_points = xk.random_field(listed, model, 5, seed=9).values
    np.testing.assert_allclose(at_points.reshape(whole.shape), whole, rtol=0, atol=1e-4)
    assert (xk.random_field(grid, model, 5, seed=10) != whole).mean() > 0.99


def test_a_field_keeps_its_grid_and_skips_cells_without_a_place():
    grid = xk.grid((0, 10), (0, 10), spacing=5, crs="EPSG:32631")
    field = xk.random_field(grid, STRUCTURES[0], dtype="float32")
    assert field.chunks is not None
    assert field.dtype == field.compute().dtype == np.float32
    assert "32631" in field[field.attrs["grid_mapping"]].attrs["crs_wkt"]
    lazy = points([[0, 0], [np.nan, 1], [3, 4]]).chunk(i=2)
    values = xk.random_field(lazy, xk.Power(slope=1, exponent=1), mean=5).values[0]
    assert values[0] == pytest.approx(5)
    assert np.isnan(values).tolist() == [False, True, False]


def test_a_users_shape_is_simulated_where_it_is_valid():
    model = Triangular(sill=1, range=10)
    line = xr.Dataset(coords={"x": np.arange(20_000.0)})
    field = xk.random_field(line, model).values[0]
    for lag in (1, 5, 10, 14):
        measured = np.mean((field[lag:] - field[:-lag]) ** 2) / 2
        assert measured == pytest.approx(min(lag / 10, 1), rel=0.05)
    with pytest.raises(xk.InputError, match="not positive definite in 2 dimensions"):
        xk.random_field(xk.grid((0, 9), (0, 9), spacing=1), model)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (xk.Spherical(), {}, "stated in full"),
        (xk.Ordinary(STRUCTURES[0]), {}, "stated in full"),
        (xk.Generalized(linear=1), {}, "higher increments"),
        (STRUCTURES[0] + xk.GroupError(1), {}, "belongs to samples"),
        (xk.Spherical(sill=1, range=(3, 2, 1)), {}, "2-D"),
        (STRUCTURES[0], {"realizations": 0}, "realizations must be"),
        (STRUCTURES[0], {"realizations": 2.5}, "realizations must be"),
        (STRUCTURES[0], {"realizations": []}, "is empty"),
        (STRUCTURES[0], {"realizations": [1, -1]}, "number must be"),
        (STRUCTURES[0], {"realizations": [3, 1, 3]}, "the number 3 2 times"),
        (STRUCTURES[0], {"seed": None}, "seed must be"),
        (STRUCTURES[0], {"mean": np.nan}, "mean must be"),
    ],
)
def test_refusals(model, keywords, message):
    with pytest.raises(xk.InputError, match=message):
        xk.random_field(xk.grid((0, 9), (0, 9), spacing=1), model, **keywords)
