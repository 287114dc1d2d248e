"""Which calls resume a store, and with what method."""

import json
import pickle
import shutil
import warnings

import netCDF4  # noqa: F401 (its import warns, which must not fall within a strict test)
import numpy as np
import pytest
import xarray as xr
import zarr
from support import DATA, MODEL, Status, assert_same_bits, points, scattered

import xkrige as xk
from xkrige.calls import krige_call
from xkrige.cli import main
from xkrige.methods import base
from xkrige.storing import tile_writing

EARLY = DATA / "without_request"
GRID = xk.grid((-20, 120), (0, 100), spacing=10)
TILES = {"y": 5, "x": 14}
NEAREST_8 = xk.Ordinary(MODEL, xk.Search(8))
ALL = xk.Search(max_points=None)


def early_samples():
    table = np.loadtxt(EARLY / "samples.csv", delimiter=",", skiprows=1)
    return points(table[:, :2], v=table[:, 2])


def record_of(store):
    return json.loads(zarr.open_group(store, mode="r").attrs["xkrige"])


def interrupt(store):
    """Lose the second row of tiles."""
    for name in ("status", "estimate"):
        for path in (store / name).glob("1.*"):
            path.unlink()
        shutil.rmtree(store / name / "c" / "1", ignore_errors=True)


def forget_request(store):
    record = record_of(store)
    del record["request"]
    zarr.open_group(store, mode="r+").attrs["xkrige"] = json.dumps(record)


def forbid_fits(monkeypatch):
    monkeypatch.setattr(krige_call, "fit_method", lambda *_: pytest.fail("There was a fit."))


def change_the_default(monkeypatch):
    monkeypatch.setattr(base, "ALL_SAMPLES_UP_TO", 10)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def early(store):
    """An interrupted store of the default call, with more than 200 samples and no request."""
    shutil.copytree(EARLY / "default.zarr", store)
    return store


def test_the_request_is_recorded_beside_the_method():
    record = json.loads(scattered().krige("v", GRID, MODEL).attrs["xkrige"])
    assert record["request"]["method"]["search"] is None
    assert record["request"]["fit_each"] is False
    assert record["method"]["search"]["type"] == "Search"


def test_the_request_does_not_rename_the_arrays():
    asked = scattered().krige("v", GRID, MODEL)
    stated = scattered().krige("v", GRID, asked.krige.method)
    assert asked.estimate.data.name == stated.estimate.data.name


def test_the_same_request_resumes_with_no_fit(store, monkeypatch):
    unbroken = scattered().krige("v", GRID, chunks=TILES, store=store).load()
    interrupt(store)
    change_the_default(monkeypatch)
    forbid_fits(monkeypatch)
    xr.testing.assert_identical(scattered().krige("v", GRID, store=store), unbroken)


@pytest.mark.parametrize(
    "keep",
    [
        lambda r: r,
        lambda r: r.drop_encoding().assign_attrs(title="mine"),
        lambda r: r.copy(deep=True),
        lambda r: pickle.loads(pickle.dumps(r)),
    ],
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_lazy_result_is_made_again_with_the_stores_method(store, monkeypatch, keep, is_lazy):
    ds = scattered().chunk(25) if is_lazy else scattered()
    unbroken = ds.krige("v", GRID, MODEL, chunks=TILES, store=store).load()
    interrupt(store)
    change_the_default(monkeypatch)
    lazy = keep(ds.krige("v", GRID, MODEL))
    xr.testing.assert_identical(lazy.krige.to_zarr(store), unbroken)
    assert isinstance(lazy.krige.method.search, xk.Seamless)


def test_a_loaded_result_does_not_keep_its_samples():
    ds = scattered().assign_attrs(source="a secret")
    assert b"a secret" not in pickle.dumps(ds.krige("v", GRID, MODEL).compute())


def test_any_request_for_the_same_method_resumes_and_no_other(store):
    ds = scattered()
    unbroken = ds.krige("v", GRID, MODEL, chunks=TILES, store=store).load()
    interrupt(store)
    xr.testing.assert_identical(ds.krige("v", GRID, unbroken.krige.method, store=store), unbroken)
    with pytest.raises(xk.InputError, match="differs: the method"):
        ds.krige("v", GRID, store=store)
    ds.krige("v", GRID, xk.Ordinary(MODEL, ALL), chunks=TILES, store=store, overwrite=True)
    interrupt(store)
    assert_same_bits(ds.krige("v", GRID, MODEL, store=store), unbroken)


def test_fit_each_is_part_of_the_request(store, monkeypatch):
    stack = scattered()[["v"]] * xr.DataArray([1.0, 2.0], dims="time")
    unbroken = stack.krige("v", GRID, MODEL, fit_each=True, store=store).load()
    with pytest.raises(xk.InputError, match="differs: the method"):
        stack.krige("v", GRID, MODEL, store=store)
    forbid_fits(monkeypatch)
    assert_same_bits(stack.krige("v", GRID, MODEL, fit_each=True, store=store), unbroken)


def test_overwriting_fits_afresh(early):
    stored = early_samples().krige("v", GRID, store=early, overwrite=True)
    assert isinstance(stored.krige.method.search, xk.Seamless)


def test_variance_must_match(store):
    scattered().krige("v", GRID, NEAREST_8, variance=False, store=store)
    with pytest.raises(xk.InputError, match="differs: the variables"):
        scattered().krige("v", GRID, NEAREST_8, store=store)


@pytest.mark.parametrize("is_two_steps", [False, True])
def test_an_early_store_resumes_with_the_default_call(early, is_two_steps):
    ds = early_samples()
    record = record_of(early)
    method = xk.from_json(json.dumps(record))
    first_tile = xr.open_zarr(early).estimate[:5].values
    for _ in ("unfinished", "finished"):
        with pytest.warns(xk.KrigingWarning) as caught:
            if is_two_steps:
                stored = ds.krige("v", GRID).krige.to_zarr(early)
            else:
                stored = ds.krige("v", GRID, store=early)
        assert [repr(method) in str(warning.message) for warning in caught] == [True]
        assert record_of(early) == record
        np.testing.assert_array_equal(stored.estimate[:5], first_tile)
        xr.testing.assert_allclose(stored, ds.krige("v", GRID, method), rtol=1e-9)
    assert method.search == xk.Search()
    ds.krige("v", GRID, method, store=early)  # Its own method needs no warning.


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"target": GRID.assign_coords(x=GRID.x + 1)}, r"differs: the target\. "),
        ({"variance": False}, r"differs: the variables [^;]*$"),
        ({"mask": "hull"}, r"differs: the mask and covariates\. "),
        ({"duplicates": "first"}, "duplicates"),
        ({"method": xk.Ordinary(search=xk.Seamless())}, "differs: the method"),
    ],
)
def test_an_early_store_refuses_another_call(early, change, words):
    with pytest.raises(xk.InputError, match=words):
        early_samples().krige("v", **{"target": GRID, **change}, store=early)


def test_an_early_store_refuses_other_samples(early):
    with pytest.raises(xk.InputError, match="differs: the samples"):
        early_samples().isel(i=slice(1, None)).krige("v", GRID).krige.to_zarr(early)


ELLIPSE = xk.Spherical(sill=1, range=(60, 30), azimuth=20)
LINEAR = xk.Generalized(linear=1)


@pytest.mark.parametrize(
    ("asked", "stored", "resumes"),
    [
        (None, xk.Ordinary(MODEL, ALL), True),
        (None, xk.Ordinary(MODEL, xk.Search()), False),
        (None, xk.Universal(MODEL, search=ALL), False),
        (None, xk.Ordinary(xk.Nugget(0.1) + xk.Cubic(sill=1, range=40), ALL), False),
        (xk.Nugget(0.1) + xk.Spherical(), xk.Ordinary(MODEL, ALL), True),
        (xk.Nugget(0.2) + xk.Spherical(), xk.Ordinary(MODEL, ALL), False),
        (xk.Nugget() + xk.Exponential(), xk.Ordinary(MODEL, ALL), False),
        (xk.Spherical(), xk.Ordinary(MODEL, ALL), False),
        (xk.Spherical(range=(60, None)), xk.Ordinary(ELLIPSE, ALL), True),
        (xk.Spherical(range=(50, None)), xk.Ordinary(ELLIPSE, ALL), False),
        (xk.Spherical(azimuth=30), xk.Ordinary(ELLIPSE, ALL), False),
        (xk.Ordinary(MODEL, xk.Search(8)), xk.Ordinary(MODEL, xk.Search(8, radius=90)), False),
        (xk.Simple(MODEL), xk.Simple(MODEL, 0.5, ALL), True),
        (xk.Lognormal(MODEL), xk.Lognormal(MODEL, 0.5, ALL), False),
        (xk.Indicator(), xk.Indicator(MODEL, [5, 6], search=ALL), True),
        (xk.Indicator(shared=False), xk.Indicator([MODEL] * 2, [5, 6], search=ALL), True),
        (xk.Multigaussian(MODEL), xk.Multigaussian(MODEL, [5], search=ALL), False),
        (xk.Intrinsic(xk.Generalized() + xk.Nugget()), xk.Intrinsic(LINEAR, 1, ALL), True),
        (xk.Nearest(), xk.Nearest(xk.Search(1)), True),
    ],
)
def test_what_an_early_store_may_have_been_filled_in_from(store, asked, stored, resumes):
    ds = scattered() + 5
    ds.krige("v", GRID, stored, store=store)
    forget_request(store)
    if resumes:
        with pytest.warns(xk.KrigingWarning, match="own method is being used"):
            assert ds.krige("v", GRID, asked, store=store).krige.method == stored
    else:
        with pytest.raises(xk.InputError, match="the method"), warnings.catch_warnings():
            warnings.simplefilter("ignore", xk.KrigingWarning)  # A fit may have its doubts.
            ds.krige("v", GRID, asked, store=store)


def test_the_early_default_search_went_by_each_domains_samples(store):
    ds = early_samples()
    ds = ds.assign(zone=(ds.x > 10).astype(int))
    grid = GRID.assign(zone=(GRID.x > 10).astype(int))
    stored = {0: xk.Ordinary(MODEL, ALL), 1: xk.Ordinary(MODEL, xk.Search())}
    ds.krige("v", grid, stored, domains="zone", store=store)
    forget_request(store)
    with pytest.warns(xk.KrigingWarning, match="own method is being used"):
        resumed = ds.krige("v", grid, {0: MODEL, 1: None}, domains="zone", store=store)
    assert resumed.krige.method == xk.ByDomain(stored)


@pytest.mark.parametrize("is_two_steps", [False, True])
def test_a_file_resumes_from_its_temporary_store(tmp_path, monkeypatch, is_two_steps):
    path = tmp_path / "map.nc"
    staging = tmp_path / "map.nc.partial.zarr"
    shutil.copytree(EARLY / "default.zarr", staging)
    record = record_of(staging)
    written = []
    write = tile_writing._write_tile
    monkeypatch.setattr(tile_writing, "_write_tile", lambda *given: written.append(write(*given)))
    with pytest.warns(xk.KrigingWarning, match="own method is being used"):
        if is_two_steps:
            early_samples().krige("v", GRID).krige.to_file(path)
        else:
            early_samples().krige("v", GRID, store=path)
    assert len(written) == 1
    assert json.loads(xr.load_dataset(path).attrs["xkrige"]) == record
    assert not staging.exists()


@pytest.mark.parametrize("change", [{"overwrite": True}, {"dtype": "float32"}])
def test_another_call_replaces_a_temporary_store_and_fits_afresh(tmp_path, change):
    shutil.copytree(EARLY / "default.zarr", tmp_path / "map.nc.partial.zarr")
    stored = early_samples().krige("v", GRID, store=tmp_path / "map.nc", **change)
    assert isinstance(stored.krige.method.search, xk.Seamless)
    assert (stored.status == Status.OK).all()


def test_the_command_resumes_and_reports_the_stores_method(tmp_path, store, monkeypatch, capsys):
    saved = tmp_path / "method.json"
    line = ["grid", str(EARLY / "samples.csv"), "--value", "v", "--spacing", "10", "-o", str(store)]
    assert main([*line, "--model", "nugget(0.1) + spherical(sill=1, range=40)"]) == 0
    method = xk.open_result(store).krige.method
    shutil.rmtree(store / "status" / "c")
    capsys.readouterr()
    forbid_fits(monkeypatch)
    more = ["--model", "nugget(0.1) + spherical(sill=1, range=40)", "--save-method", str(saved)]
    assert main([*line, *more]) == 0
    assert repr(method) in capsys.readouterr().out
    assert xk.from_json(saved.read_text()) == method == xk.open_result(store).krige.method


def lazy_mask(is_wanted):
    return is_wanted.broadcast_like(GRID.y * GRID.x).chunk(4)


WEST = GRID.x < 50
# It is the same in the first row of tiles.
WEST_AND_NORTH = WEST | (GRID.y > 80)


def test_an_early_store_with_a_hull_resumes(store):
    shutil.copytree(EARLY / "hull.zarr", store)
    ds = early_samples()
    with pytest.raises(xk.InputError, match="differs: the mask"):
        ds.krige("v", GRID, mask=lazy_mask(WEST), store=store)
    with pytest.warns(xk.KrigingWarning, match="own method is being used"):
        stored = ds.krige("v", GRID, mask="hull", store=store)
    unbroken = ds.krige("v", GRID, stored.krige.method, mask="hull")
    xr.testing.assert_allclose(stored, unbroken, rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"zarr_format": 2}, {"shards": TILES}, {"quantity": xk.Block()}], ids=str
)
def test_a_store_records_the_mask_that_finished_it(store, options):
    def krige(mask):
        return scattered().krige(
            "v", GRID, NEAREST_8, mask=lazy_mask(mask), chunks=TILES, store=store, **options
        )

    krige(WEST)
    interrupt(store)
    finished = krige(WEST_AND_NORTH)
    assert ((finished.status != Status.MASKED) == WEST_AND_NORTH).all()
    assert json.loads(finished.attrs["xkrige"]) == record_of(store)
    with pytest.raises(xk.InputError, match="differs: the mask"):
        krige(WEST)


def test_a_mask_of_a_stack_is_compared_in_two_steps_and_a_finished_store_is_untouched(store):
    stack = scattered()[["v"]] * xr.DataArray([1.0, 2.0], dims="time")
    stack.krige("v", GRID, NEAREST_8, mask=WEST.chunk(3), chunks=TILES, store=store)
    record = record_of(store)
    stack.krige("v", GRID, NEAREST_8, mask=WEST.chunk(5)).krige.to_zarr(store)
    assert record_of(store) == record


def test_a_mask_cannot_be_added_to_a_store_that_had_none(store):
    scattered().krige("v", GRID, NEAREST_8, chunks=TILES, store=store)
    interrupt(store)
    with pytest.raises(xk.InputError, match="differs: the mask"):
        scattered().krige("v", GRID, NEAREST_8, mask=lazy_mask(GRID.y < 80), store=store)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "options", [{"method": xk.Universal(MODEL, 0, ["c"])}, {"method": MODEL, "domains": "c"}]
)
def test_a_changed_covariate_or_domain_cannot_hide_behind_a_mask(store, options, is_lazy):
    ds = scattered()
    ds = ds.assign(c=(ds.x > 50).astype(int))

    def krige(edge):
        c = (GRID.x > edge).astype(int)
        grid = GRID.assign(c=c.chunk(4) if is_lazy else c)
        return ds.krige("v", grid, mask=lazy_mask(WEST), store=store, **options)

    krige(50)
    with pytest.raises(xk.InputError, match="differs: the mask and covariates"):
        krige(30)


@pytest.mark.parametrize("name", ["early.zarr", "marked.zarr"])
def test_a_kept_store_with_a_lazy_covariate_resumes_by_its_values(store, name):
    shutil.copytree(DATA / "lazy_covariate" / name, store)
    ds = early_samples()
    ds = ds.assign(c=ds.x * ds.y)
    method = xk.Universal(MODEL, 0, ["c"], search=xk.Search(8))
    covariate = GRID.y * GRID.x
    with pytest.raises(xk.InputError, match="differs: the mask and covariates"):
        ds.krige("v", GRID.assign(c=(covariate + 1).chunk(3)), method, store=store)
    first_tile = store / "estimate" / "c" / "0" / "0"
    written = first_tile.stat().st_mtime_ns
    for size in (3, 7):
        stored = ds.krige("v", GRID.assign(c=covariate.chunk(size)), method, store=store)
        xr.testing.assert_allclose(stored, ds.krige("v", GRID.assign(c=covariate), method))
    assert first_tile.stat().st_mtime_ns == written


@pytest.mark.parametrize("case", json.loads((DATA / "seamless" / "answers.json").read_text()))
def test_a_stored_seamless_method_keeps_its_numbers(case):
    method = xk.from_json(json.dumps(case["method"]))
    result = early_samples().krige("v", points(np.c_[case["x"], case["y"]]), method)
    assert result.krige.method == method
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(result[name], case[name], rtol=0, atol=1e-9)
