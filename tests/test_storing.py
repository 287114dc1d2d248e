"""Zarr stores, resuming, and files for other programs."""

import csv
import json
import pickle
import shutil
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import dask
import netCDF4  # noqa: F401 (its import warns, which must not fall within a strict test)
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr
from support import DATA, MODEL, assert_same_bits, scattered

import xkrige as xk
from xkrige.extending import Dimension, MovingWindowMethod, Output
from xkrige.storing import tile_writing

GRID = xk.grid((0, 100), (0, 60), spacing=5, crs=28992)
WITH_C = GRID.assign(c=np.cos(GRID.x / 9) + GRID.y / 50)
METHOD = xk.Ordinary(MODEL, xk.Search(8))


@dataclass(frozen=True, kw_only=True)
class Extremes(MovingWindowMethod):
    """Its outputs take names that xkrige also uses for other things."""

    dim: str = "level"

    def outputs(self, job):
        extreme = Output("extreme", dimension=Dimension(self.dim, ("low", "high")))
        return [*super().outputs(job), extreme, Output("coefficients", dtype="int16")]

    def estimate(self, neighbours):
        values = neighbours.values
        return {
            "estimate": np.nanmean(values, axis=1),
            "extreme": np.stack([np.nanmin(values, axis=1), np.nanmax(values, axis=1)]),
            "coefficients": np.isfinite(values).sum(axis=1),
        }


def result(ds=None, target=GRID, method=METHOD, **options):
    ds = scattered() if ds is None else ds
    return ds.assign(v=ds.v.assign_attrs(units="mg/kg")).krige(
        "v", target, method, **{"chunks": 5, **options}
    )


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(scope="module")
def first_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "first.zarr"
    result(store=path)
    return path


@pytest.fixture
def finished(first_store, store):
    """A store of `result()`, which a test may change."""
    return shutil.copytree(first_store, store)


LAYOUTS = [
    {},
    {"zarr_format": 2},
    {"shards": {"x": 10, "y": 10}},
    {"compression": None},
    {"compression": "zstd"},
]


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_store_opens_everywhere(store, layout):
    lazy = result(dtype="float32")
    lazy.krige.to_zarr(store, **layout)
    for stored in (xr.open_zarr(store), xk.open_result(store)):
        xr.testing.assert_equal(stored, lazy)
        assert stored.krige.method == METHOD
        assert (stored.status.dtype, stored.estimate.dtype) == (np.uint8, np.float32)
        assert stored.rio.crs == stored.estimate.rio.crs == "EPSG:28992"
        assert (stored.estimate.units, stored["variance"].units) == ("mg/kg", "(mg/kg)^2")
    json.loads(stored.attrs["xkrige"], parse_constant=pytest.fail)
    stored.to_netcdf(store.with_suffix(".nc"))
    assert xr.load_dataset(store.with_suffix(".nc")).krige.method == METHOD
    assert zarr.open_group(store)["estimate"].shards == ((10, 10) if "shards" in layout else None)


@pytest.fixture(scope="module")
def rich_results():
    """Each has a few uneven tiles."""
    ds, names = scattered(), xr.DataArray([1.0, 2], {"member": ["a", "b"]}, "member")
    curved = xr.Dataset(
        coords={"east": (GRID.x + 0.1 * GRID.y).variable, "north": (GRID.y + 0 * GRID.x).variable}
    ).rename(x="a", y="b")
    smooth = xk.Cubic(sill=1, range=50)
    distribution = xk.Multigaussian(MODEL, [0, 1], [0.5])
    return [
        result(ds * names, method=distribution, diagnostics=["n_samples"], chunks=11),
        result(ds * names, method=smooth, quantity=xk.Gradient(), chunks=11),
        result(method=xk.TrendSurface(2), quantity=xk.Block(), chunks=11),
        result(target=curved.chunk(7), chunks=11),
        result(target=ds.assign_coords(name=("i", ["é"] * 60)), chunks=25),
        result(target=GRID.isel(x=1, y=1)),
        result(target=GRID.stack(cell=("y", "x")), chunks=100),
    ]


@pytest.mark.parametrize("index", range(7))
@pytest.mark.parametrize("version", [2, 3])
def test_every_kind_of_result_is_stored_whole(rich_results, store, index, version):
    lazy = rich_results[index]
    expected = lazy.compute()
    for _ in range(2):
        stored = lazy.krige.to_zarr(store, zarr_format=version)
        assert_same_bits(stored, expected)
    for name in set(lazy.coords) - {"cell"}:
        assert stored[name].values.tolist() == lazy[name].values.tolist()
    stored.to_netcdf(store.with_suffix(".nc"))
    lazy.krige.to_file(store.with_suffix(".nc"), overwrite=True)
    assert_same_bits(xr.load_dataset(store.with_suffix(".nc")), expected)
    lazy.krige.to_file(store.with_suffix(".csv"))
    assert len(pd.read_csv(store.with_suffix(".csv"))) == lazy.status.size


@pytest.mark.parametrize("layout", LAYOUTS[:3], ids=str)
def test_a_full_disk_is_resumed_from(store, layout, monkeypatch):
    written, write, tiles = [], tile_writing._write_tile, 4 if "shards" in layout else 12

    def write_until_full(arrays, regions, *blocks):
        if len(written) == room:
            write(arrays[:1], regions[:1], blocks[0] * 0)
            raise OSError("No space left on device")
        written.append(write(arrays, regions, *blocks))

    monkeypatch.setattr(tile_writing, "_write_tile", write_until_full)
    room = 2
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="synchronous"):
        result(store=store, **layout)
    with pytest.warns(xk.KrigingWarning, match=f"unfinished: {1 - 2 / tiles:.1%}"):
        half = xk.open_result(store)
    assert half.status.dtype == np.uint8
    assert set(np.unique(half.status)) == {0, 1}
    room = None
    assert_same_bits(result(store=store, chunks="auto", **layout), result())
    assert len(written) == tiles
    xk.open_result(store)


def test_a_killed_process_is_resumed_from(store):
    script = f"""
        import os, dask, test_storing
        from xkrige.storing import tile_writing
        write, count = tile_writing._write_tile, iter(range(99))
        def write_or_die(*arguments):
            if next(count) == 5:
                os.kill(os.getpid(), 9)
            write(*arguments)
        tile_writing._write_tile = write_or_die
        with dask.config.set(scheduler="synchronous"):
            test_storing.result(store={str(store)!r})
    """
    assert (
        subprocess.run(
            [sys.executable, "-c", textwrap.dedent(script)], cwd=Path(__file__).parent
        ).returncode
        == -9
    )
    before = {path: path.stat().st_mtime_ns for path in (store / "estimate" / "c").glob("*/*")}
    assert len(before) == 5
    assert_same_bits(result(store=store), result())
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_chunk_cut_short_is_computed_again(store):
    result(store=store)
    chunk = store / "status" / "c" / "0" / "0"
    chunk.write_bytes(chunk.read_bytes()[:9])
    assert_same_bits(result(store=store), result())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ds": scattered(seed=1)}, "the samples"),
        ({"target": GRID.assign_coords(x=GRID.x + 1)}, "the target"),
        ({"method": xk.Ordinary(MODEL, xk.Search(9))}, r"differs: the method \(search=.*points=9"),
        ({"method": xk.Universal(MODEL, 0, "c"), "target": WITH_C}, "differs: the method"),
        ({"mask": GRID.x > 9}, "the mask"),
        ({"quantity": xk.Block()}, "differs: the quantity"),
        ({"dtype": "float32"}, "the dtype"),
        ({"error_variance": 0.1}, "differs: the sample options.*error_variance"),
        ({"zarr_format": 2}, "Zarr format"),
    ],
)
def test_another_result_is_refused_with_what_differs(finished, change, words):
    store = finished
    with pytest.raises(xk.InputError, match=words):
        result(store=store, **change)
    assert_same_bits(xk.open_result(store), result())
    same = {key: value for key, value in change.items() if key != "zarr_format"}
    assert_same_bits(result(store=store, overwrite=True, chunks=12, **change), result(**same))


@pytest.mark.parametrize("realizations", [3, [4, 5]])
def test_other_realizations_are_all_that_is_said_to_differ(store, realizations):
    scattered().krige.simulate("v", GRID, METHOD, realizations=2, store=store)
    with pytest.raises(xk.InputError, match=r"differs: the simulation \([^;]*\)\. Choose"):
        scattered().krige.simulate("v", GRID, METHOD, realizations=realizations, store=store)


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.assign(estimate=r.estimate * 2),
        lambda r: r.isel(x=slice(3, 14)),
        lambda r: r.where(r.x > 9),
        lambda r: r[["estimate"]],
        lambda r: r.assign_coords(x=r.x + 1),
        lambda r: r.compute(),
    ],
)
def test_a_changed_result_is_stored_but_resumes_nothing(finished, change):
    store, changed = finished, change(result())
    with pytest.raises(xk.InputError, match="changed"):
        changed.krige.to_zarr(store)
    assert_same_bits(changed.krige.to_zarr(store, overwrite=True), changed)
    assert xk.open_result(store).krige.method == METHOD
    with pytest.raises(xk.InputError, match="changed"):
        result(store=store)


def test_nothing_else_is_ever_replaced(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.txt").write_text("precious")
    scattered().to_zarr(tmp_path / "samples.zarr", zarr_format=2)
    (tmp_path / "file.zarr").write_text("precious")
    for path in ("file.zarr", "thesis", "thesis/draft.txt", "samples.zarr"):
        with pytest.raises(xk.InputError, match=r"never replaced|does not write"):
            result(store=tmp_path / path, overwrite=True)
    assert (tmp_path / "thesis" / "draft.txt").read_text() == "precious"


@pytest.mark.parametrize(
    "keep",
    [
        lambda r: r.persist(),
        lambda r: r.drop_encoding(),
        lambda r: r.copy(deep=True),
        lambda r: pickle.loads(pickle.dumps(r)),
    ],
)
def test_what_changes_no_value_still_resumes(finished, keep):
    store = finished
    (store / "status" / "c" / "0" / "0").unlink()
    assert_same_bits(keep(result()).krige.to_zarr(store), result())


def test_only_what_needs_computing_goes_through_a_second_store(tmp_path, store, capsys):
    stored = result(store=store)
    stored.krige.to_file(tmp_path / "read.nc", progress=True)
    assert capsys.readouterr().err == ""
    stored.assign(estimate=stored.estimate * 2).krige.to_file(tmp_path / "new.nc", progress=True)
    assert "12/12 tiles" in capsys.readouterr().err


@pytest.mark.parametrize("dim", ["level", "term", "bounds"])
def test_the_outputs_of_a_users_method_resume_and_become_columns_and_bands(tmp_path, store, dim):
    method = Extremes(search=xk.Search(5), dim=dim)
    lazy = result(method=method)
    result(method=method, store=store)
    for row_of_tiles in ("status/c/1", "coefficients/c/1", "extreme/c/0/1"):
        shutil.rmtree(store / row_of_tiles)
    stored = result(method=method, store=store)
    assert_same_bits(stored, lazy)
    assert stored.coefficients.dtype == np.int16
    stored.krige.to_file(tmp_path / "map.csv")
    table = pd.read_csv(tmp_path / "map.csv")
    np.testing.assert_allclose(table.extreme_high, lazy.extreme[1].values.ravel())
    lazy.krige.to_file(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert f"extreme {dim}=low" in raster.descriptions


def test_a_newer_format_is_refused(store):
    result(store=store)
    group = zarr.open_group(store, mode="r+")
    group.attrs["xkrige"] = json.dumps(json.loads(group.attrs["xkrige"]) | {"format_version": 2})
    for use in (lambda: xk.open_result(store), lambda: result(store=store)):
        with pytest.raises(xk.InputError, match=r"format version 2.*Upgrade"):
            use()


def test_a_store_of_format_1_still_opens():
    stored = xk.open_result(DATA / "format_1" / "result.zarr")
    assert stored.krige.method == METHOD
    assert stored.rio.crs == "EPSG:28992"
    xr.testing.assert_allclose(stored, result(chunks=10))


def test_pandas_coordinates_odd_attributes_and_new_names_are_written(tmp_path, store):
    months = xr.DataArray([1, 2], {"time": pd.period_range("2020", periods=2, freq="M")}, "time")
    grid = GRID.assign_coords(x=GRID.x.assign_attrs(checked=True, by=None))
    lazy = result(scattered() * months, grid)
    assert lazy.krige.to_zarr(store).time.dt.month.values.tolist() == [1, 2]
    lazy.krige.to_file(tmp_path / "map.nc")
    assert xr.load_dataset(tmp_path / "map.nc").x.checked == "True"
    lazy.rename(x="e", y="n").krige.to_file(tmp_path / "map.tif")
    assert rioxarray.open_rasterio(tmp_path / "map.tif").rio.bounds() == (0, 0, 100, 60)


def test_progress_is_shown_on_request(store, capsys):
    result(store=store, progress=True)
    assert "12/12 tiles" in capsys.readouterr().err


def test_an_object_store(monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = {
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "region_name": "eu-west-1",
        }
        options = {"key": "dummy", "secret": "dummy", "client_kwargs": endpoint}
        files, url = s3fs.S3FileSystem(**options, use_listings_cache=False), "s3://maps/out.zarr"
        files.mkdir("maps")
        result(store=url, storage_options=options, chunks=10)
        files.rm(["maps/out.zarr/status/c/0/0", "maps/out.zarr/estimate/c/0/0"])
        with pytest.warns(xk.KrigingWarning, match="unfinished"):
            xk.open_result(url, storage_options=options)
        assert_same_bits(result(store=url, storage_options=options), result())
        assert "dummy" not in files.cat("maps/out.zarr/zarr.json").decode()
        assert_same_bits(
            result(method=MODEL, store=url, storage_options=options, chunks=12, overwrite=True),
            result(method=MODEL),
        )
        neighbour = files.cat("maps/out.zarr/estimate/c/0/0")
        # The mask leaves a chunk empty, which Zarr then deletes.
        result(store="s3://maps/ou[t].zarr", storage_options=options, chunks=12, mask=GRID.x > 60)
        assert files.cat("maps/out.zarr/estimate/c/0/0") == neighbour
        files.pipe("maps/other/notes.txt", b"precious")
        with pytest.raises(xk.InputError, match="never replaced"):
            result(store="s3://maps/other", storage_options=options, overwrite=True)
    finally:
        server.stop()


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_gdal_reads_files_in_the_right_place_and_way_up(tmp_path, suffix, flip):
    lazy, path = result(target=GRID.isel(y=slice(None, None, flip))), tmp_path / f"map{suffix}"
    lazy.krige.to_file(path)
    with rasterio.open(path if suffix == ".tif" else f"netcdf:{path}:estimate") as raster:
        assert (raster.crs, tuple(raster.bounds)) == ("EPSG:28992", (0, 0, 100, 60))
        np.testing.assert_array_equal(raster.read(1), lazy.estimate.sortby("y", ascending=False))
    assert [own.name for own in tmp_path.iterdir()] == [path.name]
    with pytest.raises(xk.InputError, match="overwrite"):
        lazy.krige.to_file(path)


def test_a_geotiff_has_a_tiled_band_for_each_layer(tmp_path):
    lazy = result(method=xk.Indicator(MODEL, [0, 1]), store=tmp_path / "map.tif")
    bands = rioxarray.open_rasterio(tmp_path / "map.tif")
    assert bands.long_name == (
        "estimate",
        "variance",
        "probability cutoff=0.0",
        "probability cutoff=1.0",
        "status",
    )
    assert bands.encoding["preferred_chunks"]["x"] == 256
    np.testing.assert_array_equal(bands[3, ::-1], lazy.probability[1])
    with pytest.raises(xk.InputError, match="even grid"):
        result(target=scattered(), store=tmp_path / "points.tif")


def test_text_stays_text_in_a_csv(tmp_path):
    target = scattered(3, seed=1).assign_coords({"=name": ("i", ["=1+1", 'a,"b"\nc', "-é"])})
    lazy = result(target=target, store=tmp_path / "points.csv")
    rows = list(csv.DictReader((tmp_path / "points.csv").open(encoding="utf-8", newline="")))
    assert [row["'=name"] for row in rows] == ["'=1+1", 'a,"b"\nc', "'-é"]
    assert [float(row["estimate"]) for row in rows] == lazy.estimate.values.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": xk.Cubic(sill=1, range=50), "quantity": xk.Gradient()},
        {"method": xk.Indicator(MODEL, [0, 1])},
    ],
)
def test_a_result_without_a_variance_goes_everywhere(tmp_path, store, options):
    lazy = result(variance=False, chunks=11, **options)
    assert set(lazy.data_vars) == set(result(**options).data_vars) - {"variance"}
    lazy.krige.to_zarr(store)
    assert_same_bits(xk.open_result(store), lazy)
    for suffix in (".nc", ".csv", ".tif"):
        lazy.krige.to_file(tmp_path / f"map{suffix}")
    assert_same_bits(xr.load_dataset(tmp_path / "map.nc"), lazy)
    assert "variance" not in "".join(pd.read_csv(tmp_path / "map.csv").columns)
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert "variance" not in "".join(raster.descriptions)


def test_leaving_out_a_variance_that_a_method_lacks_changes_nothing(store):
    stored = result(method=xk.InverseDistance(), store=store)
    xr.testing.assert_identical(result(method=xk.InverseDistance(), variance=False), stored)
    result(method=xk.InverseDistance(), variance=False, store=store)
