"""Cells search eight at a time, and lean on the packets before them. None of that may show.

The surveys are large enough for the search to run out of room, and the grids fine enough for
packets to share leaves.
"""

import numpy as np
import pytest
from layouts import clusters, drill_holes, lines, uniform
from support import points, rotation

import xkrige as xk
from xkrige.kernels.search_instructions import packing_moves
from xkrige.models.space import EARTH_RADIUS

CHECKED_CELLS = 120


def taken_in_order(order, sectors, groups, search):
    """The rules, for samples that are ranked already."""
    taken, in_sector, in_group = [], [0] * 2 * search.sectors, [0] * (max(groups) + 1)
    for i in order if search.min_per_group else ():
        if in_group[groups[i]] < search.min_per_group:
            taken.append(i)
            in_sector[sectors[i]] += 1
            in_group[groups[i]] += 1
    quota = set(taken)
    for i in order:
        if len(taken) >= (search.max_points or np.inf):
            break
        is_full = in_sector[sectors[i]] >= (search.max_per_sector or np.inf)
        if not (is_full or in_group[groups[i]] >= (search.max_per_group or np.inf) or i in quota):
            taken.append(i)
            in_sector[sectors[i]] += 1
            in_group[groups[i]] += 1
    filled = sum(count >= search.min_per_sector for count in in_sector)
    return taken if filled >= search.min_sectors else []


def brute_force(offsets, groups, search, has_halves=False):
    """From the offsets of samples that are in the order which wins ties."""
    turned = offsets @ rotation(search.azimuth, search.dip, search.roll).T
    if isinstance(search.radius, tuple):
        squares = ((turned / (*search.radius, max(search.radius))[:3]) ** 2).sum(axis=1)
        limit = 1
    else:
        squares, limit = (offsets**2).sum(axis=1), (search.radius or np.inf) ** 2
    ahead, left, up = turned.T
    turns = (np.arctan2(-left, ahead) + 1e-10) % (2 * np.pi) * (np.hypot(ahead, left) > 1e-12)
    sectors = (turns / (2 * np.pi) * search.sectors).astype(int)
    sectors += search.sectors * (has_halves & (up < 0))
    order = np.argsort(squares, kind="stable")
    order = order[squares[order] <= limit]
    return taken_in_order(order.tolist(), sectors.tolist(), groups.tolist(), search)


def check(samples, cells, offsets_from, search, has_halves=False):
    """With no power, an estimate is the mean of the samples taken, which random values reveal."""
    generator = np.random.default_rng(0)
    values = generator.normal(size=samples.sizes["i"])
    method = xk.InverseDistance(power=0, search=search)
    out = samples.assign(v=("i", values)).krige(
        "v", cells, method, groups="line", diagnostics="n_samples", chunks=-1
    )
    out = out.compute()
    counts, means = out.n_samples.values, out.estimate.values
    for cell in generator.choice(len(counts), min(CHECKED_CELLS, len(counts)), replace=False):
        offsets = offsets_from(cell)
        taken = brute_force(offsets, samples.line.values, search, has_halves)
        assert counts[cell] == len(taken)
        if taken and offsets.any(axis=1).all():
            assert means[cell] == pytest.approx(values[taken].mean(), abs=1e-12)


def check_on_a_plane(known, cells, search):
    known = known[np.lexsort(known.T[::-1])]
    samples = points(known, line=(known[:, 0] // 40 % 20).astype(int))
    padding = [(0, 0), (0, 3 - known.shape[1])]
    has_halves = known.shape[1] == 3 and search.sectors > 1
    check(samples, points(cells), lambda i: np.pad(known - cells[i], padding), search, has_halves)


def lattice(*axes):
    return np.column_stack([each.ravel() for each in np.meshgrid(*axes)]).astype(float)


SURVEYS = {
    "even": uniform(4000),
    "lattice": lattice(np.arange(0, 1000, 16), np.arange(0, 1000, 16)),
    "lines": lines(8, 501).round(),
    "clusters": np.vstack([clusters(1000), np.random.default_rng(1).normal(500, 0.5, (3500, 2))]),
}
# A fine grid inside, another across an edge, a coarse one all around, and a fine one far outside.
CELLS = np.vstack(
    [
        lattice(np.arange(480, 540, 2), np.arange(480, 520, 2)),
        lattice(np.arange(-20, 60, 4), np.arange(300, 380, 4)),
        lattice(np.arange(-1000, 2000, 152), np.arange(-1000, 2000, 152)),
        lattice(np.arange(40_000, 40_030, 2), np.arange(0, 26, 2)),
    ]
)
SEARCHES = [
    xk.Search(24),
    xk.Search(None, radius=40),
    xk.Search(20, radius=(301, 52.3), azimuth=31),
    xk.Search(sectors=8, max_per_sector=3),
    xk.Search(10, sectors=5, max_per_sector=4, radius=200, min_sectors=3, min_per_sector=2),
    xk.Search(12, max_per_group=3),
    xk.Search(12, sectors=4, max_per_sector=4, radius=160, max_per_group=5, min_per_group=1),
]


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_uneven_surveys(survey, search):
    if survey == "lattice" and isinstance(search.radius, tuple):
        # Opposite samples tie exactly. With these lengths, no others come within round-off.
        search = search.replace(azimuth=0)
    check_on_a_plane(SURVEYS[survey], CELLS, search)


@pytest.mark.parametrize("max_per_group", [None, 4])
def test_octants_among_drill_holes(max_per_group):
    search = xk.Search(
        20,
        radius=(500, 300, 150),
        dip=-20,
        sectors=4,
        max_per_sector=3,
        max_per_group=max_per_group,
    )
    cells = lattice(np.arange(400, 460, 5), np.arange(-30, 30, 5), np.arange(660, 720, 10))
    check_on_a_plane(drill_holes(40, 80), cells, search)


@pytest.mark.parametrize("search", [SEARCHES[0], SEARCHES[3], SEARCHES[5]], ids=repr)
def test_cells_inside_a_ring_find_room_for_all_its_leaves(search):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 12_000)
    ring = 400 * np.column_stack([np.cos(angles), np.sin(angles)])
    check_on_a_plane(ring, lattice(np.arange(1, 6), np.arange(1, 5)) * 1e-4, search)


def east_north_up(longitude, latitude):
    a, b = np.radians(longitude), np.radians(latitude)
    east = [-np.sin(a), np.cos(a), 0 * a]
    north = [-np.sin(b) * np.cos(a), -np.sin(b) * np.sin(a), np.cos(b)]
    return np.array([east, north, [np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)]])


@pytest.mark.parametrize("latitude", [-89.9, 0, 89.3])
@pytest.mark.parametrize("rules", [{}, {"sectors": 4, "max_per_sector": 4}], ids=str)
def test_an_ellipse_turns_with_north_at_the_poles_and_the_antimeridian(latitude, rules):
    generator = np.random.default_rng(0)
    x, y, z = east_north_up(180, latitude)[2][:, None] + generator.normal(0, 0.04, (3, 3000))
    known = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    step = 0.01 / np.cos(np.radians(latitude))
    cells = lattice(180 + step * np.arange(-20, 20), latitude + 0.01 * np.arange(-9, 21))
    cells[:, 0] = (cells[:, 0] + 180) % 360 - 180
    places = EARTH_RADIUS * east_north_up(*known)[2].T

    def offsets_from(cell):
        frame = east_north_up(*cells[cell])
        return (places - EARTH_RADIUS * frame[2]) @ frame.T

    samples = points(known.T, line=np.zeros(3000, int)).rename(x="lon", y="lat")
    search = xk.Search(14, radius=(400e3, 60e3), azimuth=30, **rules)
    check(samples, points(cells).rename(x="lon", y="lat"), offsets_from, search)


def test_the_moves_pack_any_choice_of_eight_items():
    for choice, moves in enumerate(packing_moves()):
        items = np.arange(8)
        for stage in range(3):
            is_moved_into = moves >> (8 * stage + np.arange(8)) & 1
            items = np.where(is_moved_into, np.roll(items, -(1 << stage)), items)
        chosen = [item for item in range(8) if choice >> item & 1]
        assert items[: len(chosen)].tolist() == chosen
