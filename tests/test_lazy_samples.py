"""No step holds all the lazy samples, and none makes tasks by the square of their number."""

import pickle
import weakref

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.task_spec import DataNode, Task
from support import MODEL, assert_same_bits, points, scattered, use_small_parts

import xkrige as xk
from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.methods import factor_samples
from xkrige.methods.dispatch import BoundPlan
from xkrige.system import patch_rules
from xkrige.system.points import Samples
from xkrige.tiling import exchange, row_limits
from xkrige.tiling.exchange import Exchange, Probe, even_boundaries, joined

GRID = xk.grid((0, 100), (0, 100), shape=24)
SEARCH = xk.Ordinary(MODEL, xk.Search(8))
SEAMLESS = xk.Ordinary(MODEL, xk.Seamless(32))


@pytest.fixture
def short_reach(monkeypatch):
    """Patches then reach only some of a few thousand samples, as they do of millions."""
    monkeypatch.setattr(patch_rules, "_REACH", 4.0)
    monkeypatch.setattr(patch_rules, "_FEW_SAMPLES", 0)


class RowsInMemory:
    """Counts the rows of all the `Samples` that are alive at once, on a scheduler of one thread."""

    def __init__(self, monkeypatch):
        self.peak = 0
        self._alive = weakref.WeakSet()
        made = Samples.__init__

        def counting_init(samples, **arrays):
            made(samples, **arrays)
            self._count(samples)

        def counting_unpickle(samples, state):
            vars(samples).update(state)
            self._count(samples)

        monkeypatch.setattr(Samples, "__init__", counting_init)
        monkeypatch.setattr(Samples, "__setstate__", counting_unpickle, raising=False)

    def _count(self, samples):
        self._alive.add(samples)
        by_array = {id(each.points): len(each) for each in self._alive}
        self.peak = max(self.peak, sum(by_array.values()))


@pytest.mark.parametrize("method", [SEARCH, SEAMLESS], ids=["search", "seamless"])
def test_the_samples_in_memory_follow_the_tile(method, monkeypatch, short_reach):
    use_small_parts(monkeypatch)
    monkeypatch.setattr(row_limits, "PART_ROWS", 150)
    line = xk.grid((0, 100), shape=32)
    rows = RowsInMemory(monkeypatch)
    with dask.config.set(scheduler="sync"):
        result = scattered(16_000, dimensions=1).chunk(900).krige("v", line, method, chunks=2)
        assert result.estimate.notnull().all()
    assert rows.peak < 16_000 / 3


@pytest.mark.parametrize(
    ("model", "crs"),
    [
        (MODEL, None),
        (xk.Spherical(sill=1, range=(40, 20), azimuth=30), None),
        (xk.Exponential(sill=1, range=3e6), "EPSG:4326"),
    ],
    ids=["plain", "ellipse", "sphere"],
)
def test_a_map_around_a_dense_cluster_takes_few_tasks_with_few_samples(model, crs, monkeypatch):
    generator = np.random.default_rng(0)
    cluster = points(generator.uniform(29, 31, (8000, 2)), v=generator.normal(size=8000))
    ds = xk.read_samples(cluster.to_dataframe(), crs=crs)
    grid = xk.grid((0, 60), (0, 60), shape=90, crs=crs)
    method = xk.Ordinary(model, xk.Search(8))
    expected = ds.krige("v", grid, method).compute()
    use_small_parts(monkeypatch)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 2500)
    sizes = bound_sizes(monkeypatch)
    assert_same_bits(ds.krige("v", grid, method, chunks=-1).compute(), expected)
    assert len(sizes) < 60
    assert max(sizes) <= 2 * 2500


def keys_of(samples):
    return samples.values[:, 0]


def exchange_of(blocks):
    probes = [Probe.of(keys_of(block)) for block in blocks]
    nodes = [DataNode(("block", number), block) for number, block in enumerate(blocks)]
    boundaries = even_boundaries(probes, len(blocks))
    return nodes, Exchange("test", [node.ref() for node in nodes], probes, keys_of, boundaries)


def blocks_of(keys, size):
    return list(Samples(points=np.zeros((len(keys), 3)), values=keys[:, None]).in_batches(size))


def test_the_tasks_of_a_sort_grow_about_as_the_samples():
    keys = np.random.default_rng(0).random(400_000)
    assert len(exchange_of(blocks_of(keys, 1000))[1].tasks) < 400 * 50


@pytest.mark.parametrize("order", [np.copy, np.sort, lambda keys: np.sort(keys)[::-1]])
def test_rows_in_any_order_reach_their_buckets_in_small_steps(order, monkeypatch):
    monkeypatch.setattr(row_limits, "PIECES_PER_SPLIT", 3)
    keys = order(np.random.default_rng(0).integers(500, size=2000))
    nodes, made = exchange_of(blocks_of(keys, 100))
    sizes = []

    def counting_join(pieces):
        table = joined(pieces)
        sizes.append(len(table))
        return table

    monkeypatch.setattr(exchange, "joined", counting_join)
    ends = [
        Task(("bucket", number), lambda *pieces: np.sort(keys_of(joined(pieces))), *pieces)
        for number, pieces in enumerate(made.buckets)
    ]
    graph = {node.key: node for node in [*nodes, *made.tasks, *ends]}
    buckets = dask.get(graph, [end.key for end in ends])
    np.testing.assert_array_equal(np.concatenate(buckets), np.sort(keys))
    assert sum(len(np.unique(bucket)) for bucket in buckets) == len(np.unique(keys))
    assert max(*sizes, *map(len, buckets)) < 120


def test_the_same_duplicate_is_named_as_in_memory(monkeypatch):
    ds = scattered(3000).isel(i=np.r_[:3000, :3000:100])
    with pytest.raises(xk.InputError) as in_memory:
        ds.krige("v", GRID, SEARCH, duplicates="raise")
    use_small_parts(monkeypatch)
    for samples in (ds, ds.isel(i=slice(None, None, -1))):
        with pytest.raises(xk.InputError) as lazy:
            samples.chunk(500).krige("v", GRID, SEARCH, duplicates="raise")
        assert str(lazy.value) == str(in_memory.value)


def untidy_survey(count=4000):
    """With gaps, rows that repeat a place, two domains and a second variable."""
    ds = scattered(count).isel(i=np.r_[:count, :count:7])
    generator = np.random.default_rng(1)
    noise = generator.normal(size=ds.sizes["i"])
    ds["v"] = (ds.v + noise / 10).where(noise < 2)
    return ds.assign(zone=ds.x + ds.y > 70, w=(ds.v + ds.c).where(noise > 0))


PAIRED = xk.Nugget(np.eye(2) / 10) + xk.Spherical(sill=[[1, 0.8], [0.8, 1]], range=40)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (SEARCH, {"domains": "zone"}),
        (SEAMLESS.replace(variance_scale="local"), {}),
        (xk.Cokriging(PAIRED, "w", xk.Seamless(32)), {}),
    ],
)
def test_explain_takes_only_the_samples_in_reach(method, options, monkeypatch, short_reach):
    ds = untidy_survey()
    cell = {"x": ds.x.item(7) + 0.1, "y": ds.y.item(7), "zone": ds.zone.item(7)}
    options = {**options, "duplicates": "first"}
    expected = ds.krige.explain("v", cell, method, **options)
    use_small_parts(monkeypatch)
    sizes = bound_sizes(monkeypatch)
    xr.testing.assert_identical(ds.chunk(900).krige.explain("v", cell, method, **options), expected)
    assert max(sizes) < 0.6 * ds.sizes["i"]


def bound_sizes(monkeypatch):
    sizes = []
    bind = BoundPlan.__init__

    def counting_bind(self, plan, *parts):
        sizes.append(sum(map(len, parts)))
        bind(self, plan, *parts)

    monkeypatch.setattr(BoundPlan, "__init__", counting_bind)
    return sizes


LOCAL = SEARCH.replace(variance_scale="local")
TREND = xk.Residual(MODEL, search=xk.Search(8))


def validated_in_parts(ds, method, monkeypatch, task_rows=1400, **options):
    """The result, which must be that of the samples in memory, and each task's samples."""
    options = {"duplicates": "first", **options}
    expected = ds.krige.cross_validate("v", method, **options)
    use_small_parts(monkeypatch)
    monkeypatch.setattr(row_limits, "TASK_ROWS", task_rows)
    monkeypatch.delattr(ArrangedSamples, "in_memory")
    sizes = bound_sizes(monkeypatch)
    result = ds.chunk(700).krige.cross_validate("v", method, **options)
    xr.testing.assert_identical(result, expected)
    assert dict(result.dtypes) == dict(expected.dtypes)
    assert np.isfinite(result.estimate).any()
    return result, sizes


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (LOCAL, {"folds": 3, "error_variance": 0.1}),
        (SEAMLESS.replace(variance_scale="local"), {}),
        (xk.Cokriging(PAIRED, "w", xk.Seamless(32)), {}),
        (xk.Cokriging(PAIRED, "w", xk.Search(8)), {"block_size": 60}),
        (xk.Multigaussian(MODEL, search=xk.Search(8), cutoffs=[0, 1]), {"domains": "zone"}),
        (TREND, {"folds": 400}),
        (TREND, {"exclude_radius": 6}),
        (LOCAL, {"folds": "line"}),
        (LOCAL, {"block_size": 9, "folds": 12, "exclude_radius": 3}),
        (xk.TrendSurface(2), {"folds": 4, "exclude_radius": 1}),
    ],
)
def test_cross_validation_in_parts_has_the_same_bits(method, options, monkeypatch, short_reach):
    ds = untidy_survey(1500)
    ds["line"] = ((ds.x + ds.v.fillna(0)) // 4).astype(str)
    validated_in_parts(ds, method, monkeypatch, **options)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (SEARCH, {"block_size": 40}),
        (SEARCH, {"exclude_radius": 5}),
        (SEAMLESS, {"folds": 2}),
        (SEAMLESS, {"block_size": 35}),
        (SEAMLESS, {"folds": "side"}),
        (xk.InverseDistance(search=xk.Seamless(32)), {}),
        (xk.InverseDistance(search=xk.Seamless(32)), {"exclude_radius": 7}),
        (xk.Probability(PAIRED, cutoffs=[0], search=xk.Seamless(32)), {"folds": 5}),
    ],
)
def test_a_task_looks_past_the_withheld_samples(method, options, monkeypatch, short_reach):
    ds = scattered(2500, dimensions=1)
    ds["side"] = (ds.x < 70) & (np.arange(2500) % 150 > 0)
    _, sizes = validated_in_parts(ds, method, monkeypatch, task_rows=2400, **options)
    assert np.median(sizes) < 2500 * 2 / 3


@pytest.mark.parametrize("task_rows", [500, 2400], ids=["large slices", "small slices"])
@pytest.mark.parametrize(
    ("method", "options"),
    [(LOCAL, {"error_variance": "error", "folds": 3}), (SEAMLESS, {"folds": "zone"})],
    ids=["search", "seamless"],
)
def test_a_lazy_stack_is_cross_validated_in_parts(method, options, task_rows, monkeypatch):
    monkeypatch.setattr(factor_samples, "MAX_FACTOR_SAMPLES", 300)
    ds = untidy_survey(500)
    noise = xr.DataArray(np.random.default_rng(2).normal(size=(2, 3, ds.sizes["i"])))
    noise = noise.rename(dim_0="year", dim_1="depth", dim_2="i")
    ds = ds.assign(v=(noise / 3 + ds.v).where(noise < 1), error=(noise < 0) / 10)
    validated_in_parts(ds, method, monkeypatch, task_rows, **options)


def test_a_regressor_is_fitted_again_as_in_memory(monkeypatch):
    from sklearn.tree import DecisionTreeRegressor

    trend = DecisionTreeRegressor(max_depth=3, random_state=0)
    method = TREND.replace(external="c", trend=trend, drift=0, variance_scale="local")
    validated_in_parts(scattered(800), method, monkeypatch, task_rows=700, block_size=30)


def test_many_folds_of_a_lazy_trend_surface_are_merged(monkeypatch):
    with pytest.warns(xk.KrigingWarning, match="1,500 folds were merged into 10"):
        validated_in_parts(scattered(1500), xk.TrendSurface(), monkeypatch)


def test_folds_for_a_target_load_only_the_places(monkeypatch):
    with pytest.warns(xk.KrigingWarning, match="The places of all 1,500 lazy samples"):
        validated_in_parts(scattered(1500), SEARCH, monkeypatch, target=GRID, folds=3)


@pytest.mark.parametrize(
    ("folds", "message"),
    [("gappy", "7 samples have no fold"), ("same", "fall in one fold"), (801, "folds must")],
)
def test_unusable_folds_of_lazy_samples_are_refused(folds, message, monkeypatch):
    use_small_parts(monkeypatch)
    ds = scattered(800)
    ds = ds.assign(gappy=(ds.x // 10).where(np.arange(800) >= 7), same=0 * ds.x)
    with pytest.raises(xk.InputError, match=message):
        ds.chunk(300).krige.cross_validate("v", SEARCH, folds=folds)


def test_cross_validation_holds_few_samples_at_once(monkeypatch):
    use_small_parts(monkeypatch)
    rows = RowsInMemory(monkeypatch)
    with dask.config.set(scheduler="sync"):
        result = scattered(10_000, dimensions=1).chunk(900).krige.cross_validate("v", SEARCH)
    assert xk.scores(result).n == 10_000
    assert rows.peak < 10_000 / 3


def test_a_result_on_disk_is_as_good_as_one_in_memory(monkeypatch):
    grid = xk.grid((150, 200), (40, 80), shape=(30, 47), crs="EPSG:4326")
    raster = grid.assign(v=(np.sin(grid.y / 9) + grid.x / 50).where(grid.x + grid.y > 200))
    method = xk.Ordinary(xk.Exponential(sill=1, range=3e6), xk.Search(8))
    scores = xk.scores(raster.krige.cross_validate("v", method))
    result, _ = validated_in_parts(raster, method, monkeypatch, task_rows=700)
    assert type(result.estimate.data) is np.ndarray
    assert result.residual.max().item() == np.nanmax(result.residual.values)
    result.zscore[0, 0] = 7
    result.observed[0, 0] = 7
    pd.testing.assert_series_equal(xk.scores(result), scores, rtol=1e-12)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.zscore[0, 0] == copy.observed[0, 0] == 7


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (xk.Triangulation(), "a method without a search"),
        (xk.Ordinary(MODEL, xk.Search(8, max_per_sector=2)), "may reach any sample"),
    ],
)
def test_cross_validation_says_when_it_must_load_every_sample(method, reason, monkeypatch):
    ds = scattered(800)
    expected = ds.krige.cross_validate("v", method, folds=2)
    use_small_parts(monkeypatch)
    with pytest.warns(xk.KrigingWarning, match=f"All 800 lazy samples are loaded.*{reason}"):
        result = ds.chunk(300).krige.cross_validate("v", method, folds=2)
    xr.testing.assert_identical(result, expected)
