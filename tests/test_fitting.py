"""The likelihood fit, and the identification of intrinsic models."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize
from support import covariance, places, points, polynomial, scattered, simulate, table

import xkrige as xk
from xkrige.extending import BoundedStructure


def field(model, count, seed=0, dimensions=2):
    own = places(scattered(count, dimensions, seed))
    return points(own, v=simulate(model, own, seed))


@pytest.mark.parametrize("degree", [-1, 0, 2])
def test_few_samples_reach_the_exact_restricted_likelihood(degree):
    ds = field(xk.Nugget(0.2) + xk.Exponential(sill=1, range=40), 120)
    own = places(ds)
    contrasts = null_space(polynomial(own, degree).T) if degree >= 0 else np.eye(120)

    def cost(logs):
        nugget, sill, reach = np.exp(logs)
        matrix = (
            contrasts.T
            @ covariance(xk.Nugget(nugget) + xk.Exponential(sill=sill, range=reach), own, own)
            @ contrasts
        )
        return np.linalg.slogdet(matrix)[1] + (z := contrasts.T @ ds.v.values) @ np.linalg.solve(
            matrix, z
        )

    template = xk.Nugget() + xk.Exponential()
    nugget, found = ds.krige.fit(
        "v", xk.Universal(template, degree) if degree >= 0 else xk.Simple(template, 0)
    ).model
    best = minimize(cost, np.log([0.2, 1, 40]), method="Nelder-Mead")
    assert cost(np.log([nugget.sill, found.sill, found.range])) < best.fun + 0.01


@pytest.mark.parametrize(
    "truth",
    [
        xk.Exponential(sill=1, range=(60, 15), azimuth=120),
        xk.Exponential(sill=1, range=(150, 40, 20), azimuth=50, dip=-30),
    ],
    ids=["2-D", "3-D"],
)
def test_anisotropy_is_found(truth):
    model = field(truth, 900, dimensions=len(truth.range)).krige.fit("v").model
    found = max(model[1:], key=lambda s: s.sill)
    assert (found.azimuth, found.dip) == pytest.approx((truth.azimuth, truth.dip), abs=10)
    assert found.range[0] / found.range[-1] == pytest.approx(
        truth.range[0] / truth.range[-1], rel=0.4
    )


def test_a_smooth_field_gets_a_smooth_model_and_a_rough_one_does_not():
    smooth = field(xk.Nugget(1e-4) + xk.Gaussian(sill=1, range=40), 200).krige.fit("v").model
    rough = field(xk.Exponential(sill=1, range=40), 400).krige.fit("v").model
    assert smooth[1].smoothness >= 5
    assert isinstance(rough[1], xk.Exponential | xk.Spherical)
    assert not isinstance(rough[1].range, tuple)


def test_the_fit_is_blind_to_units_and_row_order():
    ds = table("meuse.csv")
    fitted, lags = ds.krige.fit("log_zinc"), np.array([50, 300, 900])
    assert ds.isel(index=slice(None, None, -1)).krige.fit("log_zinc") == fitted
    other = ds.assign(log_zinc=ds.log_zinc * 1e-6 + 3).assign_coords(
        x=ds.x / 1000 - 9, y=ds.y / 1000
    )
    np.testing.assert_allclose(
        other.krige.fit("log_zinc").model(lags / 1000) * 1e12, fitted.model(lags), rtol=1e-3
    )


def test_pinned_parameters_stay_and_others_are_filled():
    ds = field(xk.Nugget(0.2) + xk.Exponential(sill=1, range=40), 150)
    nugget, matern = ds.krige.fit("v", xk.Nugget(0.2, filtered=True) + xk.Matern(range=45)).model
    assert (nugget, matern.range) == (xk.Nugget(0.2, filtered=True), 45)
    assert matern.smoothness == pytest.approx(0.5, abs=0.3)
    assert ds.krige.fit("v", xk.Nugget() + xk.Spherical(azimuth=30)).model[1].azimuth == 30
    assert 0 < ds.krige.fit("v", xk.Power()).model.exponent < 1


def test_a_known_measurement_error_is_not_counted_as_nugget():
    ds = field(xk.Nugget(0.3) + xk.Cubic(sill=1, range=50), 400)
    template = xk.Nugget() + xk.Cubic(range=50)
    assert ds.krige.fit("v", template).model[0].sill == pytest.approx(0.3, rel=0.2)
    assert ds.krige.fit("v", template, error_variance=0.3).model[0].sill < 0.06


def test_noise_warns_once_of_a_pure_nugget():
    with pytest.warns(xk.KrigingWarning, match="pure nugget") as caught:
        field(xk.Nugget(1), 200).krige.fit("v")
    assert len(caught) == 1


@pytest.mark.parametrize("count", [1, 2, 3, 5, 10])
@pytest.mark.parametrize(
    "method",
    [None, xk.Intrinsic(), xk.Indicator(), xk.Multigaussian(), xk.RegularizedSpline()],
    ids=repr,
)
def test_very_few_samples_give_a_tame_map(count, method):
    ds = scattered(count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        out = ds.krige("v", ds.krige.grid(shape=8), method).compute()
    assert (abs(out.estimate - ds.v.mean()) <= 2 * np.ptp(ds.v.values) + 1e-12).all()


def test_a_step_between_close_samples_does_not_make_the_map_oscillate():
    own = places(scattered(60))
    own = np.vstack([own, own + 0.05, [(49.9, 50), (50.1, 50)]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        out = points(own, v=1.0 * (own[:, 0] > 50)).krige("v")
    assert abs(out.estimate - 0.5).max() < 0.85


@dataclass(frozen=True, kw_only=True)
class Stable(BoundedStructure):
    """A user's structure: the exponential for an exponent of 1, and the Gaussian for 2.

    Its parameter has the name of one that is fitted in `Power`, but it is stated here.
    """

    exponent: float = 1.5

    def shape(self, h):
        return np.exp(-3 * h**self.exponent)


@dataclass(frozen=True, kw_only=True)
class Cauchy(BoundedStructure):
    """A user's structure with no parameter of its own."""

    def shape(self, h):
        return 1 / (1 + 19 * h**2)


def fit_by_likelihood(ds, template):
    return ds.krige.fit("v", template).model


def fit_by_least_squares(ds, template):
    variogram = ds.krige.variogram("v", azimuth=[0, 45, 90, 135], lag=4, max_lag=40)
    return xk.fit_variogram(variogram, template)


@pytest.mark.parametrize("fit", [fit_by_likelihood, fit_by_least_squares])
@pytest.mark.parametrize(
    "stated", [{}, {"sill": 1.2}, {"range": 25}, {"range": (None, None)}, {"azimuth": 60}], ids=str
)
def test_a_users_structure_is_fitted_as_the_built_in_one_of_its_shape(fit, stated):
    ds = field(xk.Nugget(0.2) + xk.Exponential(sill=1, range=(35, 15), azimuth=60), 250)
    nugget, found = fit(ds, xk.Nugget() + Stable(exponent=1, **stated))
    expected = fit(ds, xk.Nugget() + xk.Exponential(**stated))
    assert (type(found), found.exponent) == (Stable, 1)
    assert nugget.sill == pytest.approx(expected[0].sill, rel=1e-4)
    for name in ("sill", "range", "azimuth"):
        assert getattr(found, name) == pytest.approx(getattr(expected[1], name), rel=1e-4)


USERS_STRUCTURES = [Stable(exponent=1.7), Cauchy()]


@pytest.mark.parametrize("structure", USERS_STRUCTURES, ids=["Stable", "Cauchy"])
def test_likelihood_recovers_a_users_structure(structure):
    locations = places(scattered(600))
    distances = np.linalg.norm(locations[:, None] - locations, axis=2)
    matrix = 2 * structure.shape(distances / 18) + 0.05 * np.eye(600)
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(1).normal(size=600)
    template = xk.Nugget() + structure
    found = fit_by_likelihood(points(locations, v=values), template)[1]
    assert (found.sill, found.range) == pytest.approx((2, 18), rel=0.2)
    assert found == structure.replace(sill=found.sill, range=found.range)


@pytest.mark.parametrize("structure", USERS_STRUCTURES, ids=["Stable", "Cauchy"])
def test_least_squares_recovers_a_users_structure(structure):
    variogram = scattered(200).krige.variogram("v", lag=3, max_lag=45)
    exact = 0.3 + 2 * (1 - structure.shape(variogram.distance / 18))
    template = xk.Nugget() + structure
    nugget, found = xk.fit_variogram(variogram.assign(semivariance=exact), template)
    assert (nugget.sill, found.sill, found.range) == pytest.approx((0.3, 2, 18))
    assert found == structure.replace(sill=found.sill, range=found.range)


@pytest.mark.parametrize("fit", [fit_by_likelihood, fit_by_least_squares])
def test_a_users_shape_that_is_no_correlation_is_refused(fit):
    with pytest.raises(xk.InputError, match=r"Stable\.shape gives 0 at h = 0"):
        fit(scattered(), Stable(exponent=-1))


def test_a_group_error_alone_is_fitted_to_a_variogram_of_residuals():
    ds = scattered(200).assign(line=("i", np.arange(200) % 8))
    ds["v"] = np.sin(3.0 * ds.line)
    variogram = ds.krige.variogram("v", groups="line", pairs=["within", "between"], drift=1)
    assert xk.fit_variogram(variogram, xk.GroupError()).sill == pytest.approx(
        ds.v.var().item(), rel=0.3
    )


def intrinsic_field(order, seed):
    """A Brownian surface, under a polynomial that dominates it among near neighbours."""
    own, generator = places(scattered(300, seed=seed)), np.random.default_rng(seed)
    lengths = np.linalg.norm(own, axis=1)
    matrix = lengths + lengths[:, None] - np.linalg.norm(own[:, None] - own, axis=2)
    x, y = own.T - 50
    drift = [0, 4 * x - 3 * y, 0.25 * (x * x + x * y + y * y)][order]
    return points(own, v=np.linalg.cholesky(matrix) @ generator.normal(size=300) + drift)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_identification_finds_the_order_and_an_honest_variance(order):
    fields = [intrinsic_field(order, seed) for seed in range(7)]
    methods = [ds.krige.fit("v", xk.Intrinsic()) for ds in fields]
    assert sum(method.order == order for method in methods) >= 5
    errors = [
        xk.scores(ds.krige.cross_validate("v", m)).mean_squared_zscore
        for ds, m in zip(fields, methods, strict=True)
    ]
    assert 0.85 < min(errors) <= max(errors) < 1.15


@pytest.mark.parametrize(
    ("count", "noise", "stated"),
    [(200, 30, {}), (900, 3, {}), (900, 30, {}), (500, 10, {"error_variance": 100})],
)
def test_a_model_identified_under_noise_suits_a_map_from_far_around(count, noise, stated):
    def dome(own):
        return 0.08 * own[:, 0] - 450 * np.exp(-((own - [3000, 2800]) ** 2).sum(axis=1) / 1500**2)

    generator = np.random.default_rng(count)
    own = generator.uniform(0, 6000, (count, 2))
    ds = points(own, v=dome(own) + generator.normal(0, noise, count))
    cells = generator.uniform(300, 5700, (400, 2))
    out = ds.krige("v", points(cells), xk.Intrinsic(), **stated).compute()
    errors = out.estimate.values - dome(cells)
    assert np.sqrt(np.mean(errors**2)) < noise / 2
    if not stated:
        errors += generator.normal(0, noise, len(cells))
    assert np.mean(errors**2 < 1.96**2 * out.variance.values) > 0.9


def test_the_table_of_candidates_leads_with_the_chosen_form():
    ds, method = intrinsic_field(1, 0), xk.Intrinsic(exclude_radius=4)
    candidates, fitted = ds.krige.identify("v", method), ds.krige.fit("v", method)
    assert (candidates.attrs["order"], candidates.linear[0]) == (
        fitted.order,
        fitted.model[-1].linear,
    )
    assert candidates.admissible[0]
    assert candidates.mean_squared_error[0] > ds.krige.identify("v").mean_squared_error[0]


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_constant_values_are_identified_without_numpy_warnings(dimensions):
    ds = points(places(scattered(70, dimensions, seed=4)), v=np.ones(70))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        model = ds.krige.fit("v", xk.Intrinsic()).model
    assert model(50) == pytest.approx(0, abs=1e-20)
