"""Conditional simulation against dense posteriors, and against the kriging that it is built on."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import block_diag
from support import DATA, MODEL, Status, covariance, places, points, polynomial, scattered

import xkrige as xk

COUNT = 1500
CELLS = np.array([[20, 30], [22, 31], [27, 25], [60, 70], [61, 70], [99, 2], [130, 50]], float)
NESTED = (
    xk.Nugget(0.05)
    + xk.Gaussian(sill=0.4, range=20)
    + xk.Exponential(sill=0.6, range=(90, 30), azimuth=40)
)
SEARCHES = [xk.Search(max_points=12), xk.Seamless(24)]


def posterior(left, right, own, drift, drift_at_cells):
    """The weights, and the covariance of the errors, from one bordered system."""
    size = drift.shape[1]
    bordered = np.block([[left, drift], [drift.T, np.zeros((size, size))]])
    sides = np.vstack([right, drift_at_cells.T])
    solution = np.linalg.solve(bordered, sides)
    return solution[: len(left)], own - solution.T @ sides


def assert_follows(realizations, mean, expected):
    """Within four standard errors, for the mean and for every entry of the covariance."""
    count = len(realizations)
    variances = np.diag(expected)
    assert (np.abs(realizations.mean(axis=0) - mean) < 4 * np.sqrt(variances / count)).all()
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / count)
    assert (np.abs(np.cov(realizations.T) - expected) < 4 * errors).all()


def assert_has_moments(sims, kriged=None, spread=0.15):
    kriged = sims if kriged is None else kriged
    values = sims.simulation
    standard_errors = np.sqrt(kriged["variance"] / sims.sizes["realization"])
    assert (abs(values.mean("realization") - kriged.estimate) < 4 * standard_errors).all()
    np.testing.assert_allclose(values.var("realization"), kriged["variance"], rtol=spread)


def lines():
    ds = scattered(40)
    return ds.assign(line=ds.x // 25, error=0.05 + ds.y / 300)


@pytest.mark.parametrize(
    ("method", "degree", "keywords"),
    [
        (xk.Simple(MODEL, mean=0), -1, {}),
        (xk.Ordinary(NESTED), 0, {}),
        (xk.Ordinary(xk.Power(slope=0.05, exponent=1.3)), 0, {}),
        (xk.Universal(xk.Matern(sill=1, range=150, smoothness=2.5), 2), 2, {}),
        (xk.Ordinary(xk.Nugget(0.3, filtered=True) + xk.Cubic(sill=1, range=50)), 0, {}),
        (xk.Ordinary(MODEL + xk.GroupError(0.5)), 0, {"groups": "line", "error_variance": "error"}),
    ],
    ids=lambda each: repr(each)[:40],
)
@pytest.mark.filterwarnings("ignore:With Matern.*swings wildly")  # It is this smooth on purpose.
def test_the_mean_and_covariance_are_the_dense_posterior(method, degree, keywords):
    ds = lines()
    known, model = places(ds), method.model
    kept = [part for part in model if not part.filtered]
    left = covariance(model, known, known)
    if keywords:
        left += np.diag(ds.error) + 0.5 * np.equal.outer(ds.line.values, ds.line.values)
    right, own = covariance(kept, known, CELLS), covariance(kept, CELLS, CELLS)
    drifts = polynomial(known, degree), polynomial(CELLS, degree)
    weights, expected = posterior(left, right, own, *drifts)
    sims = ds.krige.simulate("v", points(CELLS), method, realizations=COUNT, **keywords)
    assert_follows(sims.simulation.values, ds.v.values @ weights, expected)


def repeated(count, times):
    """Each place is measured several times."""
    ds = scattered(count).isel(i=np.arange(count * times) % count).drop_vars("i", errors="ignore")
    return ds.assign(v=ds.v + np.random.default_rng(2).normal(size=count * times))


def test_repeated_measurements_have_independent_errors():
    ds = repeated(10, 4)
    known = places(ds)
    cells = np.vstack([known[:3], CELLS[:3]])
    left = covariance(MODEL, known, known) + 0.6 * np.eye(40)
    right, own = covariance(MODEL, known, cells), covariance(MODEL, cells, cells)
    weights, expected = posterior(left, right, own, polynomial(known, 0), polynomial(cells, 0))
    sims = ds.krige.simulate("v", points(cells), MODEL, realizations=COUNT, error_variance=0.6)
    assert_follows(sims.simulation.values, ds.v.values @ weights, expected)


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_the_errors_of_repeats_depend_on_neither_chunks_nor_rows(search):
    ds = repeated(30, 7)
    gaps = xr.DataArray(np.random.default_rng(3).random((2, 210)) < 0.2, dims=("time", "i"))
    ds = ds.assign(v=ds.v.where(~gaps), error=0.5 + ds.i % 4 // 3)
    grid = xk.grid((0, 100), (0, 100), spacing=10)
    keywords = {"method": xk.Ordinary(MODEL, search), "error_variance": "error", "realizations": 2}
    whole = ds.krige.simulate("v", grid, chunks=-1, **keywords)
    backwards = ds.isel(i=slice(None, None, -1))
    tiled = backwards.krige.simulate("v", grid, chunks={"time": 1, "x": 3, "y": 5}, **keywords)
    xr.testing.assert_equal(tiled.simulation.compute(), whole.simulation.compute())


@pytest.mark.parametrize("search", [None, xk.Seamless(48)], ids=repr)
def test_cokriging_simulates_its_primary_variable(search):
    ds = scattered(50)
    ds = ds.assign(v=ds.v.where(ds.i < 12), c=100 * ds.c)
    model = xk.Nugget([[0.1, 0], [0, 200]])
    model += xk.Spherical(sill=[[1, 90], [90, 1e4]], range=60)
    model += xk.Gaussian(sill=[[0.04, -10], [-10, 2500]], range=20)
    both = [places(ds)[:12], places(ds)]
    left = np.block([[covariance(model, both[i], both[j], (i, j)) for j in (0, 1)] for i in (0, 1)])
    right = np.vstack([covariance(model, both[i], CELLS, (i, 0)) for i in (0, 1)])
    own = covariance(model, CELLS, CELLS, (0, 0))
    drift = block_diag(np.ones((12, 1)), np.ones((50, 1)))
    weights, expected = posterior(left, right, own, drift, np.tile([1, 0], (len(CELLS), 1)))
    method = xk.Cokriging(model, "c", search)
    sims = ds.krige.simulate("v", points(CELLS), method, realizations=COUNT, variance=True)
    if search is None:
        assert_follows(sims.simulation.values, np.r_[ds.v[:12], ds.c] @ weights, expected)
    else:
        assert_has_moments(sims.compute())


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_local_search_gives_its_own_estimate_and_variance(search, dimensions):
    ds = scattered(150, dimensions)
    target = scattered(6, dimensions, seed=1)
    for method in (
        xk.Universal(MODEL, 1, "c", search),
        xk.Residual(MODEL, 1, "c", search),
        xk.Simple(MODEL, "c", search),
    )[dimensions - 1 : dimensions]:
        sims = ds.krige.simulate("v", target, method, realizations=COUNT).compute()
        assert_has_moments(sims, ds.krige("v", target, method).compute())


@pytest.mark.parametrize(
    "model",
    [
        xk.Exponential(sill=1, range=5e5),
        xk.Nugget(0.01) + xk.Spherical(sill=1, range=(9e5, 2e5), azimuth=50),
        xk.Matern(sill=1, range=(9e5, 9e5, 200), smoothness=1.5),
    ],
    ids=repr,
)
def test_on_the_sphere_across_the_date_line(model):
    def moved(ds):
        ds = ds.assign_coords(x=(175 + ds.x / 10 + 180) % 360 - 180, y=55 + ds.y / 20)
        return ds.rename(x="lon", y="lat")

    dimensions = max(np.size(model[-1].range), 2)
    ds, target = moved(scattered(30, dimensions)), moved(scattered(5, dimensions, seed=1))
    sims = ds.krige.simulate("v", target, model, realizations=600, variance=True)
    assert_has_moments(sims.compute(), spread=0.22)


def test_a_narrow_ellipse_on_the_sphere_warns_unless_the_area_is_small():
    def simulated(degrees, major=np.inf):
        ds = scattered(30)
        ds = ds.assign_coords(x=ds.x * degrees / 100, y=45 + ds.y * degrees / 100)
        ds = ds.rename(x="lon", y="lat")
        zonal = xk.Spherical(sill=1, range=(major, 3e4 * degrees), azimuth=90)
        target = ds.assign_coords(lon=ds.lon + degrees / 50).isel(i=slice(5))
        method = xk.Ordinary(xk.Nugget(0.01) + zonal)
        return ds.krige.simulate("v", target, method, realizations=600, variance=True)

    for major in (np.inf, 2e7):
        with pytest.warns(xk.KrigingWarning, match="long and narrow.*to_crs"):
            simulated(20, major)
    simulated(20, major=3e6)
    assert_has_moments(simulated(degrees=0.2).compute(), spread=0.22)


def positive(count=60):
    ds = scattered(count)
    return ds.assign(v=np.exp(ds.v / 2))


def rain():
    ds = scattered(120)
    return ds.assign(v=np.maximum(ds.v - 0.3, 0) ** 2)


GENTLE = xk.Nugget(0.02) + xk.Spherical(sill=0.2, range=40)


@pytest.mark.parametrize(
    ("ds", "method"),
    [
        (positive(), xk.Lognormal(GENTLE, log_mean=0)),
        (positive(), xk.Lognormal(GENTLE, log_mean=0, variance_scale="local")),
        (positive(), xk.Transformed(xk.Universal(GENTLE), power=0.5, shift=1)),
        (positive(), xk.Multigaussian(MODEL)),
        (positive(), xk.Ordinary(GENTLE, variance_scale="local")),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_transform_or_a_local_variance_gives_the_methods_own_moments(ds, method):
    sims = ds.krige.simulate(
        "v", points(CELLS[:5]), method, realizations=COUNT, variance=True, limits=(-9, None)
    )
    assert_has_moments(sims.compute(), spread=0.25)


def test_zeros_are_simulated_as_often_as_they_are_likely():
    ds, method = rain(), xk.Multigaussian(MODEL, cutoffs=[0])
    sims = ds.krige.simulate("v", points(CELLS), method, realizations=1000).simulation.values
    chance = ds.krige("v", points(CELLS), method).probability.values[0]
    assert np.ptp(chance) > 0.5
    np.testing.assert_allclose((sims == 0).mean(axis=0), chance, atol=0.06)
    assert 0 == sims.min() < sims.max() <= ds.v.max()


@pytest.mark.parametrize("search", [None, *SEARCHES], ids=repr)
@pytest.mark.parametrize("kind", [xk.Ordinary, xk.Simple, xk.Lognormal, xk.Multigaussian])
def test_realizations_honour_the_samples(kind, search):
    ds = rain() if kind is xk.Multigaussian else positive(120)
    ds = ds.assign_coords(x=ds.i * 37 % 60 * 1.5, y=ds.i * 0.75)
    grid = xr.Dataset(coords={"x": np.arange(60) * 1.5, "y": np.arange(120) * 0.75})
    method = kind(MODEL, search=search)
    for target in (grid, ds):
        sims = ds.krige.simulate("v", target, method, realizations=3, limits=(0, None))
        values = sims.simulation.compute()
        if target is grid:
            assert values.std("realization").mean() > 0.05
            values = values.sel(x=ds.x, y=ds.y)
        tolerance = 0 if kind is xk.Ordinary else 1e-12
        np.testing.assert_allclose(values, [ds.v] * 3, rtol=tolerance)


def stack_with_everything():
    """Three slices with gaps, two domains, errors, groups and a covariate."""
    ds = scattered(260)
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(3, 260)), dims=("time", "i"))
    ds = ds.assign(v=(noise + ds.v).where(noise < 1.7), zone=ds.x > 40, line=ds.y // 20)
    grid = xk.grid((0, 100), (0, 100), spacing=4)
    grid = grid.assign(c=np.cos(grid.x / 9) + grid.y / 50, zone=grid.x + 0 * grid.y > 40)
    keywords = {"groups": "line", "domains": "zone", "error_variance": 0.01, "seed": 3}
    return ds, grid, keywords


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_chunks_windows_rows_and_other_realizations_change_no_bit(search):
    ds, grid, keywords = stack_with_everything()
    method = xk.Universal(NESTED + xk.GroupError(0.1), 0, "c", search, variance_scale="local")

    def simulated(samples=ds, target=grid, realizations=10, **more):
        sims = samples.krige.simulate(
            "v", target, method, realizations=realizations, **keywords, **more
        )
        return sims.simulation.compute()

    whole = simulated(chunks=-1)
    assert whole.dims == ("realization", "time", "y", "x")
    assert whole.notnull().all()
    chunks = {"time": 1, "x": 13, "y": 17}
    xr.testing.assert_equal(simulated(chunks=chunks), whole)
    shuffled = ds.isel(i=np.random.default_rng(0).permutation(260))
    xr.testing.assert_equal(simulated(shuffled.chunk(i=100), chunks=-1), whole)
    window = {"x": slice(20, 3, -1), "y": slice(5, 6)}
    xr.testing.assert_equal(simulated(target=grid.isel(window)), whole.isel(window))
    xr.testing.assert_equal(simulated(realizations=[9, 2]), whole.sel(realization=[9, 2]))
    mask = (grid.x + grid.y) % 12 == 0
    xr.testing.assert_equal(simulated(mask=mask), whole.where(mask))
    listed = simulated(target=grid.stack(k=("y", "x")).reset_index("k"))
    np.testing.assert_allclose(listed.values.reshape(whole.shape), whole, rtol=0, atol=1e-4)


def test_slices_domains_seeds_and_random_fields_are_independent():
    ds = points([[0, 0], [1000, 0]], v=[0.0, 0.0], zone=["a", "b"]).expand_dims(time=2)
    ds["zone"] = ds.zone.isel(time=0)
    target = points([[500, 0], [500, 0]], zone=["a", "b"])
    method = xk.Simple(xk.Nugget(0.5) + xk.Spherical(sill=0.5, range=600), mean=0)
    draws = [
        ds.krige.simulate("v", target, method, realizations=500, seed=seed, domains="zone")
        for seed in (0, 1)
    ]
    columns = [sims.simulation.values.reshape(500, 4) for sims in draws]
    columns.append(xk.random_field(target, method.model, 500).values[:, :1])
    np.testing.assert_allclose(np.cov(np.hstack(columns).T), np.eye(9), atol=0.2)


@pytest.mark.parametrize("search", [None, *SEARCHES], ids=repr)
@pytest.mark.parametrize(
    "method", [xk.Ordinary(MODEL[1]), xk.Lognormal(MODEL), xk.Multigaussian(MODEL)], ids=repr
)
def test_a_block_is_the_average_of_its_simulated_points(method, search):
    ds, method = positive(), method.replace(search=search)
    keywords = {"realizations": 2, "limits": (0.5, None), "chunks": -1}
    blocks = ds.krige.simulate(
        "v", xk.grid((0, 90), (0, 60), spacing=30), method, quantity=xk.Block(points=3), **keywords
    )
    fine = ds.krige.simulate("v", xk.grid((0, 90), (0, 60), spacing=10), method, **keywords)
    averages = fine.simulation.coarsen(x=3, y=3).mean()
    np.testing.assert_allclose(blocks.simulation, averages, rtol=1e-4)
    assert "mean" in blocks.simulation.attrs["cell_methods"]


@pytest.mark.parametrize("is_sphere", [False, True])
def test_linear_blocks_have_the_block_variance_which_has_no_nugget(is_sphere):
    ds, grid = scattered(30), xk.grid((0, 60), (0, 60), spacing=30)
    model = xk.Nugget(1) + xk.Spherical(sill=0.5, range=4e5 if is_sphere else 40)
    if is_sphere:
        ds, grid = (each.assign_coords(x=each.x / 9, y=each.y / 9 + 40) for each in (ds, grid))
        ds, grid = (each.rename(x="lon", y="lat").drop_attrs() for each in (ds, grid))
    block = xk.Block(points=2)
    sims = ds.krige.simulate("v", grid, model, realizations=800, quantity=block, variance=True)
    assert_has_moments(sims.compute(), spread=0.2)


def test_cells_without_an_estimate_have_no_realization():
    ds = scattered(30).assign(v=lambda ds: ds.v.assign_attrs(units="K", long_name="heat"))
    method = xk.Ordinary(MODEL, xk.Search(radius=15))
    grid = xk.grid((0, 160), (0, 100), spacing=10)
    keywords = {"mask": grid.y > 20, "diagnostics": ["n_samples"], "chunks": 4}
    sims = ds.krige.simulate("v", grid, method, realizations=2, dtype="float32", **keywords)
    kriged = ds.krige("v", grid, method, **keywords).compute()
    assert sims.simulation.chunks is not None
    sims = sims.compute()
    assert set(np.unique(sims.status)) == {Status.OK, Status.MASKED, Status.TOO_FEW_SAMPLES}
    xr.testing.assert_equal(sims[["status", "n_samples"]], kriged[["status", "n_samples"]])
    assert (sims.simulation.isnull() == kriged.estimate.isnull()).all()
    assert sims.simulation.dtype == np.float32
    assert sims.simulation.attrs == {"long_name": "simulated heat", "units": "K"}
    assert sims.krige.method == method


def test_the_default_is_fitted_and_constant_values_stay_constant():
    ds = scattered(40)
    sims = ds.v.krige.simulate()
    assert sims.sizes["realization"] == 1
    assert sims.krige.method == ds.krige.fit("v")
    constant = ds.assign(v=ds.v * 0 + 2.5).krige.simulate("v", points(CELLS), realizations=2)
    assert (constant.simulation == 2.5).all()


def test_negative_realizations_of_positive_samples_get_advice():
    sims = positive().krige.simulate("v", points(CELLS), MODEL, realizations=100)
    with pytest.warns(xk.KrigingWarning, match="some simulated values are.*limits="):
        sims.compute()


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        (xk.InverseDistance(), {}, "InverseDistance does not describe a Gaussian field"),
        (xk.Indicator(cutoffs=[0]), {}, "Indicator does not describe a Gaussian field"),
        (xk.Disjunctive(), {}, "Disjunctive does not describe a Gaussian field"),
        (xk.Intrinsic(), {}, "generalized covariance"),
        (xk.Universal(xk.Generalized(cubic=1)), {}, "higher increments"),
        (MODEL, {"quantity": xk.Gradient()}, "cannot be simulated"),
        (MODEL, {"quantity": xk.Mean()}, "cannot be simulated"),
        (MODEL, {"quantity": xk.Block(), "diagnostics": "n_samples"}, "has no diagnostics"),
        (MODEL, {"realisations": 3}, "realizations"),
    ],
)
def test_refusals(method, keywords, message):
    with pytest.raises((xk.InputError, TypeError), match=message):
        scattered().krige.simulate("v", xk.grid((0, 9), (0, 9), spacing=3), method, **keywords)


def test_stored_realizations_keep_their_numbers():
    """A store may be finished by a later release, so these values must never change."""
    recorded = json.loads((DATA / "realizations.json").read_text())
    for name, values in released_realizations().items():
        np.testing.assert_allclose(values, recorded[name], rtol=0, atol=1e-5, err_msg=name)


def released_realizations():
    ds, grid, keywords = stack_with_everything()
    grid = grid.isel(x=[3, 20], y=[7])
    on_sphere = [
        each.assign_coords(y=each.y / 2).rename(x="lon", y="lat").drop_attrs()
        for each in (scattered(20, 3), scattered(2, 3, seed=1))
    ]
    level = [each.drop_vars("z") for each in on_sphere]
    cases = {
        "stack": (ds, grid, xk.Ordinary(NESTED + xk.GroupError(0.1), SEARCHES[0]), keywords),
        "line": (scattered(9, 1), scattered(2, 1, 1), xk.Power(slope=0.1, exponent=0.5), {}),
        "volume": (scattered(40, 3), scattered(2, 3, 1), MODEL, {}),
        "sphere": (*level, xk.Cubic(sill=1, range=3e6), {}),
        "ellipse": (*level, xk.Spherical(sill=1, range=(3e6, 2e6), azimuth=40), {}),
        "heights": (*on_sphere, xk.Exponential(sill=1, range=(3e6, 3e6, 90)), {}),
    }
    values = {}
    for name, (samples, target, method, options) in cases.items():
        sims = samples.krige.simulate("v", target, method, realizations=[5], **options)
        values[name] = sims.simulation.values.ravel().round(8).tolist()
    values["field"] = xk.random_field(grid, NESTED, seed=2).values.ravel().round(8).tolist()
    return values
