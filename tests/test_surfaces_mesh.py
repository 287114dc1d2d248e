"""Linear interpolation on triangles, with and without break lines."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import LinearNDInterpolator

from xkrige.errors import InputError, KrigingWarning
from xkrige.surfaces.mesh import Mesh

UTM = np.array([513_000.0, 4_210_000.0])
SQUARE = np.array([[0, 0], [10, 0], [10, 10], [0, 10]])


def scatter(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 10, (count, 2)), rng.normal(size=count)


def lattice(count, step=1.0):
    return np.argwhere(np.ones((count, count))) * step


def along(line):
    return np.linspace(line[:-1], line[1:], 101).reshape(-1, 3)


def on_a_slope(places):
    return np.column_stack([places, 5 + np.dot(places, [0.3, -0.2])])


def test_arces_triangle():
    points = [[513101.54, 210683.22], [513128.82, 210681.96], [513118.66, 210667.96]]
    height = Mesh(points, [1275, 1280, 1285])([[513120, 210675]])
    assert height == pytest.approx([1281.87747], abs=5e-6)


def test_it_equals_scipy_inside_and_outside_the_hull():
    points, values = scatter(500)
    targets = scatter(20_000, seed=1)[0] * 1.2 - 1
    expected = LinearNDInterpolator(points, values)(targets)
    assert np.isnan(expected).any()
    assert_allclose(Mesh(points, values)(targets), expected, atol=1e-11)


def test_it_is_exact_at_samples():
    points, values = scatter(500)
    assert_array_equal(Mesh(points + UTM, values)(points + UTM), values)


def test_utm_coordinates_cost_no_digits():
    points, values = scatter(500)
    points, targets = (points + UTM) - UTM, lattice(81, 0.125)
    expected = LinearNDInterpolator(points, values)(targets)
    assert_allclose(Mesh(points + UTM, values)(targets + UTM), expected, atol=1e-11)


def test_the_gradient_is_the_slope_of_scipys_surface():
    points, values = scatter(50)
    targets, surface = scatter(200, seed=1)[0], LinearNDInterpolator(points, values)
    slopes = [
        (surface(targets + step) - surface(targets - step)) / 2e-6 for step in np.eye(2) / 1e6
    ]
    assert_allclose(Mesh(points, values).gradient(targets), np.transpose(slopes), atol=1e-7)


@pytest.mark.parametrize("angle", [0, 0.4])
def test_order_batches_threads_and_pickling_change_no_bit_on_a_lattice(angle):
    rng = np.random.default_rng(0)
    rotation = 0.7 * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh = Mesh(lattice(25) @ rotation + UTM, rng.normal(size=625))
    copy = pickle.loads(pickle.dumps(mesh))
    targets = lattice(97, 0.25) @ rotation + UTM
    batches = np.split(rng.permutation(len(targets)), [0, 1, 2, 5, 100, 3000, 6000])
    for original, restored in ((mesh, copy), (mesh.gradient, copy.gradient)):
        expected = original(targets)
        assert np.isfinite(expected).all()
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(restored, [targets[batch] for batch in batches]))
        assert np.concatenate(results).tobytes() == expected[np.concatenate(batches)].tobytes()


def test_the_side_of_a_turned_lattice_follows_every_sample_on_it():
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    values = scatter(400)[1]
    side = np.column_stack([np.zeros(39), np.arange(39) / 2])
    heights = Mesh(lattice(20) @ rotation + UTM, values)(side @ rotation + UTM)
    assert_allclose(heights, np.interp(side[:, 1], np.arange(20), values[:20]), atol=1e-8)


def test_a_break_line_keeps_a_ridge():
    points = np.concatenate([scatter(60)[0], SQUARE])
    values, targets = -np.abs(points[:, 0] - 4), lattice(41, 0.25)
    ridge = -np.abs(targets[:, 0] - 4)
    assert np.nanmax(ridge - Mesh(points, values)(targets)) > 0.3
    mesh = Mesh(points, values, [[[4, 0, 0], [4, 10, 0]]])
    assert_allclose(mesh(targets), ridge, atol=1e-12)
    assert_allclose(mesh.gradient([[3.999, 5], [4.001, 5]]), [[1, 0], [-1, 0]], atol=1e-9)


@pytest.mark.parametrize("origin", [np.zeros(2), UTM], ids=["small", "utm"])
@pytest.mark.parametrize(
    "lines",
    [
        pytest.param([scatter(4, seed)[0] for seed in range(1, 6)], id="crossing"),
        pytest.param([[[1, 1], [9, 9]], [[1, 9], [9, 1]], [[5, 0], [5, 7]]], id="star"),
        pytest.param([[[1, 2], [9, 4]], [[3, 2.5], [4, 9]]], id="junction"),
        pytest.param([[[1, 1], [7, 4]], [[3, 2], [9, 5]], [[1, 1], [7, 4]]], id="overlap"),
        pytest.param([[[1, 1], [9, 5]], [[1, 1], [7, 4.001]], [[1, 1], [8, 4.51]]], id="sharp"),
        pytest.param([[[1, 1], [9, 5]], [[1.3, 1.151], [8, 4.501]]], id="close"),
        pytest.param([[[-1, -2], [12, -1], [12, -1], [5, 25], [-1, -2]]], id="ring"),
    ],
)
def test_the_surface_follows_awkward_break_lines(lines, origin):
    points, values = scatter(200)
    lines = [on_a_slope(line) + np.append(origin, 0) for line in lines]
    mesh = Mesh(points + origin, values, lines)
    places = np.concatenate([along(line) for line in lines])
    # Round-off puts a target beside its line, where the surface can be very steep.
    steepest = np.abs(mesh.gradient(places[:, :2])).max()
    allowed = 1e-12 + 4 * steepest * np.spacing(places.max())
    assert allowed < 1e-3
    assert_allclose(mesh(places[:, :2]), places[:, 2], rtol=0, atol=allowed)
    assert_array_equal(mesh(points + origin), values)


def test_samples_on_a_break_line_give_way_with_a_warning_if_they_differ():
    points, line = lattice(11), np.array([[0, 0, 1], [10, 5, 1]])
    on_line = points[:, 0] == 2 * points[:, 1]
    agreeing = Mesh(points, on_line, [line])
    with pytest.warns(KrigingWarning, match=r"6 of them, the first at \(0, 0\)"):
        differing = Mesh(points, np.zeros(121), [line])
    for mesh in (agreeing, differing):
        assert_allclose(mesh(along(line)[:, :2]), 1)
        assert_array_equal(mesh(points), on_line)


def test_samples_at_one_place_are_averaged():
    mesh = Mesh([*SQUARE, [5, 5], [5, 5], [5 + 1e-12, 5]], [0, 0, 0, 0, 1, 2, 6])
    assert_allclose(mesh([[5, 5], [2.5, 2.5]]), [3, 1.5])


def test_targets_that_are_not_finite_are_outside():
    targets = [[np.nan, 1], [1, np.inf], [1e300, 1]]
    assert np.isnan(Mesh(SQUARE, np.zeros(4))(targets)).all()


@pytest.mark.parametrize(
    ("points", "lines", "message"),
    [
        ([[1, 1]], [], "3 places or more, but has 1"),
        ([[0, 0], [1, 1], [1, 1]], [], "3 places or more, but has 2"),
        (UTM + np.arange(9)[:, None] * [0.1, 0.3], [], "straight line"),
        ([[0, 0], [1, 1], [np.nan, 0]], [], "not finite"),
        ([[0, 0, 0]], [], r"needs \(n, 2\)"),
        ([[0, 0], *(UTM + scatter(500)[0] / 10)], [], "stray point"),
        (SQUARE, [[1, 1, 1], [2, 2, 2]], "list of such arrays"),
        (SQUARE, [[[1, 1, np.nan], [2, 2, 2]]], "Break line 0 has vertices that are not finite"),
        (SQUARE, [[[1, 5, 1], [9, 5, 1]], [[3, 1, 2], [3, 9, 2]]], r"\(3, 5\).*heights 1 and 2"),
        (SQUARE, [[[1, 5, 1], [9, 5, 1]], [[3, 5, 2], [3, 9, 2]]], r"\(3, 5\).*heights 1 and 2"),
    ],
)
def test_bad_input_is_refused(points, lines, message):
    with pytest.raises(InputError, match=message):
        Mesh(points, np.zeros(len(points)), lines)
