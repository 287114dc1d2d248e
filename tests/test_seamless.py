"""Seamless maps: close to the kriging of all the samples, exact at them, and without jumps."""

import layouts
import numpy as np
import pytest
import xarray as xr
from layouts import on_the_sphere, survey
from support import (
    Status,
    assert_same_bits,
    covariance,
    dense,
    places,
    points,
    polynomial,
    simulate,
)

import xkrige as xk

ROUGH = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=400)
SMOOTH = xk.Nugget(0.01) + xk.Matern(sill=1, range=300, smoothness=1.5)
TURNED = xk.Nugget(0.05) + xk.Matern(sill=1, range=(500, 120), azimuth=30, smoothness=1.5)
ALL = xk.Search(max_points=None)
SMALL = xk.Seamless(48)
GRID = xk.grid((0, 1000), (0, 1000), spacing=25)
LAYOUTS = {
    "lines": layouts.lines(),
    "slanted": layouts.lines(azimuth=27),
    "clusters": layouts.clusters(),
    "uniform": layouts.uniform(),
    "holed": layouts.holed(),
}


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def assert_close_to_all_samples(samples, target, method, limit=0.1, **keywords):
    """The miss is a small part of the kriging deviation, and the variance is within 5%."""
    seamless = samples.krige("v", target, method, **keywords).compute()
    filled_in = seamless.krige.method
    assert isinstance(filled_in.search, xk.Seamless)
    exact = samples.krige("v", target, filled_in.replace(search=ALL), **keywords).compute()
    mean_variance = exact["variance"].values.mean()
    miss = rms(seamless.estimate - exact.estimate) / np.sqrt(mean_variance)
    assert 1e-9 < miss < limit
    assert seamless["variance"].values.mean() == pytest.approx(mean_variance, rel=0.05)
    return seamless, exact


@pytest.mark.parametrize("model", [ROUGH, SMOOTH, TURNED], ids=["rough", "smooth", "turned"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_default_is_close_to_the_kriging_of_all_the_samples(layout, model):
    known = LAYOUTS[layout]
    samples = points(known, v=simulate(model, known, seed=1))
    seamless, exact = assert_close_to_all_samples(samples, GRID, xk.Ordinary(model))
    miss = seamless.estimate - exact.estimate
    for dim in "xy":
        assert rms(miss.diff(dim, 2)) < 0.25 * rms(exact.estimate.diff(dim, 2))
    # No subset of the samples can do better than all of them.
    assert (seamless["variance"] >= exact["variance"] - 1e-9).all()


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        (xk.Simple(SMOOTH, mean=0), {}),
        (xk.Universal(SMOOTH, drift=2), {}),
        (xk.Residual(SMOOTH), {}),
        (xk.Intrinsic(xk.Nugget(0.01) + xk.Generalized(spline=2e-5), order=1), {}),
        (xk.Ordinary(xk.Nugget(0.01) + xk.Power(slope=1e-3, exponent=1.4)), {}),
        (xk.Ordinary(SMOOTH), {"quantity": xk.Block()}),
        (xk.Ordinary(SMOOTH), {"quantity": xk.Gradient()}),
        (xk.Ordinary(SMOOTH), {"error_variance": 0.05}),
        (xk.Multigaussian(SMOOTH), {}),
        (xk.Disjunctive(SMOOTH, order=4), {}),
        (xk.Indicator(ROUGH, cutoffs=[-0.5, 0, 0.5]), {}),
    ],
    ids=lambda item: (
        "-".join(map(repr, item.values())) if isinstance(item, dict) else type(item).__name__
    ),
)
def test_every_method_and_quantity_is_close_to_that_of_all_the_samples(method, keywords):
    assert_close_to_all_samples(survey(layouts.lines(azimuth=27)), GRID, method, **keywords)


def test_a_gaussian_model_averages_the_noise_around_a_wide_gap():
    model = xk.Nugget(0.01) + xk.Gaussian(sill=1, range=300)
    known = layouts.holed(3000)
    samples = points(known, v=simulate(model, known, seed=1))
    across_the_gap = xk.grid((100, 700), (250, 850), spacing=50)
    assert_close_to_all_samples(samples, across_the_gap, xk.Ordinary(model))


def test_lognormal_kriging_is_close_to_that_of_all_the_samples():
    samples = survey(layouts.lines())
    assert_close_to_all_samples(samples.assign(v=np.exp(samples.v)), GRID, xk.Lognormal(SMOOTH))


def test_cokriging_with_a_denser_secondary_variable():
    known = layouts.uniform(1500)
    samples = survey(known, w=layouts.field(known) + 0.5 * layouts.field(known, seed=1))
    samples["v"][300:] = np.nan
    model = xk.Nugget([[0.02, 0], [0, 0.02]]) + xk.Exponential(sill=[[1, 1], [1, 1.25]], range=400)
    assert_close_to_all_samples(samples, GRID, xk.Cokriging(model, "w"))


def test_the_drift_is_one_surface_close_to_that_of_all_the_samples():
    samples = survey(layouts.lines())
    method = xk.Universal(ROUGH)
    seamless, _ = assert_close_to_all_samples(samples, GRID, method, 0.15, quantity=xk.Mean())
    assert abs(seamless.estimate.diff("x", 2)).max() < 1e-12


def test_one_and_three_dimensions():
    line = survey(np.sort(layouts.clusters())[:, :1])
    assert_close_to_all_samples(line, xk.grid((0, 1000), spacing=3), xk.Ordinary(SMOOTH))
    flat = xk.Nugget(0.05) + xk.Exponential(sill=1, range=(600, 400, 150), azimuth=20, dip=-10)
    volume = xk.grid((0, 1000), (0, 1000), (300, 700), spacing=100)
    assert_close_to_all_samples(survey(layouts.drill_holes()), volume, xk.Ordinary(flat), 0.15)


@pytest.mark.parametrize("corner", [(10, 40), (170, -10), (-10, 62)], ids=str)
@pytest.mark.parametrize(
    ("ranges", "drift", "quantity"),
    [(6e5, 0, None), ((7e5, 3e5), 0, None), (6e5, 1, xk.Block()), (6e5, 0, xk.Gradient())],
    ids=["plain", "ellipse", "blocks", "gradient"],
)
def test_on_the_sphere(corner, ranges, drift, quantity):
    samples = on_the_sphere(survey(layouts.lines(6, 70)), corner)
    target = on_the_sphere(xk.grid((0, 1000), (0, 1000), spacing=125).drop_attrs(), corner)
    model = xk.Nugget(0.02) + xk.Matern(sill=1, range=ranges, smoothness=1.5)
    method = xk.Universal(model, drift, search=xk.Seamless(200))
    assert_close_to_all_samples(samples, target, method, quantity=quantity)


def test_samples_all_over_the_globe():
    directions = np.random.default_rng(0).normal(size=(1200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    x, y, z = directions.T
    coords = {"lon": ("i", np.degrees(np.arctan2(y, x))), "lat": ("i", np.degrees(np.arcsin(z)))}
    samples = xr.Dataset({"v": ("i", layouts.field(directions * 300))}, coords)
    globe = xk.grid((0, 360), (-90, 90), spacing=10, crs=4326)
    model = xk.Nugget(0.01) + xk.Exponential(sill=1, range=5e6)
    assert_close_to_all_samples(samples, globe, xk.Ordinary(model))


def test_a_size_that_holds_all_the_samples_gives_their_kriging():
    samples = survey(layouts.uniform(300))
    method = xk.Ordinary(ROUGH, xk.Seamless(300))
    assert_same_bits(
        samples.krige("v", GRID, method), samples.krige("v", GRID, xk.Ordinary(ROUGH, ALL))
    )


@pytest.mark.parametrize("drift", [0, 1, 2])
def test_a_cell_in_one_patch_equals_a_dense_solve_of_its_samples(drift):
    """With any other cell, the weights are unbiased and the variance bounds their own."""
    samples = survey(layouts.clusters())
    known = places(samples)
    method = xk.Universal(TURNED, drift, search=SMALL)
    single_patches = 0
    for cell in layouts.uniform(12):
        explained = samples.krige.explain("v", {"x": cell[0], "y": cell[1]}, method)
        rows = explained.row.values
        weights = explained.weight.values
        estimate = explained.estimate.item()
        variance = explained["variance"].item()
        assert weights @ samples.v.values[rows] == pytest.approx(estimate, abs=1e-9)
        at_cell = polynomial(np.zeros((1, 2)), drift)[0]
        np.testing.assert_allclose(
            weights @ polynomial(known[rows] - cell, drift), at_cell, atol=1e-9
        )
        with_cell = np.vstack([known[rows], cell])
        error = np.r_[weights, -1]
        assert error @ covariance(TURNED, with_cell, with_cell) @ error <= variance + 1e-9
        if len(rows) <= SMALL.max_points:
            single_patches += 1
            expected = dense(TURNED, known[rows], samples.v.values[rows], cell, drift)
            assert (estimate, variance) == pytest.approx(expected, rel=1e-8)
    assert 0 < single_patches < 12


@pytest.mark.parametrize("is_sphere", [False, True], ids=["plane", "sphere"])
def test_samples_come_back_to_the_bit(is_sphere):
    samples = survey(layouts.clusters(), c=layouts.field(layouts.clusters(), seed=2))
    model = TURNED
    if is_sphere:
        samples = on_the_sphere(samples)
        model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=(9e5, 3e5), azimuth=30)
    result = samples.krige("v", samples, xk.Universal(model, external="c", search=SMALL))
    np.testing.assert_array_equal(result.estimate, samples.v)
    assert (result["variance"] == 0).all()


def test_constant_samples_give_a_constant_map_to_the_bit():
    samples = points(layouts.clusters(), v=np.full(1200, 0.1))
    assert (samples.krige("v", GRID, xk.Ordinary(ROUGH, SMALL)).estimate == 0.1).all()


@pytest.mark.parametrize(
    "method",
    [
        xk.Ordinary(SMOOTH, SMALL),
        xk.InverseDistance(search=SMALL),
        xk.RegularizedSpline(0.02, 0.1, SMALL),
    ],
    ids=lambda method: type(method).__name__,
)
def test_there_is_no_jump_even_with_tiny_systems(method):
    """A step shrinks with the spacing, as a jump would not. The line runs far past the samples."""
    samples = survey(layouts.lines())

    def largest_steps(count):
        along = np.linspace(-3000, 4000, count)
        result = samples.krige("v", points(np.column_stack([along, 0.61 * along + 201])), method)
        return abs(result.drop_vars("status").diff("i")).max().to_dataarray().values

    assert (largest_steps(200_001) < 0.3 * largest_steps(40_001)).all()


@pytest.mark.parametrize("is_sphere", [False, True], ids=["plane", "sphere"])
def test_the_gradient_is_that_of_the_blended_map(is_sphere):
    samples = survey(layouts.clusters())
    centres = layouts.uniform(200) * 1.4 - 200
    model = xk.Nugget(0.05, filtered=True) + TURNED[1]
    step = 1e-3
    lengths = np.ones((2, 200))

    def placed(dataset):
        return on_the_sphere(dataset) if is_sphere else dataset

    if is_sphere:
        model = model[0] + model[1].replace(range=(1e6, 3e5))
        metres = np.radians(6_371_008.8) * 20 / 1000
        lengths = metres * np.array([np.cos(np.radians(40 + centres[:, 1] / 50)), np.ones(200)])
    method = xk.Universal(model, search=SMALL)
    gradient = placed(samples).krige("v", placed(points(centres)), method, quantity=xk.Gradient())
    for axis, shift in enumerate(np.eye(2) * step):
        ahead, behind = (
            placed(samples)
            .krige("v", placed(points(centres + sign * shift)), method)
            .estimate.values
            for sign in (1, -1)
        )
        slopes = gradient.estimate.values[axis] * lengths[axis]
        np.testing.assert_allclose(
            slopes, (ahead - behind) / (2 * step), atol=1e-6, equal_nan=False
        )


def test_units_and_origin_change_nothing_but_round_off():
    samples = survey(layouts.clusters())
    expected = samples.krige("v", GRID, xk.Ordinary(ROUGH, SMALL))

    def moved(dataset):
        return dataset.assign_coords(x=dataset.x * 0.3048 + 5e5, y=dataset.y * 0.3048 + 6e6)

    model = ROUGH[0] + ROUGH[1].replace(range=400 * 0.3048)
    result = moved(samples).krige("v", moved(GRID), xk.Ordinary(model, SMALL))
    np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-7, equal_nan=False)


def test_a_group_error_is_levelled_by_crossings_far_away():
    north = layouts.lines(10, 200)
    east = layouts.lines(3, 200, azimuth=90)
    known = np.vstack([north, east])
    line = np.repeat(np.arange(13), 200)
    model = xk.Exponential(sill=1, range=1500)
    truth = simulate(model, known, seed=0)
    errors = np.random.default_rng(1).normal(size=13)[line]
    samples = points(known, v=truth + errors, line=line)
    left = [
        np.std(samples.krige("v", samples, method, groups="line").estimate.values - truth)
        for method in (xk.Ordinary(model + xk.GroupError(1), search) for search in (None, ALL))
    ]
    assert left[0] < 2 * left[1] < 0.05 * np.std(errors)


def test_a_covariate_that_is_constant_nearby_borrows_from_further_out():
    known = layouts.uniform(3000)
    radar = np.maximum(40 - np.hypot(*(known - 930).T), 0) / 10
    samples = points(known, v=2 * radar + 0.1 * layouts.field(known), radar=radar)
    cell = points([[100.0, 120.0]], radar=[3.0])
    method = xk.Universal(ROUGH.scaled(0.01), drift=0, external="radar")
    result = samples.krige("v", cell, method).compute()
    assert result.status.item() == Status.OK
    assert result.estimate.item() == pytest.approx(6, abs=0.3)


@pytest.mark.filterwarnings("ignore:.*are never negative")
def test_every_class_of_some_dummies_reaches_every_patch():
    """The class that has no dummy is the rare one."""
    known = layouts.uniform(3000)
    classes = np.where(known[:, 0] < 500, 1, 2)
    classes[np.argsort(known.sum(axis=1))[40:42]] = 0
    samples = points(known, v=10.0 * classes + layouts.field(known), a=classes == 1, b=classes == 2)
    cells = points(layouts.uniform(50)[:, ::-1], a=np.zeros(50), b=np.zeros(50))
    result = samples.krige("v", cells, xk.Universal(ROUGH, drift=0, external=["a", "b"]))
    assert (result.status == Status.OK).all()
    assert (abs(result.estimate) < 4).all()


def test_a_drift_sees_more_than_one_line():
    samples = survey(layouts.lines(4, 2000))
    result = samples.krige("v", GRID, xk.Universal(ROUGH, drift=2))
    assert (result.status == Status.OK).all()
    assert abs(result.estimate).max() < 2 * abs(samples.v).max()


def test_the_default_depends_on_the_count_the_layout_and_the_method():
    def search_for(known, kind=xk.Ordinary):
        return survey(known).krige.fit("v", kind(ROUGH) if kind is xk.Ordinary else kind()).search

    assert search_for(layouts.uniform(200)) == ALL
    assert isinstance(search_for(layouts.uniform(201)), xk.Seamless)
    sizes = [search_for(LAYOUTS[name]).max_points for name in ("uniform", "lines", "holed")]
    assert sizes == sorted(set(sizes))
    assert isinstance(search_for(layouts.uniform(300), xk.RegularizedSpline), xk.Seamless)
    assert search_for(layouts.uniform(300), xk.InverseDistance) == xk.Search()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xk.Seamless(3), "at least 8"),
        (
            lambda: survey(layouts.uniform()).krige.fit("v", xk.Probability(search=xk.Seamless(9))),
            "at least 16",
        ),
        (lambda: xk.Nearest(xk.Seamless()), "no seamless form"),
        (lambda: xk.Ordinary(search=xk.Seamless), r"xk.Seamless\(\)"),
        (
            lambda: survey(layouts.uniform(6000)).krige.fit(
                "v", xk.Ordinary(search=xk.Seamless(5000))
            ),
            "memory",
        ),
    ],
)
def test_what_cannot_be_seamless_is_refused(call, message):
    with pytest.raises(xk.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "odd",
    [
        xk.Matern(sill=2, range=(1e8, 3e4), azimuth=50, smoothness=1.5),
        xk.Exponential(sill=2, range=(30, 0.1), azimuth=50),
    ],
    ids=["all but constant", "all but a nugget"],
)
def test_a_structure_that_does_not_vary_across_a_patch_does_not_shape_it(odd):
    """It has the largest sill, and in its metric the patches would be thin strips."""
    known = layouts.uniform(2500)
    samples = points(known, v=simulate(ROUGH + odd, known, seed=1))
    assert_close_to_all_samples(samples, GRID, xk.Ordinary(ROUGH + odd))


@pytest.mark.parametrize("count", [2000, 24_000])
@pytest.mark.filterwarnings("ignore:.*are never negative")
def test_tight_clusters_far_from_a_cell_still_determine_a_drift(count):
    known = layouts.uniform(count) / 1000
    known[::2] += 999
    samples = points(known, v=known[:, 0] / 100 + layouts.field(known))
    result = samples.krige("v", GRID, xk.Universal(ROUGH, search=xk.Seamless(64)))
    assert (result.status == Status.OK).all()


def test_a_zonal_structure_shapes_the_patches():
    model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=(np.inf, 300), azimuth=20)
    known = layouts.uniform()
    assert_close_to_all_samples(
        points(known, v=simulate(model, known, 1)), GRID, xk.Ordinary(model)
    )


def test_a_patch_that_takes_some_of_the_repeats_at_a_place_is_not_biased():
    """The samples at one place are arranged by value, and the first are the lowest."""
    known = layouts.uniform(40).repeat(200, axis=0)
    samples = points(known, v=np.random.default_rng(0).normal(size=len(known)))
    result = samples.krige("v", GRID, xk.Ordinary(ROUGH, xk.Seamless(128)), error_variance=1)
    assert abs(result.estimate.values.mean()) < 0.15
