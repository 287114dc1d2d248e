"""The kernels that take normal scores back to values, against NumPy, SciPy and closed forms."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from xkrige.methods.box_cox import box_cox
from xkrige.methods.gaussian_transform import Moments
from xkrige.methods.normal_score_transform import NormalScoreTransform

GENERATOR = np.random.default_rng(0)
KNOTS = {
    "spread": np.sort(GENERATOR.normal(size=500)),
    "steps": np.repeat([-9, -0.5, 0, 0.25, 9], 3),
    "crowded": np.sort(np.r_[-8, 8, GENERATOR.uniform(0, 1e-3, 300), 8 - np.arange(9) * 1e-9]),
    "one place": np.zeros(2),
}


@pytest.fixture(params=KNOTS)
def transform(request):
    scores = KNOTS[request.param].astype(float)
    return NormalScoreTransform(scores, np.exp(np.linspace(0, 3, len(scores))))


def test_scores_are_interpolated_between_the_knots(transform):
    knots = transform.scores
    beside = [np.nextafter(knots, side) for side in (-np.inf, np.inf)]
    anywhere = np.random.default_rng(1).normal(0, 3, 999)
    scores = np.r_[knots, *beside, anywhere, np.nan, np.inf, -np.inf, 1e300][None]
    expected = np.interp(scores, knots, transform.values)
    np.testing.assert_allclose(transform.backward(scores), expected, rtol=1e-15)
    np.testing.assert_array_equal(transform.backward(np.zeros((2, 0))), np.zeros((2, 0)))


def test_a_transform_works_with_the_read_only_arrays_of_a_worker(transform):
    expected = transform.backward(transform.scores)
    buffers = []
    pickled = pickle.dumps(transform, protocol=5, buffer_callback=buffers.append)
    travelled = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    np.testing.assert_array_equal(travelled.backward(travelled.scores), expected)


def test_moments_are_those_of_even_nodes_under_the_normal_density(transform):
    means = np.r_[np.linspace(-3, 3, 41), np.nan][None]
    variances = np.r_[np.linspace(0, 1.2, 41) ** 2, np.nan][None]
    nodes = np.linspace(-5, 5, 161)
    weights = norm.pdf(nodes) / norm.pdf(nodes).sum()
    scores = means[..., None] + np.sqrt(variances)[..., None] * nodes
    values = np.interp(scores, transform.scores, transform.values)
    mean = values @ weights
    moments = transform.moments(Moments(means, variances))
    np.testing.assert_allclose(moments.mean, mean, rtol=1e-13)
    expected = (values - mean[..., None]) ** 2 @ weights
    np.testing.assert_allclose(moments.variance, expected, atol=1e-12)
    assert moments.variance[0, 0] == 0


def test_each_block_has_the_variance_of_its_own_smoothed_function(transform):
    scores = Moments(np.linspace(-2, 2, 11)[None], np.linspace(0, 0.5, 11)[None])
    dispersion = np.r_[0, 1e-4, 0.3, 0.301, np.linspace(0.1, 0.9, 7)]
    nodes = np.linspace(-5, 5, 41)
    weights = norm.pdf(nodes) / norm.pdf(nodes).sum()
    at_nodes = scores.mean + nodes[:, None] * np.sqrt(scores.variance)
    values = transform.smoothed(at_nodes, dispersion)
    expected = weights @ (values - weights @ values) ** 2
    variance = transform.variance_of_smoothed(scores, dispersion)
    np.testing.assert_allclose(variance[0], expected, atol=1e-12)


@pytest.mark.parametrize("power", [1e-9, 0.05, 0.25, 0.5])
@pytest.mark.parametrize(("mean", "variance"), [(0.0, 1.0), (-1.9, 0.3), (9.0, 0.01), (-12, 0.1)])
def test_a_power_has_the_moments_of_adaptive_quadrature(power, mean, variance):
    transform = box_cox(power)

    def moment(order, about=0.0):
        def integrand(score):
            value = transform.backward(mean + score * np.sqrt(variance))
            return (value - about) ** order * norm.pdf(score)

        kink = np.clip((-1 / power - mean) / np.sqrt(variance), -9, 9)
        return quad(integrand, -10, 12, points=[kink], epsabs=0, epsrel=1e-9)[0]

    moments = transform.moments(Moments(np.array([[mean, np.nan]]), np.array([[variance, np.nan]])))
    first = moment(1)
    np.testing.assert_allclose(moments, [[[first, np.nan]], [[moment(2, first), np.nan]]], 1e-7)


@pytest.mark.parametrize("value", [1e-120, 1e-9, 0.7, 1.3, 1e9, 1e120])
def test_a_small_variance_is_multiplied_by_the_squared_slope_at_any_size(value):
    transform = box_cox(0.01)
    score = transform.forward(np.array([[value, value]]))
    moments = transform.moments(Moments(score, np.array([[0, 1e-12]])))
    assert moments.mean[0, 0] == transform.backward(score)[0, 0]
    np.testing.assert_allclose(moments.variance, [[0, 1e-12 * value**1.98]], rtol=1e-6)


@pytest.mark.parametrize(("power", "shift"), [(0.05, 0), (0.4, 0), (0.4, 0.5), (2, 1)])
def test_guessed_cutoffs_of_blocks_are_those_of_bisection(monkeypatch, power, shift):
    cutoffs = np.array([-2, 0, 1e-3, 1, 30])
    dispersion = np.r_[0, np.geomspace(1e-6, 3, 300)][None]
    transform = box_cox(power, shift)
    of_blocks = transform.for_blocks(dispersion)
    guessed = of_blocks.cutoff_scores(cutoffs)
    np.testing.assert_allclose(of_blocks.backward(guessed[3]), 1, rtol=1e-4)
    monkeypatch.setattr(type(transform), "is_smooth", False)
    np.testing.assert_array_equal(guessed, of_blocks.cutoff_scores(cutoffs))
