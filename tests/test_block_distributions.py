"""The block forms of the methods for skewed values, against simulations of the blocks' points."""

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_same_bits, covariance, places, points, scattered, simulate

import xkrige as xk

SCORES = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=60)
BLOCK = xk.Block(12, points=5)
OFFSETS = np.array([(x, y) for x in np.linspace(-4.8, 4.8, 5) for y in np.linspace(-4.8, 4.8, 5)])
CENTRES = np.array([(30.0, 40), (71, 15), (55, 88), (120, 50)])
KNOWN = places(scattered(200))
# Ranks give scores whose histogram is exactly normal, so the methods know the true transform.
KNOWN_SCORES = norm.ppf((simulate(SCORES, KNOWN, seed=3).argsort().argsort() + 0.5) / len(KNOWN))


def lognormal(scores):
    return np.exp(0.5 * scores)


def squared(scores):
    return np.maximum(1 + 0.5 * scores, 0) ** 2


def simulated_blocks(back_transform):
    """Of shape (draws, blocks), from the dense conditional distribution of their points."""
    generator = np.random.default_rng(0)
    smooth = SCORES[1:]
    nuggets, nugget_weights = np.polynomial.hermite_e.hermegauss(9)
    blocks = []
    for centre in CENTRES:
        parts = centre + OFFSETS
        cross = covariance(smooth, KNOWN, parts)
        weights = np.linalg.solve(covariance(SCORES, KNOWN, KNOWN), cross)
        factor = np.linalg.cholesky(covariance(smooth, parts, parts) - weights.T @ cross)
        scores = KNOWN_SCORES @ weights + generator.normal(size=(6000, len(parts))) @ factor.T
        # Each part of a block holds every value of the nugget.
        values = back_transform(scores[..., None] + np.sqrt(0.1) * nuggets) @ nugget_weights
        blocks.append(values.mean(axis=1) / nugget_weights.sum())
    return np.transpose(blocks)


def kriged_blocks(back_transform, method):
    samples = points(KNOWN, v=back_transform(KNOWN_SCORES))
    return samples.krige("v", points(CENTRES), method, quantity=BLOCK).compute()


LEVELS = {"cutoffs": [0.6, 1, 1.6], "quantiles": [0.1, 0.9]}


@pytest.mark.parametrize(
    ("back_transform", "method"),
    [
        (lognormal, xk.Lognormal(SCORES.scaled(0.25), log_mean=0)),
        (lognormal, xk.Transformed(xk.Simple(SCORES.scaled(0.25), 0), power=0, **LEVELS)),
        (squared, xk.Transformed(xk.Simple(SCORES, 0), power=0.5, **LEVELS)),
        (lognormal, xk.Multigaussian(SCORES, **LEVELS)),
    ],
)
def test_a_blocks_distribution_is_that_of_its_simulated_points(back_transform, method):
    blocks = simulated_blocks(back_transform)
    result = kriged_blocks(back_transform, method)
    np.testing.assert_allclose(result.estimate, blocks.mean(axis=0), rtol=0.025)
    np.testing.assert_allclose(np.sqrt(result["variance"]), blocks.std(axis=0), rtol=0.06)
    if "probability" in result:
        chances = (blocks <= result.cutoff.values[:, None, None]).mean(axis=1)
        np.testing.assert_allclose(result.probability, chances, atol=0.035)
        np.testing.assert_allclose(result.quantiles, np.quantile(blocks, [0.1, 0.9], 0), rtol=0.04)
        assert "cell_methods" not in result.probability.attrs


def test_disjunctive_blocks_are_close_to_the_conditional_distribution():
    """It is not the conditional expectation, so it is only near it."""
    blocks = simulated_blocks(lognormal)
    result = kriged_blocks(lognormal, xk.Disjunctive(SCORES, LEVELS["cutoffs"]))
    np.testing.assert_allclose(result.estimate, blocks.mean(axis=0), rtol=0.04)
    chances = (blocks <= result.cutoff.values[:, None, None]).mean(axis=1)
    assert abs(result.probability - chances).mean() < 0.04


@pytest.mark.parametrize("kind", [xk.Multigaussian, xk.Disjunctive])
def test_far_from_the_samples_a_block_has_the_discrete_gaussian_models_histogram(kind):
    samples = points(KNOWN, v=lognormal(KNOWN_SCORES))
    far = samples.krige("v", points([(400, 400)]), kind(SCORES, [0.6, 1.6]), quantity=BLOCK)
    log_variance = 0.25 * covariance(SCORES[1:], OFFSETS, OFFSETS).mean()
    mean = np.exp(0.25 / 2)
    assert far.estimate == pytest.approx(mean, rel=0.005)
    assert far["variance"] == pytest.approx(mean**2 * np.expm1(log_variance), rel=0.04)
    chances = norm.cdf(np.log(far.cutoff / mean), -log_variance / 2, np.sqrt(log_variance))
    np.testing.assert_allclose(far.probability[:, 0], chances, atol=0.005)


def test_ordinary_lognormal_blocks_are_unbiased_with_the_models_variance():
    logs = xk.Exponential(sill=0.4, range=40)
    known = np.array([(0, 0), (9, 1), (-2, 11), (14, 13.0)])
    everywhere = np.vstack([known, 5 + OFFSETS])
    factor = np.linalg.cholesky(covariance(logs, everywhere, everywhere))
    values = np.exp(factor @ np.random.default_rng(0).normal(size=(len(everywhere), 20_000)))
    samples = points(known).assign(v=(("i", "run"), values[:4]))
    result = samples.krige("v", points([(5, 5)]), xk.Lognormal(logs), quantity=BLOCK).compute()
    errors = result.estimate.values[:, 0] - values[4:].mean(axis=0)
    assert errors.mean() == pytest.approx(0, abs=0.01)
    # The variance has exp(2 × the kriged mean) in it, whose own expectation is known.
    inflation = np.exp(2 / np.linalg.inv(covariance(logs, known, known)).sum())
    assert result["variance"].mean() / inflation == pytest.approx(np.mean(errors**2), rel=0.15)


@pytest.mark.parametrize("kind", [xk.Indicator, xk.Probability, xk.Disjunctive])
def test_the_variance_of_a_block_is_its_squared_error(kind):
    axis = np.arange(2, 100, 4)
    parts = np.array([(x, y) for y in axis for x in axis])
    everywhere = np.vstack([KNOWN, parts])
    model = xk.Exponential(sill=1, range=40)
    factor = np.linalg.cholesky(covariance(model, everywhere, everywhere))
    values = lognormal(np.random.default_rng(0).normal(size=(8, len(everywhere))) @ factor.T)
    blocks = values[:, len(KNOWN) :].reshape(8, 5, 5, 5, 5).mean(axis=(2, 4))
    samples = points(KNOWN).assign(v=(("run", "i"), values[:, : len(KNOWN)]))
    if kind is xk.Probability:
        model = xk.Exponential(sill=[[0.25, -0.11], [-0.11, 0.083]], range=40)
    grid = xk.grid((0, 100), (0, 100), spacing=20)
    result = samples.krige("v", grid, kind(model), quantity=xk.Block(points=5)).compute()
    ratio = np.sqrt(result["variance"].mean() / ((result.estimate - blocks) ** 2).mean())
    assert 0.75 < ratio < 1.33


@pytest.mark.parametrize(
    "method", [xk.Multigaussian(SCORES, **LEVELS), xk.Transformed(SCORES, 0.5, **LEVELS)]
)
def test_blocks_of_many_sizes_each_get_their_own_support(method):
    samples = points(KNOWN, v=lognormal(KNOWN_SCORES))
    uneven = points([]).assign_coords(x=[10.0, 20, 50, 60], y=[40.0, 50])
    result = samples.krige("v", uneven, method, quantity=xk.Block()).compute()
    assert_same_bits(samples.krige("v", uneven, method, quantity=xk.Block(), chunks=2), result)
    alone = samples.krige("v", points([(10, 40)]), method, quantity=xk.Block(10))
    for name in ("estimate", "variance", "probability", "quantiles"):
        np.testing.assert_allclose(alone[name].squeeze(), result[name].isel(x=0, y=0))
