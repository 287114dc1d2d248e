"""Whatever can change a number changes a call's identity, and nothing else does."""

import dataclasses
import inspect
import json

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODEL, assert_same_bits, scattered

import xkrige as xk
from xkrige.calls import call_identity
from xkrige.calls.krige_call import KrigeCall
from xkrige.io.crs import with_crs
from xkrige.io.fingerprints import crs_fingerprint, digest
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.models.space import Space
from xkrige.storing.identity import differences
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.tiling import scheduling
from xkrige.tiling.tallies import tally_parts

SEARCH = xk.Search(6)
ORDINARY = xk.Ordinary(MODEL, SEARCH)
WITH_DRIFT = xk.Universal(MODEL, 0, ["c"], search=SEARCH)
COKRIGING = xk.Cokriging(
    model=xk.Spherical(sill=[[1, 0.5], [0.5, 1]], range=30), search=SEARCH, secondary=["c"]
)

SAMPLES = scattered(30)
SAMPLES = with_crs(SAMPLES.assign(c=SAMPLES.c + 2, zone=(SAMPLES.x > 50).astype(int)), 28992)
GRID = xk.grid((0, 100), (0, 100), shape=6, crs=28992)
GRID = GRID.assign(c=2 + GRID.y / 100 + GRID.x / 50, zone=(GRID.x + 0 * GRID.y > 50).astype(int))


def nudged(dataset, name):
    values = dataset[name].values.copy()
    values.flat[3] += 1e-9
    return dataset.assign({name: dataset[name].variable.copy(data=values)})


def of_samples(change):
    return lambda call: {"samples": change(call["samples"])}


def of_target(change):
    return lambda call: {"target": change(call["target"])}


def with_a_distant_gap(samples):
    gap = samples.isel(i=[0]).assign_coords(x=("i", [900.0]))
    return xr.concat([samples, gap.assign(v=gap.v * np.nan)], "i")


def relabelled(call):
    return {each: call[each].assign(zone=call[each].zone + 1) for each in ("samples", "target")}


def in_time(lag):
    return lambda call: {
        "time": "day",
        "samples": call["samples"].assign_coords(day=lag),
        "target": call["target"].assign_coords(day=0.0),
    }


# By the argument of `krige`: values for it, or functions from a call to some other arguments.
CHANGES = {
    "samples": [
        *(of_samples(lambda ds, name=name: nudged(ds, name)) for name in ("v", "c", "x")),
        of_samples(lambda ds: ds.assign(zone=1 - ds.zone)),
        of_samples(lambda ds: with_crs(ds, 28991)),
        of_samples(lambda ds: ds.assign_coords(x=ds.x.assign_attrs(units="ft"))),
        of_samples(with_a_distant_gap),
        relabelled,
    ],
    "name": [lambda call: {"name": "u", "samples": call["samples"].rename(v="u")}],
    "target": [
        *(of_target(lambda grid, name=name: nudged(grid, name)) for name in ("c", "y")),
        of_target(lambda grid: grid.assign(zone=1 - grid.zone)),
        of_target(lambda grid: with_crs(grid, 28991)),
        of_target(lambda grid: grid.assign_coords(x=grid.x.assign_attrs(units="ft"))),
        of_target(lambda grid: grid.assign_coords(x=grid.x.assign_attrs(_FillValue=25.0))),
    ],
    "covariates": [{"c": GRID.c}],
    "method": [WITH_DRIFT.replace(search=xk.Search(7)), WITH_DRIFT.replace(model=MODEL[1])],
    "time": [in_time(0.0), in_time(1.0)],
    "quantity": [xk.Block()],
    "mask": [GRID.x > 20, "hull"],
    "variance": [False],
    "limits": [(0, None), (None, 0)],
    "diagnostics": [["n_samples"]],
    "dtype": ["float32"],
    "coords": [["y", "x"]],
    "error_variance": [0.1, "c"],
    "groups": ["zone"],
    "domains": [None],
    "duplicates": ["first"],
}
# A fit decides numbers only through the filled-in method.
DECIDING_NOTHING = {
    *("chunks", "fit_each", "store", "overwrite", "progress"),
    *("shards", "compression", "zarr_format", "storage_options"),
}
EACH_CHANGE = [(name, change) for name, changes in CHANGES.items() for change in changes]
BASE = {"samples": SAMPLES, "name": "v", "target": GRID, "method": WITH_DRIFT, "domains": "zone"}


def changed(call, name, change):
    return call | (change(call) if inspect.isfunction(change) else {name: change})


def record_of(result):
    return json.loads(result.attrs["xkrige"])


def test_every_argument_is_known_to_decide_numbers_or_not():
    assert set(inspect.signature(xk.krige).parameters) == set(CHANGES) | DECIDING_NOTHING
    of_simulation = set(inspect.signature(xk.simulate).parameters) - set(CHANGES)
    assert of_simulation - DECIDING_NOTHING == {"realizations", "seed"}


def test_the_seed_and_the_realizations_are_part_of_a_simulation():
    first, *others = (
        record_of(SAMPLES.krige.simulate("v", GRID, ORDINARY, **options))
        for options in ({}, {"seed": 1}, {"realizations": [1]})
    )
    assert all(differences(first, other) for other in others)


@pytest.mark.parametrize(
    ("holder", "names"),
    [
        (KrigeCall, "request fit_each job target stated_tiles floats"),
        (Target, "dataset table axes locator sizes is_rectilinear fields bounds polygons"),
        (
            SampleTable,
            "dataset name attributes options axes time fields covariate_names labels dims stack "
            "rasters classes",
        ),
    ],
)
def test_what_a_call_holds_has_been_weighed_for_its_identity(holder, names):
    """Put a new field in `call_record` unless it follows from what is there, and then list it."""
    assert [field.name for field in dataclasses.fields(holder)] == names.split()


def test_a_new_option_of_a_job_counts_unless_it_is_at_its_default():
    later_job = dataclasses.make_dataclass("Job", [("seed", int, 0)], bases=(Job,), frozen=True)
    assert call_identity._other_options(later_job(Space(2))) == {}
    assert call_identity._other_options(later_job(Space(2), seed=1)) == {"seed": 1}
    assert digest(np.arange(5000)) != digest(np.where(np.arange(5000) == 2500, 0, np.arange(5000)))


def test_every_array_that_samples_come_with_is_hashed():
    ones = np.ones((2, 1))
    codes = np.zeros(2, np.int64)
    arrays = {"points": np.ones((2, 3)), "values": ones, "errors": ones}
    arrays |= {"covariates": ones[..., None], "secondary": ones[..., None]}
    arrays |= {"groups": codes, "domains": codes, "times": ones[:, 0]}
    added_later = {"labels", "rows", "ranks", "is_secondary"}
    assert {field.name for field in dataclasses.fields(Samples)} == set(arrays) | added_later

    def hash_with(**changes):
        (tally,) = tally_parts([Samples(**arrays | changes)], Space(2), np.arange(1), 2, 0)
        return tally.fingerprint

    hashes = {hash_with(**{name: array + 1}) for name, array in arrays.items()}
    assert len(hashes | {hash_with()}) == len(arrays) + 1


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
@settings(max_examples=3)
@given(st.sampled_from([("samples", CHANGES["samples"][0]), *EACH_CHANGE[-10:-3]]))
def test_changing_any_input_changes_the_record_and_the_keys(first_change):
    base = changed(BASE, *first_change)
    results = [xk.krige(**base)]
    for name, change in EACH_CHANGE:
        if name == first_change[0] and name != "samples":
            continue
        results.append(xk.krige(**changed(base, name, change)))
        record, other = record_of(results[0]), record_of(results[-1])
        has_other_target = record["fingerprint"]["target"] != other["fingerprint"]["target"]
        assert differences(record, other) or has_other_target, name
    assert len({result.estimate.data.name for result in results}) == len(results)


@settings(max_examples=8)
@given(st.data())
def test_the_machine_the_chunks_and_the_row_order_change_no_record(data):
    mask = data.draw(st.sampled_from([None, "hull"]))
    is_lazy = data.draw(st.booleans())
    records = []
    for _ in range(2):
        samples = SAMPLES.isel(i=data.draw(st.permutations(range(30))))
        samples = samples.chunk(11) if data.draw(st.booleans()) else samples
        target = GRID.chunk(data.draw(st.integers(2, 6))) if is_lazy else GRID
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(scheduling, "CPU_COUNT", data.draw(st.integers(1, 64)))
            call = BASE | {"samples": samples, "target": target, "mask": mask}
            records.append(record_of(xk.krige(**call, chunks=data.draw(st.integers(2, 6)))))
    assert records[0] == records[1]


def test_the_description_of_a_crs_is_no_part_of_it():
    crs = pyproj.CRS(28992).to_json_dict()
    reworded = pyproj.CRS.from_json_dict(crs | {"scope": "Anything.", "remarks": "Revised."})
    assert crs_fingerprint(reworded.to_wkt()) == crs_fingerprint(pyproj.CRS(28992).to_wkt())


def test_results_that_are_computed_together_keep_their_own_numbers():
    lazy = GRID.chunk(3)
    results = [
        SAMPLES.krige("v", GRID, WITH_DRIFT),
        SAMPLES.krige("v", GRID, COKRIGING),
        SAMPLES.krige("v", GRID, ORDINARY, error_variance="c"),
        SAMPLES.krige("v", GRID, ORDINARY, groups="zone"),
        SAMPLES.krige("v", GRID, ORDINARY, domains="zone"),
        SAMPLES.krige("v", lazy, WITH_DRIFT),
        SAMPLES.krige("v", lazy.assign(c=lazy.c + 1), WITH_DRIFT),
    ]
    for together, result in zip(dask.compute(*results), results, strict=True):
        assert_same_bits(together, result)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def lose_the_last_tile(store):
    (store / "status" / "c" / "1" / "1").unlink()


@pytest.mark.parametrize("name", ["c", "zone", "wanted", "east"])
def test_a_lazy_input_that_was_rewritten_in_place_is_noticed(tmp_path, store, name):
    source = tmp_path / "target.zarr"
    places = xr.broadcast(GRID.y, GRID.x)
    target = GRID.assign(wanted=(places[1] > 20).astype(int), north=places[0], east=places[1])
    target = target.set_coords(["east", "north"]).drop_vars(["x", "y"]).rename(x="a", y="b")
    target.to_zarr(source, zarr_format=2)

    def krige():
        call = BASE | {"target": xr.open_zarr(source), "mask": "wanted"}
        return xk.krige(**call, chunks=3, store=store)

    krige()
    lose_the_last_tile(store)
    array = zarr.open_group(source, mode="r+")[name]
    array[2, 2] = 1 - array[2, 2]
    with pytest.raises(xk.InputError, match=r"differs: the (mask and covariates|target)\."):
        krige()


@pytest.mark.parametrize("keep", [lambda result: result, lambda result: result.persist()])
def test_the_same_values_resume_however_they_are_held(store, keep):
    def krige(target):
        return keep(SAMPLES.krige("v", target, WITH_DRIFT, chunks=3)).krige.to_zarr(store)

    expected = SAMPLES.krige("v", GRID, WITH_DRIFT).compute()
    krige(GRID.chunk(2))
    for target in (GRID.chunk(5), GRID):
        lose_the_last_tile(store)
        assert_same_bits(krige(target), expected)
    with pytest.raises(xk.InputError, match="differs: the mask and covariates"):
        krige(GRID.assign(c=GRID.c + 0.01).chunk(2))


def test_a_masked_run_resumes_on_other_cores(store, monkeypatch):
    grid = xk.grid((0, 100), (0, 100), shape=150, crs=28992)
    names = []
    for cores in (64, 1):
        monkeypatch.setattr(scheduling, "CPU_COUNT", cores)
        mask = SAMPLES.krige.mask(grid, hull=True, distance=20)
        names.append(mask.data.name)
        stored = SAMPLES.krige("v", grid, xk.Nearest(), mask=mask, chunks=75, store=store)
        np.testing.assert_array_equal(stored.estimate.notnull(), mask)
        lose_the_last_tile(store)
    assert names[0] != names[1]


def test_samples_in_another_crs_do_not_resume(store):
    with_crs(SAMPLES, 3857).krige("v", with_crs(GRID, 3395), ORDINARY, store=store)
    with pytest.raises(xk.InputError, match="differs: the coordinate systems"):
        with_crs(SAMPLES, 4087).krige("v", with_crs(GRID, 3395), ORDINARY, store=store)
