"""Real worker processes on this machine's loopback address."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from support import MODEL, REFERENCE, assert_same_bits, scattered

import xkrige as xk
from xkrige.system.points import Samples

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


def test_workers_with_a_cold_cache_compile_at_once(tmp_path):
    expected = scattered().krige("v", GRID, METHOD).compute()
    with started(env={"NUMBA_CACHE_DIR": str(tmp_path)}) as cluster, Client(cluster):
        assert_same_bits(scattered().krige("v", GRID, METHOD).compute(), expected)
    assert list(tmp_path.rglob("*solve_local*.nbc"))
    script = (
        "from test_cluster import *; "
        "print(float(scattered().krige('v', GRID, METHOD).estimate[5, 5]))"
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


def test_dask_knows_how_large_samples_are():
    """Workers that do not know it never spill, and run out of memory."""
    assert sizeof([Samples(points=np.zeros((10_000, 3)), values=np.zeros((10_000, 1)))]) >= 320_000


def test_a_worker_killed_in_mid_run_costs_no_bit(cluster, tmp_path):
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
        stored = ds.krige("v", GRID, METHOD, chunks=20, store=store)
        killer.join()
        client.wait_for_workers(2, timeout=60)
    assert 10 <= killed[0] < 225
    assert_same_bits(stored, expected)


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
