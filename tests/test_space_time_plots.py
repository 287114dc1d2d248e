"""Figures in space and time."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import families, scattered, stations

import xkrige as xk

plt.switch_backend("agg")
PLANE = {"x": 100, "y": 100}
MODEL = families(60, 5)["separable"][0]
METHOD = xk.Ordinary(MODEL, xk.Search(8))
GRID = xk.grid((0, 100), (0, 100), spacing=25)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def dated(calendar="standard"):
    times = xr.date_range("2021-02-01", periods=40, calendar=calendar)
    return stations(PLANE, 8, 40).assign_coords(time=times)


def titled_panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_few_times_share_one_colour_scale(calendar):
    ds = dated(calendar)
    out = ds.krige("v", GRID.assign_coords(time=ds.time), METHOD, time="time").compute()
    panels = titled_panels(out.krige.plot(samples=ds))
    dates = ["2021-02-01", "2021-02-14", "2021-02-27", "2021-03-12"]
    assert [axes.get_title() for axes in panels] == dates * 2
    shown = out.isel(time=[0, 13, 26, 39])
    for axes, estimate, observed in zip(panels, shown.estimate, ds.v[::13], strict=False):
        mesh, marks = axes.collections
        assert_array_equal(mesh.get_array(), estimate)
        assert mesh.get_clim() == (shown.estimate.min(), shown.estimate.max())
        assert_array_equal(marks.get_offsets()[:, 0].compressed(), ds.x[observed.notnull().values])
    assert [axes.get_title() for axes in titled_panels(out.krige.plot(time=dates[1:3]))][
        :2
    ] == dates[1:3]
    for one in (out.krige.plot(time=dates[1]), out.isel(time=13).krige.plot(samples=ds)):
        assert titled_panels(one)[0].get_title() == "estimate, 2021-02-14"
    with pytest.raises(xk.InputError, match="no time='2022-01-01'"):
        out.krige.plot(time="2022-01-01")


def test_scattered_samples_are_marked_at_the_nearest_time():
    ds = scattered(PLANE, 60, 9)
    out = ds.krige("v", GRID.assign_coords(time=[1.5, 4.5, 7.5, 10.5]), METHOD, time="time")
    for number, axes in enumerate(titled_panels(out.krige.plot(samples=ds))[:4]):
        assert_array_equal(axes.collections[1].get_offsets()[:, 0], ds.x[ds.time // 3 == number])


def test_a_stack_shows_several_times_on_request():
    out = dated().krige("v", GRID, xk.Exponential(sill=1, range=60))
    assert titled_panels(out.krige.plot(time="2021-02-05"))[0].get_title() == "estimate"
    assert len(titled_panels(out.krige.plot(time=slice("2021-02-01", "2021-02-03")))) == 6


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_one_place_gives_a_series_with_its_interval(calendar):
    ds = dated(calendar)
    out = ds.krige("v", ds.drop_vars("v"), METHOD, time="time").compute()
    station = out.isel(station=2)
    for figure in (out.krige.plot(samples=ds, station=2), station.krige.plot(samples=ds)):
        (axes,) = figure.axes
        assert_array_equal(axes.lines[0].get_ydata(), station.estimate)
        band, marks = axes.collections
        top = (station.estimate + 1.96 * station["variance"] ** 0.5).max()
        assert_allclose(band.get_paths()[0].vertices[:, 1].max(), top, rtol=1e-4)
        assert_array_equal(marks.get_offsets()[:, 1].filled(np.nan), ds.v[:, 2])
    assert any(
        words in label.get_text()
        for label in axes.get_xticklabels()
        for words in ("Feb", "2021-02")
    )


def test_a_few_points_give_a_series_each():
    ds = dated()
    out = ds.krige("v", ds.drop_vars("v").isel(station=[1, 5]), METHOD, time="time").compute()
    for axes, estimate in zip(out.krige.plot().axes, out.estimate.T, strict=True):
        assert_array_equal(axes.lines[0].get_ydata(), estimate)


def test_realizations_are_shown_with_the_samples_of_their_time():
    ds = dated()
    target = GRID.assign_coords(time=ds.time[3:5] + np.timedelta64(6, "h"))
    figure = ds.krige.simulate("v", target, METHOD, time="time").krige.plot(samples=ds)
    marks = figure.axes[0].collections[1].get_offsets()[:, 0].compressed()
    assert_array_equal(marks, ds.x[ds.v[3].notnull().values])


def test_the_variograms_curves_have_the_model_over_them():
    variogram = dated().krige.variogram(
        "v", time="time", max_time_lag=2, azimuth=[0, 90], lag=25, max_lag=75
    )
    figure = variogram.krige.plot(model=METHOD)
    in_space, in_time = figure.axes[:2]
    for time_lag, line in enumerate(in_space.lines[1::2]):
        assert_allclose(line.get_ydata(), MODEL.variogram(line.get_xdata(), time_lag=time_lag))
    at_one_place = in_time.lines[1]
    expected = MODEL.variogram(0, time_lag=at_one_place.get_xdata())
    assert_allclose(at_one_place.get_ydata(), expected, atol=1e-6)
    assert [axes.get_title() for axes in titled_panels(figure)] == ["azimuth 0°", "azimuth 90°"]
    one_lag = variogram.isel(time_lag=1, azimuth=0).krige.plot(model=MODEL).axes[0].lines[0]
    assert_allclose(one_lag.get_ydata(), MODEL.variogram(one_lag.get_xdata(), time_lag=1))


def test_a_validation_shows_its_errors_by_place_and_in_time():
    cv = dated().krige.cross_validate("v", METHOD, time="time", folds="station")
    by_place, in_time = cv.krige.plot().axes[2:4]
    assert_allclose(np.sort(by_place.collections[0].get_array()), np.sort(cv.residual.mean("time")))
    assert len(in_time.collections[0].get_offsets()) == cv.residual.count()


@pytest.mark.parametrize("is_marked", [False, True])
def test_the_panels_of_several_times_show_the_whole_map(is_marked):
    ds = dated()
    out = ds.krige("v", GRID.assign_coords(time=ds.time[:3]), METHOD, time="time")
    for axes in titled_panels(out.krige.plot(samples=ds if is_marked else None)):
        assert_allclose([axes.get_xlim(), axes.get_ylim()], [(0, 100), (0, 100)])


@pytest.mark.parametrize("hours", [1, 7, 20, 40, 95, 110, 200, 900, 3000, 3400, 40_000])
def test_the_series_of_a_lone_station_of_any_length_has_its_samples_and_ticks(hours):
    times = pd.Timestamp("2021-02-01") + pd.to_timedelta(np.linspace(0, hours, 10), "h")
    one = stations(PLANE, 1, 10).assign_coords(time=times).isel(station=0)
    axes = one.krige("v", one, METHOD, time="time").krige.plot(samples=one).axes[0]
    assert_array_equal(axes.collections[-1].get_offsets()[:, 1].compressed(), one.v.dropna("time"))
    assert 2 <= len(axes.get_xticks()) <= 9


def test_dates_with_a_zone_are_chosen_and_shown_in_it():
    ds = dated()
    times = pd.date_range("2021-02-03 10:00", periods=6, freq="h", tz="Europe/Berlin")
    out = ds.krige("v", GRID.assign_coords(time=times), METHOD, time="time")
    assert titled_panels(out.krige.plot(samples=ds))[0].get_title() == "2021-02-03T10:00 CET"
    for one in (out.krige.plot(time="2021-02-03 11:00"), out.isel(time=[1]).krige.plot(samples=ds)):
        assert one.axes[0].get_title() == "estimate, 2021-02-03T11:00 CET"
    assert out.krige.plot(x=0, y=0).axes[0].get_xticklabels()[0].get_text() == "10:00"
    with pytest.raises(xk.InputError, match="2021-02-03T10:00 CET"):
        out.krige.plot(time="2022")


def test_either_name_of_a_meridian_is_the_same_place():
    coords = {"time": [0.0, 1, 2], "lat": [0.0, 1], "lon": [178.0, 179, 180, 181]}
    ds = xr.Dataset({"v": (list(coords), np.arange(24.0).reshape(3, 2, 4))}, coords)
    western = ds.assign_coords(lon=[178.0, 179, -180, -179])
    method = xk.Ordinary(families(3e5, 5)["metric"][0], xk.Search(8))
    axes = western.krige("v", ds, method, time="time").krige.plot(lon=-179, lat=1, samples=western)
    assert_array_equal(axes.axes[0].lines[0].get_ydata(), [7, 15, 23])
    assert_array_equal(axes.axes[0].collections[-1].get_offsets()[:, 1], [7, 15, 23])
    errors = western.krige.cross_validate("v", method, time="time").krige.plot().axes[2]
    assert np.ptp(errors.collections[0].get_offsets()[:, 0]) == 3


def test_a_long_table_is_drawn_by_time_and_place():
    ds = dated().assign_coords(station=list("ABCDEFGH"))
    frame = ds.to_dataframe().reset_index().drop(index=[2, 11]).iloc[::-1]
    out = xk.krige(frame, "v", frame, METHOD, time="time")
    expected = ds.krige("v", ds, METHOD, time="time").estimate.compute()
    expected[0, 2] = expected[1, 3] = np.nan
    first = titled_panels(out.krige.plot(samples=frame))[0]
    assert first.get_title() == "2021-02-01"
    assert_allclose(first.collections[0].get_array().filled(np.nan), expected[0, ::-1])
    series = out.krige.plot(station="D", samples=frame).axes[0]
    assert_allclose(series.lines[0].get_ydata(), expected.sel(station="D"))


def test_polygons_that_repeat_in_time_do_not_hide_one_another():
    gpd = pytest.importorskip("geopandas")
    from shapely import box

    ds = dated()
    shapes = gpd.GeoDataFrame(geometry=[box(0, 0, 9, 9), box(20, 20, 29, 29)])
    rows = shapes.merge(pd.DataFrame({"time": ds.time[:3]}), how="cross")
    out = ds.krige("v", rows, METHOD, time="time").compute()
    drawn = [axes.collections[0].get_array() for axes in titled_panels(out.krige.plot())[:3]]
    assert_array_equal(np.transpose(drawn).ravel(), out.estimate)
