"""What a map shows: its samples, colour scale, axes, hillshade and panels."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import scattered

import xkrige as xk

plt.switch_backend("agg")
GRID = xk.grid((0, 100), (0, 100), spacing=10)
QUICK = xk.InverseDistance(search=xk.Search(4))
MODEL = xk.Exponential(sill=1, range=40)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def cloud(count, sides=(100, 100, 100)):
    """Each sample's value is its row, so that a dot's colour tells which sample it is."""
    places = np.random.default_rng(0).uniform(0, sides, (count, len(sides)))
    axes = {name: ("i", along) for name, along in zip("xyz", places.T, strict=False)}
    return xr.Dataset({"v": ("i", np.arange(count, dtype=float))}, axes)


def panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


def marked_rows(axes):
    return axes.collections[-1].get_array().astype(int)


def test_samples_have_the_colours_of_the_estimate_and_none_on_the_deviation():
    ds = scattered()
    estimate, deviation = panels(ds.krige("v", GRID, MODEL).krige.plot(samples=ds))
    cells, dots = estimate.collections
    assert_array_equal(dots.get_array(), ds.v)
    assert_array_equal(dots.to_rgba(ds.v.values), cells.to_rgba(ds.v.values))
    assert deviation.collections[1].get_array() is None


def test_samples_have_no_colour_on_a_gradient():
    ds = scattered()
    out = ds.krige("v", GRID, xk.Cubic(sill=1, range=40), quantity=xk.Gradient())
    assert panels(out.krige.plot(samples=ds))[0].collections[1].get_array() is None


def test_crowded_samples_leave_the_map_visible_and_a_lone_one_stays():
    ds = cloud(30_000, sides=(80, 100))
    ds["x"].values[17] = 97
    figure = ds.krige("v", GRID, QUICK).krige.plot(samples=ds)
    figure.draw_without_rendering()
    (axes,) = panels(figure)
    dots = axes.collections[1]
    covered = len(dots.get_offsets()) * np.pi / 4 * dots.get_sizes()[0] * (figure.dpi / 72) ** 2
    assert 0.03 < covered / np.prod(axes.bbox.size) < 0.15
    assert 17 in marked_rows(axes)
    assert "Crowded samples are thinned." in [text.get_text() for text in figure.texts]


@pytest.mark.parametrize(
    ("selection", "axis", "low", "high"),
    [({"y": 55}, "y", 50, 60), ({"x": 0}, "x", 0, 10), ({"z": 30}, "z", 20, 60)],
)
def test_a_section_shows_the_samples_that_are_nearest_to_it(selection, axis, low, high):
    ds = cloud(1000)
    out = ds.krige("v", GRID.assign_coords(z=[0.0, 10, 30, 90]), QUICK)
    axes = panels(out.krige.plot(samples=ds, **selection))[0]
    assert_array_equal(marked_rows(axes), np.flatnonzero((ds[axis] >= low) & (ds[axis] <= high)))


def test_a_lone_level_shows_a_tenth_of_the_thickness():
    ds = cloud(1000)
    axes = panels(ds.krige("v", GRID.assign_coords(z=40.0), QUICK).krige.plot(samples=ds))[0]
    assert_array_equal(
        marked_rows(axes), np.flatnonzero(abs(ds.z - 40) <= 0.05 * np.ptp(ds.z.data))
    )


def turned_model(azimuth, dip):
    """Blocks of side 10, and the matrix whose rows are the model's axes."""
    from scipy.spatial.transform import Rotation

    axes = Rotation.from_euler("xz", [dip, azimuth], degrees=True).as_matrix().T
    along = np.stack(np.meshgrid(*[np.arange(-25.0, 30, 10)] * 3, indexing="ij"), axis=-1)
    places = np.moveaxis(50 + along @ axes, -1, 0)
    coords = {name: (("u", "v_", "w"), own) for name, own in zip("xyz", places, strict=True)}
    model = xr.Dataset(coords=coords)
    if dip == 0:
        model = model.isel(w=0, drop=True).assign_coords(z=("w", places[2, 0, 0]))
    return model, axes


@pytest.mark.parametrize(("azimuth", "dip"), [(30, 0), (90, 0), (30, 20)])
@pytest.mark.parametrize("position", [0, 2])
def test_a_section_of_a_rotated_model_runs_along_it(azimuth, dip, position):
    ds = cloud(1500)
    target, axes = turned_model(azimuth, dip)
    panel = panels(ds.krige("v", target, QUICK).krige.plot(samples=ds, v_=position))[0]
    along, across, _ = axes @ (np.array([ds.x, ds.y, ds.z]) - 50)
    bottom, top = panel.get_ylim()
    is_in_section = abs(across - (10 * position - 25)) <= 5
    rows = np.flatnonzero(is_in_section & (abs(along) <= 30) & (ds.z > bottom) & (ds.z < top))
    assert panel.get_xlabel() == "distance along the section"
    assert set(rows) <= set(marked_rows(panel)) <= set(np.flatnonzero(is_in_section))
    expected = np.column_stack([along + 25, ds.z])[marked_rows(panel)]
    assert_allclose(panel.collections[1].get_offsets(), expected, atol=1e-9)


def test_a_dipping_layer_is_seen_from_above_with_its_own_samples():
    ds = cloud(1500)
    target, axes = turned_model(30, 20)
    panel = panels(ds.krige("v", target, QUICK).krige.plot(samples=ds, w=3))[0]
    above = axes[2] @ (np.array([ds.x, ds.y, ds.z]) - 50)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("x", "y")
    assert len(marked_rows(panel)) > 40
    assert (abs(above[marked_rows(panel)] - 5) <= 5).all()


def test_a_profile_has_the_nearby_samples_at_their_values():
    ds = cloud(200, sides=(100, 100))
    dots = panels(ds.krige("v", GRID, QUICK).krige.plot(samples=ds, y=55))[0].collections[0]
    rows = dots.get_offsets()[:, 1].astype(int)
    assert len(rows) > 10
    assert (abs(ds.y[rows] - 55) <= 5).all()


def test_a_spike_does_not_decide_the_colours():
    out = scattered().krige("v", xk.grid((0, 100), (0, 100), shape=30), QUICK).compute()
    out.estimate[3, 4] = 1e6
    cells = panels(out.krige.plot())[0].collections[0]
    assert cells.get_clim()[1] == pytest.approx(float(out.estimate.quantile(0.99)))
    assert cells.colorbar.extend in ("max", "both")


def test_a_map_that_is_nearly_all_dry_still_shows_its_rain():
    out = scattered().krige("v", xk.grid((0, 100), (0, 100), shape=30), QUICK).compute()
    out.estimate[:] = 0
    out.estimate[3, 4] = 12
    assert panels(out.krige.plot())[0].collections[0].get_clim() == (0, 12)


def test_coordinates_are_written_in_full_and_apart_and_titles_fit():
    ds = scattered()
    ds = ds.assign_coords(x=ds.x / 4 + 3_570_000, y=ds.y + 5_710_000)
    ds["v"].attrs["long_name"] = "mass fraction of sand in the topsoil " * 4
    figure = ds.krige("v", ds.krige.grid(spacing=5), QUICK).krige.plot()
    figure.draw_without_rendering()
    (axes,) = panels(figure)
    for axis, start in ((axes.xaxis, "3570"), (axes.yaxis, "5710")):
        assert axis.get_offset_text().get_text() == ""
        assert axis.get_ticklabels()[1].get_text().startswith(start)
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    title = figure.texts[0].get_window_extent()
    assert title.x0 >= 0
    assert title.x1 <= figure.bbox.width


def test_degrees_and_depths_have_their_true_shape():
    ds = cloud(50, sides=(10, 10, 500))
    ds = ds.assign_coords(y=ds.y + 55).rename(x="lon", y="lat", z="depth")
    target = xr.Dataset(coords={"lon": [0.0, 5, 10], "lat": [55.0, 60, 65], "depth": [0.0, 300]})
    out = ds.krige("v", target, QUICK, coords=("lon", "lat", "depth"))
    level, section = (panels(out.krige.plot(**at))[0] for at in ({"depth": 0}, {"lon": 5}))
    assert level.get_aspect() == pytest.approx(2)
    assert (level.get_xlabel(), level.get_ylabel()) == ("lon (°E)", "lat (°N)")
    assert section.get_aspect() == "auto"
    assert section.yaxis_inverted()


def test_a_label_states_its_unit_once():
    ds = scattered().rename(x="x (km)", y="y_km")
    for name in ("x (km)", "y_km"):
        ds[name].attrs["units"] = "km"
    out = ds.krige("v", ds, QUICK, coords=("x (km)", "y_km"))
    axes = panels(out.krige.plot())[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (km)", "y_km")


@pytest.mark.parametrize("layout", ["plain", "north first", "turned"])
def test_a_hill_is_lit_from_the_upper_left(layout):
    target = xk.grid((-50, 50), (-50, 50), spacing=5)
    if layout == "north first":
        target = target.isel(y=slice(None, None, -1))
    if layout == "turned":
        east, north = np.meshgrid(target.x, target.y)
        turned = {"x": 0.6 * east - 0.8 * north, "y": 0.8 * east + 0.6 * north}
        target = xr.Dataset(coords={name: (("j", "i"), own) for name, own in turned.items()})
    out = scattered().krige("v", target, QUICK).compute()
    out["estimate"] = (-np.hypot(out.x, out.y)).transpose(*out.estimate.dims)
    veil = panels(out.krige.plot(hillshade=True))[0].collections[1]
    corners = veil.get_coordinates()
    east, north = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0)
    towards_light = (north - east) / np.hypot(east, north) / np.sqrt(2)
    is_white = veil.get_array()[..., 0] == 1
    assert is_white[towards_light > 0.7].all()
    assert not is_white[towards_light < 0].any()


def test_a_hillshade_of_anything_but_a_grid_is_refused():
    ds = scattered()
    for dataset in (ds.krige("v", ds, QUICK), ds.krige("v", GRID.isel(y=2), QUICK)):
        with pytest.raises(xk.InputError, match="needs a grid"):
            dataset.krige.plot(hillshade=True)
    with pytest.raises(xk.InputError, match="does not take hillshade"):
        ds.krige.variogram("v").krige.plot(hillshade=True)


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_stack_has_panels_on_one_scale_each_with_its_own_samples(is_labelled):
    ds = cloud(20, sides=(100, 100))
    ds["v"] = ds.v + xr.DataArray(100.0 * np.arange(7), dims="member")
    if is_labelled:
        ds["member"] = list("abcdefg")
    found = panels(ds.krige("v", GRID, QUICK).krige.plot(samples=ds))
    labels = "aceg" if is_labelled else "0246"
    assert [axes.get_title() for axes in found] == [f"member = {label}" for label in labels]
    assert len({axes.collections[0].get_clim() for axes in found}) == 1
    for axes, member in zip(found, (0, 2, 4, 6), strict=True):
        assert_array_equal(marked_rows(axes), ds.v.isel(member=member))


def test_a_long_table_gives_each_day_of_a_stack_its_own_samples():
    ds = cloud(20, sides=(100, 100))
    ds["v"] = ds.v + xr.DataArray([0.0, 100], {"time": pd.date_range("2020-01-01", periods=2)})
    figure = ds.krige("v", GRID, QUICK).krige.plot(samples=ds.to_dataframe().reset_index())
    assert_array_equal(marked_rows(panels(figure)[1]), ds.v.isel(time=1))


def test_listed_levels_get_a_panel_each():
    ds = cloud(300)
    out = ds.krige("v", xk.grid((0, 100), (0, 100), (0, 100), spacing=10), QUICK)
    found = panels(out.krige.plot(samples=ds, z=[15, 75]))
    assert [axes.get_title() for axes in found] == ["z = 15", "z = 75"]
    assert_array_equal(found[1].collections[0].get_array(), out.estimate.sel(z=75))
    assert_array_equal(marked_rows(found[1]), np.flatnonzero(abs(ds.z - 75) <= 5))
    with pytest.raises(xk.InputError, match="one dimension"):
        out.krige.plot(z=[15, 75], x=[5, 15])
