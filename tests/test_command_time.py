"""The command in space and time."""

import math
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from space_time_support import scattered, stations
from support import assert_same_bits

import xkrige as xk
from xkrige.cli import main
from xkrige.cli.model_text import parse_model

PLANE = {"x": 100, "y": 100}
DAYS = pd.date_range("2020-02-27", periods=6)
MODEL = xk.Nugget(0.1) + xk.Exponential(sill=1, range=60, time_range=4)
GRID = f"--value v --spacing 50 --model '{MODEL!r}' -o out.zarr --overwrite --quiet"
STATIONS = stations(PLANE, 8, 6).assign_coords(time=DAYS, station=list("ABCDEFGH"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = STATIONS.rename(time="Day", station="code").to_dataframe().dropna().reset_index()
    table.to_csv("long.csv", index=False, float_format="%.17g")

    def command(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return command


def stored_times(name="Day"):
    return xk.open_result("out.zarr").indexes[name]


def test_products_brackets_and_lengths_of_time_are_read():
    in_space = xk.Nugget(0.1, persistent=True) + xk.Exponential(sill=1, range=5e3)
    model = in_space * xk.Spherical(range=math.inf, time_range="36h") + xk.Cubic(time_range=1e3)
    text = (
        "(nugget(0.1, persistent=True) + exponential(sill=1, range=5e3)) "
        "* spherical(range=inf, time_range=36h) + cubic(time_range=1e3)"
    )
    assert parse_model(text) == parse_model(repr(model)) == model
    for bad in ("2 * nugget", "*".join(["(nugget + cubic)"] * 40)):
        with pytest.raises(xk.InputError, match="cannot be read"):
            parse_model(bad)


@pytest.mark.parametrize("station", ["", "--station code"])
def test_a_long_table_gives_a_map_for_each_of_its_dates(run, station):
    run(f"grid long.csv --time day {station} {GRID}")
    target = STATIONS.krige.grid(50).assign_coords(time=DAYS)
    samples = xk.read_samples("long.csv").rename(Day="time")
    expected = xk.krige(samples, "v", target, MODEL, time="time")
    assert_same_bits(xk.open_result("out.zarr"), expected.rename(time="Day"))
    assert "time axis: Day" in run("info out.zarr").out
    assert_array_equal(xk.krige(samples, "v", method=MODEL, time="time").time, DAYS)


def test_with_a_station_and_nothing_of_time_the_times_are_a_stack(run):
    flags = "--time Day --station code --value v --spacing 50 -o out.zarr --overwrite --quiet"
    command = f"grid long.csv {flags} --model 'nugget(0.1) + exponential(sill=1, range=60)'"
    run(command)
    assert "time axis" not in run("info out.zarr").out
    assert stored_times("time").equals(DAYS)
    run(f"{command} --space-time")
    assert "time axis" in run("info out.zarr").out


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--times 2020-03-01T12:00 '28 Feb 2020'", ["2020-03-01 12:00", "2020-02-28 00:00"]),
        ("--times 01/03/2020 --dayfirst", ["2020-03-01"]),
        ("--time-step 2D", DAYS[::2]),
        ("--time-step month", ["2020-02-01", "2020-03-01"]),
        ("--time-bounds 2020-02-29 2020-03-01", DAYS[2:4]),
        (
            "--time-step 36h --time-bounds 2020-03-01 2020-03-04",
            pd.date_range("2020-03-01", "2020-03-04", freq="36h"),
        ),
    ],
)
def test_the_targets_times(run, flags, expected):
    run(f"grid long.csv --time Day {GRID} {flags}")
    assert list(stored_times()) == list(pd.DatetimeIndex(expected))


@pytest.mark.parametrize(("last", "count"), [("2020-02-29", 3), ("2020-02-29T00:00", 2)])
def test_a_last_date_includes_the_samples_of_its_whole_day(run, last, count):
    noons = DAYS + pd.Timedelta("12h")
    STATIONS.assign_coords(time=noons).to_netcdf("noons.nc")
    run(f"grid noons.nc --time time {GRID} --time-bounds 2020-02-27 {last}")
    assert list(stored_times("time")) == list(noons[:count])


def test_times_of_other_kinds(run):
    STATIONS.convert_calendar("360_day", align_on="date").to_netcdf("model.nc")
    run(f"grid model.nc --time time {GRID} --time-step 1D --time-bounds 2020-02-29 2020-03-01")
    assert [date.day for date in stored_times("time")] == [29, 30, 1]
    scattered(PLANE, 30, 6).to_dataframe().to_csv("floats.csv", index=False)
    assert "--times or --time-step" in run(f"grid floats.csv --time time {GRID}", 1).err
    run(f"grid floats.csv --time time {GRID} --time-step 2.5 --time-radius 3")
    assert list(stored_times("time")) == [0, 2.5, 5]
    assert xk.open_result("out.zarr").krige.method.search.time_radius == 3


def test_the_times_of_like(run, tmp_path):
    flags = f"--time Day {GRID.replace('--spacing 50', '')}"
    cells = xk.grid((0, 100), (0, 100), spacing=50).assign_coords(time=DAYS[1:3])
    cells.assign(cloud=xr.zeros_like(cells.time + np.timedelta64(0), float)).to_netcdf("like.nc")
    run(f"grid long.csv {flags} --like like.nc")
    assert list(stored_times()) == list(DAYS[1:3])
    run(f"grid long.csv {flags} --like like.nc --times 2020-03-03")
    assert list(stored_times()) == [DAYS[-1]]
    (tmp_path / "track.csv").write_text("x,y,day\n1,2,01/03/2020\n30,40,02/03/2020\n")
    assert "--dayfirst" in run(f"grid long.csv {flags} --like track.csv", 1).err
    run(f"grid long.csv {flags} --like track.csv --dayfirst")
    assert_array_equal(xk.open_result("out.zarr").Day, DAYS[3:5])
    assert (
        "time of its own"
        in run(f"grid long.csv {flags} --like track.csv --dayfirst --time-step 1", 1).err
    )


def test_folds_by_station_use_the_stations_column(run):
    flags = f"--value v --time Day --station code --model '{MODEL!r}'"
    run(f"validate long.csv {flags} --folds station -o cv.csv")
    assert pd.read_csv("cv.csv").groupby("fold").x.nunique().tolist() == [1] * 8


def test_the_variograms_table_counts_days(run):
    model = f"--model '{MODEL!r}'"
    run(f"variogram long.csv --value v --time Day --time-lag 48h --max-time-lag 4 {model} -o v.csv")
    expected = STATIONS.krige.variogram("v", time="time", time_lag=2, max_time_lag=4)
    table = pd.read_csv("v.csv")
    assert list(table.time_lag.unique()) == [0, 2, 4]
    assert_array_equal(table.n_pairs, expected.n_pairs.values.ravel())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--times 2020-03-01", "--times needs --time"),
        ("", "Add --time NAME"),
        ("--time Day --times soon", "2024-01-31T12:00"),
        ("--time Day --times 01/03/2020", "--dayfirst"),
        ("--time Day --times 2020-03-01 2020-03-01", "twice"),
        ("--time Day --times 2020-03-01 --time-step 1D", "Leave out --time-step"),
        ("--time Day --time-step 0", "above 0"),
        ("--time Day --time-step 1ms", "past the limit"),
        ("--time Day --time-bounds 2020-03-02 2020-03-01", "and then the last"),
        ("--time Day --time-bounds 2021-03-01 2021-03-02", "No sample's time"),
        ("--time Day --station name", "--station name names no single column"),
    ],
)
def test_mistakes_name_their_flags(run, flags, message):
    assert message in run(f"grid long.csv {GRID} {flags}", 1).err
