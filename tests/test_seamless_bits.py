"""A seamless map has the same bits however the work is cut up, and whatever else is asked for."""

import layouts
import numpy as np
import pytest
import xarray as xr
from layouts import on_the_sphere, survey
from support import assert_same_bits, points

import xkrige as xk
from xkrige.methods.dispatch import BoundPlan
from xkrige.system import patch_rules, patch_search
from xkrige.tiling import row_limits

MODEL = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=(400, 150), azimuth=30)
PAIRED = xk.Nugget(np.eye(2) / 10) + xk.Exponential(sill=[[1, 0.7], [0.7, 1]], range=300)
SMALL = xk.Seamless(32)
METHOD = xk.Ordinary(MODEL, SMALL)
GRID = xk.grid((-300, 1300), (-100, 1100), spacing=40)


def test_chunks_row_order_and_target_change_no_bit():
    samples = survey(layouts.clusters())
    expected = samples.krige("v", GRID, METHOD, chunks=-1).compute()
    shuffled = samples.isel(i=np.random.default_rng(0).permutation(1200))
    assert_same_bits(shuffled.krige("v", GRID, METHOD, chunks={"x": 3, "y": 7}), expected)
    window = {"x": slice(30, 4, -3), "y": slice(11, 14)}
    assert_same_bits(samples.krige("v", GRID.isel(window), METHOD), expected.isel(window))


def test_batches_change_no_bit(monkeypatch):
    samples = survey(layouts.clusters())
    expected = samples.krige("v", GRID, METHOD).compute()
    monkeypatch.setattr(patch_search, "_MAX_PAIRS", 7)
    assert_same_bits(samples.krige("v", GRID, METHOD, chunks=-1), expected)


@pytest.mark.parametrize(
    "method",
    [METHOD, xk.Multigaussian(MODEL, search=SMALL), xk.Ordinary(MODEL, xk.Search(8))],
    ids=["seamless", "multigaussian", "search"],
)
def test_leaving_out_the_variance_changes_no_other_bit(method):
    samples = survey(layouts.clusters())
    keywords = {"diagnostics": ["n_samples"]}
    result = samples.krige("v", GRID, method, variance=False, **keywords)
    assert_same_bits(result, samples.krige("v", GRID, method, **keywords).drop_vars("variance"))


def test_a_slice_with_gaps_has_the_bits_of_its_own_call():
    known = layouts.clusters()
    values = np.array([layouts.field(known, seed) for seed in range(12)])
    values[[2, 9], ::3] = np.nan
    values[4, known[:, 0] > 400] = np.nan
    values[5, 20:] = np.nan
    stack = points(known).assign(v=(("time", "i"), values))
    result = stack.krige("v", GRID, METHOD).compute()
    assert_same_bits(stack.krige("v", GRID, METHOD, chunks={"time": 5}), result)
    for time in (0, 2, 4, 5, 11):
        assert_same_bits(result.isel(time=time), stack.isel(time=time).krige("v", GRID, METHOD))


def test_a_domain_equals_its_own_call():
    samples = survey(layouts.uniform())
    samples["east"] = samples.x > 400
    target = GRID.assign(east=GRID.x > 400)
    result = samples.krige("v", target, METHOD, domains="east").sel(x=slice(401, None))
    alone = samples.isel(i=samples.east.values).krige("v", GRID.sel(x=slice(401, None)), METHOD)
    xr.testing.assert_allclose(result.estimate, alone.estimate, rtol=0, atol=1e-12)


@pytest.fixture
def sample_counts(monkeypatch):
    """Small parts and a short reach, so that few samples make a tall pyramid.

    It gives the number of samples that each tile then gets.
    """
    monkeypatch.setattr(patch_rules, "_REACH", 8.0)
    monkeypatch.setattr(patch_rules, "_FEW_SAMPLES", 0)
    counts = []
    bind = BoundPlan.__init__

    def counting_bind(self, plan, *parts):
        counts.append(sum(map(len, parts)))
        bind(self, plan, *parts)

    monkeypatch.setattr(BoundPlan, "__init__", counting_bind)
    return counts


def large_survey(dimensions=2):
    known = np.vstack([layouts.holed(9000), layouts.clusters(3000), layouts.lines(4, 500, 70)])
    if dimensions == 3:
        known = np.column_stack([known, np.random.default_rng(0).uniform(0, 60, len(known))])
    generator = np.random.default_rng(1)
    samples = survey(
        known,
        w=layouts.field(known, 1),
        c=np.maximum(known[:, 0] - 970, 0),
        line=(known[:, 1] // 45).astype(int),
        zone=(known[:, 0] + known[:, 1] > 700).astype(int),
    )
    has_gap = np.array([generator.random(len(known)) < 0.3, known[:, 1] > 600, known[:, 0] < 0])
    samples["stack"] = (("time", "i"), np.where(has_gap, np.nan, samples.v))
    samples["sparse"] = samples.v.where(generator.random(len(known)) < 0.1)
    return samples


LARGE_CALLS = {
    "plain": ("v", METHOD, {}),
    "stack": ("stack", METHOD, {}),
    "covariate": ("v", xk.Universal(MODEL, external="c", search=SMALL), {}),
    "groups": ("v", xk.Ordinary(MODEL + xk.GroupError(1), SMALL), {"groups": "line"}),
    "cokriging": ("sparse", xk.Cokriging(PAIRED, "w", xk.Seamless(64)), {}),
    "domains": ("v", {0: METHOD, 1: xk.Ordinary(MODEL, xk.Search(8))}, {"domains": "zone"}),
    "repeats": ("v", METHOD, {"error_variance": 0.1}),
    "mean": ("v", xk.Universal(MODEL, search=SMALL), {"quantity": xk.Mean()}),
    "volume": ("v", xk.Ordinary(xk.Exponential(sill=1, range=300), SMALL), {}),
    "sphere": ("v", xk.Universal(xk.Exponential(sill=1, range=(8e5, 4e5)), search=SMALL), {}),
}


@pytest.mark.parametrize("case", LARGE_CALLS)
def test_tiles_that_get_some_of_the_samples_give_the_same_bits(case, sample_counts, monkeypatch):
    name, method, keywords = LARGE_CALLS[case]
    samples = large_survey(3 if case == "volume" else 2)
    target = GRID.drop_attrs().assign(c=1.0 + 0 * GRID.x, zone=(GRID.x + GRID.y > 700).astype(int))
    if case == "repeats":
        samples = samples.isel(i=np.r_[:11000, np.arange(0, 11000, 400).repeat(60)])
    if case == "volume":
        target = target.assign_coords(z=30.0)
    if case == "sphere":
        samples = on_the_sphere(samples)
        target = on_the_sphere(target)
    expected = samples.krige(name, target, method, **keywords).compute()
    sample_counts.clear()
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 500)
    monkeypatch.setattr(row_limits, "PART_ROWS", 100)
    monkeypatch.setattr(row_limits, "BUCKET_ROWS", 4000)
    lazy = samples.chunk(i=3000).krige(name, target, method, chunks=5, **keywords)
    assert_same_bits(lazy.compute(), expected)
    assert min(sample_counts) < 0.6 * samples.sizes["i"]
