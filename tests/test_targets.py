"""Kinds of sample and target, grids, masks, blocks' cells and domains."""

import dask
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.spatial import Delaunay, KDTree
from support import MODEL, assert_same_bits, dense, places, points, scattered

import xkrige as xk

GRID = xk.grid((0, 100), (0, 60), spacing=10)


def as_points(grid):
    axes = xr.broadcast(*(grid[axis] for axis in "zyx" if axis in grid.coords))[::-1]
    return points(np.column_stack([axis.values.ravel() for axis in axes]))


def rotated():
    row = xr.DataArray(np.arange(4.0), dims="row")
    column = xr.DataArray(np.arange(5.0), dims="column")
    return xr.Dataset(coords={"y": 8 * row + 9 * column, "x": 30 - 6 * row + 12 * column})


@pytest.mark.parametrize(
    ("target", "dims"),
    [
        (GRID, ("y", "x")),
        (GRID.isel(y=slice(None, None, -1), x=[0, 1, 5, 9]), ("y", "x")),
        (GRID.isel(y=2), ("x",)),
        (GRID.isel(y=2, x=3), ()),
        (rotated(), ("row", "column")),
        (rotated().chunk(2), ("row", "column")),
        (GRID.x * GRID.y, ("y", "x")),
    ],
)
def test_any_target_gives_what_its_points_do(target, dims):
    out = scattered().krige("v", target, MODEL, chunks=3)
    assert out.estimate.dims == dims
    xr.testing.assert_equal(out.x.variable, target.x.variable)
    np.testing.assert_array_equal(
        out.estimate.values.ravel(), scattered().krige("v", as_points(target), MODEL).estimate
    )


@pytest.mark.parametrize("method", [xk.Harmonic(), xk.MinimumCurvature(spacing=5)], ids=repr)
@pytest.mark.parametrize("target", [rotated(), scattered(9, seed=1)], ids=["rotated", "points"])
def test_a_relaxed_surface_covers_a_lazy_target(method, target):
    target = target.assign_coords(x=target.x + 60)  # Some cells lie beyond the samples.
    lazy = scattered().krige("v", target.chunk(2), method)
    in_memory = scattered().krige("v", target, method)
    assert lazy.krige.method == in_memory.krige.method
    assert lazy.estimate.notnull().all()
    assert_same_bits(lazy, in_memory)


def test_kriging_leaves_the_coordinates_of_a_lazy_target_lazy():
    def refuse_to_compute(*arguments, **keywords):
        raise AssertionError("The call computed something.")

    with dask.config.set(scheduler=refuse_to_compute):
        assert scattered().krige("v", rotated().chunk(2), MODEL).x.chunks


def test_a_data_array_with_the_default_target_and_float32():
    out = scattered().v.krige(method=MODEL, dtype="float32").compute()
    assert (out.estimate.dtype, out["variance"].dtype, out.status.dtype) == ("f4", "f4", "u1")
    np.testing.assert_array_equal(
        out.estimate, scattered().krige("v", method=MODEL).estimate.astype("f4")
    )
    assert out.x[0] <= scattered().x.min() < out.x[1]
    assert out.y[-2] < scattered().y.max() <= out.y[-1]


def test_coordinates_are_found_by_attributes_and_names():
    ds = scattered()
    expected = scattered().krige("v", GRID, MODEL)
    marked = ds.rename(x="a", y="b")
    marked.a.attrs["axis"] = "X"
    marked.b.attrs["standard_name"] = "projection_y_coordinate"
    for samples in (marked, ds.rename(x="EASTING", y="Norte").reset_coords(), ds.assign(z=ds.c)):
        assert_same_bits(samples.krige("v", GRID, MODEL), expected)
    assert_same_bits(
        ds.rename(x="e", y="n").krige("v", GRID.rename(x="e", y="n"), MODEL, coords=("e", "n")),
        expected,
    )
    assert_same_bits(ds.rename(v="z").set_coords("z").krige("z", GRID, MODEL), expected)


def test_a_scalar_z_is_a_level():
    ds = scattered(dimensions=3)
    volume = xk.grid((0, 100), (0, 60), (0, 30), spacing=10)
    all_levels = ds.krige("v", volume, MODEL)
    assert all_levels.estimate.dims == ("z", "y", "x")
    assert_same_bits(ds.krige("v", volume.isel(z=1), MODEL), all_levels.isel(z=1))


def test_grids():
    by_shape = xk.grid((0, 100), (0, 60), shape=(6, 10))
    xr.testing.assert_identical(by_shape, GRID)
    xr.testing.assert_identical(xk.grid((0, 100), (0, 60), shape={"x": 10, "y": 6}), GRID)
    assert xk.grid((0, 25), (0, 0.3), spacing=(10, 0.1)).sizes == {"x": 3, "y": 3}
    padded = scattered().krige.grid(5, pad=20)
    assert -25 < padded.x[0] <= scattered().x.min() - 20
    assert scattered().krige.grid(shape=(3, 4)).sizes == {"x": 4, "y": 3}


def test_rows_with_nan_are_dropped_and_counted():
    ds = scattered()
    ds.v[3] = np.nan
    ds.c[4] = np.nan
    ds.x[5] = np.nan
    target = scattered(5, seed=1)
    method = xk.Universal(MODEL, 0, "c")
    target.c[0] = np.nan
    out = ds.krige("v", target, method).compute()
    assert '"used": 57, "dropped": 3' in out.attrs["xkrige"]
    np.testing.assert_allclose(
        out.estimate, ds.drop_isel(i=[3, 4, 5]).krige("v", target, method).estimate
    )
    assert out.status.values.tolist() == [6, 1, 1, 1, 1]


def test_duplicates():
    ds = points([(0, 0), (9, 9), (0, 0), (0, 0)], v=[4.0, 9, 1, 1], line=[1, 1, 2, 2])
    at = points([(0, 0)])
    with pytest.warns(xk.KrigingWarning, match="2 samples coincide") as caught:
        assert ds.krige("v", at, MODEL).estimate == 2
    assert len(caught) == 1
    assert ds.krige("v", at, MODEL, duplicates="first").estimate == 4
    with pytest.raises(xk.InputError, match=r"coincide at \(0, 0\)"):
        ds.krige("v", at, MODEL, duplicates="raise")
    apart = ds.krige("v", at, MODEL, error_variance=0.5, duplicates="raise")
    assert apart.estimate == pytest.approx(
        dense(MODEL, places(ds), ds.v.values, 0, noise=0.5 * np.eye(4))[0]
    )
    lines = ds.isel(i=slice(3)).krige(
        "v", at, MODEL + xk.GroupError(0.3), groups="line", diagnostics="n_samples"
    )
    assert lines.n_samples == 3


def test_a_mask_is_matched_by_label():
    mask = (GRID.x > 30) & (GRID.y < 20)
    expected = scattered().krige("v", GRID, MODEL, mask=mask)
    for given in (mask.isel(y=slice(None, None, -1)), mask.T.values, mask.where(mask), "wanted"):
        assert_same_bits(
            scattered().krige("v", GRID.assign(wanted=mask), MODEL, mask=given), expected
        )


def test_masks_from_shapes_hulls_and_distances():
    ds = scattered(12)
    grid = xk.grid((0, 100), (0, 100), spacing=2)
    cells = places(as_points(grid))
    circle = shapely.Point(50, 50).buffer(30)
    expected = {
        "polygon": (circle, shapely.contains_xy(circle, *cells.T)),
        "hull": (True, Delaunay(places(ds)).find_simplex(cells) >= 0),
        "distance": (9, KDTree(places(ds)).query(cells)[0] <= 9),
    }
    for key, (argument, inside) in expected.items():
        mask = ds.krige.mask(grid, **{key: argument})
        assert mask.chunks
        np.testing.assert_array_equal(mask.values.ravel(), inside)
    both = ds.v.krige.mask(grid, polygon=circle.__geo_interface__, distance=9)
    np.testing.assert_array_equal(
        both.values.ravel(), expected["polygon"][1] & expected["distance"][1]
    )
    for short, key in ((circle, "polygon"), ("hull", "hull")):
        np.testing.assert_array_equal(
            ds.krige("v", grid, MODEL, mask=short).status.values.ravel() == 1, expected[key][1]
        )


def test_blocks_on_an_uneven_grid_fill_their_bounds():
    ds = scattered()
    grid = xr.Dataset(coords={"x": [10.0, 20, 50], "y": [60.0, 40]})
    out = ds.krige("v", grid, xk.Universal(MODEL, 2), quantity=xk.Block(points=3)).compute()
    np.testing.assert_array_equal(out.x_bounds, [[5, 15], [15, 35], [35, 65]])
    assert out.x.attrs["bounds"] == "x_bounds"
    assert out.estimate.attrs["cell_methods"] == "y: x: mean"
    parts = xk.grid((15, 35), (30, 50), shape=3)
    assert out.estimate[1, 1] == pytest.approx(
        float(ds.krige("v", parts, xk.Universal(MODEL, 2)).estimate.mean())
    )


def test_blocks_on_a_rotated_grid_turn_with_it():
    ds = scattered()
    grid = rotated()
    out = ds.krige("v", grid, MODEL, quantity=xk.Block(points=(2, 3)), chunks=2).compute()
    parts = np.array(
        [
            a * np.array([12, 9]) + b * np.array([-6, 8])
            for a in (-0.25, 0.25)
            for b in (-1 / 3, 0, 1 / 3)
        ]
    )
    for index in ((0, 0), (2, 3)):
        expected = dense(
            MODEL, places(ds), ds.v.values, np.array([grid.x[index], grid.y[index]]), parts=parts
        )
        assert (out.estimate[index], out["variance"][index]) == pytest.approx(expected)
    np.testing.assert_allclose(out.x_bounds[0, 0], [27, 39, 33, 21])


@pytest.mark.parametrize("labels", [("granite", "=schist", "fill"), (7, 3, 1)])
def test_domains_are_hard_boundaries(labels):
    ds = scattered().assign(rock=lambda d: xr.where(d.x < 50, *labels[:2]))
    grid = GRID.assign(rock=xr.where(GRID.y > 50, labels[2], xr.where(GRID.x < 40, *labels[:2])))
    methods = {labels[0]: MODEL, labels[1]: xk.Simple(xk.Exponential(range=30), 1.0)}
    shared, each = (
        ds.krige("v", grid, method, domains="rock", chunks=4).compute()
        for method in (MODEL, methods)
    )
    np.testing.assert_array_equal(shared.status[-1], 3)
    for label in labels[:2]:
        in_domain = ds.where(ds.rock == label)
        inside = grid.rock == label
        for out, method in ((shared, MODEL), (each, each.krige.method[label])):
            xr.testing.assert_equal(
                out.estimate.where(inside),
                in_domain.krige("v", grid, method).estimate.where(inside),
            )


def test_a_group_error_matches_a_dense_solve():
    ds = scattered(40).assign(line=("i", list("abcd") * 10))
    target = scattered(4, seed=1)
    out = ds.krige("v", target, MODEL + xk.GroupError(0.4), groups="line")
    noise = 0.4 * (ds.line.values[:, None] == ds.line.values)
    expected = [dense(MODEL, places(ds), ds.v.values, cell, noise=noise) for cell in places(target)]
    np.testing.assert_allclose(np.c_[out.estimate, out["variance"]], expected)
