"""The fit on uneven layouts, with faulty samples, and with few."""

import warnings

import layouts
import numpy as np
import pytest
from support import dense, places, points, scattered, simulate

import xkrige as xk

ROUGH = xk.Exponential(sill=1, range=400)
SMOOTH = xk.Nugget(1e-8) + xk.Gaussian(sill=1, range=400)


def sampled(model, sampled_places, seed=0):
    """Samples of a field, and its values at 150 other places in the box around them."""
    generator = np.random.default_rng(seed)
    lowest, highest = sampled_places.min(axis=0), sampled_places.max(axis=0)
    withheld = generator.uniform(lowest, highest, (150, len(lowest)))
    values = 10 + simulate(model, np.vstack([sampled_places, withheld]), seed)
    return points(sampled_places, v=values[:-150]), points(withheld, v=values[-150:])


def kriged(samples, truth, method=None):
    """The result, its RMSE, and the messages of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xk.KrigingWarning)
        result = samples.krige("v", truth, method).compute()
    error = np.sqrt(np.mean((result.estimate.values - truth.v.values) ** 2))
    return result, error, [str(warning.message) for warning in caught]


def deviation(result):
    return np.sqrt(result["variance"].values.mean())


def wells(count, depths):
    collars = layouts.uniform(count).repeat(len(depths), axis=0)
    return np.column_stack([collars, -np.tile(depths, count)])


@pytest.fixture(scope="module")
def layered():
    model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=(700, 700, 8))
    samples, truth = sampled(model, wells(25, np.arange(16.0)))
    return model, samples, truth, samples.krige.fit("v")


def test_wells_far_apart_keep_their_layering(layered):
    model, samples, truth, fitted = layered
    result, error, _ = kriged(samples, truth, fitted)
    assert error < 1.08 * kriged(samples, truth, model)[1]
    assert deviation(result) == pytest.approx(error, rel=0.2)


def test_a_stray_sample_far_away_does_not_hide_the_layering(layered):
    model, samples, truth, _ = layered
    stray = points(np.vstack([places(samples), [-5e5, -5e6, 0]]), v=np.r_[samples.v, 10])
    assert kriged(stray, truth)[1] < 1.1 * kriged(samples, truth, model)[1]


@pytest.mark.parametrize("unit", [1e-3, 3000])
def test_the_fit_is_blind_to_the_unit_of_z(layered, unit):
    _, samples, _, fitted = layered
    rescaled = samples.assign_coords(z=samples.z * unit).krige.fit("v")
    lags = np.array([[100.0, 0, 0], [0, 300, 0], [0, 0, 2], [50, 50, 5]])
    np.testing.assert_allclose(
        rescaled.model.covariance_at(lags * [1, 1, unit]), fitted.model.covariance_at(lags), 1e-3
    )


def test_ocean_profiles_keep_their_thermocline():
    def casts(own):
        lon, lat, z = own[:, 0] / 200 - 40, own[:, 1] / 200 + 30, own[:, 2]
        depth = 120 + 40 * np.sin(lon / 1.5) + 30 * np.cos(lat / 1.5)
        table = points(np.column_stack([lon, lat, z]), v=20 + 8 * np.tanh((z + depth) / 60))
        return table.rename(x="lon", y="lat")

    samples = casts(wells(18, np.arange(0, 300, 30.0)))
    samples["v"] += np.random.default_rng(0).normal(0, 0.05, samples.v.shape)
    truth = casts(np.random.default_rng(1).uniform([200, 200, -250], [800, 800, -20], (50, 3)))
    assert kriged(samples, truth)[1] < 0.05 * truth.v.std()


@pytest.fixture(scope="module")
def dense_lines():
    return sampled(xk.Nugget(0.02) + ROUGH, layouts.lines(count=5, per_line=130))


def test_an_instruments_filter_along_lines_invents_no_ellipse(dense_lines):
    samples, truth = dense_lines
    padded = np.pad(samples.v.values.reshape(5, -1), ((0, 0), (1, 1)), mode="edge")
    filtered = (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 3
    result, error, _ = kriged(samples.assign(v=("i", filtered.ravel())), truth)
    for structure in result.krige.method.model[1:]:
        assert np.max(structure.range) < 2 * np.min(structure.range)
    assert error < 1.05 * kriged(samples, truth, xk.Nugget(0.02) + ROUGH)[1]


@pytest.mark.parametrize("order", [1, 2])
def test_a_drift_is_identified_on_dense_lines(dense_lines, order):
    result, error, _ = kriged(*dense_lines, xk.Intrinsic(order=order))
    assert error < 1.25 * kriged(*dense_lines, xk.Nugget(0.02) + ROUGH)[1]
    assert 1 / 1.5 < deviation(result) / error < 1.5


@pytest.fixture(scope="module")
def even():
    return sampled(ROUGH, layouts.uniform(80))


@pytest.mark.parametrize("wrong", [100, -999], ids=["slipped decimal", "no-data code"])
@pytest.mark.parametrize("method", [xk.Ordinary(), xk.Intrinsic(order=0)], ids=repr)
def test_an_outlier_is_named_and_does_not_decide_the_fit(even, method, wrong):
    samples = even[0].copy(deep=True)
    samples.v[5] = wrong
    with pytest.warns(xk.KrigingWarning, match=rf"1 outlier.*\({samples.x[5]:.9g}, ") as caught:
        fitted = samples.krige.fit("v", method)
    assert len(caught) == 1
    expected = even[0].drop_isel(i=5).krige.fit("v", method)
    lags = np.array([50, 150, 400])
    np.testing.assert_allclose(fitted.model(lags), expected.model(lags), rtol=0.05)


def test_the_tail_of_skewed_values_is_not_taken_for_outliers(even):
    samples, truth = even
    assert kriged(samples.assign(v=np.exp(samples.v - 10) - 50), truth)[2] == []


def with_twin(samples):
    """The first site is measured again 1 cm away, and differs by the field's deviation."""
    own = places(samples)
    return points(np.vstack([own, own[0] + [0.01, 0]]), v=np.r_[samples.v, samples.v[0] + 1])


@pytest.mark.parametrize(
    "method",
    [
        xk.Ordinary(),
        xk.Ordinary(xk.Spherical()),
        xk.Ordinary(xk.Power()),
        xk.Simple(),
        xk.Universal(),
        xk.Intrinsic(),
        xk.Intrinsic(xk.Generalized(), order=1),
        xk.Residual(),
        xk.Transformed(),
        xk.Lognormal(),
        xk.Multigaussian(),
        xk.Disjunctive(),
        xk.Indicator(cutoffs=[9, 10, 11]),
    ],
    ids=repr,
)
def test_a_site_measured_twice_hardly_changes_the_map(even, method):
    samples, truth = even
    expected, expected_error, _ = kriged(samples, truth, method)
    result, error, _ = kriged(with_twin(samples), truth, method)
    assert error < 1.15 * expected_error
    assert deviation(result) == pytest.approx(deviation(expected), rel=0.2)


@pytest.mark.parametrize(
    "method",
    [
        xk.Cokriging(secondary="c"),
        xk.InverseDistance(),
        xk.Nearest(),
        xk.Triangulation(),
        xk.TrendSurface(),
        xk.MinimumCurvature(),
        xk.Harmonic(),
    ],
    ids=repr,
)
def test_a_site_measured_twice_changes_any_other_map_by_less_than_its_difference(even, method):
    grid = xk.grid((0, 1000), (0, 1000), spacing=50)
    maps = []
    for samples in (even[0], with_twin(even[0])):
        covariate = np.sin(samples.x / 200) + np.cos(samples.y / 300)
        maps.append(samples.assign(c=covariate).krige("v", grid, method).estimate.compute())
    changes = abs(maps[1] - maps[0])
    assert changes.max() < 1 + 1e-9
    assert changes.mean() < 0.1


@pytest.mark.parametrize("method", [xk.RegularizedSpline(), xk.Matern()], ids=repr)
def test_a_smooth_surface_that_must_pass_through_twins_is_warned_of(method):
    samples, truth = sampled(SMOOTH, layouts.uniform(80))
    assert "almost coincide" in kriged(with_twin(samples), truth, method)[2][0]


def test_a_stated_model_whose_map_swings_is_warned_of():
    samples, truth = sampled(xk.Nugget(0.0025) + SMOOTH[1], layouts.uniform(150))
    _, wild_error, messages = kriged(samples, truth, SMOOTH[1])
    assert "swings wildly" in messages[0]
    _, error, messages = kriged(samples, truth, xk.Nugget(0.0025) + SMOOTH[1])
    assert messages == []
    assert wild_error > 3 * error


def test_a_smooth_model_of_exact_values_is_not_warned_of():
    assert kriged(*sampled(SMOOTH, layouts.uniform(60)), SMOOTH)[2] == []


def test_a_dozen_samples_get_honest_intervals():
    covered = []
    for seed in range(15):
        samples, truth = sampled(ROUGH, 10 * places(scattered(12, seed=seed)), seed)
        result, _, _ = kriged(samples, truth)
        covered.append(abs(result.estimate - truth.v) < 1.96 * np.sqrt(result["variance"]))
    assert 0.9 < np.mean(covered) < 0.99


@pytest.mark.parametrize(("count", "method"), [(3, xk.Universal()), (6, xk.Universal(drift=2))])
def test_samples_with_no_degrees_of_freedom_say_so_and_keep_a_variance(count, method):
    result, _, messages = kriged(scattered(count), scattered(20, seed=1), method)
    assert "cannot tell the variance" in messages[0]
    assert (result["variance"] > 0).all()


def test_a_search_that_cannot_hold_the_repeats_at_one_place_is_warned_of():
    own = np.vstack([np.zeros((6, 2)), [(50, 0), (0, 50)]])
    samples = points(own, v=np.arange(8.0)[::-1])
    cell = np.array([1.0, 1.0])
    model = xk.Exponential(sill=1, range=30)
    with pytest.warns(xk.KrigingWarning, match="6 samples share one place.*only the 4"):
        result = samples.krige(
            "v", points([cell]), xk.Ordinary(model, xk.Search(4)), error_variance=0.1
        )
    assert result.estimate.values[0] == pytest.approx(np.mean([2, 3, 4, 5]))
    result = samples.krige(
        "v", points([cell]), xk.Ordinary(model, xk.Search(7)), error_variance=0.1
    )
    taken = [0, 1, 2, 3, 4, 5, 7]
    expected, _ = dense(model, own[taken], samples.v.values[taken], cell, noise=0.1 * np.eye(7))
    assert result.estimate.values[0] == pytest.approx(expected)
