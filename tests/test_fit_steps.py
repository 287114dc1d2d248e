"""The optimiser's steps and derivatives, and the threads of a fit."""

import dask
import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from support import places, points, scattered

import xkrige as xk
from xkrige.inference.bounded_steps import bounded_minimum


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_a_bounded_step_is_that_of_bounded_least_squares(size):
    generator = np.random.default_rng(size)
    for _ in range(40):
        design = generator.normal(size=(size + 1, size)) * 10 ** generator.uniform(-2, 2, size)
        target = 5 * generator.normal(size=size + 1)
        lowest, highest = generator.uniform(0.1, 2, (2, size)) * [[-1], [1]]
        lowest[0] = 0
        step = bounded_minimum(-design.T @ target, design.T @ design, lowest, highest)
        expected = lsq_linear(design, target, (lowest, highest), method="bvls", tol=1e-14).x
        np.testing.assert_allclose(step, expected, atol=1e-7)


@pytest.mark.parametrize("error_variance", [None, 0.05])
def test_a_fit_reaches_the_maximum_of_the_dense_restricted_likelihood(error_variance):
    """With measurement errors, a factor on all the sills is no longer a mere factor."""
    own = places(scattered(120))
    distances = np.linalg.norm(own[:, None] - own, axis=2)

    def matrix(nugget, sill):
        return (nugget + (error_variance or 0)) * np.eye(120) + sill * np.exp(-3 * distances / 40)

    values = np.linalg.cholesky(matrix(0.3, 1)) @ np.random.default_rng(0).normal(size=120)

    def deviance(logarithms):
        contrasts = np.diff(np.eye(120), axis=0)
        covariances = contrasts @ matrix(*np.exp(logarithms)) @ contrasts.T
        differences = contrasts @ values
        squares = differences @ np.linalg.solve(covariances, differences)
        return squares + np.linalg.slogdet(covariances)[1]

    template = xk.Nugget() + xk.Exponential(range=40)
    fitted = points(own, v=values).krige.fit("v", template, error_variance=error_variance).model
    reached = deviance(np.log([structure.sill for structure in fitted]))
    assert reached < minimize(deviance, [-1, 0]).fun + 1e-3


def test_the_number_of_threads_changes_no_bit_of_a_fit():
    ds = scattered(2100)
    fits = []
    for settings in ({"scheduler": "synchronous"}, {"num_workers": 3}):
        with dask.config.set(settings):
            fits.append(ds.krige.fit("v", xk.Nugget() + xk.Exponential()).to_json())
    assert fits[0] == fits[1]
