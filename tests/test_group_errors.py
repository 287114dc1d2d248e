"""A `GroupError` in cokriging, and in only some domains."""

import numpy as np
import pytest
from support import Status, covariance, places, points, simulate, solve

import xkrige as xk

COREGIONAL = xk.Nugget([[0.1, 0], [0, 2]]) + xk.Exponential(sill=[[1, 4], [4, 25]], range=40)
GROUP_SILL = 0.5
TARGET = points([[20, 30], [55, 50], [90, 15]])


def survey(count=40):
    generator = np.random.default_rng(0)
    ds = points(
        generator.uniform(0, 100, (count, 2)),
        v=generator.normal(size=count),
        w=5 * generator.normal(size=count),
        line=np.arange(count) % 4,
    )
    return ds.assign(v=ds.v.where(ds.i % 5 > 0))


def dense_cokriging(primary, secondary, cell, line=None):
    """Ordinary cokriging; with a line, of an observation on it."""
    where = [places(primary), places(secondary)]
    blocks = [[covariance(COREGIONAL, where[a], where[b], (a, b)) for b in (0, 1)] for a in (0, 1)]
    lines = primary.line.values
    blocks[0][0] += GROUP_SILL * (lines[:, None] == lines)
    right = [covariance(COREGIONAL, where[a], cell[None], (a, 0))[:, 0] for a in (0, 1)]
    right[0] += GROUP_SILL * (lines == line)
    drift = np.repeat(np.eye(2), [len(where[0]), len(where[1])], axis=0)
    prior = 1.1 if line is None else 1.1 + GROUP_SILL
    weights, variance = solve(np.block(blocks), np.concatenate(right), prior, drift, [1, 0])
    return weights @ np.r_[primary.v, secondary.w], variance


def cokriging(search=None):
    return xk.Cokriging(COREGIONAL + xk.GroupError(GROUP_SILL), "w", search)


@pytest.mark.parametrize("search", [xk.Search(None), xk.Search(40), xk.Seamless(200)], ids=str)
def test_cokriging_filters_the_kriged_variables_group_error(search):
    ds = survey()
    out = ds.krige("v", TARGET, cokriging(search), groups="line").compute()
    expected = [dense_cokriging(ds.dropna("i"), ds, cell) for cell in places(TARGET)]
    np.testing.assert_allclose(np.column_stack([out.estimate, out["variance"]]), expected)


def test_cross_validation_predicts_the_observation_with_its_group_error():
    ds = survey()
    cv = ds.krige.cross_validate("v", cokriging(), groups="line")
    expected = dense_cokriging(ds.drop_isel(i=7).dropna("i"), ds, places(ds)[7], line=3)
    np.testing.assert_allclose([cv.estimate[7], cv["variance"][7]], expected)


@pytest.mark.parametrize("duplicates", ["mean", "first"])
def test_where_lines_cross_only_the_secondary_values_are_merged(duplicates):
    ds = survey()
    for axis in ("x", "y"):
        ds[axis][2] = ds[axis][1]
    secondary = ds.drop_isel(i=2).copy(deep=True)
    if duplicates == "mean":
        secondary.w[1] = ds.w[1:3].mean()
    out = ds.krige("v", TARGET, cokriging(), groups="line", duplicates=duplicates).compute()
    expected = [dense_cokriging(ds.dropna("i"), secondary, cell) for cell in places(TARGET)]
    np.testing.assert_allclose(np.column_stack([out.estimate, out["variance"]]), expected)
    with pytest.raises(xk.InputError, match="in a secondary variable"):
        ds.krige("v", TARGET, cokriging(), groups="line", duplicates="raise")


def test_its_sill_is_fitted_in_cokriging():
    generator = np.random.default_rng(1)
    where = generator.uniform(0, 100, (150, 2))
    field = simulate(xk.Exponential(sill=1, range=40), where, 2)
    other = simulate(xk.Exponential(sill=1, range=40), where, 3)
    line = np.arange(150) % 25
    levels = generator.normal(0, 2, 25)
    ds = points(where, v=field + levels[line], w=100 * (field + other), line=line)
    template = xk.Exponential(range=40) + xk.GroupError()
    fitted = ds.krige.fit("v", xk.Cokriging(template, "w"), groups="line")
    assert fitted.model[1].sill == pytest.approx(levels.var(ddof=1), rel=0.2)


def test_a_model_gives_it_to_the_first_variable_alone():
    difference = cokriging().model.covariance([5, 9]) - COREGIONAL.covariance([5, 9])
    np.testing.assert_allclose(difference, [[[GROUP_SILL, 0], [0, 0]]] * 2, atol=1e-12)
    with pytest.raises(xk.InputError, match="kriged variable alone"):
        xk.GroupError([[1, 0], [0, 1]])


def test_a_domain_without_one_still_merges_its_duplicates():
    where = [[0, 0], [0, 0], [9, 0], [50, 0], [50, 0], [59, 0]]
    ds = points(where, v=[1.0, 3, 5, 1, 3, 5], line=[0, 1, 0, 0, 1, 0], rock=[0, 0, 0, 1, 1, 1])
    model = xk.Exponential(sill=1, range=20)
    methods = {0: model + xk.GroupError(1), 1: model}
    target = points([[3, 0], [50, 0]], rock=[0, 1])
    with pytest.warns(xk.KrigingWarning, match="^1 samples coincide"):
        out = ds.krige("v", target, methods, groups="line", domains="rock").compute()
    alone = ds.isel(i=slice(3)).krige("v", target, methods[0], groups="line")
    np.testing.assert_allclose(out.estimate, [alone.estimate[0], 2])
    assert (out.status == Status.OK).all()


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_a_crossover_that_no_error_of_level_explains_gets_a_warning(crs):
    along = np.arange(0.25, 10, 0.5)
    lines = [np.column_stack([np.full(20, at), along]) for at in (2.26, 7.26)]
    lines += [line[:, ::-1] for line in lines]
    levels = np.repeat([1.0, -1, 2, 0], 20)
    ds = points(np.vstack(lines), v=levels, line=np.repeat(list("ABCD"), 20))
    ds = ds.assign_attrs(crs=crs) if crs else ds
    model = xk.Cubic(sill=4, range=9e5 if crs else 8) + xk.GroupError(2)
    ds.krige.fit("v", model, groups="line")  # Any warning would be an error.
    ds["v"].values[34] = 30
    with pytest.warns(
        xk.KrigingWarning, match=r"differ by 30 .*\(7.2\d*, 7.2\d*\).* 15 deviations"
    ):
        ds.krige.fit("v", model, groups="line")
