"""Every search rule against brute force."""

import collections
import itertools

import numpy as np
import pytest
import xarray as xr
from support import (
    MODEL,
    Status,
    assert_same_bits,
    places,
    points,
    rotation,
    scaled_length,
    scattered,
)

import xkrige as xk


def sector_of(offset, search):
    if search.sectors == 1:
        return 0
    ahead, left, up = rotation(search.azimuth, search.dip, search.roll) @ np.r_[offset, 0][:3]
    turn = (np.arctan2(-left, ahead) + 1e-10) % (2 * np.pi) if np.hypot(ahead, left) > 1e-12 else 0
    return int(turn / (2 * np.pi) * search.sectors), len(offset) == 3 and up < 0


def brute_force(known, groups, cell, search):
    is_ellipse = isinstance(search.radius, tuple)
    lengths = scaled_length(known - cell, search.radius if is_ellipse else 1, search)
    reach = 1 if is_ellipse else search.radius or np.inf
    order = [i for i in np.lexsort((*known.T[::-1], lengths)) if lengths[i] <= reach]
    sector = {i: sector_of(known[i] - cell, search) for i in order}
    taken, in_sector, in_group = [], collections.Counter(), collections.Counter()
    for is_quota, i in itertools.product((True, False), order):
        has_room = (
            len(taken) < (search.max_points or np.inf)
            and in_sector[sector[i]] < (search.max_per_sector or np.inf)
            and in_group[groups[i]] < (search.max_per_group or np.inf)
        )
        if in_group[groups[i]] < search.min_per_group if is_quota else has_room and i not in taken:
            taken.append(i)
            in_sector[sector[i]] += 1
            in_group[groups[i]] += 1
    full = sum(count >= search.min_per_sector for count in in_sector.values())
    is_met = (
        len(taken) >= search.min_points
        and full >= search.min_sectors
        and len(+in_group) >= search.min_groups
    )
    return sorted(taken) if is_met else []


def check(known, cells, search, generator):
    """With no power, an estimate is the mean of the samples taken, which random values reveal."""
    values, groups = generator.normal(size=len(known)), (known[:, 0] // 13).astype(int)
    ds, method = points(known, v=values, line=groups), xk.InverseDistance(power=0, search=search)
    out = ds.krige(
        "v", points(cells), method, groups="line", diagnostics=["n_samples"], chunks=-1
    ).compute()
    expected = [brute_force(known, groups, cell, search) for cell in cells]
    np.testing.assert_array_equal(out.n_samples, [len(own) for own in expected])
    np.testing.assert_array_equal(out.status, [1 if own else 3 for own in expected])
    is_apart = ~(cells[:, None] == known).all(axis=2).any(axis=1)
    means = np.array([values[own].mean() if own else np.nan for own in expected])
    np.testing.assert_allclose(out.estimate[is_apart], means[is_apart], atol=1e-12)


def layout(kind, dimensions, generator):
    if kind == "lattice":
        side = np.arange(0, 100, (0.5, 7, 17)[dimensions - 1], dtype=float)
        known = np.array(list(itertools.product(side, repeat=dimensions)))
        return known, generator.integers(-10, 40, (150, dimensions)) * 3.5
    known = generator.uniform(0, 100, (250, dimensions))
    if kind == "clusters":
        known = (
            known[:5].repeat(50, axis=0)
            + generator.normal(size=known.shape) * np.geomspace(1e-3, 3, 250)[:, None]
        )
    dense = known[0] + generator.uniform(-4, 4, (80, dimensions))
    return known, np.vstack([dense, generator.uniform(-150, 250, (70, dimensions))])


@pytest.mark.parametrize("kind", ["even", "clusters", "lattice"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(
    "search",
    [
        xk.Search(1),
        xk.Search(9),
        xk.Search(70),
        xk.Search(12, 4, radius=21),
        xk.Search(None, radius=45),
    ],
    ids=repr,
)
def test_nearest_samples(kind, dimensions, search):
    generator = np.random.default_rng(dimensions)
    check(*layout(kind, dimensions, generator), search, generator)


@pytest.mark.parametrize("seed", range(36))
def test_random_rules(seed):
    generator, dimensions = np.random.default_rng(seed), 2 + seed % 2
    kind = ("even", "clusters", "lattice")[seed % 3]

    def one_of(*options):
        return options[generator.integers(len(options))]

    ellipse = tuple(generator.uniform(15, 90, dimensions))
    radius, sectors = (
        one_of(None, 42, 70 if kind == "lattice" else ellipse),
        one_of(1, 2, 3, 4, 8, 12),
    )
    angles = (
        [0, 0, 0]
        if kind == "lattice"
        else generator.uniform(-90, 90, 3) * [1, dimensions > 2, dimensions > 2]
    )
    search = xk.Search(
        one_of(None, 10, 30),
        one_of(1, 3),
        radius,
        *angles,
        sectors,
        one_of(None, 3, 5),
        one_of(1, 2),
        one_of(1, min(2, sectors)),
        one_of(None, 4),
        one_of(0, 2) if radius else 0,
        one_of(1, 2),
    )
    known, cells = layout(kind, dimensions, generator)
    check(known, cells[::3], search, generator)


def test_samples_are_ranked_in_the_metric_of_the_largest_structure():
    ds = points([(0, 30), (10, 0), (0, -9)], v=[1.0, 2, 3]).isel(i=[0, 1])
    long = xk.Spherical(sill=2, range=(100, 10))
    cases = [(long, None, 1), (long, 500, 2), (long + xk.Spherical(sill=3, range=5), None, 2)]
    cases.append(
        (
            xk.Spherical(sill=2, range=(100, 10), filtered=True) + xk.Spherical(sill=1, range=5),
            None,
            2,
        )
    )
    for model, radius, expected in cases:
        out = ds.krige("v", points([(0, 0)]), xk.Ordinary(model, xk.Search(1, radius=radius)))
        assert out.estimate.values == [expected]


def test_a_dense_grid_has_the_nearest_samples_of_a_k_d_tree():
    from scipy.spatial import KDTree

    generator = np.random.default_rng(0)
    ds = points(generator.uniform(0, 100, (3000, 2)) ** 2 / 100, v=generator.normal(size=3000))
    grid = xk.grid((-20, 120), (-20, 120), spacing=0.5)
    out = ds.krige("v", grid, xk.InverseDistance(0, search=xk.Search(24)))
    cells = np.column_stack([axis.values.ravel() for axis in xr.broadcast(grid.y, grid.x)[::-1]])
    expected = ds.v.values[KDTree(places(ds)).query(cells, 24)[1]].mean(axis=1)
    np.testing.assert_allclose(out.estimate.values.ravel(), expected, atol=1e-12)


def krige_in_groups(**rules):
    samples = scattered().assign(line=("i", np.arange(60) % 4))
    search = xk.Search(**{"max_points": None, "radius": 50, "sectors": 4, **rules})
    method = xk.from_json(xk.Ordinary(MODEL, search).to_json())
    return samples.krige("v", scattered(5, seed=1), method, groups="line").compute()


@pytest.mark.parametrize("name", ["max_points", "max_per_sector", "max_per_group", "min_per_group"])
def test_a_cap_or_quota_beyond_64_bits_takes_every_sample(name):
    assert_same_bits(krige_in_groups(**{name: 10**30}), krige_in_groups(**{name: 1000}))


@pytest.mark.parametrize("name", ["min_points", "min_per_sector", "min_groups"])
def test_a_minimum_beyond_64_bits_is_never_met(name):
    with pytest.warns(xk.KrigingWarning, match="The map is empty"):
        assert (krige_in_groups(**{name: 10**30}).status == Status.TOO_FEW_SAMPLES).all()
