"""The solver against dense solves, worked answers and theorems."""

import itertools
import math

import numpy as np
import pytest
from support import MODEL, Status, covariance, dense, nearest, places, points, scattered

import xkrige as xk

MODELS = {
    "spherical": MODEL,
    "exponential": xk.Exponential(sill=2, range=60),
    "gaussian": xk.Nugget(0.01) + xk.Gaussian(sill=1, range=30),
    "cubic": xk.Nugget(0.01) + xk.Cubic(sill=1, range=50),
    "rough matern": xk.Matern(sill=1, range=50, smoothness=0.3),
    "smooth matern": xk.Nugget(0.01) + xk.Matern(sill=1, range=50, smoothness=3.7),
    "hole effect": xk.Nugget(0.05) + xk.HoleEffect(sill=1, range=15),
    "power": xk.Nugget(0.01) + xk.Power(slope=0.03, exponent=1.4),
    "filtered": MODEL + xk.Exponential(sill=0.3, range=8, filtered=True),
}


def check(ds, target, out, model, count, **options):
    known = places(ds)
    for index, cell in enumerate(places(target)):
        near = nearest(known, cell, count)
        expected = dense(model, known[near], ds.v.values[near], cell, **options)
        found = out.estimate.values[index], out["variance"].values[index]
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("dimensions", "count"), [(1, 7), (2, 13), (2, None), (3, 22)])
def test_every_structure_matches_a_dense_solve(name, dimensions, count):
    ds, target = scattered(45, dimensions)[["v"]], scattered(11, dimensions, seed=1)
    out = ds.krige("v", target, xk.Ordinary(MODELS[name], xk.Search(count))).compute()
    check(ds, target, out, MODELS[name], count)


@pytest.mark.parametrize("seed", range(12))
def test_random_nested_anisotropic_drifts_match_a_dense_solve(seed):
    generator = np.random.default_rng(seed)
    dimensions, degree, count = 2 + seed % 2, seed % 3, [None, 25, 30, 41][seed % 4]

    def oriented():
        angles = dict(
            zip(
                ("azimuth", "dip", "roll")[: 2 * dimensions - 3],
                generator.uniform(-80, 80, 3),
                strict=False,
            )
        )
        return {"range": tuple(generator.uniform(20, 90, dimensions)), **angles}

    zonal = xk.Exponential(sill=0.2, range=(math.inf, *[30] * (dimensions - 1)), azimuth=20)
    model = (
        xk.Nugget(0.05)
        + xk.Spherical(sill=1, **oriented())
        + xk.Cubic(sill=0.5, **oriented())
        + zonal
    )
    ds, target = scattered(70, dimensions, seed), scattered(9, dimensions, seed + 100)
    search = xk.Search(count, radius=None if count is None else 1e6)
    out = ds.krige("v", target, xk.Universal(model, degree, search=search)).compute()
    check(ds, target, out, model, count, degree=degree)


@pytest.mark.parametrize("model", [MODEL, MODELS["power"]], ids=["spherical", "power"])
def test_one_large_system_matches_a_dense_solve(model):
    ds, target = scattered(301), scattered(11, seed=1)
    out = ds.krige("v", target, xk.Universal(model, 2, search=xk.Search(None))).compute()
    check(ds, target, out, model, None, degree=2)


def test_known_means_covariates_and_errors_match_a_dense_solve():
    ds, target = scattered(40), scattered(8, seed=1)
    ds["noise"] = ds.c**2
    known, values = places(ds), ds.v.values
    simple = ds.krige("v", target, xk.Simple(MODEL, mean="c")).compute()
    external = ds.krige(
        "v", target.chunk(3), xk.Universal(MODEL, 1, "c"), error_variance="noise"
    ).compute()
    for index, cell in enumerate(places(target)):
        estimate, variance = dense(MODEL, known, values - ds.c.values, cell, degree=-1)
        assert simple.estimate[index] == pytest.approx(estimate + target.c.values[index])
        assert simple["variance"][index] == pytest.approx(variance)
        covariate = (ds.c.values, target.c.values[index])
        expected = dense(
            MODEL, known, values, cell, 1, np.diag(ds.noise.values), external=covariate
        )
        assert (external.estimate[index], external["variance"][index]) == pytest.approx(expected)


def test_arce_example():
    x = [513102.15, 513133.29, 513132.02, 513115.51, 513128.21, 513106.62, 513114.24, 513100.27]
    y = [210646.95, 210655.25, 210643.16, 210656.50, 210634.86, 210657.13, 210635.52, 210632.98]
    ds = points(np.c_[x, y], v=[1275, 1290, 1290, 1285, 1285, 1280, 1280, 1280])
    cell = ds.krige.explain("v", {"x": 513115, "y": 210645}, xk.Gaussian(sill=3000, range=358))
    weights = [
        0.4185971,
        -0.2073843,
        0.4577092,
        0.6377952,
        -0.3575355,
        -0.4079914,
        0.6530373,
        -0.1942274,
    ]
    np.testing.assert_allclose(cell.weight, weights, atol=1e-7)
    assert cell.estimate == pytest.approx(1281.81156, abs=1e-5)
    assert cell["variance"] == pytest.approx(5.50e-6, abs=1e-8)
    assert cell.status == 1


def test_hernandez_block():
    ds = points([(1, 1, 1), (-1, 1, 1), (1, 1, 3), (3, 1, 1)], v=[1.0, 2, 3, 4])
    target, model = xk.grid((0, 2), (0, 2), (0, 2), spacing=2), xk.Spherical(sill=1.2, range=10)
    cell = ds.krige.explain("v", target, model, quantity=xk.Block(points=2))
    np.testing.assert_allclose(cell.weight, [0.5965807, 0.1537110, 0.0959974, 0.1537110], atol=1e-7)
    np.testing.assert_allclose([cell.lagrange, cell.multiplier[0]], 0.0122003, atol=1e-7)
    assert cell["variance"] == pytest.approx(0.0561516, abs=1e-7)
    np.testing.assert_array_equal(cell.value, ds.v)


def test_equilateral_triangle():
    """Covariances of 1, 0.15 between the corners and 0.30 to the centre."""
    angles = np.radians([90, 210, 330])
    ds = points(np.c_[np.cos(angles), np.sin(angles)], v=[1.0, 2, 6])
    rate = math.log(2) / (math.sqrt(3) - 1)
    sill = 0.3 * math.exp(rate)
    model = xk.Nugget(1 - sill) + xk.Exponential(sill=sill, range=3 / rate)
    cell = ds.krige.explain("v", {"x": 0, "y": 0}, model)
    np.testing.assert_allclose(cell.weight, 1 / 3)
    assert (cell.estimate, cell["variance"]) == pytest.approx((3, 5 / 6))


@pytest.mark.parametrize("count", [12, None])
def test_theorems(count):
    ds, target, search = scattered(), scattered(30, seed=1), xk.Search(count)
    method = xk.Universal(MODEL, drift=1, search=search)
    base, own = ds.krige("v", target, method).compute(), ds.krige("v", ds, method).compute()
    np.testing.assert_array_equal(own.estimate, ds.v)
    np.testing.assert_array_equal(own["variance"], 0)
    far = [d.assign_coords(x=d.x + 5e5, y=d.y + 7e6) for d in (ds, target)]
    np.testing.assert_allclose(far[0].krige("v", far[1], method).estimate, base.estimate, atol=1e-8)
    np.testing.assert_array_equal(ds.krige("c", target, method)["variance"], base["variance"])
    ordinary = ds.krige("v", target, xk.Ordinary(MODEL, search))
    np.testing.assert_array_equal(
        ordinary.estimate, ds.krige("v", target, xk.Universal(MODEL, 0, search=search)).estimate
    )
    simple = ds.krige("v", target, xk.Simple(MODEL, 0, search))
    assert (simple["variance"] <= ordinary["variance"]).all()
    assert (ordinary["variance"] <= base["variance"] + 1e-12).all()


@pytest.mark.parametrize(
    "method", [None, MODEL, xk.Universal(), xk.Simple(), xk.Intrinsic(), xk.Residual()]
)
def test_constant_data_give_the_constant(method):
    out = scattered().assign(v=lambda d: d.v * 0 + 0.1).krige("v", scattered(9, seed=1), method)
    np.testing.assert_array_equal(out.estimate, 0.1)
    np.testing.assert_array_equal(out.status, 1)


@pytest.mark.parametrize("count", [8, None])
def test_collinear_samples_under_a_drift_are_flagged(count):
    t = np.linspace(0, 100, 20)
    ds, target = (
        points(np.c_[t + 5e5, 2 * t + 4e6], v=3 * t),
        points([(5e5 + 11, 4e6 + 22), (5e5 + 50, 4e6)]),
    )
    out = ds.krige("v", target, xk.Universal(MODEL, search=xk.Search(count))).compute()
    assert out.status.values.tolist() == [4, 5]
    assert out.estimate[0] == pytest.approx(33)
    assert np.isnan([out.estimate[1], out["variance"][1]]).all()


@pytest.mark.parametrize(("size", "count"), [(150, 40), (150, None), (280, None)])
def test_an_ill_conditioned_model_is_regularized(size, count):
    ds, target = scattered(size).assign(v=lambda d: np.sin(d.x / 40)), scattered(20, seed=1)
    out = ds.krige(
        "v", target, xk.Ordinary(xk.Gaussian(sill=1, range=400), xk.Search(count))
    ).compute()
    np.testing.assert_array_equal(out.status, 4)
    np.testing.assert_allclose(out.estimate, np.sin(target.x / 40), atol=1e-2)
    assert (out["variance"] >= 0).all()


def test_diagnostics_match_their_definitions():
    ds, target = scattered().assign(line=("i", np.arange(60) % 7)), scattered(6, seed=1)
    names = "n_samples n_groups nearest_distance mean_distance "
    names += "negative_weights slope efficiency lagrange"
    method = xk.Ordinary(MODEL, xk.Search(15))
    out = ds.krige("v", target, method, groups="line", diagnostics=names.split()).compute()
    for index, cell in enumerate(places(target)):
        near = nearest(places(ds), cell, 15)
        own = places(ds)[near]
        left, right = covariance(MODEL, own, own), covariance(MODEL, own, cell[None])[:, 0]
        bordered = np.pad(1 - left, (0, 1), constant_values=1)
        bordered[-1, -1] = 0
        *weights, multiplier = np.linalg.solve(bordered, np.r_[1 - right, 1])
        weights, distances = np.array(weights), np.linalg.norm(own - cell, axis=1)
        expected = [
            15,
            len(set(near % 7)),
            distances.min(),
            distances.mean(),
            weights[weights < 0].sum(),
        ]
        expected += [
            weights @ right / (weights @ left @ weights),
            1 - weights @ (1 - right) - multiplier,
            multiplier,
        ]
        assert [out[name].values[index] for name in names.split()] == pytest.approx(expected)


def test_explained_multipliers_solve_the_system():
    ds, at = scattered(30), {"x": 40.0, "y": 55.0, "c": 0.3}
    cell = ds.krige.explain("v", at, xk.Universal(MODEL, 1, "c", xk.Search(12)))
    own, centre = np.c_[cell.x, cell.y], np.array([[40.0, 55.0]])
    drift = np.column_stack([np.ones(12), own - centre, ds.c.values[cell.row] - 0.3])
    left = (1 - covariance(MODEL, own, own)) @ cell.weight.values + drift @ cell.multiplier.values
    np.testing.assert_allclose(left, 1 - covariance(MODEL, own, centre)[:, 0])
    assert cell.term.values.tolist() == ["1", "x", "y", "c"]
    assert (cell.weight * cell.value).sum() == pytest.approx(cell.estimate)


@pytest.mark.parametrize(("dimensions", "degree"), [(2, 0), (2, 2), (3, 1)])
def test_blocks_match_a_dense_solve(dimensions, degree):
    ds, target = scattered(50, dimensions), scattered(5, dimensions, seed=1)
    size, counts = (9, 5, 4)[:dimensions], (3, 2, 2)[:dimensions]
    parts = np.array(
        list(
            itertools.product(
                *(((np.arange(n) + 0.5) / n - 0.5) * s for n, s in zip(counts, size, strict=True))
            )
        )
    )
    method = xk.Universal(MODEL, degree, search=xk.Search(25))
    out = ds.krige("v", target, method, quantity=xk.Block(size, counts)).compute()
    check(ds, target, out, MODEL, 25, degree=degree, parts=parts)


def with_a_secondary_variable(scale):
    samples = scattered(40)
    model = xk.Exponential(sill=[[1, 0.8 * scale], [0.8 * scale, scale**2]], range=50)
    return samples.assign(c=samples.c * scale), xk.Cokriging(model, "c")


def test_negative_cokriging_weights_are_in_the_units_of_each_variable():
    samples, method = with_a_secondary_variable(scale=100)
    samples["v"][::2] = np.nan
    cell = points([[31.0, 47.0]])
    result = samples.krige("v", cell, method, diagnostics=["negative_weights"])
    weights = samples.krige.explain("v", cell, method).weight.values
    assert result.negative_weights.values[0] == pytest.approx(weights[weights < 0].sum())


def test_an_exclusion_radius_withholds_no_secondary_value():
    samples, method = with_a_secondary_variable(scale=1)
    validation = samples.krige.cross_validate("v", method, exclude_radius=20)
    is_far = np.hypot(samples.x - samples.x[0], samples.y - samples.y[0]) > 20
    by_hand = samples.assign(v=samples.v.where(is_far)).krige("v", samples.isel(i=[0]), method)
    assert validation.estimate[0].item() == pytest.approx(by_hand.estimate.values[0])


def test_a_gradient_that_lacks_one_component_has_no_estimate():
    """Two samples on a line fix the drift along it, but not across it."""
    samples = points([[0.0, 0.0], [10.0, 0.0]], v=[1.0, 2.0])
    method = xk.Universal(xk.Cubic(sill=1, range=30), drift=1)
    result = samples.krige("v", points([[4.0, 0.0]]), method, quantity=xk.Gradient()).compute()
    assert result.status.item() == Status.TOO_FEW_SAMPLES
    assert result.estimate.isnull().all()


def test_a_gradient_across_collinear_samples_is_singular_in_any_units():
    along = np.linspace(0, 1e6, 40)
    samples = points(np.column_stack([along, np.zeros(40)]), v=np.sin(along / 2e5))
    method = xk.Universal(xk.Cubic(sill=1, range=3e5))
    result = samples.krige("v", points([(4e5, 0)]), method, quantity=xk.Gradient())
    assert result.status.values.tolist() == [Status.SINGULAR]
