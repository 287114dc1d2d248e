"""Text files as people save them give the same samples as a clean one."""

import gzip
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xkrige import InputError, KrigingWarning
from xkrige.io.crs import find_crs
from xkrige.io.reading import delimited, read_samples, stations

REFERENCE = Path(__file__).parent / "data" / "reference"
CLEAN = """well,Este,Norte,zinc,date,town
007,181072.5,333611,1022.25,2024-01-02,Peñón
012,181025.25,333558,,2024-01-15,São José
013,181165.75,333537,-2.5,2024-03-24,Ávila
"""
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace("São José", '"São José"').replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("181", "181.").replace("1022", "1.022"),
    "thousands spaces": EUROPEAN.replace("181", "181\xa0").replace("333", "333 "),
    "thousands commas": CLEAN.replace("1022.25", '"1,022.25"'),
    "typographic minus": CLEAN.replace("-2.5", "−2.5"),
    "Fortran exponent": CLEAN.replace("1022.25", "1.02225D+03"),
    "titles": "Survey of x and y, 2024\nRows,3,,,,\n\n,Position,,,,\n" + CLEAN,
    "comments": f"# x, y in metres\n{HEADER}\n# first day\n{BODY}# end\n",
    "dashes for units": f"{HEADER}\n,-,-,-,,\n{BODY}",
    "commented header": "# " + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("\n012", "\n\n  \n,,,,,\n012") + ",,,,,\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    **{f"gap {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("n/a", "-", "#DIV/0!", "Null")},
}


def assert_clean(samples):
    expected = xr.Dataset(
        {
            "well": ("sample", np.array(["007", "012", "013"], object)),
            "zinc": ("sample", [1022.25, np.nan, -2.5]),
            "date": ("sample", np.array(["2024-01-02", "2024-01-15", "2024-03-24"], "M8[us]")),
            "town": ("sample", np.array(["Peñón", "São José", "Ávila"], object)),
        },
        {
            "Este": ("sample", [181072.5, 181025.25, 181165.75], {"axis": "X"}),
            "Norte": ("sample", [333611.0, 333558.0, 333537.0], {"axis": "Y"}),
        },
    )
    xr.testing.assert_identical(samples, expected)
    assert dict(samples.dtypes) == dict(expected.dtypes)
    assert samples.Norte.dtype == np.float64


@pytest.mark.parametrize("form", FORMS)
def test_form(read, form):
    assert_clean(read(FORMS[form]))


def test_compressed(read):
    assert_clean(read(gzip.compress(CLEAN.encode()), "samples [1].CSV.GZ"))


def test_code_pages(read):
    with pytest.warns(KrigingWarning, match="line 2.*encoding="):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert_clean(read(CLEAN.encode("cp850"), encoding="cp850"))


def test_units_row(read):
    samples = read("x,y,zinc\n(m),(m),mg/kg\n1,2,3\n")
    assert (samples.zinc.item(), samples.zinc.units, samples.x.units) == (3, "mg/kg", "m")


@pytest.mark.parametrize("between", ["\n", "# checked\n"])
def test_units_row_among_blank_lines_and_comments(read, between):
    samples = read(f"x,y,zinc\n{between}m,m,mg/kg\n{between}1,2,3\n")
    assert (samples.zinc.item(), samples.zinc.units) == (3, "mg/kg")


@pytest.mark.parametrize(
    ("text", "options", "name", "values"),
    [
        ('"#",x,y\n7,1,2\n', {}, "#", [7]),
        ('"#1",1,2\nB,3,4\n', {"names": ["well", "x", "y"]}, "well", ["#1", "B"]),
        ('1,2,"a\nb"\n3,4,c\n', {"names": ["x", "y", "note"]}, "note", ["a\nb", "c"]),
        ('1 2 "a\n#b"\n3 4 c\n', {"names": ["x", "y", "note"]}, "note", ["a\n#b", "c"]),
        ('x,y,size\n1,2,5"\n# checked\n3,4,6"\n', {}, "size", ['5"', '6"']),
        ('v,x,y,note\n#N/A,1,2,"a\n#b"\n', {}, "note", ["a\n#b"]),
        ("x y zinc\n1 2 3\n\t# checked\n4 5 6\n", {}, "zinc", [3, 6]),
    ],
)
def test_quotes_and_comments_are_told_apart(read, text, options, name, values):
    assert read(text, **options)[name].values.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "x,y,from,to\n1,2,East,North\n3,4,West,South\n",
        "x y from to\n# x, y in metres\n1 2 E N\n3 4 W S\n",
        "Survey of x and y\n# x y from to\n1 2 E N\n3 4 W S\n",
    ],
)
def test_other_lines_that_name_coordinates_are_not_the_header(read, text):
    samples = read(text)
    assert list(samples.data_vars) == ["from", "to"]
    assert_array_equal(samples.x, [1, 3])


def test_first_row_without_numbers_is_not_units(read):
    with pytest.warns(KrigingWarning, match="line 2.*missing"):
        samples = read("well,x,y,zinc\nA,,,\nB,1,2,3\n")
    assert_array_equal(samples.well, ["A", "B"])


@pytest.mark.parametrize(
    ("text", "message", "zinc"),
    [
        ("well,x,y,zinc\nA,1,2,3\nTotal,1,2,3\n", "line 3.*'Total'", [3]),
        ("x,y,zinc\n1,2,3\n\nSource: survey\n", "line 4.*Source", [3]),
        ("x,y,zinc\n1,2,3\n#4,5,6\n", "line 3.*starts with #", [3]),
        ("x,y,zinc\n1,2,3\n4,5\n", "line 3, has 2 fields", [3, np.nan]),
        ("x,y,zinc\n1,2,3\n\n4,5,-999\n", "line 4.*missing='-999'", [3, -999]),
        ("x,y,zinc\n1,2,3\n1,3,4\n4,5,9999\n", "line 4.*no-data", [3, 4, 9999]),
        ("x,y,zinc\n1,2,-99\n1,3,1e308\n1,4,0\n", "line 3.*no-data", [-99, 1e308, 0]),
        ("x,y,zinc\n1,2,1e30\n", "line 2.*no-data", [1e30]),
        ('x,y,zinc,note\n1,2,3,"a\nb"\n4,5,<0.5,c\n', "line 4.*'<0.5'", ["3", "<0.5"]),
        ("x;y;zinc\n1;2;1.234\n", "line 2.*decimal=", [1.234]),
        ("x;y;zinc\n1,5;2;1.234\n", "line 2.*thousands", [1234]),
    ],
)
def test_doubts_are_pointed_out(read, text, message, zinc):
    with pytest.warns(KrigingWarning, match=message):
        assert_array_equal(read(text).zinc, zinc)


@pytest.mark.parametrize(
    ("text", "options", "zinc"),
    [
        ("x,y,zinc\n1,2,-999.0\n3,4,5\n", {"missing": "-999"}, [np.nan, 5]),
        ("x,y,zinc\n1,2,-999\n3,4,<0.5\n5,6,7\n", {"missing": [-999, "<0.5"]}, [np.nan, np.nan, 7]),
        ("x,y,zinc\n1,2,-999\n", {"missing": []}, [-999]),
        ("x,y,zinc\n1,2,999\n1,3,200\n1,4,1400\n", {}, [999, 200, 1400]),
        ("x;y;zinc\n1;2;1,234\n", {"decimal": ","}, [1.234]),
        ("x;y;zinc\n1;2;1,234\n", {"decimal": "."}, [1234]),
        ("x;y;zinc\n1;2;1.234\n", {"decimal": ","}, [1234]),
        ("x;y;zinc\n1,5;2;1,234\n", {}, [1.234]),
        ("x y zinc\n1,5 2,5 3,5\n", {}, [3.5]),
        ("zinc, x, y\n#N/A, 1, 2\n3, 4, 5\n", {}, [np.nan, 3]),
        ("x (m) y (m) zinc\n1 2 3\n", {}, [3]),
        ("x y zinc\n1 2 NA\n\n3 4 5\n", {}, [np.nan, 5]),
        ("zinc\n1\n2\n", {"x": "zinc"}, [1, 2]),
        ("x:y:zinc\n1:2:3\n", {"delimiter": ":"}, [3]),
        ("1 2 3 4\n5 6 7 8\n", {"names": ["x", "y", "z", "zinc"]}, [4, 8]),
        ("a,b,c\n1,2,3\n", {"names": ["x", "y", "zinc"]}, [3]),
        ("Title\n a ,B,zinc\n1,2,3\n", {"x": "A", "y": " b"}, [3]),
        ('x,y,zinc,"two\nlines"\n1,2,3,4\n', {}, [3]),
        ('x,y,zinc,note\n1,2,3,5" pipe\n1,2,4,\n', {}, [3, 4]),
    ],
)
def test_options_settle_doubts(read, text, options, zinc):
    assert_array_equal(read(text, **options).zinc, zinc)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no samples"),
        ("x,y,zinc\n", {}, "no samples"),
        (bytes(range(256)), {}, "not text"),
        ("a,b,zinc\n1,2,3\n", {}, "x= and y=, from 'a', 'b', 'zinc'"),
        ("x,zinc\n1,2\n", {}, "x= and y="),
        ("x,y,zinc\n1,2,3\n", {"x": "east"}, "x='east'.*'zinc'"),
        ("x,y,zinc\n1,2,3\n", {"x": "x", "y": "X"}, "its own column"),
        ("x (m),x (ft),y\n1,2,3\n", {}, "could be x"),
        ("x,y,zinc\n1,2,3\nabout 4,5,6\n", {}, "line 3: 'x' holds 'about 4'"),
        ("x,y,zinc\n1,2,3\n4,5,6,7\n", {}, "line 3, has 4 fields"),
        ("x,y,zinc\n" + "1,2,3\n" * 2000 + "4,5,6,7\n", {}, "line 2002, has 4 fields"),
        ("x y zinc\n1 2 3\n4 6\n7 8 9\n", {}, "line 3, has 2 fields"),
        ('x,y,note\n1,2,"open\n3,4,b\n', {}, "quote"),
        ("x,y\n" + "\n" * 2000 + "1,2\n3,4,5\n", {}, "line 2003, has 3 fields"),
        ("1 2 a (b)\n3 4 c (d)\n", {}, "line 1, has 4 fields"),
        ("x;y;note\n1;2;" + "w" * 140_000, {}, "line 2.*131,072 characters"),
        ("x;y;zinc\n1;2;1,234\n", {}, "line 2.*decimal="),
        ("id,x,y,day\nA,1,2,01/02/2024\n", {"station": "id", "time": "day"}, "line 2.*dayfirst="),
        ("1 2 3 4\n", {}, "names="),
        ("1 2 3 4\n", {"names": ["x", "y"]}, "2 names"),
        ("lon,lat,v\n1,2,3\n", {"crs": 28992}, "hold degrees"),
        ("lon,lat,v\n1,2,3\n", {"x": "lat", "y": "lon"}, "swapped"),
        (CLEAN, {"encoding": "ascii"}, "line 2, is not valid ascii"),
        (CLEAN, {"encoding": "idna"}, "not valid idna"),
        ("x,y,v\n1,2,+2AA-\n", {"encoding": "utf-7"}, "not valid utf-7"),
        (CLEAN, {"encoding": "nonsense"}, "not known"),
        (CLEAN, {"decimal": ";"}, "decimal mark"),
        (CLEAN, {"delimiter": ", "}, "one ASCII character"),
        (CLEAN, {"sheet": 0}, "sheet=0 does not apply"),
        (CLEAN, {"chunks": 10}, "chunks=10 does not apply"),
        (CLEAN, {"station": "well"}, "Give both"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_samples(tmp_path / "absent.csv")


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="limit is 20,000"):
        read("x,y" + ",v" * 20_000 + "\n1,2\n")
    monkeypatch.setattr(stations, "MAX_CELLS", 8)
    with pytest.raises(InputError, match="3 stations × 3 times"):
        read(CLEAN, station="well", time="date")
    monkeypatch.setattr(delimited, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="Parquet"):
        read(gzip.compress(CLEAN.encode()[:30] * 99), "samples.csv.gz")


@pytest.mark.parametrize(
    ("spelled", "options", "expected"),
    [
        *[
            (spelled, {}, "2024-01-31")
            for spelled in (
                *("31/01/2024", "1/31/2024", "31.01.2024", "2024/1/31", "20240131", "1/31/24"),
                *("31 Jan 2024", "31-ene-24", "January 31, 2024", "31 de enero de 2024"),
            )
        ],
        ("01/02/2024", {"dayfirst": True}, "2024-02-01"),
        ("01/02/2024", {"dayfirst": False}, "2024-01-02"),
        ("1/31/2024 12:05 AM", {}, "2024-01-31T00:05"),
        ("2024-01-31T10:00:00-03:00", {}, "2024-01-31T13:00"),
        ("2024-02", {}, "2024-02-01"),
    ],
)
def test_dates(read, spelled, options, expected):
    samples = read(f"x;y;Fecha\n1;2;{spelled}\n3;4;\n", **options)
    assert_array_equal(samples.Fecha, np.array([expected, "NaT"], "M8[us]"))


@pytest.mark.parametrize(("cell", "message"), [("45322", "serial"), ("2024-02-30", "not a date")])
def test_doubtful_dates_are_left_as_they_are(read, cell, message):
    with pytest.warns(KrigingWarning, match=f"line 2.*{message}"):
        assert str(read(f"x,y,date\n1,2,{cell}\n").date.item()) == cell


def test_text_stays_text(read):
    samples = read("x,y,country,code,flag\n01,2,NA,12345678901234567891,True\n3,4,ZA,2,False\n")
    assert_array_equal(samples.country, ["NA", "ZA"])
    assert_array_equal(samples.code, ["12345678901234567891", "2"])
    assert_array_equal(samples.flag, ["True", "False"])
    assert_array_equal(samples.x, [1, 3])


def test_what_first_shows_far_down_the_file(read):
    with pytest.warns(KrigingWarning, match="line 3002.*'ND'"):
        samples = read("x,y,well,zinc,n\n" + "1,2,3,4.5,6\n" * 3000 + "1,2,007,ND,6\n")
    assert (samples.well.values[-1], samples.n.dtype) == ("007", np.int64)


@pytest.mark.parametrize("last", ["S,2024-03-01", " S ,1 Mar 2024"])
def test_long_columns_of_names_and_times(read, last):
    rows = "".join(f"1,2,S{row},2024-01-02 03:04\n" for row in range(2000))
    samples = read(f"x,y,well,taken\n{rows}1,2,,\n1,2,{last}\n")
    assert_array_equal(samples.well[[7, -1]], ["S7", "S"])
    assert_array_equal(
        samples.taken[-3:], np.array(["2024-01-02T03:04", "NaT", "2024-03"], "M8[m]")
    )


@pytest.mark.parametrize("european", [False, True])
def test_floats_round_trip(read, european):
    values = np.random.default_rng(0).lognormal(0, 5, 2000)
    text = "x,y,zinc\n" + "".join(f"1,2,{value!r}\n" for value in values.tolist())
    text = text.replace(",", ";").replace(".", ",") if european else text
    assert_array_equal(read(text).zinc, values)


@pytest.mark.parametrize(
    "text", ["1.5 2 3\n4 5 6\n", "# x y z\n1.5,2,3\n4,5,6\n", "2\n  1,5\t2\t3\n4\t5\t6\n"]
)
def test_headerless_xyz(read, text):
    samples = read(text, "points.xyz")
    assert list(samples.data_vars) == ["z"]
    assert_array_equal([samples.x, samples.y, samples.z], [[1.5, 4], [2, 5], [3, 6]])


def test_gslib(read):
    text = "Cluster data\n3 1 1\nXlocation\nYlocation\nGold grade   g/t\n 1 2 0.5\n 3 4 -999\n"
    samples = read(text, "cluster.dat", missing=-999)
    assert_array_equal(samples["Gold grade"], [0.5, np.nan])
    assert_array_equal(samples.Ylocation, [2, 4])
    assert samples["Gold grade"].comment == "g/t"


@pytest.mark.parametrize(
    ("header", "options", "axes"),
    [
        ("EASTING , northing,v,w", {}, {"EASTING": "X", "northing": "Y"}),
        ("Latitud,Longitud,v,w", {}, {"Longitud": "X", "Latitud": "Y"}),
        ("lon,lat,x,y", {}, {"x": "X", "y": "Y"}),
        ("lon,lat,x,y", {"crs": 4326}, {"lon": "X", "lat": "Y"}),
        ("x,y,Z,v", {}, {"x": "X", "y": "Y", "Z": "Z"}),
        ("x,y,z,v", {"z": False}, {"x": "X", "y": "Y"}),
        ("x,y,depth,v", {"z": "Depth"}, {"x": "X", "y": "Y", "depth": "Z"}),
        ("along,u,v,w", {"x": "along"}, {"along": "X"}),
    ],
)
def test_coordinates(read, header, options, axes):
    samples = read(f"{header}\n1,2,3,4\n", **options)
    assert {name: one.axis for name, one in samples.coords.items() if one.ndim} == axes


def test_degrees_and_crs(read):
    assert read("Longitud,Latitud,v\n1,2,3\n").Longitud.units == "degrees_east"
    assert read("x,y,v\n1,2,3\n", crs=4326).y.standard_name == "latitude"
    assert "units" not in read("lon,lat,v\n181072,333611,3\n", crs=28992).lon.attrs
    meuse = read_samples(REFERENCE / "meuse.csv", crs="EPSG:28992")
    assert (find_crs(meuse).to_epsg(), meuse.sizes["sample"], meuse.zinc[0]) == (28992, 155, 1022)


LONG = """Code,lon,lat,height,date,rain
07,1,2,30,2024-01-02,0.5
NA,3,4,50,2024-01-01,1.5
07,1,2,30,2024-01-01,2.5
"""


def test_station_by_time(read):
    samples = read(LONG, station="code", time="date")
    assert_array_equal(samples.station, ["07", "NA"])
    assert_array_equal(samples.time, np.array(["2024-01-01", "2024-01-02"], "M8[us]"))
    assert_array_equal(samples.rain, [[2.5, 0.5], [1.5, np.nan]])
    assert_array_equal([samples.lon, samples.height], [[1, 3], [30, 50]])
    assert (samples.rain.dims, samples.lon.dims) == (("station", "time"), ("station",))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("07,1,2,30,2024-01-01,9", "second row"),
        ("07,1.5,2,30,2024-01-03,9", "one position"),
        (",1,2,30,2024-01-03,9", "empty"),
        ("07,1,2,30,soon,9", "not a date"),
    ],
)
def test_inconsistent_long_table(read, row, message):
    with pytest.raises(InputError, match=f"line 5.*{message}"):
        read(LONG + row, station="code", time="date")


def test_clean_file_imports_nothing_heavy():
    script = f"""
import sys
from xkrige.io.reading import read_samples
before = set(sys.modules)
read_samples({str(REFERENCE / "meuse.csv")!r})
heavy = {{"openpyxl", "netCDF4", "geopandas", "zarr", "pyproj", "pyarrow.dataset"}}
assert not heavy & (set(sys.modules) - before)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
