"""The files that lazy samples are sorted in: where they are, and when they go."""

import copy
import gc
import os
import pickle
import shutil
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from support import MODEL, assert_same_bits, scattered, use_small_parts

import xkrige as xk

GRID = xk.grid((0, 100), (0, 100), shape=20)
METHOD = xk.Ordinary(MODEL, xk.Search(8))
SAMPLES = scattered(1000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Dask's temporary directory, which does not exist yet."""
    use_small_parts(monkeypatch)
    path = tmp_path / "jobs" / "123"
    with dask.config.set({"temporary-directory": str(path)}):
        yield path


def lazy_map(samples=SAMPLES, method=METHOD):
    return samples.chunk(400).krige("v", GRID, method)


def files_in(folder):
    gc.collect()
    return sorted(folder.rglob("*"))


@pytest.mark.parametrize("method", [METHOD, xk.Ordinary(MODEL, xk.Seamless(32))])
def test_files_are_where_dask_says_and_go_with_the_result(folder, method):
    result = lazy_map(method=method)
    of_parts = files_in(folder)
    assert 32_000 < sum(path.stat().st_size for path in of_parts if path.is_file()) < 48_000
    loaded = result.compute()
    assert files_in(folder) == of_parts
    del result
    assert files_in(folder) == []
    assert loaded.estimate.notnull().all()


@pytest.mark.parametrize(
    "twin", [copy.deepcopy, lambda r: r.copy(deep=True), lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_outlives_the_original(folder, twin):
    result = twin(lazy_map())
    gc.collect()
    assert_same_bits(result.compute(), SAMPLES.krige("v", GRID, METHOD).compute())
    del result
    assert files_in(folder) == []


def test_a_pickle_refuses_samples_that_have_changed(folder, tmp_path):
    store = tmp_path / "samples.zarr"
    SAMPLES.chunk(400).to_zarr(store, zarr_format=2)
    pickled = pickle.dumps(xr.open_zarr(store).krige("v", GRID, METHOD))
    (SAMPLES + 1).to_zarr(store, mode="r+")
    with pytest.raises(xk.InputError, match="have changed since"):
        pickle.loads(pickled).compute()


def test_a_pickle_holds_no_variable_that_the_call_did_not_use():
    ds = SAMPLES.assign(owner=("i", np.full(1000, b"a secret")))
    ds = ds.assign_coords(address=ds.owner)
    assert b"a secret" not in pickle.dumps(ds.krige("v", GRID, METHOD))


def test_the_next_run_clears_a_killed_ones_files_and_no_others(folder):
    script = (
        "import sys; from xkrige.tiling.spilling import spill; "
        "held = spill([1]); print(flush=True); sys.stdin.read()"
    )
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as other_run:
        other_run.stdout.readline()
        users = folder / "xkrige-notes" / "0.samples"
        users.parent.mkdir()
        users.write_text("mine")
        before = files_in(folder)
        assert len(list(folder.iterdir())) == 2
        lazy_map()
        assert files_in(folder) == before
        other_run.kill()
    assert files_in(folder) == before
    lazy_map()
    assert files_in(folder) == [users.parent, users]


def test_a_refused_call_leaves_no_files(folder):
    with pytest.raises(xk.InputError, match="coincide"):
        SAMPLES.isel(i=np.r_[:1000, 5]).chunk(400).krige("v", GRID, METHOD, duplicates="raise")
    assert files_in(folder) == []


def test_a_folder_that_cannot_be_made_is_named(folder):
    folder.parent.write_text("a file")
    with pytest.raises(xk.InputError, match=r"123.*DASK_TEMPORARY_DIRECTORY"):
        lazy_map()


def test_files_that_were_deleted_are_named_and_stop_no_later_call(folder):
    result = lazy_map()
    shutil.rmtree(folder)
    with pytest.raises(xk.InputError, match="were deleted"):
        result.compute()
    assert lazy_map().estimate.notnull().all()
