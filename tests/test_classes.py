"""Classes as covariates, against dense systems with a column for each class."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import (
    MODEL,
    Status,
    assert_same_bits,
    dense,
    nearest,
    places,
    scattered,
    use_small_parts,
)

import xkrige as xk
from xkrige.inference import nearby_classes

MEANS = {"clay": 0.0, "loam": 4.0, "peat": -6.0, "sand": 9.0}
SOIL = xk.Classes("soil")
SEARCHES = [xk.Search(None), xk.Search(10), xk.Seamless(32)]


def soil_at(x, y):
    """Peat lies in two corners."""
    is_peat = np.minimum(np.hypot(x, y), np.hypot(x - 100, y - 100)) < 15
    return np.where(is_peat, "peat", np.select([x < 40, x < 70], ["clay", "loam"], "sand"))


def with_soil(dataset):
    x, y = xr.broadcast(dataset.x, dataset.y)
    return dataset.assign(soil=x.copy(data=soil_at(x, y)), c=np.cos(x / 9) + y / 50)


def survey(count):
    """Just one of the corners of peat is sampled."""
    samples = with_soil(scattered(count))
    samples["v"] += [MEANS[soil] for soil in samples.soil.values]
    return samples.isel(i=(samples.soil != "peat") | (samples.x < 50))


SAMPLES = survey(200)
GRID = with_soil(xk.grid((0, 100), (0, 100), shape=10))
CELLS = GRID.stack(cell=("x", "y")).reset_index("cell")


def method_with(search, external=("c", SOIL)):
    return xk.Universal(MODEL, 0, external, search)


METHODS = [*map(method_with, SEARCHES), xk.Residual(MODEL, 0, SOIL)]


def by_dense_system(cell, rows, samples=SAMPLES):
    used = samples.isel(i=rows)
    others = sorted(set(used.soil.values))[1:]
    at_samples = np.column_stack([used.c, *(used.soil == soil for soil in others)])
    at_cell = [cell.c, *(cell.soil == soil for soil in others)]
    place = np.array([cell.x, cell.y])
    return dense(MODEL, places(used), used.v.values, place, external=(at_samples, at_cell))


@pytest.mark.parametrize("count", [None, 10])
def test_a_search_that_lacks_the_cells_class_adds_its_eight_nearest_samples(count):
    out = SAMPLES.krige("v", CELLS, method_with(xk.Search(count))).compute()
    assert (out.status == Status.OK).all()
    known = places(SAMPLES)
    additions = 0
    for number in [*range(0, 100, 7), 99]:
        cell = CELLS.isel(cell=number)
        place = np.array([cell.x, cell.y])
        rows = nearest(known, place, count)
        if cell.soil.item() not in SAMPLES.soil.values[rows]:
            alike = np.flatnonzero(SAMPLES.soil == cell.soil)
            rows = np.r_[rows, alike[nearest(known[alike], place, 8)]]
            additions += 1
        found = out.estimate[number], out.variance[number]
        np.testing.assert_allclose(found, by_dense_system(cell, rows), atol=1e-9)
    assert bool(additions) == (count is not None)


def test_a_seamless_map_has_no_cracks_in_a_class_whose_samples_are_far_away():
    along = np.linspace(90, 100, 2001)
    line = with_soil(xr.Dataset(coords={"x": ("p", along), "y": ("p", 0 * along + 99)}))
    samples = survey(600)
    out, exact = (
        samples.krige("v", line, method_with(each)).compute()
        for each in (xk.Seamless(), SEARCHES[0])
    )
    assert (out.status == Status.OK).all()
    assert np.abs(np.diff(out.estimate)).max() < 0.01
    # The variance that fewer samples add is that of the difference between the two estimates.
    assert (abs(out.estimate - exact.estimate) < 2 * np.sqrt(out.variance - exact.variance)).all()


@pytest.mark.parametrize("search", SEARCHES)
def test_more_classes_than_places_in_a_system(search):
    def with_fields(dataset):
        return dataset.assign(field=dataset.x // 25 * 5 + dataset.y // 20)

    method = method_with(search, [xk.Classes("field"), SOIL])
    samples = with_fields(survey(400))
    out = samples.krige("v", with_fields(GRID), method)
    assert (out.status == Status.OK).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_class_without_samples_has_a_status_of_its_own(method):
    expected = np.where(GRID.soil == "peat", Status.UNSAMPLED_CLASS, Status.OK)
    has_no_peat = SAMPLES.soil != "peat"
    without = SAMPLES.isel(i=has_no_peat).krige("v", GRID, method).transpose(*GRID.soil.dims)
    np.testing.assert_array_equal(without.status, expected)
    assert (without.estimate.isnull() == (GRID.soil == "peat")).all()
    assert without.status.flag_meanings.split()[Status.UNSAMPLED_CLASS] == "unsampled_class"

    stack = SAMPLES.assign(v=xr.concat([SAMPLES.v, SAMPLES.v.where(has_no_peat)], "time"))
    out = stack.krige("v", GRID, method).transpose("time", *GRID.soil.dims).compute()
    assert (out.status[0] == Status.OK).all()
    np.testing.assert_array_equal(out.status[1], expected)
    if not isinstance(method.search, xk.Seamless):
        np.testing.assert_allclose(out.estimate[1], without.estimate, atol=1e-9)


def test_one_class_alone_and_cells_without_a_class():
    clay = SAMPLES.isel(i=SAMPLES.soil == "clay")
    target = GRID.assign(soil=GRID.soil.astype(object).where(GRID.y < 90))
    out = clay.krige("v", target, method_with(None, "soil"))
    expected = xr.where(GRID.soil == "clay", Status.OK, Status.UNSAMPLED_CLASS)
    assert (out.status == expected.where(GRID.y < 90, Status.MISSING_INPUT)).all()
    assert abs(out.estimate - clay.krige("v", GRID, MODEL).estimate).max() < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_fold_may_hold_a_whole_class(method):
    is_peat = SAMPLES.soil == "peat"
    folds = np.where(is_peat, 0, np.arange(SAMPLES.v.size) % 3)
    alone = SAMPLES.isel(i=~is_peat | (is_peat.cumsum() == 1))
    for samples, options in ((SAMPLES, {"folds": folds}), (alone, {})):
        out = samples.krige.cross_validate("v", method, **options)
        expected = np.where(samples.soil == "peat", Status.UNSAMPLED_CLASS, Status.OK)
        np.testing.assert_array_equal(out.status, expected)
    assert (SAMPLES.krige.cross_validate("v", method).status == Status.OK).all()


def test_text_categoricals_and_codes_are_the_same_classes():
    expected = SAMPLES.krige("v", GRID, method_with(None))
    frame = SAMPLES.to_dataframe().astype({"soil": "category"})
    for samples in (SAMPLES, frame):
        out = xk.krige(samples, "v", GRID, method_with(None, ["soil", "c"]))
        assert_same_bits(out, expected)

    def coded(dataset):
        return dataset.assign(soil=dataset.soil.copy(data=np.searchsorted([*MEANS], dataset.soil)))

    assert_same_bits(coded(SAMPLES).krige("v", coded(GRID), method_with(None)), expected)
    frame = coded(SAMPLES).to_dataframe().astype({"soil": "category"})
    assert_same_bits(xk.krige(frame, "v", coded(GRID), method_with(None, ["c", "soil"])), expected)
    with pytest.raises(xk.InputError, match="same labels in both"):
        SAMPLES.krige("v", coded(GRID), method_with(None))


def test_two_spellings_of_a_class_give_a_warning_unless_both_are_listed():
    samples = SAMPLES.assign(soil=SAMPLES.soil.where(SAMPLES.x < 99, "Sand"))
    with pytest.warns(xk.KrigingWarning, match="'Sand', 'sand', which differ only in case"):
        method = samples.krige.fit("v", method_with(None))
    assert samples.krige.fit("v", method) == method


def test_measurements_are_not_taken_for_classes():
    flawed = SAMPLES.assign(c=SAMPLES.c.astype(str).where(SAMPLES.x < 99, "n.d."))
    with pytest.raises(xk.InputError, match="holds numbers, but also 'n"):
        flawed.krige("v", GRID, method_with(None, "c"))
    with pytest.raises(xk.InputError, match="300 classes"):
        scattered(300).krige("v", GRID, method_with(None, xk.Classes("c")))


@pytest.mark.parametrize("search", SEARCHES[1:])
def test_no_bit_depends_on_parts_tiles_or_row_order(search, monkeypatch):
    samples = survey(1500)
    expected = samples.krige("v", GRID, method_with(search)).compute()
    use_small_parts(monkeypatch)
    lazy = samples.isel(i=slice(None, None, -1)).chunk(500)
    assert_same_bits(lazy.krige("v", GRID, method_with(search), chunks=4), expected)


def test_a_fit_is_blind_to_the_classes_means():
    method = xk.Universal(xk.Nugget() + xk.Spherical(), 0, SOIL, variance_scale="constant")
    level = SAMPLES.assign(v=SAMPLES.v - [MEANS[soil] for soil in SAMPLES.soil.values])
    fits = [samples.krige.fit("v", method).model for samples in (SAMPLES, level)]
    np.testing.assert_allclose(*([model[1].sill, model[1].range] for model in fits), rtol=1e-3)


def test_a_fit_with_many_classes_is_that_with_a_column_for_each_in_every_system(monkeypatch):
    samples = SAMPLES.assign(field=SAMPLES.x // 25 * 5 + SAMPLES.y // 20)
    model = xk.Nugget(0.1) + xk.Spherical(range=40)
    method = xk.Universal(model, 0, ["c", xk.Classes("field")], variance_scale="constant")
    quick = samples.krige.fit("v", method).model[1].sill
    monkeypatch.setattr(nearby_classes, "_MANY_INDICATORS", 100)
    assert quick == pytest.approx(samples.krige.fit("v", method).model[1].sill, rel=1e-6)


def test_json_stores_transforms_blocks_and_simulations(tmp_path):
    linear = method_with(xk.Search(10), ["c", xk.Classes("soil", ["sand", "chalk"])])
    method = xk.Transformed(linear, power=1, shift=100)
    for _ in ("written", "resumed"):
        stored = SAMPLES.krige("v", GRID, method, store=tmp_path / "out.zarr")
    filled = stored.krige.method
    assert filled.method.external[1].labels == ("sand", "clay", "loam", "peat")
    assert xk.from_json(filled.to_json()) == filled
    points = SAMPLES.krige("v", GRID, linear)
    np.testing.assert_allclose(stored.estimate, points.estimate, atol=1e-6)

    blocks = SAMPLES.krige("v", GRID, linear, quantity=xk.Block())
    assert abs(blocks.estimate - points.estimate).max() < 1
    drawn = SAMPLES.krige.simulate("v", GRID, linear, realizations=100).simulation
    assert (abs(drawn.mean("realization") - points.estimate) < 0.45 * points.variance**0.5).all()
    terms = SAMPLES.krige.explain("v", GRID.isel(x=9, y=9), linear).term.values
    assert list(terms[-3:]) == ["soil=clay", "soil=loam", "soil=peat"]


def test_coincident_samples_of_two_classes_count_as_half_of_each():
    table = pd.DataFrame({"x": [0, 50, 50], "y": 0, "v": [1.0, 1, 5], "soil": ["a", "a", "b"]})
    target = xr.Dataset({"soil": "b"}, {"x": 20, "y": 0})
    with pytest.warns(xk.KrigingWarning, match="coincide"):
        out = xk.krige(table, "v", target, method_with(None, "soil"))
    assert float(out.estimate) == pytest.approx(5)


def test_with_classes_alone_a_gradient_needs_no_grid():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 30))
    table = pd.DataFrame({"x": x, "y": y, "soil": x // 50, "v": 2 * x - y + 7 * (x // 50)})
    method = xk.Universal(xk.Gaussian(sill=1, range=10), 1, [xk.Classes("soil")])
    target = pd.DataFrame({"x": [20.0, 51], "y": [30.0, 60], "soil": [0, 1]})
    out = xk.krige(table, "v", target, method, quantity=xk.Gradient())
    np.testing.assert_allclose(out.estimate.transpose(..., "direction"), [[2, -1]] * 2)
