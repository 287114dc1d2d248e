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


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (SEARCH, {}),
        (SEARCH.replace(variance_scale="local"), {"folds": 3, "error_variance": 0.1}),
        (SEAMLESS.replace(variance_scale="local"), {}),
        (xk.Cokriging(PAIRED, "w", xk.Seamless(32)), {}),
        (xk.Multigaussian(MODEL, search=xk.Search(8), cutoffs=[0, 1]), {"domains": "zone"}),
        (xk.Residual(MODEL, search=xk.Search(8)), {"folds": 10}),
    ],
    ids=["search", "folds", "seamless", "cokriging", "histograms", "trend"],
)
def test_cross_validation_in_parts_has_the_same_bits(method, options, monkeypatch, short_reach):
    ds = untidy_survey(1500)
    options = {**options, "duplicates": "first"}
    expected = ds.krige.cross_validate("v", method, **options)
    use_small_parts(monkeypatch)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 1400)
    monkeypatch.delattr(ArrangedSamples, "in_memory")
    result = ds.chunk(700).krige.cross_validate("v", method, **options)
    assert result.estimate.chunks is not None
    xr.testing.assert_identical(result.compute(), expected)
    assert dict(result.dtypes) == dict(expected.dtypes)
    pd.testing.assert_series_equal(xk.scores(result), xk.scores(expected), rtol=1e-12)


def test_cross_validation_holds_few_samples_at_once(monkeypatch):
    use_small_parts(monkeypatch)
    rows = RowsInMemory(monkeypatch)
    with dask.config.set(scheduler="sync"):
        result = scattered(10_000, dimensions=1).chunk(900).krige.cross_validate("v", SEARCH)
    assert xk.scores(result).n == 10_000
    assert rows.peak < 10_000 / 3


def test_a_lazy_raster_is_cross_validated_in_its_own_shape(monkeypatch):
    grid = xk.grid((150, 200), (40, 80), shape=(30, 40), crs="EPSG:4326")
    raster = grid.assign(t=(np.sin(grid.y / 9) + grid.x / 50).where(grid.x + grid.y > 200))
    method = xk.Ordinary(xk.Exponential(sill=1, range=3e6), xk.Search(8))
    expected = raster.krige.cross_validate("t", method)
    use_small_parts(monkeypatch)
    result = raster.chunk(17).krige.cross_validate("t", method)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)).compute(), expected)


def test_cross_validation_says_when_it_must_load_every_sample(monkeypatch):
    ds = scattered(800)
    expected = ds.krige.cross_validate("v", SEARCH, block_size=30)
    use_small_parts(monkeypatch)
    with pytest.warns(xk.KrigingWarning, match="All 800 lazy samples are loaded.*these folds"):
        result = ds.chunk(300).krige.cross_validate("v", SEARCH, block_size=30)
    xr.testing.assert_identical(result, expected)
