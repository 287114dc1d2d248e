"""Laziness, and the same bits however the work is cut up."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from support import MODEL, assert_same_bits, points, scattered, use_small_parts

import xkrige as xk
from xkrige.kernels import launch
from xkrige.methods.dispatch import BoundPlan
from xkrige.tiling.thinning import thinned

GRID = xk.grid((-5, 105), (-5, 105), spacing=5)
METHODS = [
    xk.Ordinary(MODEL, xk.Search(10)),
    xk.Universal(xk.Nugget(0.1) + xk.Matern(sill=1, range=(50, 20), azimuth=30, smoothness=1.5), 2),
    xk.Ordinary(MODEL, xk.Search(None, radius=70)),
    xk.Ordinary(MODEL, xk.Search(sectors=4, max_per_sector=3)),
    xk.Ordinary(),
    xk.Residual(MODEL, 2),
    xk.Indicator(MODEL, cutoffs=[0, 1], search=xk.Search(10)),
    xk.Multigaussian(MODEL, cutoffs=[0], quantiles=[0.1]),
    xk.Disjunctive(MODEL, cutoffs=[0], order=4, search=xk.Search(10)),
    xk.Transformed(xk.Ordinary(MODEL, variance_scale="local"), 0.5, 5, quantiles=[0.1]),
    xk.InverseDistance(3, search=xk.Search(6)),
    xk.Nearest(),
    xk.TrendSurface(2, "trigonometric"),
    xk.Triangulation(),
    xk.MinimumCurvature(0.25),
]


def lattice():
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(0, 101, 10.0)] * 2))
    return points(
        np.c_[x, y],
        v=np.sin(x / 20) + np.cos(y / 30) + 0.2 * np.random.default_rng(0).normal(size=121),
    )


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_bits_do_not_depend_on_chunks_scheduler_or_row_order(method):
    ds = lattice()
    whole = ds.krige("v", GRID, method, chunks=-1).compute(scheduler="synchronous")
    shuffled = ds.isel(i=np.random.default_rng(1).permutation(121))
    xr.testing.assert_identical(
        shuffled.krige("v", GRID, method, chunks={"x": 3, "y": 7}).compute(), whole
    )
    assert_same_bits(
        pickle.loads(pickle.dumps(ds.chunk(50).krige("v", GRID, method))).compute(), whole
    )


def test_worker_processes_give_the_same_bits():
    out = lattice().krige("v", GRID, MODEL, chunks=11)
    assert_same_bits(out.compute(scheduler="processes", num_workers=1), out.compute())


def test_nothing_is_computed_early():
    def refuse(*_, **__):
        raise AssertionError("computed early")

    target = GRID.assign(c=GRID.x * GRID.y, zone=(GRID.x > 50) + 0 * GRID.y).chunk(8)
    ds = scattered().assign(zone=lambda d: 1.0 * (d.x > 50))
    with dask.config.set(scheduler=refuse):
        out = ds.krige("v", target, xk.Universal(MODEL, 0, "c"), mask=target.c > 9, domains="zone")
    assert all(variable.chunks for variable in out.data_vars.values())


@pytest.fixture
def solved(monkeypatch):
    """The number of cells in each call of an estimator."""
    counts = []
    estimate = BoundPlan.__call__

    def counting_estimate(self, cells):
        counts.append(len(cells))
        return estimate(self, cells)

    monkeypatch.setattr(BoundPlan, "__call__", counting_estimate)
    return counts


def test_a_window_of_a_huge_grid_costs_only_its_tile(solved):
    grid, method = (
        xk.grid((0, 100), (0, 100), shape=(100_000, 100_000)),
        xk.Ordinary(MODEL, xk.Search(4)),
    )
    window = {"x": slice(50_100, 50_110), "y": slice(100, 110)}
    out = scattered().krige("v", grid, method).isel(window).compute()
    assert len(solved) == 1
    assert solved[0] < 1.2e6
    assert_same_bits(out, scattered().krige("v", grid.isel(window), method))


def test_each_tile_is_solved_once_and_masked_cells_not_at_all(solved):
    mask = (GRID.x < 30) & (GRID.y > 50)
    out = scattered().krige("v", GRID, MODEL, mask=mask, chunks=11).compute()
    assert solved == [mask.sum()]
    np.testing.assert_array_equal(out.status, np.where(mask.T, 1, 2))
    np.testing.assert_array_equal(
        out.estimate, scattered().krige("v", GRID, MODEL).estimate.where(mask)
    )


def test_a_small_grid_still_has_tiles_for_every_core():
    out = scattered().krige("v", xk.grid((0, 100), (0, 100), spacing=1), MODEL)
    assert out.estimate.data.npartitions >= min(dask.system.CPU_COUNT, 25)


@pytest.mark.parametrize("count", [60, 300])
def test_all_samples_are_factorised_once(monkeypatch, count):
    calls, factorise = [], launch.factorise_once
    monkeypatch.setattr(launch, "solve_each", None)
    monkeypatch.setattr(launch, "factorise_once", lambda *a: calls.append(a) or factorise(*a))
    scattered(count).krige("v", GRID, xk.Ordinary(MODEL, xk.Search(None)), chunks=5).compute()
    assert len(calls) == 1


def test_a_plot_solves_only_the_cells_that_it_shows(solved):
    out = scattered().krige("v", GRID, xk.Indicator(MODEL, [0, 1]), chunks=5, mask=GRID.x > 9)
    window = {"x": slice(3, None, 7), "y": slice(4, 5)}
    thin = thinned(out, window).compute()
    assert sum(solved) == 3
    xr.testing.assert_identical(thin, out.isel(window).compute())


def test_a_changed_variable_is_thinned_as_it_now_is():
    out = scattered().krige("v", GRID, MODEL, chunks=5)
    window = {"x": slice(3, None, 7), "y": slice(None, None, 4)}
    doubled = out.assign(estimate=out.estimate * 2)
    for changed in (doubled, out.transpose(), out.persist(), out.compute(), out[["variance"]]):
        xr.testing.assert_identical(thinned(changed, window), changed.isel(window))


def clustered(count=4000):
    generator = np.random.default_rng(3)
    centres = generator.uniform(0, 100, (6, 2))[generator.integers(6, size=count)]
    own = (centres + generator.normal(size=(count, 2)) * 2).round(2)
    values = np.sin(own[:, 0] / 3) + generator.normal(size=count) / 4
    return points(
        own,
        v=values,
        zone=np.where(own[:, 0] > own[:, 1], "a", "b"),
        line=own[:, 0] // 2,
        w=np.where(own[:, 1] < 40, values, np.nan),
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (xk.Ordinary(MODEL, xk.Search(16)), {}),
        (
            xk.Ordinary(xk.Nugget(0.1) + xk.Spherical(sill=1, range=(60, 6), azimuth=40)),
            {"domains": "zone"},
        ),
        (xk.Ordinary(MODEL, xk.Search(radius=25, sectors=4, max_per_sector=3)), {}),
        (xk.Ordinary(MODEL, xk.Search(12, max_per_group=2)), {"groups": "line"}),
        (
            xk.Cokriging(
                xk.Nugget(np.eye(2)) + xk.Spherical(sill=[[1, 0.8], [0.8, 1]], range=40),
                "w",
                xk.Search(6),
            ),
            {},
        ),
        (xk.Residual(xk.Nugget() + xk.Exponential(range=9)), {}),
        (xk.Triangulation(), {}),
    ],
)
def test_partitioned_samples_give_the_in_memory_bits(method, options, monkeypatch):
    ds, grid = clustered(), GRID.assign(zone=xr.where(GRID.x > GRID.y, "a", "b"))
    options = {**options, "duplicates": "first"}
    whole = ds.krige("v", grid, method, **options).compute()
    use_small_parts(monkeypatch)
    for samples in (ds, ds.chunk(700)):
        xr.testing.assert_identical(
            samples.krige("v", grid, method, chunks=8, **options).compute(), whole
        )


def test_no_task_is_given_all_the_samples(monkeypatch):
    use_small_parts(monkeypatch)
    sizes = []
    bind = BoundPlan.__init__

    def counting_bind(self, plan, *parts):
        sizes.append(sum(len(part) for part in parts))
        bind(self, plan, *parts)

    monkeypatch.setattr(BoundPlan, "__init__", counting_bind)
    scattered(6000).chunk(500).krige(
        "v", GRID, xk.Ordinary(MODEL, xk.Search(8)), chunks=-1
    ).compute()
    assert max(sizes) < 6000 / 3


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_the_gaps_of_a_lazy_raster_are_filled(monkeypatch, crs):
    grid = xk.grid((150, 200), (40, 90), shape=(40, 50), crs=crs)
    times = xr.DataArray([1, 2], dims="time")
    raster = grid.assign(
        t=(np.sin(grid.y / 9 * times) + grid.x / 50).where(
            (grid.x - 160 * times**0.2) ** 2 + (grid.y - 70) ** 2 > 90
        )
    )
    method = xk.Ordinary(xk.Exponential(sill=1, range=(3e6, 1e6) if crs else 30), xk.Search(8))
    whole = raster.krige("t", raster, method).compute()
    use_small_parts(monkeypatch)
    lazy = raster.chunk(17)
    assert_same_bits(lazy.krige("t", lazy, method, chunks=13).compute(), whole)
    xr.testing.assert_equal(
        whole.estimate.where(raster.t.notnull()), raster.t.transpose(*whole.estimate.dims)
    )
    assert whole.estimate.notnull().all()


def stack():
    ds, generator = scattered(50), np.random.default_rng(5)
    values = ds.v.values + generator.normal(size=(20, 50)) / 3 + 5
    values[:8][generator.random((8, 50)) < 0.1] = np.nan
    values[8], values[9], values[10, 3:] = np.nan, 7.0, np.nan
    return (
        ds.assign(v=(("time", "i"), values))
        .assign_coords(time=np.arange(20).astype("M8[D]"))
        .transpose("i", "time")
    )


@pytest.mark.parametrize(
    "method",
    [
        xk.Ordinary(MODEL, xk.Search(8)),
        xk.Universal(MODEL),
        xk.Simple(MODEL, 5),
        xk.Lognormal(MODEL, search=xk.Search(8)),
        xk.Indicator(MODEL, [5, 6]),
        xk.Residual(MODEL),
        xk.InverseDistance(),
        xk.Triangulation(),
        xk.Ordinary(),
    ],
    ids=lambda method: type(method).__name__,
)
def test_each_slice_of_a_stack_equals_a_call_of_its_own(method):
    ds, grid = stack(), xk.grid((0, 100), (0, 100), spacing=20)
    out = ds.krige("v", grid, method).compute()
    assert out.estimate.dims == ("time", "y", "x")
    xr.testing.assert_identical(
        ds.chunk(time=7).krige("v", grid, method, chunks={"time": 3}).compute(), out
    )
    np.testing.assert_array_equal(out.status[8], 3)
    for index in (0, 1, 5, 9, 10, 19):
        alone = ds.isel(time=index).krige("v", grid, out.krige.method)
        xr.testing.assert_equal(out.isel(time=index), alone.compute())


def test_slices_that_share_their_neighbours_share_one_solve(monkeypatch):
    from xkrige.system.solver import Solver

    counts, solve = [], Solver.solve
    monkeypatch.setattr(
        Solver,
        "solve",
        lambda self, sets, cells, **k: counts.append(len(cells)) or solve(self, sets, cells, **k),
    )
    ds = stack().isel(time=slice(11, None))
    ds.v[0, 0] = np.nan
    ds.krige("v", GRID, xk.Ordinary(MODEL, xk.Search(5))).compute()
    assert 22 * 22 < sum(counts) < 1.3 * 22 * 22


def test_two_stack_dimensions_with_covariates_that_vary():
    ds, factor = scattered(), xr.DataArray([[1, 2, 3], [4, 5, 6.0]], dims=("member", "time"))
    target = scattered(5, seed=1)
    ds, target = (d.assign(v=d.v * factor, c=np.sin(d.c * factor[0])) for d in (ds, target))
    method = xk.Universal(MODEL, 0, "c")
    out = ds.krige("v", target, method, chunks={"member": 1, "time": 2}).compute()
    assert out.estimate.dims == ("member", "time", "i")
    alone = ds.isel(member=1, time=2).krige("v", target.isel(time=2), method)
    assert_same_bits(out.isel(member=1, time=2), alone)


def test_each_slice_can_have_its_own_fit():
    ds = scattered(80).assign(v=lambda d: d.v * xr.DataArray([1, 10, np.nan], dims="time"))
    out = ds.krige("v", GRID, xk.Nugget() + xk.Spherical(range=60), fit_each=True)
    method = out.krige.method
    assert method[1].model[1].sill == pytest.approx(100 * method[0].model[1].sill, rel=1e-4)
    assert_same_bits(out.isel(time=1), ds.isel(time=1).krige("v", GRID, method[1]))
    assert_same_bits(out, ds.krige("v", GRID, method))
