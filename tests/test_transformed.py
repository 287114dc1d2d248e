"""`Transformed`, against numerical integration and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import MODEL, assert_same_bits, places, points, scattered, simulate

import xkrige as xk
from xkrige.cli import main

TARGET = scattered(6, seed=1)
GRID = xk.grid((0, 100), (0, 100), spacing=25)
JOINT = xk.Nugget(np.eye(2) / 10) + xk.Spherical(sill=[[1, 0.5], [0.5, 1]], range=30)


@pytest.fixture(scope="module")
def skewed():
    samples = scattered()
    return samples.assign(v=np.exp(samples.v))


def forward(values, power):
    return np.log(values) if power == 0 else (values**power - 1) / power


def backward(scores, power):
    return np.exp(scores) if power == 0 else np.maximum(1 + power * scores, 0) ** (1 / power)


def integrated_moments(mean, deviation, power):
    def moment(order):
        def integrand(u):
            return backward(mean + deviation * u, power) ** order * np.exp(-u * u / 2)

        lowest = -12 if power == 0 else max((-1 / power - mean) / deviation, -12)
        return quad(integrand, lowest, 20)[0] / np.sqrt(2 * np.pi)

    return moment(1), moment(2) - moment(1) ** 2


@pytest.mark.parametrize(
    ("method", "power", "shift"),
    [
        (xk.Ordinary(MODEL), 0, 0.5),
        (xk.Ordinary(MODEL.scaled(4), xk.Seamless(16)), 0.02, 0),
        (xk.Ordinary(MODEL, variance_scale="local"), 0.5, 0),
        (xk.Simple(MODEL.scaled(9), mean=0.2), 0.5, 0),
        (xk.Universal(xk.Power(slope=0.05), external="c"), 0.3, 1),
        (xk.Residual(MODEL, variance_scale="local"), 0.8, 0),
        (xk.Intrinsic(xk.Generalized(linear=0.05), order=1), 1.5, 0),
        (xk.Cokriging(JOINT, "c"), 0.25, 0),
    ],
    ids=lambda item: type(item).__name__ if isinstance(item, xk.Method) else None,
)
def test_the_distribution_is_that_of_the_kriged_transform(skewed, method, power, shift):
    transformed = xk.Transformed(method, power, shift, cutoffs=[0.5, 2], quantiles=[0.1, 0.5])
    result = skewed.krige("v", TARGET, transformed).compute()
    scores = skewed.assign(v=forward(skewed.v + shift, power)).krige("v", TARGET, method)
    mean = scores.estimate.values
    deviation = np.sqrt(scores["variance"].values)
    moments = np.array([integrated_moments(*pair, power) for pair in np.c_[mean, deviation]])
    np.testing.assert_allclose(result.estimate + shift, moments[:, 0], rtol=1e-4)
    np.testing.assert_allclose(result["variance"], moments[:, 1], rtol=1e-4)
    cutoff_scores = forward(result.cutoff.values[:, None] + shift, power)
    np.testing.assert_allclose(result.probability, norm.cdf(cutoff_scores, mean, deviation))
    quantiles = backward(norm.ppf(result.q.values[:, None], mean, deviation), power)
    np.testing.assert_allclose(result.quantiles + shift, quantiles, atol=1e-12)
    without_variance = skewed.krige("v", TARGET, transformed, variance=False)
    assert_same_bits(without_variance, result.drop_vars("variance"))


@pytest.mark.parametrize("quantity", [None, xk.Block()])
def test_the_power_one_changes_nothing_even_below_zero(quantity):
    result = scattered().krige("v", GRID, xk.Transformed(MODEL, power=1), quantity=quantity)
    expected = scattered().krige("v", GRID, MODEL, quantity=quantity)
    np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-12)
    np.testing.assert_allclose(result["variance"], expected["variance"])


def test_samples_are_honoured_and_zeros_have_a_probability():
    rain = scattered().assign(v=lambda samples: samples.v.clip(0))
    method = xk.Transformed(MODEL, power=0.5, cutoffs=[-1, 0])
    at_samples = rain.krige("v", rain, method).compute()
    np.testing.assert_allclose(at_samples.estimate, rain.v, atol=1e-14)
    assert (at_samples["variance"] == 0).all()
    np.testing.assert_array_equal(at_samples.probability, at_samples.cutoff >= rain.v)
    between = rain.krige("v", GRID, method).compute()
    assert between.estimate.min() >= 0
    assert (between.probability.sel(cutoff=-1) == 0).all()
    assert between.probability.sel(cutoff=0).max() > 0.4


@pytest.mark.parametrize(("power", "mean"), [(0, 0), (0.5, 4)])
def test_the_likeliest_power_is_the_true_one(power, mean):
    known = places(scattered(400))
    samples = points(known, v=backward(mean + 1.5 * simulate(MODEL, known, seed=2), power))
    fitted = samples.krige.fit("v", xk.Transformed(xk.Nugget() + xk.Spherical()))
    assert fitted.power == pytest.approx(power, abs=0.12)
    assert xk.from_json(fitted.to_json()) == fitted


def test_a_covariate_that_skews_the_histogram_does_not_fool_the_power():
    known = places(scattered(300))
    covariate = np.random.default_rng(0).lognormal(size=300)
    samples = points(known, v=5 + 4 * covariate + simulate(MODEL, known, seed=1), c=covariate)
    linear = xk.Universal(xk.Nugget() + xk.Spherical(), drift=0, external="c")
    assert samples.krige.fit("v", xk.Transformed(linear)).power == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda ds: xk.Transformed(xk.Indicator()), "linear kriging method"),
        (lambda ds: xk.Transformed(power=-1), "no finite mean"),
        (lambda ds: xk.Transformed(quantiles=[1]), "no ends"),
        (lambda ds: (ds - 1).krige("v", GRID, xk.Transformed()), "Give a shift above 0.9"),
        (lambda ds: (ds * 0).krige("v", GRID, xk.Transformed(MODEL, 0)), "above 0, but"),
        (lambda ds: (ds * 1e-30).krige("v", GRID, xk.Transformed(MODEL, 0.5)), "smaller unit"),
        (lambda ds: ds.krige("v", GRID, xk.Transformed(), quantity=xk.Gradient()), "Gradient"),
        (lambda ds: ds.krige("v", GRID, xk.Transformed(), error_variance=1), "measurement error"),
    ],
)
def test_what_has_no_sound_form_is_refused(skewed, call, words):
    with pytest.raises(xk.InputError, match=words):
        call(skewed)


def test_the_command_hands_the_other_flags_to_the_linear_method(skewed, tmp_path):
    skewed.to_dataframe().to_csv(tmp_path / "samples.csv", index=False)
    flags = (
        "--value v --spacing 25 --method transformed --power 0.5 --shift 1 --quantiles 0.5 "
        "--model spherical(sill=1,range=40) --drift 2 --max-points 20 --set method=residual"
    )
    store = str(tmp_path / "out.zarr")
    assert main(["grid", str(tmp_path / "samples.csv"), "-o", store, *flags.split()]) == 0
    linear = xk.Residual(xk.Spherical(sill=1, range=40), 2, search=xk.Search(20))
    assert xk.open_result(store).krige.method == xk.Transformed(linear, 0.5, 1, quantiles=[0.5])
