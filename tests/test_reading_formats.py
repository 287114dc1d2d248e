"""Excel, frames, Parquet, netCDF and Zarr."""

import pickle
from datetime import date, datetime

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xkrige import InputError, KrigingWarning
from xkrige.io.crs import find_crs, with_crs
from xkrige.io.reading import read_samples

geopandas = pytest.importorskip("geopandas")
openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")
pytest.importorskip("netCDF4")

ROWS = [
    ["well", " X ", "Y", "zinc", "date"],
    ["007", 1.5, 2, 0.125, datetime(2024, 1, 2)],
    ["012", "3,5", 4, "n/a", "31/01/2024"],
]
TIMES = np.array(["2024-01-01", "2024-01-02"], "M8[ns]")


def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("computed while reading")

    return dask.config.set(scheduler=refuse)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_excel_table_is_found(tmp_path):
    offset = [["Survey"], [], *([None, *row] for row in ROWS)]
    samples = read_samples(workbook(tmp_path, notes=[["Read me"]], data=offset))
    assert list(samples.data_vars) == ["well", "zinc", "date"]
    assert_array_equal(samples.well, ["007", "012"])
    assert_array_equal([samples.X, samples.zinc], [[1.5, 3.5], [0.125, np.nan]])
    assert_array_equal(samples.date, np.array(["2024-01-02", "2024-01-31"], "M8[us]"))


def test_excel_sheets_and_rows(tmp_path):
    path = workbook(tmp_path, old=ROWS[:2], new=[[], *ROWS, ["013", 5, 6, "<0.5"]])
    assert (
        read_samples(path, sheet="OLD").sizes == read_samples(path, sheet=1).sizes == {"sample": 1}
    )
    with pytest.warns(KrigingWarning, match="sheet 'new', row 5.*<0.5"):
        read_samples(path, sheet="new")
    for options, message in [
        ({}, "Choose one with sheet="),
        ({"sheet": "absent"}, "'old', 'new'"),
        ({"encoding": "utf-8"}, "does not apply"),
    ]:
        with pytest.raises(InputError, match=message):
            read_samples(path, **options)


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x89HDF"])
def test_damaged_files(tmp_path, start):
    (tmp_path / "cut").write_bytes(start + b" cut short")
    with pytest.raises(InputError, match="cannot be"):
        read_samples(tmp_path / "cut")


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "x": [1, 2, 3, 4, 5],
            "y": np.float32([6, 7, 8, 9, 10]),
            "count": pd.array([1, 2, 3, None, 5], "Int64"),
            "line": [0, 0, 2, 2, 2],
            "well": ["007", "1", None, "2", "3"],
            "rock": pd.Categorical(list("abaab")),
            "day": [date(2024, 1, day) for day in range(1, 6)],
            "moment": pd.date_range("2024-01-01", periods=5, tz="Etc/GMT+3"),
        }
    )


def test_frame(frame):
    samples = read_samples(frame.set_index("well"))
    assert samples.x.dtype == samples.y.dtype == np.float64
    assert samples.well.dtype == samples.rock.dtype == object
    assert_array_equal(samples["count"], [1, 2, 3, np.nan, 5])
    assert samples.well[0] == "007"
    assert samples.day[1] == np.datetime64("2024-01-02")
    assert samples.moment[0] == np.datetime64("2024-01-01T03")
    read_samples(frame).line[0] = 9
    assert frame.line[0] == 0


def test_geodataframe(frame, tmp_path):
    points = geopandas.points_from_xy(frame.x + 0.5, frame.y, frame.x * 2, crs=4326)
    located = geopandas.GeoDataFrame(frame, geometry=points)
    samples = read_samples(located, crs="EPSG:4326")
    assert set(samples.coords) == {"geometry_x", "y", "z", "spatial_ref"}
    assert_array_equal(samples.geometry_x, frame.x + 0.5)
    assert (find_crs(samples).to_epsg(), samples.y.units) == (4326, "degrees_north")
    located.to_parquet(tmp_path / "points.parquet")
    xr.testing.assert_equal(read_samples(tmp_path / "points.parquet"), samples)
    with pytest.raises(InputError, match="conflicts"):
        read_samples(located, crs=28992)
    with pytest.raises(InputError, match="Polygon"):
        read_samples(located.set_crs(28992, allow_override=True).buffer(1).to_frame("geometry"))


@pytest.mark.parametrize("layout", [{"row_group_size": 2}, {"partition_cols": ["line"]}])
def test_parquet(frame, tmp_path, layout):
    path = tmp_path / "samples.parquet"
    frame.to_parquet(path, **layout)
    expected = read_samples(frame, missing=[0, "b"])
    xr.testing.assert_identical(read_samples(path, missing=[0, "b"]), expected)
    with no_computing():
        lazy = read_samples(path, chunks={"sample": 3}, missing=[0, "b"])
    assert all(variable.chunks == ((3, 2),) for variable in lazy.variables.values())
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), expected)


def test_lazy_parquet_checks(frame, tmp_path):
    path = tmp_path / "samples.parquet"
    frame.assign(line=-9999).to_parquet(path)
    with no_computing(), pytest.warns(KrigingWarning, match="-9999"):
        read_samples(path, chunks="auto")
    with pytest.raises(InputError, match="number of rows"):
        read_samples(path, chunks=0)
    with pytest.raises(InputError, match="does not apply"):
        read_samples(path, chunks=2, station="well", time="day")


@pytest.fixture
def network():
    return xr.Dataset(
        {"name": ("site", [b"A", b"B"], {"cf_role": "timeseries_id"})},
        {
            "a": ("site", np.float32([1, 2]), {"standard_name": "longitude"}),
            "b": ("site", [3, 4], {"standard_name": "latitude"}),
            "alt": ("site", [5, 6], {"axis": "Z"}),
        },
        {"featureType": "timeSeries"},
    )


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("writer", ["to_netcdf", "to_zarr"])
@pytest.mark.parametrize("chunks", [None, {"site": 1}])
def test_cf_stations(network, tmp_path, writer, chunks):
    network = network.assign(rain=(("site", "time"), [[1, 2], [3, -999.0]]), time=TIMES)
    getattr(with_crs(network, 4326), writer)(tmp_path / "network")
    with no_computing():
        samples = read_samples(tmp_path / "network", chunks=chunks, missing=-999)
    assert samples.rain.chunks == (((1, 1), (2,)) if chunks else None)
    assert_array_equal(samples.rain, [[1, 2], [3, np.nan]])
    assert_array_equal(samples["name"], ["A", "B"])
    assert (samples.a.dtype, samples.a.axis, samples.b.units) == (float, "X", "degrees_north")
    assert "alt" in samples.data_vars
    assert read_samples(tmp_path / "network", z="alt", missing=-999).coords["alt"].axis == "Z"
    with pytest.raises(InputError, match="conflicts"):
        read_samples(tmp_path / "network", crs=28992)


@pytest.mark.parametrize(
    "link",
    [
        ("site", [2, 1], {"sample_dimension": "obs"}),
        ("obs", [0, 0, 1], {"instance_dimension": "site"}),
    ],
)
def test_ragged_series(network, tmp_path, link):
    ragged = network.assign(link=link, rain=("obs", [1.0, 2, 3]), time=("obs", TIMES[[0, 1, 1]]))
    ragged.to_netcdf(tmp_path / "ragged.nc")
    samples = read_samples(tmp_path / "ragged.nc")
    assert samples.rain.dims == ("station", "time")
    assert_array_equal(samples.rain, [[1, 2], [np.nan, 3]])
    assert_array_equal(samples.station, ["A", "B"])
    assert_array_equal([samples.a, samples.alt], [[1, 2], [5, 6]])


def test_cf_points(tmp_path):
    points = xr.Dataset({name: ("obs", [1.0, 2]) for name in ("lon", "lat", "rain")})
    points.to_netcdf(tmp_path / "points.nc", format="NETCDF3_CLASSIC")
    samples = read_samples(tmp_path / "points.nc")
    assert (set(samples.coords), samples.rain.dims) == ({"lon", "lat"}, ("obs",))
