"""A scikit-learn regressor as the trend: its residuals, its validation and its record."""

import itertools
import json
import pickle
import sys

import numpy as np
import pytest
import xarray as xr
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor, StackingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler
from support import (
    MODEL,
    assert_same_bits,
    covariance,
    dense,
    places,
    points,
    scattered,
    use_small_parts,
)

import xkrige as xk
from xkrige.cli import main
from xkrige.kernels.status import UNSAMPLED_CLASS

GRID = xk.grid((0, 100), (0, 100), spacing=10)
GRID = GRID.assign(c=(np.cos(GRID.x / 9) + GRID.y / 50).transpose("y", "x"))
NEAREST = KNeighborsRegressor(1)  # It reproduces every sample that it has seen.


class Known(RegressorMixin, BaseEstimator):
    """It learns nothing, so that the trend is known."""

    def __init__(self, factor=2.0):
        self.factor = factor

    def fit(self, features, values):
        self.is_fitted_ = True
        return self

    def predict(self, features):
        return self.factor * np.sin(features[:, 0])


def residual(trend, model=MODEL, **keywords):
    return xk.Residual(model, external="c", trend=trend, **keywords)


def test_the_residuals_are_kriged_and_the_trend_is_added():
    ds = scattered()
    out = ds.krige("v", GRID, residual(Known())).isel(x=3, y=6).compute()
    cell = np.array([out.x, out.y])
    estimate, variance = dense(MODEL, places(ds), (ds.v - 2 * np.sin(ds.c)).values, cell)
    assert out.estimate == pytest.approx(estimate + 2 * np.sin(GRID.c.values[6, 3]))
    assert out.variance == pytest.approx(variance)


def test_the_map_honours_the_samples_though_no_fit_has_seen_them():
    ds = scattered()
    np.testing.assert_allclose(ds.krige("v", ds, residual(NEAREST)).estimate, ds.v, atol=1e-12)
    # With no correlation, the estimate beside a sample is the trend there, plus a constant.
    beside = ds.assign_coords(x=ds.x + 1e-9)
    trend = ds.krige("v", beside, residual(NEAREST, xk.Nugget(1))).estimate
    assert (trend - ds.v).std() > 0.5 * ds.v.std()


def test_the_trend_has_no_jump_between_regions():
    line = points(np.column_stack([np.linspace(0, 100, 4001), np.full(4001, 50)]), c=np.ones(4001))
    trend = scattered().krige("v", line, residual(NEAREST, xk.Nugget(1))).estimate.values
    assert np.abs(np.diff(trend)).max() < 0.05 * np.ptp(trend)


def survey(seed, count):
    generator = np.random.default_rng(seed)
    own = generator.uniform(0, 100, (count, 2))
    model = xk.Nugget(0.05) + xk.Exponential(sill=1, range=30)
    field = np.linalg.cholesky(covariance(model, own, own)) @ generator.normal(size=count)
    c, d = np.sin(own[:, 0] / 11 + own[:, 1] / 29), generator.normal(size=count)
    return points(own, v=field + 3 * np.abs(c) + d, c=c, d=d)


def test_the_variance_covers_and_cross_validation_tells_the_true_error():
    ds = survey(0, 900)
    known, withheld = ds.isel(i=slice(300)), ds.isel(i=slice(300, None))
    method = xk.Residual(
        xk.Nugget() + xk.Exponential(), external=["c", "d"], trend=ExtraTreesRegressor(5)
    )
    out = known.krige("v", withheld, method).compute()
    errors = (out.estimate - withheld.v).values
    assert np.mean(errors**2 < 1.96**2 * out.variance.values) == pytest.approx(0.95, abs=0.03)
    validation = known.krige.cross_validate("v", out.krige.method)
    assert validation.residual.std() == pytest.approx(errors.std(), rel=0.12)


def test_a_fold_gets_what_a_map_without_it_would_give():
    ds = scattered()
    is_withheld = (np.hypot(ds.x - 50, ds.y - 50) < 25).values  # The curve's box stays the same.
    method = residual(NEAREST, variance_scale="local")
    validation = ds.krige.cross_validate("v", method, folds=is_withheld.astype(int))
    out = ds.isel(i=~is_withheld).krige("v", ds.isel(i=is_withheld), method)
    np.testing.assert_allclose(validation.estimate[is_withheld], out.estimate, 1e-9)


def test_leaving_one_out_never_sees_the_sample():
    ds = scattered()
    changed = ds.copy(deep=True)
    changed.v[17] += 100
    first, second = (each.krige.cross_validate("v", residual(Ridge())) for each in (ds, changed))
    assert first.estimate.values[17] == pytest.approx(second.estimate.values[17], abs=1e-9)


@pytest.mark.parametrize(
    "regressor",
    [
        ExtraTreesRegressor(3, n_jobs=2),
        make_pipeline(PolynomialFeatures(5), Ridge()),
        GridSearchCV(Ridge(), {"alpha": np.geomspace(1, 9, 3)}, cv=KFold(2, shuffle=True)),
    ],
    ids=["forest", "products", "search"],
)
def test_bits_depend_on_neither_chance_nor_chunks_nor_order(regressor):
    ds = scattered()
    before = pickle.dumps(regressor)
    whole = ds.krige("v", GRID, residual(regressor))
    shuffled = ds.isel(i=np.random.default_rng(0).permutation(60))
    assert_same_bits(shuffled.krige("v", GRID, residual(regressor), chunks={"x": 7}), whole)
    assert pickle.dumps(regressor) == before


def test_lazy_samples_give_the_same_bits(monkeypatch):
    ds = scattered(1000)
    method = residual(Ridge(), search=xk.Search(8))
    in_memory = ds.krige("v", GRID, method).compute()
    validation = ds.krige.cross_validate("v", method)
    use_small_parts(monkeypatch)
    assert_same_bits(ds.chunk(i=170).krige.cross_validate("v", method).compute(), validation)
    assert_same_bits(ds.chunk(i=170).krige("v", GRID, method, chunks={"x": 5}), in_memory)


def test_each_slice_and_domain_has_its_own_fit():
    ds = scattered()
    days = xr.concat([ds.v, 3 - ds.v.where(ds.y > 20), ds.v.where(ds.i < 1)], "day")
    stack = ds.assign(v=days, side=ds.x > 50)
    target = GRID.assign(side=GRID.x > 50)
    out = stack.krige("v", target, residual(Ridge()), domains="side").compute()
    alone = stack.assign(v=days[1].where(ds.x > 50)).krige(
        "v", target, residual(Ridge()), domains="side"
    )
    assert_same_bits(out.isel(day=1, x=slice(6, None)), alone.isel(x=slice(6, None)))
    assert out.estimate[2].isnull().all()


@pytest.mark.parametrize("drift", [0, 1])
def test_a_block_is_the_mean_of_its_points(drift):
    ds = scattered()
    method = residual(NEAREST, xk.Spherical(sill=1, range=40), drift=drift)
    blocks = ds.krige("v", GRID.assign(c=0 * GRID.c), method, quantity=xk.Block(points=2))
    level = GRID.assign(c=0 * GRID.c)
    offsets = itertools.product([-2.5, 2.5], repeat=2)
    moved = [level.assign_coords(x=GRID.x + east, y=GRID.y + north) for east, north in offsets]
    at_points = [ds.krige("v", each, method).estimate.values for each in moved]
    np.testing.assert_allclose(blocks.estimate, np.mean(at_points, axis=0), atol=1e-9)


def test_realizations_scatter_about_the_estimate():
    ds = scattered()
    method = xk.Transformed(residual(Ridge()), power=1)
    out = ds.krige.simulate("v", GRID, method, realizations=100, variance=True).compute()
    scores = (out.simulation - out.estimate) / np.sqrt(out.variance)
    assert abs(scores.mean("realization")).max() < 0.45
    assert scores.std() == pytest.approx(1, abs=0.06)


def soils(table):
    """Peat lies in one corner, and so within one region."""
    soil = xr.where(table.x % 30 < 15, "clay", "sand")
    return xr.where((table.x < 20) & (table.y < 20), "peat", soil)


def test_a_class_that_lies_within_one_region_keeps_its_mean():
    ds = scattered(200)
    means = {"clay": 1, "peat": 20, "sand": 5}
    ds = ds.assign(soil=soils(ds), v=("i", [means[soil] for soil in soils(ds).values]))
    target = GRID.assign(soil=soils(GRID).transpose("y", "x"))
    method = xk.Residual(xk.Nugget(1), external="soil", trend=ExtraTreesRegressor(1))
    estimate = ds.krige("v", target, method).estimate
    np.testing.assert_allclose(estimate, np.vectorize(means.get)(target.soil), atol=1e-9)


@pytest.mark.parametrize("trend", [None, Ridge()])
def test_a_class_that_a_slice_lacks_has_no_estimate_there(trend):
    ds = scattered(200)
    ds = ds.assign(soil=soils(ds), v=xr.concat([ds.v, ds.v.where(soils(ds) != "clay")], "day"))
    target = GRID.assign(soil=soils(GRID).transpose("y", "x"))
    out = ds.krige("v", target, xk.Residual(MODEL, external=["c", "soil"], trend=trend)).compute()
    is_lacking = np.array([np.zeros((10, 10), bool), target.soil == "clay"])
    np.testing.assert_array_equal(out.status == UNSAMPLED_CLASS, is_lacking)
    np.testing.assert_array_equal(out.variance.isnull(), is_lacking)


def test_a_pipeline_may_choose_columns_by_name():
    ds = scattered()
    by_name = make_pipeline(ColumnTransformer([("keep", "passthrough", ["c"])]), Ridge())
    out = ds.krige("v", GRID, residual(by_name, drift=1))
    np.testing.assert_allclose(out.estimate, ds.krige("v", GRID, residual(Ridge())).estimate)


@pytest.mark.parametrize(
    "regressor",
    [
        ExtraTreesRegressor(3, max_features=1),
        make_pipeline(StandardScaler().set_output(transform="pandas"), RidgeCV(np.ones(2))),
        GaussianProcessRegressor(2 * kernels.RBF() + kernels.WhiteKernel(), optimizer=None),
        StackingRegressor([("ridge", Ridge())], cv=2),
    ],
    ids=["forest", "pipeline", "kernel", "stack"],
)
def test_scikit_learns_own_are_rebuilt_from_a_store(regressor, tmp_path):
    ds = scattered()
    stored = ds.krige("v", GRID, residual(regressor), store=tmp_path / "a.zarr")
    method = xk.open_result(tmp_path / "a.zarr").krige.method
    assert method.trend == residual(regressor).trend
    assert_same_bits(ds.krige("v", GRID, method), stored)


def test_a_class_of_the_users_is_recorded_and_resumed_but_not_rebuilt(tmp_path):
    ds = scattered()
    store = tmp_path / "a.zarr"
    stored = ds.krige("v", GRID, residual(Known()), store=store).compute()
    method = stored.krige.method
    assert method.trend.text == "test_regression_kriging.Known(factor=2.0)"
    with pytest.raises(xk.InputError, match=r"cannot be rebuilt.*replace\(trend="):
        ds.krige("v", GRID, method)
    assert_same_bits(ds.krige("v", GRID, method.replace(trend=Known()), store=None), stored)
    assert_same_bits(ds.krige("v", GRID, residual(Known()), store=store), stored)
    with pytest.raises(xk.InputError, match="factor=3"):
        ds.krige("v", GRID, residual(Known(3)), store=store)


def test_the_identity_changes_with_any_part_of_the_regressor():
    def with_power(power):
        return make_pipeline(FunctionTransformer(lambda features: features**power), Ridge())

    def drafted(predict):
        return type("Draft", (Known,), {"predict": predict})()

    regressors = [
        *(Ridge(), Ridge(alpha=2), Ridge(random_state=np.random.RandomState(1))),
        *(Ridge(random_state=np.random.RandomState(2)), with_power(2), with_power(3)),
        *(drafted(lambda self, x: x[:, 0]), drafted(lambda self, x: -x[:, 0])),
        TransformedTargetRegressor(func=np.sinh, inverse_func=np.arcsinh),
    ]
    ds = scattered(20)
    names = {ds.krige("v", GRID, residual(each)).estimate.data.name for each in regressors}
    assert len(names) == len(regressors)
    assert [residual(each) for each in regressors] == [residual(each) for each in regressors]
    assert residual(with_power(2)) == residual(with_power(2))


@pytest.mark.parametrize(
    "text",
    [
        "this.Zen()",
        "__import__('this')",
        "StandardScaler()",
        "LogisticRegression()",
        "Pipeline([('a', Ridge())], memory='folder')",
        "Pipeline([('a', CountVectorizer(input='filename')), ('b', Ridge())])",
        "Ridge(alpha=1 + 1)",
        "Ridge(beta=1)",
        "Ridge(",
    ],
)
def test_a_record_builds_nothing_but_scikit_learns_regressors(text):
    document = json.loads(residual(Ridge()).to_json())
    document["trend"]["text"] = text
    method = xk.from_json(json.dumps(document))
    with pytest.raises(xk.InputError, match="cannot be built from its text"):
        scattered().krige("v", GRID, method)
    assert "this" not in sys.modules


def test_a_record_of_another_version_warns_and_is_recorded_anew():
    document = json.loads(residual(Ridge()).to_json())
    document["trend"]["version"] = "0.1"
    with pytest.warns(xk.KrigingWarning, match="recorded with scikit-learn 0.1"):
        fitted = scattered().krige.fit("v", xk.from_json(json.dumps(document)))
    assert fitted.trend == residual(Ridge()).trend


def test_a_record_opens_without_scikit_learn(monkeypatch):
    text = residual(Ridge()).to_json()
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert "trend=Ridge()" in repr(xk.from_json(text))
    with pytest.raises(xk.InputError, match="pip install scikit-learn"):
        scattered().krige("v", GRID, xk.from_json(text))


def test_a_method_without_a_regressor_is_written_as_before():
    assert "trend" not in xk.Residual().to_json()
    assert (xk.Residual().drift, repr(xk.Residual(drift=1))) == (1, "Residual()")


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"trend": Ridge}, r"Write Ridge\(\)"),
        ({"trend": 2}, "use drift="),
        ({"trend": LogisticRegression()}, "classifier"),
        ({"trend": Ridge(), "drift": None}, "least-squares"),
        ({"trend": Ridge(), "drift": 0}, "no features"),
        ({"trend": Ridge(alpha=-1)}, "could not be fitted.*alpha"),
        ({"trend": KNeighborsRegressor(59)}, "could not predict"),
        ({"trend": Known(np.nan)}, "no finite number"),
    ],
)
def test_what_cannot_be_a_trend_is_refused(keywords, reason):
    with pytest.raises(xk.InputError, match=reason):
        scattered().krige.fit("v", xk.Residual(**keywords))


def test_a_gradient_is_refused():
    with pytest.raises(xk.InputError, match="no derivatives"):
        scattered().krige("v", GRID, residual(LinearRegression()), quantity=xk.Gradient())


def test_the_graph_holds_the_fitted_regressors_once():
    ds = scattered(200)
    sizes = []
    for side in (10, 2):
        out = ds.krige("v", GRID, residual(ExtraTreesRegressor(5)), chunks={"x": side, "y": side})
        sizes.append(sum(len(pickle.dumps(task)) for task in dict(out.estimate.data.dask).values()))
    assert sizes[1] < 1.3 * sizes[0]


def test_the_command_takes_a_regressor_as_text(tmp_path, capsys):
    ds = scattered()
    ds.to_dataframe().to_csv(tmp_path / "a.csv", index=False)
    GRID.to_netcdf(tmp_path / "grid.nc")
    flags = [
        "--value",
        "v",
        "--external",
        "c",
        "--model",
        "nugget(0.1)+spherical(sill=0.9,range=40)",
    ]
    paths = [str(tmp_path / "a.csv"), "--like", str(tmp_path / "grid.nc")]
    store = str(tmp_path / "a.zarr")
    assert main(["grid", *paths, *flags, "--trend", "Ridge(2)", "-o", store, "--quiet"]) == 0
    assert "trend=Ridge(alpha=2)" in capsys.readouterr().out
    reference = ds.krige("v", GRID, residual(Ridge(2))).estimate
    np.testing.assert_allclose(xk.open_result(store).estimate, reference, 1e-9)
