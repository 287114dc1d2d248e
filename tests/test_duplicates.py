"""Coincident samples: of categories, of secondary variables, and in stacks."""

import numpy as np
import pytest
import xarray as xr
from support import MODEL, Status, assert_same_bits, places, points, scattered

import xkrige as xk

pytestmark = pytest.mark.filterwarnings("ignore:.*samples coincide:xkrige.KrigingWarning")

JOINT = xk.Nugget([[0.1, 0], [0, 0.05]]) + xk.Spherical(sill=[[1, 0.7], [0.7, 1]], range=40)
TARGET = scattered(25, seed=1)


def category_at_origin(observed, categories, **options):
    samples = points([(0, 0)] * len(observed) + [(9, 9)], rock=[*observed, categories[0]])
    method = xk.Indicator(MODEL, categories=categories)
    result = samples.krige("rock", points([(0, 0)]), method, **options).compute()
    return result.category_probability.squeeze().idxmax().item()


@pytest.mark.parametrize(
    ("observed", "categories", "expected"),
    [
        ([1, 3, 3], [1, 2, 3], 3),
        ([1, 2], [1, 2, 3], 1),
        ([3, 1], [1, 2, 3], 1),
        ([1, 3], [3, 2, 1], 3),
        (["clay", "sand"], ["sand", "silt", "clay"], "sand"),
        (["clay", "sand", "clay"], ["sand", "silt", "clay"], "clay"),
    ],
)
def test_categories_are_merged_into_the_most_frequent(observed, categories, expected):
    with pytest.warns(xk.KrigingWarning, match="their most frequent category"):
        assert category_at_origin(observed, categories) == expected


def test_the_first_category_can_be_kept():
    assert category_at_origin([3, 1, 1], [1, 2, 3], duplicates="first") == 3


def test_an_unlisted_category_is_refused_though_outnumbered():
    with pytest.raises(xk.InputError, match=r"hold 7\.0, which categories= lacks"):
        category_at_origin([1, 1, 7], [1, 2, 3])


def replicated(secondary):
    """Three rows share the origin."""
    sites = [(0, 0), (0, 0), (0, 0), (30, 5), (10, 40)]
    return points(sites, v=[3.0, 1, 2, 4, 0], w=[*secondary, 2, 1])


@pytest.mark.parametrize(("duplicates", "merged"), [("mean", 3.0), ("first", 6.0)])
def test_secondary_values_are_merged_though_their_rows_stay_apart(duplicates, merged):
    method = xk.Cokriging(JOINT, "w")
    options = {"error_variance": 0.2, "duplicates": duplicates, "diagnostics": "n_samples"}
    result = replicated([6.0, 1, 2]).krige("v", TARGET, method, **options).compute()
    assert (result.status == Status.OK).all()
    assert (result.n_samples == 5 + 3).all()
    by_hand = replicated([merged, np.nan, np.nan]).krige("v", TARGET, method, **options)
    assert_same_bits(result, by_hand)


def test_coincident_secondary_values_can_be_refused():
    method = xk.Cokriging(JOINT, "w")
    with pytest.raises(xk.InputError, match=r"\(0, 0\) in a secondary variable"):
        replicated([6.0, 1, 2]).krige("v", TARGET, method, error_variance=0.2, duplicates="raise")


def test_a_cross_variogram_keeps_the_secondary_value_of_each_row():
    samples = replicated([6.0, 1, 2])
    lags = {"lag": 100, "max_lag": 100, "error_variance": 0.2}
    cross = samples.krige.variogram("v", other="w", **lags)
    assert cross.n_pairs.item() == samples.krige.variogram("v", **lags).n_pairs.item()


def repeated_stack():
    """Eight places have three rows each, and each of four slices lacks some rows."""
    generator = np.random.default_rng(0)
    samples = points(np.tile(places(scattered(8)), (3, 1)))
    dims = ("time", "i")
    shape = (4, 24)
    has_value = generator.random(shape) > 0.25
    return samples.assign(
        v=(dims, np.where(has_value, generator.normal(size=shape), np.nan)),
        w=("i", generator.normal(size=24)),
        c=("i", generator.normal(size=24)),
        line=("i", generator.integers(0, 5, 24)),
        error=("i", generator.choice([0, 0.1, 0.3], 24)),
        error_by_slice=(dims, generator.choice([0, 0.1, 0.3], shape)),
    )


# Four neighbours take only some of the rows of a place, so their order matters.
NEAREST = xk.Ordinary(MODEL, xk.Search(max_points=4))
STACK_CALLS = {
    "values": (NEAREST, {}),
    "covariate": (xk.Universal(MODEL, drift=0, external="c"), {}),
    "group": (xk.Ordinary(MODEL, xk.Search(max_per_group=1)), {"groups": "line"}),
    "one error": (NEAREST, {"error_variance": 0.1}),
    "error by row": (NEAREST, {"error_variance": "error"}),
    "error by slice": (NEAREST, {"error_variance": "error_by_slice"}),
    "secondary": (xk.Cokriging(JOINT, "w"), {"error_variance": "error_by_slice"}),
}


@pytest.mark.parametrize("duplicates", ["mean", "first"])
@pytest.mark.parametrize("name", STACK_CALLS)
def test_a_slice_is_merged_as_in_its_own_call(name, duplicates):
    method, options = STACK_CALLS[name]

    def krige(samples, **chunks):
        return samples.krige(
            "v", TARGET, method, duplicates=duplicates, chunks=chunks, **options
        ).compute()

    stack = repeated_stack()
    together = krige(stack)
    for index in range(4):
        assert_same_bits(together.isel(time=index), krige(stack.isel(time=index)))
    in_chunks = krige(stack.chunk(i=7), time=3)
    assert_same_bits(in_chunks, together)
    assert in_chunks.attrs == together.attrs


@pytest.mark.parametrize("name", ["covariate", "error by row", "error by slice"])
@pytest.mark.parametrize("folds", [None, "place"])
def test_a_slice_is_cross_validated_as_in_its_own_call(name, folds):
    method, options = STACK_CALLS[name]
    method = method.replace(search=None)
    stack = repeated_stack().assign(place=("i", np.arange(24) % 8))
    together = stack.krige.cross_validate("v", method, folds=folds, **options)
    for index in range(4):
        alone = stack.isel(time=index).krige.cross_validate("v", method, folds=folds, **options)
        assert alone.zscore.notnull().sum() > 12
        xr.testing.assert_allclose(together.zscore.isel(time=index), alone.zscore, atol=1e-10)


def test_rows_that_fill_different_slices_are_no_duplicates():
    stack = points([(0, 0), (0, 0), (9, 9)], c=[1.0, 5, 2]).assign(
        v=(("time", "i"), [[3, np.nan, 1], [np.nan, 4, 1]])
    )
    cell = points([(0, 0)], c=[0.0])
    result = stack.krige("v", cell, xk.Simple(MODEL, mean="c"), duplicates="raise")
    assert result.estimate.values.ravel() == pytest.approx([3 - 1, 4 - 5])
