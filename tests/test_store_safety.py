"""Nothing of a user's is lost, and no store passes for finished unless it is."""

import contextlib
import functools
import http.server
import itertools
import shutil
import threading
import warnings

import dask
import dask.array as da
import fsspec
import icechunk
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from support import DATA, MODEL, assert_same_bits, scattered
from zarr.storage import LocalStore, MemoryStore, WrapperStore, ZipStore

import xkrige as xk
from xkrige.storing import tile_writing

GRID = xk.grid((0, 100), (0, 60), spacing=10)
METHOD = xk.Ordinary(MODEL, xk.Search(8))
OTHER = xk.Nearest()
TILES = {"y": 6, "x": 5}


def result(method=METHOD, target=GRID, **options):
    return scattered().krige("v", target, method, **{"chunks": TILES, **options})


@functools.cache
def expected(method=METHOD):
    return result(method).compute()


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def files_in(folder):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


class Failing(WrapperStore):
    """Takes a number of changes, and then no more, as if its process had been killed."""

    def __init__(self, store, room=np.inf):
        super().__init__(store)
        self.room = room

    def with_read_only(self, read_only=False):
        return self._store.with_read_only(read_only)

    def _spend(self):
        self.room -= 1
        if self.room < 0:
            raise OSError("No space left on device")

    async def set(self, key, value):
        self._spend()
        await self._store.set(key, value)

    async def delete(self, key):
        self._spend()
        await self._store.delete(key)


def cut_short(write, contents, step):
    """The stores that a write leaves, if it fails at every so many of its changes."""
    for room in itertools.count(0, step):
        memory = MemoryStore(dict(contents))
        try:
            with dask.config.set(scheduler="synchronous"):
                write(Failing(memory, room))
        except OSError:
            yield memory
        else:
            return


def from_its_own_mask(store):
    is_high = xr.DataArray(da.from_zarr(str(store / "estimate")) > 0, GRID.coords, ("y", "x"))
    return result(mask=is_high)


@pytest.mark.parametrize(
    "read",
    [
        lambda store: xr.open_zarr(store) * 2,
        lambda store: xr.open_dataset(store, engine="zarr"),
        lambda store: xr.open_dataset(store, engine="zarr").chunk(),
        from_its_own_mask,
    ],
)
def test_a_store_is_overwritten_from_itself(store, read):
    result(store=store)
    wanted = read(store).compute()
    with xr.set_options(keep_attrs=True):
        stored = read(store).krige.to_zarr(store, overwrite=True, compression="zstd")
    assert_same_bits(stored, wanted)
    assert "zstd" in str(zarr.open_group(store)["estimate"].compressors)
    assert not (store / "xkrige_replacement").exists()


@pytest.mark.parametrize(("old_format", "step"), [(3, 17), (2, 50)])
def test_an_overwrite_that_fails_anywhere_leaves_one_whole_result(old_format, step):
    contents = {}
    result(store=MemoryStore(contents), zarr_format=old_format)
    methods = []
    for memory in cut_short(lambda to: result(OTHER, store=to, overwrite=True), contents, step):
        with warnings.catch_warnings():  # Between two formats, Zarr warns of finding both.
            warnings.filterwarnings("ignore", "Both zarr.json")
            stored = xk.open_result(memory)
            methods.append(type(stored.krige.method))
            assert_same_bits(stored, expected(OTHER if methods[-1] is xk.Nearest else METHOD))
            if methods[-1] is xk.Nearest:
                assert_same_bits(result(OTHER, store=memory), expected(OTHER))
                assert_same_bits(stored, expected(OTHER))
                assert not any("replacement" in key for key in memory._store_dict)
    assert [kind for kind, _ in itertools.groupby(methods)] == [xk.Ordinary, xk.Nearest]


def fail_after_one_tile(monkeypatch):
    written = []
    write = tile_writing._write_tile

    def write_or_fail(*arguments):
        written.append(arguments)
        if len(written) == 2:
            raise OSError("No space left on device")
        write(*arguments)

    monkeypatch.setattr(tile_writing, "_write_tile", write_or_fail)
    return written


def test_an_interrupted_overwrite_is_resumed(store, monkeypatch):
    result(store=store)
    before = files_in(store)
    written = fail_after_one_tile(monkeypatch)
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="synchronous"):
        result(OTHER, store=store, overwrite=True)
    assert before.items() <= files_in(store).items()
    assert_same_bits(result(store=store), expected())
    assert_same_bits(result(OTHER, store=store), expected(OTHER))
    assert len(written) == 3


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r,
        lambda r: r.compute()[["status", "estimate", "variance"]],
        lambda r: r.assign(status=r.status.compute()),
        lambda r: r.assign(variance=r["variance"].expand_dims(copy=2))[["status", "variance"]],
    ],
)
def test_a_failed_write_leaves_no_status_without_its_values(change):
    changed = change(result())
    for memory in cut_short(changed.krige.to_zarr, {}, 4):
        if "status/zarr.json" in memory._store_dict:
            root = zarr.open_group(memory, mode="r", use_consolidated=False)
            is_done = root["status"][:] != 0
            for name in changed.data_vars if is_done.any() else ():
                stored = root[name][:][..., is_done]
                np.testing.assert_array_equal(stored, changed[name].values[..., is_done])


@pytest.mark.parametrize("room", [1, 3])
def test_a_run_that_fails_at_its_very_start_leaves_a_store_that_is_known(room):
    memory = MemoryStore()
    with pytest.raises(OSError, match="No space"):
        result(store=Failing(memory, room), zarr_format=2)
    assert_same_bits(result(store=memory), expected())


def add_things(store):
    scattered().to_zarr(store, group="field", mode="a", consolidated=False)
    (store / "NOTES.txt").write_text("mine")
    (store / "estimate" / "legend.txt").write_text("mine too")


@pytest.mark.parametrize("is_early", [False, True])
def test_an_overwrite_keeps_what_a_user_added(store, is_early):
    if is_early:
        shutil.copytree(DATA / "format_1" / "result.zarr", store)
    else:
        result(store=store, diagnostics=["n_samples"])
        zarr.open_group(store, mode="r+").attrs["client"] = "ACME"
    add_things(store)
    stored = result(OTHER, store=store, overwrite=True)
    assert_same_bits(stored, expected(OTHER))
    assert stored.attrs.get("client") == (None if is_early else "ACME")
    assert (store / "NOTES.txt").exists() and (store / "estimate" / "legend.txt").exists()
    xr.testing.assert_equal(xr.open_zarr(store, group="field"), scattered())
    assert not {"n_samples", "spatial_ref"} & {path.name for path in store.iterdir()}


def test_a_users_variable_stays_or_else_the_overwrite_is_refused(store):
    mine = result(store=store).estimate.load().rename("slope").drop_encoding()
    mine.to_zarr(store, mode="a", consolidated=False)
    moved = GRID.assign_coords(x=GRID.x + 1)
    for options in ({"diagnostics": ["slope"]}, {"target": moved}, {"zarr_format": 2}):
        with pytest.raises(xk.InputError, match="also holds 'slope'"):
            result(store=store, overwrite=True, **options)
    xr.testing.assert_equal(result(OTHER, store=store, overwrite=True).slope, mine)


@pytest.mark.filterwarnings("ignore:.*onsolidated metadata")
@pytest.mark.parametrize("is_early", [False, True])
def test_a_copy_with_an_inherited_record_is_not_xkriges(tmp_path, store, is_early):
    original = DATA / "format_1" / "result.zarr" if is_early else tmp_path / "first.zarr"
    opened = xr.open_zarr(original) if is_early else result(store=original)
    opened.assign(estimate=opened.estimate * 1000).to_zarr(store)
    before = files_in(store)
    for overwrite in (False, True):
        with pytest.raises(xk.InputError, match="saved from a result by another program"):
            result(store=store, overwrite=overwrite)
    assert files_in(store) == before
    assert xk.open_result(store).krige.method == METHOD


@pytest.mark.parametrize(("name", "words"), [("variance", "stored variance"), ("x", "target")])
def test_values_that_were_edited_in_place_are_not_returned_as_the_calls(store, name, words):
    result(store=store)
    zarr.open_group(store, mode="r+")[name][2] = 5
    with pytest.raises(xk.InputError, match=f"differs: the {words}"):
        result(store=store)


def test_a_stores_own_groups_are_not_among_its_members(store):
    result(store=store)
    assert set(zarr.open_group(store)) == {"x", "y", "estimate", "variance", "status"}


@pytest.mark.parametrize("name", ["run[1]", "r?n*"])
def test_a_url_is_no_pattern(tmp_path, name):
    files = fsspec.filesystem("memory")
    folder = f"memory://{tmp_path.name}"
    files.pipe(f"{folder}/run1/estimate/c/0/0", b"mine")
    for _ in range(2):
        result(store=f"{folder}/{name}", mask=GRID.x > 50, overwrite=True)
    assert files.cat(f"{folder}/run1/estimate/c/0/0") == b"mine"


@pytest.mark.parametrize("is_in_mid_tile", [False, True])
def test_a_run_stops_once_its_store_has_been_replaced(store, monkeypatch, is_in_mid_tile):
    def replace_store(*_):
        monkeypatch.undo()
        result(store=store, overwrite=True)

    if is_in_mid_tile:
        write = tile_writing._write_tile
        monkeypatch.setattr(tile_writing, "_write_tile", lambda *a: (replace_store(), write(*a)))
    else:
        monkeypatch.setattr(tile_writing, "checksum", lambda _: replace_store() or 0)
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(xk.InputError, match="replaced by another run"):
            result(OTHER, store=store)
        stored = xr.open_zarr(store).compute()
        assert (stored.status == 0).any() == is_in_mid_tile
        assert ((stored.status == 0) | (stored.estimate == expected().estimate)).all()
        assert_same_bits(result(store=store), expected())


@pytest.mark.parametrize("layout", [{}, {"shards": {"x": 10, "y": 4}}, {"compression": None}])
def test_a_torn_or_lost_chunk_of_any_array_is_written_again(store, layout):
    tiles = {"y": 2, "x": 5} if "shards" in layout else {"y": 4, "x": 10}
    result(store=store, chunks=tiles, **layout)
    for name, length in (("status", -3), ("estimate", -1), ("variance", 0), ("estimate", None)):
        chunk = store / name / "c" / "1" / "0"
        if length is None:
            chunk.unlink()
        else:
            chunk.write_bytes(chunk.read_bytes()[:length])
        assert_same_bits(result(store=store, chunks=tiles, **layout), expected())


def test_the_temporary_store_of_a_changed_result_blocks_no_later_file(tmp_path, monkeypatch):
    path = tmp_path / "map.csv"
    fail_after_one_tile(monkeypatch)
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="synchronous"):
        result().where(GRID.x > 20).krige.to_file(path)
    notes = tmp_path / "map.csv.partial.zarr" / "notes.txt"
    notes.write_text("mine")
    (tmp_path / "map.csv.partial").write_text("mine")
    (tmp_path / f"map.csv.{'0' * 32}.partial").write_text("what a killed run left")
    result(store=path)
    result(OTHER, store=path, overwrite=True)
    assert notes.exists()
    names = {each.name for each in tmp_path.iterdir()}
    assert names == {"map.csv", "map.csv.partial", "map.csv.partial.zarr"}


@pytest.fixture(scope="module")
def cluster():
    """Its worker is a thread, but gets a copy of each store, as any other would."""
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, protocol="tcp://", dashboard_address=None) as own:
        yield own


class DiskOfItsOwn(LocalStore):
    """On a worker, its path leads somewhere else."""

    def __reduce__(self):
        return LocalStore, (self.root.with_name("elsewhere"),)


def test_workers_that_write_elsewhere_give_an_error_with_the_cause(cluster, store):
    with Client(cluster):
        with pytest.raises(xk.InputError, match=r"did not arrive.*memory of its own"):
            result(store=MemoryStore())
        with pytest.raises(xk.InputError, match=r"workers cannot see.*disk"):
            result(store=DiskOfItsOwn(store))
    assert_same_bits(result(store=store), expected())


@pytest.mark.parametrize("is_on_cluster", [False, True])
def test_icechunk_is_written_resumed_and_overwritten(cluster, is_on_cluster):
    repository = icechunk.Repository.create(icechunk.in_memory_storage())

    def commit(**options):
        session = repository.writable_session("main")
        with Client(cluster) if is_on_cluster else contextlib.nullcontext():
            result(store=session.store, **options)
        session.commit("A map")
        return xk.open_result(repository.readonly_session("main").store)

    assert_same_bits(commit(), expected())
    session = repository.writable_session("main")
    zarr.open_group(session.store)["status"][:, 5:] = 0
    session.commit("A gap")
    with pytest.warns(xk.KrigingWarning, match="unfinished: 50"):
        xk.open_result(repository.readonly_session("main").store)
    assert_same_bits(commit(), expected())
    assert_same_bits(commit(method=OTHER, overwrite=True), expected(OTHER))


def test_stores_that_cannot_hold_a_run_are_refused_but_can_be_read(tmp_path, store):
    with pytest.raises(xk.InputError, match="ZipStore cannot"):
        result(store=ZipStore(tmp_path / "new.zip", mode="w"))
    with pytest.raises(xk.InputError, match="can only be read"):
        result(store=LocalStore(tmp_path / "new.zarr", read_only=True))
    result(store=store)
    zipped = shutil.make_archive(tmp_path / "out", "zip", store)
    assert_same_bits(xk.open_result(ZipStore(zipped, mode="r")), expected())
    assert_same_bits(result(store=LocalStore(store, read_only=True)), expected())


class WithoutListings(http.server.SimpleHTTPRequestHandler):
    def list_directory(self, path):
        self.send_error(404)

    def log_message(self, *_):
        pass


def test_a_web_server_shows_whether_a_store_is_finished(tmp_path, store):
    result(store=store)
    shutil.copytree(DATA / "format_1" / "result.zarr", tmp_path / "early.zarr")
    handler = functools.partial(WithoutListings, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            assert_same_bits(xk.open_result(f"{url}/out.zarr"), expected())
            xk.open_result(f"{url}/early.zarr")
            (store / "status" / "c" / "0" / "1").unlink()
            with pytest.warns(xk.KrigingWarning, match="unfinished: 50"):
                xk.open_result(f"{url}/out.zarr")
            for name in ("out.zarr", "new.zarr"):
                with pytest.raises(xk.InputError, match="can only be read"):
                    result(store=f"{url}/{name}")
        finally:
            server.shutdown()


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv"])
def test_a_coordinate_with_a_slash_is_refused_and_not_lost(tmp_path, name):
    ds = scattered(10).rename(y="y (m/asl)")
    coords = ["x", "y (m/asl)"]
    with pytest.raises(xk.InputError, match=r"'y \(m/asl\)', which has a slash"):
        ds.krige("v", ds, MODEL, coords=coords, store=tmp_path / name)
    assert not list(tmp_path.iterdir())
