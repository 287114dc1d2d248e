"""Real worker processes on this machine's loopback address."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time

import dask
import numpy as np
import pytest
import xarray as xr
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from polygon_support import ZONES
from space_time_support import families
from space_time_support import scattered as scattered_in_time
from support import MODEL, REFERENCE, assert_same_bits, scattered, use_small_parts

import xkrige as xk
from xkrige.system.points import Samples
from xkrige.tiling import partition

GRID, METHOD = xk.grid((0, 100), (0, 100), shape=300), xk.Ordinary(MODEL, xk.Search(12))
pytestmark = pytest.mark.filterwarnings("error:Sending large graph")


def started(**options):
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


@pytest.fixture(scope="module")
def cluster():
    with started() as own:
        yield own


def test_a_regressor_is_fitted_here_and_predicts_on_the_workers(cluster):
    method = xk.Residual(MODEL, trend="ExtraTreesRegressor(3)", search=xk.Search(12))
    lazy = scattered().krige("v", GRID.isel(x=slice(40)), method, chunks={"y": 100})
    expected = lazy.compute()
    with Client(cluster):
        assert_same_bits(lazy.compute(), expected)


# It needs neither the search nor the solver, whose kernels are cached in the same way.
QUICK_TO_COMPILE = xk.InverseDistance(power=2, search=xk.Search(max_points=None))


def test_workers_with_a_cold_cache_compile_at_once(tmp_path):
    expected = scattered().krige("v", GRID, QUICK_TO_COMPILE).compute()
    with started(env={"NUMBA_CACHE_DIR": str(tmp_path)}) as cluster, Client(cluster):
        assert_same_bits(scattered().krige("v", GRID, QUICK_TO_COMPILE).compute(), expected)
    assert list(tmp_path.rglob("*sum_one_column*.nbc"))
    script = (
        "from test_cluster import *; "
        "print(float(scattered().krige('v', GRID, QUICK_TO_COMPILE).estimate[5, 5]))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=REFERENCE.parents[1]
    )
    assert float(printed) == expected.estimate[5, 5]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_many_samples_make_no_large_graph(cluster, tmp_path, is_lazy, capsys):
    ds = scattered(500_000)[["v"]]
    expected = ds.krige("v", GRID, METHOD).compute()
    ds.to_zarr(tmp_path / "samples.zarr", zarr_format=2)
    with Client(cluster):
        samples = xr.open_zarr(tmp_path / "samples.zarr") if is_lazy else ds
        stored = samples.krige("v", GRID, METHOD, store=tmp_path / "out.zarr", progress=True)
    assert_same_bits(stored, expected)
    assert "100%" in capsys.readouterr().err


def test_workers_average_over_polygons(cluster, monkeypatch, tmp_path):
    use_small_parts(monkeypatch)
    ds = scattered(500)
    expected = ds.krige("v", ZONES, METHOD).compute()
    with Client(cluster):
        stored = ds.chunk(i=200).krige("v", ZONES, METHOD, chunks=2, store=tmp_path / "out.zarr")
    assert_same_bits(stored, expected)


SMALL_GRID = xk.grid((0, 100), (0, 100), shape=20)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_result_outlives_its_client_and_can_be_pickled(cluster, monkeypatch, is_lazy):
    ds = scattered(1000)
    expected = ds.krige("v", SMALL_GRID, METHOD).compute()
    use_small_parts(monkeypatch)
    monkeypatch.setattr(partition, "_MAX_BYTES_IN_GRAPH", 8000)
    with Client(cluster):
        result = (ds.chunk(400) if is_lazy else ds).krige("v", SMALL_GRID, METHOD)
        pickled = pickle.dumps(result)
        pickled_double = pickle.dumps(2 * result.estimate)
        assert_same_bits(result.compute(), expected)
        assert_same_bits(result.compute(scheduler="threads"), expected)
    assert_same_bits(result.compute(), expected)
    assert_same_bits(pickle.loads(pickled).compute(), expected)
    xr.testing.assert_equal(pickle.loads(pickled_double).compute(), 2 * expected.estimate)
    with Client(cluster):
        assert_same_bits(result.compute(), expected)


def test_parts_that_the_workers_hold_are_not_sent_or_read_again(cluster, tmp_path, monkeypatch):
    """A large graph would be an error here, and so would reading a store that has gone."""
    with Client(cluster):
        in_memory = scattered(400_000).krige("v", SMALL_GRID, METHOD)
        assert (2 * in_memory.estimate[:2, :2]).notnull().all()
        use_small_parts(monkeypatch)
        scattered(1000).chunk(400).to_zarr(tmp_path / "samples.zarr", zarr_format=2)
        lazy = xr.open_zarr(tmp_path / "samples.zarr").krige("v", SMALL_GRID, METHOD)
        for chunk in (tmp_path / "samples.zarr" / "v").glob("[0-9]"):
            chunk.write_bytes(b"torn")
        assert lazy.estimate.notnull().all()


def test_a_result_from_before_the_client_needs_no_file_of_this_machine(
    cluster, tmp_path, monkeypatch
):
    use_small_parts(monkeypatch)
    ds = scattered(1000)
    expected = ds.krige("v", SMALL_GRID, METHOD).compute()
    with dask.config.set({"temporary-directory": tmp_path / "scratch"}):
        result = ds.chunk(400).krige("v", SMALL_GRID, METHOD)
    shutil.rmtree(tmp_path / "scratch")
    with Client(cluster):
        assert_same_bits(result.compute(), expected)
        assert_same_bits(result.krige.to_zarr(tmp_path / "out.zarr"), expected)


def test_samples_rewritten_in_place_are_sorted_anew(cluster, tmp_path, monkeypatch):
    use_small_parts(monkeypatch)
    ds = scattered(1000)[["v"]]
    ds.chunk(400).to_zarr(tmp_path / "samples.zarr", zarr_format=2)
    lazy = xr.open_zarr(tmp_path / "samples.zarr")
    expected = (-ds).krige("v", SMALL_GRID, METHOD).compute()
    with Client(cluster):
        earlier = lazy.krige("v", SMALL_GRID, METHOD)
        (-ds).to_zarr(tmp_path / "samples.zarr", mode="r+")
        assert_same_bits(lazy.krige("v", SMALL_GRID, METHOD).compute(), expected)
        np.testing.assert_array_equal(earlier.estimate, -expected.estimate)


def test_calls_inside_tasks_that_take_every_thread_finish(cluster, tmp_path):
    def krige_and_store(count, samples_are_lazy):
        generator = np.random.default_rng(count)
        x, y, v = generator.uniform(0, 100, (3, count))
        ds = xr.Dataset({"v": ("i", v)}, {"x": ("i", x), "y": ("i", y)})
        grid = xk.grid((0, 100), (0, 100), shape=20)
        method = xk.Ordinary(xk.Spherical(sill=1, range=30), xk.Search(12))
        if not samples_are_lazy:
            return ds.krige("v", grid, method).compute()
        return ds.chunk(50_000).krige("v", grid, method, store=tmp_path / f"{count}.zarr").compute()

    counts = (100, 101, 140_000)
    with Client(cluster) as client:
        futures = [client.submit(krige_and_store, count, True) for count in counts]
        stored = [future.result(timeout=120) for future in futures]
    for count, result in zip(counts, stored, strict=True):
        assert_same_bits(result, krige_and_store(count, False))


def test_lazy_samples_are_cross_validated_and_explained_on_a_cluster(cluster, monkeypatch):
    ds, cell = scattered(1000), {"x": 30, "y": 60}
    method, folds = METHOD.replace(variance_scale="local"), {"folds": "side", "exclude_radius": 2}
    ds["side"] = ds.x > 40
    expected = ds.krige.cross_validate("v", method, **folds)
    use_small_parts(monkeypatch)
    with Client(cluster):
        validated = ds.chunk(400).krige.cross_validate("v", method, **folds)
        explained = ds.chunk(400).krige.explain("v", cell, METHOD)
    xr.testing.assert_identical(validated.compute(), expected)
    xr.testing.assert_identical(explained, ds.krige.explain("v", cell, METHOD))


def test_dask_knows_how_large_samples_are():
    """Workers that do not know it never spill, and run out of memory."""
    assert sizeof([Samples(points=np.zeros((10_000, 3)), values=np.zeros((10_000, 1)))]) >= 320_000


def test_other_calls_and_the_command_run_on_a_cluster(cluster, tmp_path):
    from xkrige.cli import main

    ds = scattered(4000)
    expected = ds.krige.variogram("v"), ds.krige("v", GRID, xk.Harmonic()).compute()
    with Client(cluster):
        xr.testing.assert_identical(ds.chunk(900).krige.variogram("v"), expected[0])
        assert_same_bits(ds.krige("v", GRID, xk.Harmonic(), store=tmp_path / "out.nc"), expected[1])
    arguments = [
        "grid",
        str(REFERENCE / "meuse.csv"),
        "--value",
        "zinc",
        "-o",
        str(tmp_path / "out.zarr"),
    ]
    assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
    assert np.isfinite(xk.open_result(tmp_path / "out.zarr").estimate).all()


def test_lazy_samples_in_space_and_time_are_regrouped_and_stored(cluster, monkeypatch, tmp_path):
    ds = scattered_in_time({"x": 100, "y": 100}, 3000, 0.2)
    grid = xk.grid((0, 100), (0, 100), shape=6).assign_coords(time=[0.05, 0.15])
    method = xk.Ordinary(families(60, 5)["metric"][0], xk.Search(8))
    expected = ds.krige("v", grid, method, time="time").compute()
    use_small_parts(monkeypatch)
    lazy = ds.chunk(700)
    with Client(cluster):
        stored = lazy.krige("v", grid, method, time="time", chunks=3, store=tmp_path / "map.zarr")
        unstored = lazy.krige("v", grid, method, time="time", chunks=3)
    assert_same_bits(stored.compute(), expected)
    assert_same_bits(pickle.loads(pickle.dumps(unstored)).compute(), expected)


def test_a_worker_killed_in_mid_run_costs_no_bit(cluster, tmp_path):
    """It comes last, so that the new worker need not load every kernel again."""
    ds, store, killed = scattered(300_000)[["v"]], tmp_path / "out.zarr", []
    expected = ds.krige("v", GRID, METHOD).compute()

    def kill(process):
        deadline = time.monotonic() + 60
        while len(done := list(store.glob("status/c/*/*"))) < 10 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(process, signal.SIGKILL)
        killed.append(len(done))

    with Client(cluster) as client:
        killer = threading.Thread(target=kill, args=[min(client.run(os.getpid).values())])
        killer.start()
        stored = ds.krige("v", GRID, METHOD, chunks=30, store=store)
        killer.join()
        client.wait_for_workers(2, timeout=60)
    assert 10 <= killed[0] < 100
    assert_same_bits(stored, expected)
