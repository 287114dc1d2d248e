"""The drift's coefficients, against a dense generalised least squares and by their coverage."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import MODEL, covariance, places, points, scattered, use_small_parts

import xkrige as xk
from xkrige.cli import main
from xkrige.methods import drift_models
from xkrige.models.space import Space
from xkrige.system import trend_coefficients, whitening

NO_SILL = xk.Nugget(0.1) + xk.Power(slope=0.05, exponent=1.3)
CUBIC = xk.Nugget(0.1) + xk.Generalized(linear=0.01, cubic=1e-5)


def kriged_coefficients(matrix, design, values):
    """Each coefficient kriged by the bordered system, which needs no sill."""
    count, terms = design.shape
    left = np.block([[matrix, design], [design.T, np.zeros((terms, terms))]])
    weights = np.linalg.solve(left, np.eye(count + terms)[:, count:])[:count]
    with np.errstate(invalid="ignore"):
        return np.array([weights.T @ values, np.sqrt(np.diag(weights.T @ matrix @ weights))])


def numbers(result):
    return np.array([result.coefficient, result.standard_error])


def expected(ds, model, degree, noise=0.0):
    x, y = ds.x.values, ds.y.values
    polynomial = [np.ones(len(x)), x, y, x * x, x * y, y * y][: (1, 3, 6)[degree]]
    matrix = covariance(model, places(ds), places(ds)) + noise
    return kriged_coefficients(matrix, np.column_stack([*polynomial, ds.c]), ds.v.values)


@pytest.fixture
def small_tree(monkeypatch):
    monkeypatch.setattr(trend_coefficients, "MAX_EXACT_SAMPLES", 50)
    monkeypatch.setattr(whitening, "_MAX_LEAF_SIZE", 80)
    monkeypatch.setattr(whitening, "_KNOTS", 64)


@pytest.mark.parametrize(
    ("model", "degree", "undefined"),
    [(MODEL, 0, 0), (MODEL, 1, 0), (MODEL, 2, 0), (NO_SILL, 1, 1), (CUBIC, 2, 3)],
)
def test_coefficients_match_a_dense_solve(model, degree, undefined):
    ds = scattered()
    out = ds.krige.drift("v", xk.Universal(model, degree, "c"))
    assert list(out.term) == [*["1", "x", "y", "x^2", "x y", "y^2"][: (1, 3, 6)[degree]], "c"]
    assert np.isnan(numbers(out)[:, :undefined]).all()
    reference = expected(ds, model, degree)
    np.testing.assert_allclose(numbers(out)[:, undefined:], reference[:, undefined:], 1e-7)


def test_other_methods_give_the_coefficients_of_their_own_terms():
    ds = scattered()
    for method, alike in [
        (xk.Residual(MODEL, 2, "c"), xk.Universal(MODEL, 2, "c")),
        (xk.Intrinsic(CUBIC, 2), xk.Universal(CUBIC, 2)),
        (xk.Ordinary(MODEL, xk.Search(4)), xk.Universal(MODEL, 0)),
    ]:
        xr.testing.assert_equal(ds.krige.drift("v", method), ds.krige.drift("v", alike))


def test_errors_of_samples_and_of_groups_count():
    ds = scattered()
    ds = ds.assign(line=ds.y // 20, error=0.1 + ds.x / 100)
    method = xk.Universal(MODEL + xk.GroupError(0.5), 1, "c")
    out = ds.krige.drift("v", method, groups="line", error_variance="error")
    noise = np.diag(ds.error) + 0.5 * np.equal.outer(ds.line.values, ds.line.values)
    np.testing.assert_allclose(numbers(out), expected(ds, MODEL, 1, noise), 1e-9)


def test_large_coordinates_give_the_same_surface():
    ds = scattered()
    moved = ds.assign_coords(x=ds.x + 3.5e6, y=ds.y + 5.7e6).rename(x="easting", y="northing")
    near, far = (each.krige.drift("v", xk.Universal(MODEL, 1, "c")) for each in (ds, moved))
    assert list(far.term) == ["1", "easting", "northing", "c"]
    np.testing.assert_allclose(numbers(far)[:, 1:], numbers(near)[:, 1:], 1e-7)
    at_origin = near.coefficient.values @ [1, -3.5e6, -5.7e6, 0]
    assert far.coefficient.values[0] == pytest.approx(at_origin, rel=1e-7)


@pytest.mark.parametrize(("west", "wraps"), [(10, False), (175, False), (175, True), (350, False)])
def test_on_the_sphere_slopes_are_per_degree(west, wraps):
    ds = scattered()
    lon, lat = west + ds.x.values / 12, 40 + ds.y.values / 12
    given = (lon + 180) % 360 - 180 if wraps else lon
    on_sphere = ds.drop_vars(["x", "y"]).assign_coords(lon=("i", given), lat=("i", lat))
    model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=3e5)
    own = Space(2, is_sphere=True).embed([lon, lat])
    design = np.column_stack([np.ones(len(lon)), lon, lat])
    reference = kriged_coefficients(covariance(model, own, own), design, ds.v.values)
    out = on_sphere.krige.drift("v", xk.Universal(model))
    np.testing.assert_allclose(numbers(out), reference, 1e-7)


def test_what_the_samples_do_not_determine_is_nan():
    ds = scattered()
    ds = ds.assign(twice=2 * ds.c, flat=0 * ds.c + 7)
    reference = numbers(ds.krige.drift("v", xk.Universal(MODEL, 1, "c")))
    out = numbers(ds.krige.drift("v", xk.Universal(MODEL, 1, ["c", "twice", "flat"])))
    np.testing.assert_allclose(out[:, 1:3], reference[:, 1:3], 1e-9)
    assert np.isnan(out[:, [0, 3, 4, 5]]).all()


def test_a_class_gives_its_difference_from_the_first():
    ds = scattered()
    soil = np.array(["clay", "peat", "sand"])[np.arange(60) % 3]
    ds = ds.assign(soil=("i", soil), crop=("i", ["rye"] * 60))
    out = ds.krige.drift("v", xk.Universal(MODEL, 0, ["soil", "c", "crop"]))
    assert list(out.term) == ["1", "c", "soil=peat", "soil=sand"]
    design = np.column_stack([np.ones(60), ds.c, soil == "peat", soil == "sand"])
    matrix = covariance(MODEL, places(ds), places(ds))
    np.testing.assert_allclose(numbers(out), kriged_coefficients(matrix, design, ds.v.values), 1e-9)


def test_rasters_are_the_drift_where_no_method_is_named():
    ds = scattered()
    grid = xk.grid((-10, 110), (-10, 110), spacing=10)
    out = ds.krige.drift("v", MODEL, covariates={"dem": 2 * grid.y + grid.x})
    reference = expected(ds.assign(c=2 * ds.y + ds.x), MODEL, 0)
    np.testing.assert_allclose(numbers(out), reference, 1e-6)


def test_with_time_as_an_axis_there_is_one_drift():
    ds = scattered().assign_coords(day=("i", np.arange(60.0) % 7))
    model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=40, time_range=4)
    out = ds.krige.drift("v", xk.Universal(model, 0, "c"), time="day")
    own = np.column_stack([places(ds), 10 * ds.day])
    matrix = covariance(xk.Nugget(0.1) + xk.Exponential(sill=1, range=40), own, own)
    reference = kriged_coefficients(matrix, np.column_stack([np.ones(60), ds.c]), ds.v.values)
    np.testing.assert_allclose(numbers(out), reference, 1e-9)


def test_the_command_prints_and_writes_them(tmp_path, capsys):
    ds = scattered()
    ds.to_dataframe().to_csv(tmp_path / "a.csv", index=False)
    flags = ["--value", "v", "--external", "c", "--model", repr(MODEL)]
    assert main(["drift", str(tmp_path / "a.csv"), *flags, "-o", str(tmp_path / "b.csv")]) == 0
    assert "standard_error" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "b.csv")
    assert list(table.term) == ["1", "x", "y", "c"]
    np.testing.assert_allclose(numbers(table), expected(ds, MODEL, 1), 1e-7)


def stack_with_gaps():
    ds = scattered()
    generator = np.random.default_rng(1)
    values = ds.v.values + np.arange(4)[:, None] * ds.c.values
    values[generator.random(values.shape) < 0.2] = np.nan
    values[2] = np.nan
    return ds.assign(v=(("day", "i"), values), side=ds.x > 50).assign_coords(day=[3, 4, 5, 6])


def test_each_slice_and_domain_has_its_own():
    ds = stack_with_gaps()
    methods = {False: xk.Universal(MODEL, 0, "c"), True: xk.Universal(NO_SILL, 1, "c")}
    out = ds.krige.drift("v", methods, domains="side")
    assert out.coefficient.dims == ("day", "domain_label", "term")
    assert out.coefficient.sel(day=5).isnull().all() and not out["count"].sel(day=5).any()
    for day in (3, 4, 6):
        for side, method in methods.items():
            alone = ds.sel(day=day).isel(i=ds.side == side).dropna("i")
            found = out.sel(day=day, domain_label=side).dropna("term")
            assert found["count"] == alone.sizes["i"]
            reference = expected(alone, method.model, method.drift)
            np.testing.assert_allclose(numbers(found), reference[:, int(side) :], 1e-8)


def test_bits_depend_on_neither_chunks_nor_order():
    ds = stack_with_gaps()
    method = xk.Universal(MODEL, 1, "c")
    shuffled = ds.isel(i=np.random.default_rng(0).permutation(60)).chunk(day=1, i=25)
    xr.testing.assert_identical(shuffled.krige.drift("v", method), ds.krige.drift("v", method))


def test_transforms_give_the_drift_of_the_transformed_values():
    ds = scattered()
    reference = numbers(ds.krige.drift("v", MODEL))
    for method in (xk.Lognormal(MODEL), xk.Transformed(MODEL, power=0)):
        out = ds.assign(v=np.exp(ds.v)).krige.drift("v", method)
        np.testing.assert_allclose(numbers(out), reference, 1e-9)
        assert out.krige.method.covariate_names == ()


@pytest.mark.parametrize("model", [MODEL, NO_SILL, CUBIC, xk.Exponential(sill=1, range=60)])
def test_the_tree_is_close_to_the_dense_solve(model, small_tree):
    ds = scattered(700)
    ds = ds.assign(line=ds.y // 5)
    out = ds.krige.drift("v", xk.Universal(model + xk.GroupError(0.3), 1, "c"), groups="line")
    noise = 0.3 * np.equal.outer(ds.line.values, ds.line.values)
    is_defined = out.coefficient.notnull().values
    assert is_defined[-1]
    reference = expected(ds, model, 1, noise)[:, is_defined]
    np.testing.assert_allclose(out.standard_error[is_defined], reference[1], 0.1)


@pytest.mark.parametrize("of_places", [xk.Spherical(sill=1, range=50), NO_SILL[1]])
def test_in_time_all_the_samples_are_used_with_their_true_errors(of_places, monkeypatch):
    """The estimate is linear, so slices that each hold a single 1 give its weights."""
    monkeypatch.setattr(trend_coefficients, "MAX_EXACT_SAMPLES", 50)
    generator = np.random.default_rng(0)
    own = np.tile(generator.uniform(0, 100, (20, 2)), (10, 1))
    days = np.repeat(np.arange(10.0), 20)
    ds = points(own, c=generator.normal(size=200), height=own[:, 0] % 7, day=days)
    ds["v"] = ("unit", "i"), np.eye(200)
    of_days = xk.Exponential(sill=1, range=np.inf, time_range=2)
    model = xk.Nugget(0.3) + xk.Nugget(0.2, persistent=True) + of_places + of_days
    out = ds.krige.drift("v", xk.Universal(model, 0, ["c", "height"]), time="day")
    assert (out["count"] == 200).all()

    weights = out.coefficient.sel(term=["c", "height"]).values
    design = np.column_stack([np.ones(200), ds.c, ds.height])
    np.testing.assert_allclose(design.T @ weights, np.eye(3)[:, 1:], atol=1e-9)
    sites = np.column_stack([own, np.zeros(200), days])
    matrix = model.covariance_at(sites[:, None] - sites)
    true = np.sqrt(np.diag(weights.T @ matrix @ weights))
    np.testing.assert_allclose(out.standard_error[0, 1:], true, rtol=0.1)


def test_a_tree_whose_knots_are_all_the_samples_is_exact(small_tree, monkeypatch):
    monkeypatch.setattr(whitening, "_KNOTS", 400)
    ds = scattered(400)
    ds = ds.assign(line=ds.y // 5)
    out = ds.krige.drift("v", xk.Universal(NO_SILL + xk.GroupError(0.3), 1, "c"), groups="line")
    reference = expected(ds, NO_SILL, 1, 0.3 * np.equal.outer(ds.line.values, ds.line.values))
    np.testing.assert_allclose(numbers(out)[:, 1:], reference[:, 1:], 1e-5)


def test_lazy_samples_give_the_same_bits(small_tree, monkeypatch):
    monkeypatch.setattr(drift_models, "MAX_SAMPLES", 600)
    ds = scattered(1000)
    method = xk.Universal(MODEL, 1, "c")
    in_memory = ds.krige.drift("v", method)
    assert in_memory["count"] == 600
    use_small_parts(monkeypatch)
    xr.testing.assert_identical(ds.chunk(i=170).krige.drift("v", method), in_memory)


@pytest.mark.parametrize("variance_scale", ["constant", "local"])
def test_intervals_cover(variance_scale):
    """With a local scale the days differ in their variance, which the model does not know."""
    generator = np.random.default_rng(2)
    own = generator.uniform(0, 100, (50, 2))
    fields = np.linalg.cholesky(covariance(MODEL, own, own)) @ generator.normal(size=(50, 400))
    if variance_scale == "local":
        fields *= np.exp(generator.uniform(-1, 1.5, 400))
    ds = points(own, c=np.sin(own[:, 0] / 7))
    ds["v"] = ("day", "i"), fields.T + (3 + 0.02 * ds.x - 2 * ds.c).values
    out = ds.krige.drift("v", xk.Universal(MODEL, 1, "c", variance_scale=variance_scale))
    scores = ((out.coefficient - [3, 0.02, 0, -2]) / out.standard_error).values
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (xk.Simple(MODEL), "unknown mean"),
        (xk.Cokriging(secondary="c"), "one variable"),
        (xk.InverseDistance(), "unknown mean"),
        (xk.Residual(trend="Ridge", external="c"), "no coefficients"),
        (xk.Universal(MODEL, 1, "x"), "name of one of the polynomial's terms"),
    ],
)
def test_a_method_without_such_a_drift_is_refused(method, reason):
    with pytest.raises(xk.InputError, match=reason):
        scattered().krige.drift("v", method)
