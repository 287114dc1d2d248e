"""Which rows a domain or a slice uses, where their methods differ."""

import json

import numpy as np
import pytest
import xarray as xr
from support import MODEL, assert_same_bits, points, scattered

import xkrige as xk

WITH_COVARIATE = xk.Universal(MODEL, drift=0, external="c")
WITHOUT_COVARIATE = xk.Ordinary(MODEL)
TARGET = scattered(12, seed=1).assign(zone=("i", np.arange(12) % 2))


def with_covariate_gaps():
    """A third of the rows of each of two domains lack the covariate."""
    samples = scattered().assign(zone=("i", np.arange(60) % 2))
    return samples.assign(c=samples.c.where(np.arange(60) % 3 > 0))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_row_needs_only_the_covariates_of_its_domain(is_lazy):
    samples = with_covariate_gaps()
    methods = {0: WITH_COVARIATE, 1: WITHOUT_COVARIATE}
    given = samples.chunk(17) if is_lazy else samples
    result = given.krige("v", TARGET, methods, domains="zone", diagnostics="n_samples").compute()
    assert result.n_samples.values.tolist() == [20, 30] * 6
    assert json.loads(result.attrs["xkrige"])["samples"]["dropped"] == 10
    for zone, method in methods.items():
        alone = samples.isel(i=slice(zone, None, 2)).krige("v", TARGET, method)
        np.testing.assert_allclose(
            result.estimate[zone::2], alone.estimate[zone::2], rtol=1e-10, equal_nan=False
        )


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_row_needs_only_the_covariates_of_its_slice(is_lazy):
    samples = with_covariate_gaps()
    stack = samples.assign(v=xr.concat([samples.v, samples.v], "time"))
    methods = [WITH_COVARIATE, WITHOUT_COVARIATE]
    given = stack.chunk(17) if is_lazy else stack
    result = given.krige("v", TARGET, xk.BySlice(methods)).compute()
    for index, method in enumerate(methods):
        assert_same_bits(result.isel(time=index), samples.krige("v", TARGET, method))


@pytest.mark.filterwarnings("ignore:.*samples coincide:xkrige.KrigingWarning")
def test_a_row_with_only_another_domains_secondary_value_changes_nothing():
    samples = points(
        [(0, 0), (0, 0), (9, 9), (5, 0)],
        v=[3.0, np.nan, 1, 2],
        w=[1.0, 1, 1, 1],
        c=[1.0, -5, 2, 0],
        zone=[0, 0, 0, 1],
    )
    cokriging = xk.Cokriging(xk.Nugget(np.eye(2)), "w")
    methods = {0: xk.Simple(MODEL, mean="c"), 1: cokriging}
    result = samples.krige("v", points([(0, 0)], c=[0.0], zone=[0]), methods, domains="zone")
    assert result.estimate.values == pytest.approx([3 - 1])


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("method", [MODEL, {0: WITH_COVARIATE, 1: WITHOUT_COVARIATE}])
def test_samples_with_no_domain_label_are_refused(method, is_lazy):
    samples = with_covariate_gaps().assign(zone=("i", np.full(60, np.nan)))
    given = samples.chunk(17) if is_lazy else samples
    with pytest.raises(xk.InputError, match="no usable samples"):
        given.krige("v", TARGET, method, domains="zone")
