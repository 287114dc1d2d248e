"""The tables of surveys, laboratories and statistics programs, and what could be misread."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from reading_support import axes_of, columns_of

import xkrige as xk
from xkrige import InputError, KrigingWarning

GEOSOFT = """/ ----------------------
/ XYZ EXCORT [07/31/2012]
/
/     X      Y    MAG
/====== ====== ======
//Flight 172
Line  10
 100.0 200.0 5.5
 110.0 200.0 *
//Date 2012/05/18
TIE 10 173 2012/05/19
 105.0 190.0 6.5
"""


@pytest.mark.parametrize(
    "text",
    [
        GEOSOFT,
        GEOSOFT.replace("\n", "\r\n").encode("utf-16"),
        "/X,Y,MAG\nLine 10,,\n100,200,5.5\n110,200,*\nTIE 10,,\n105,190,6.5\n",
    ],
    ids=["spaces", "UTF-16", "commas"],
)
def test_geosoft(read, text):
    assert columns_of(read(text)) == {
        "X": [100, 110, 105],
        "Y": [200, 200, 190],
        "MAG": [5.5, None, 6.5],
        "line": ["Line 10", "Line 10", "TIE 10"],
    }


@pytest.mark.parametrize("name", ["Ti48", "T1", "Test 2"])
def test_a_gslib_name_is_no_label(read, name):
    assert columns_of(read(f"Site\n3\nx\ny\n{name}\n1 2 3\n")) == {"x": [1], "y": [2], name: [3]}


@pytest.mark.parametrize(
    ("text", "first_column"),
    [
        ("size,x,y\n>2 mm,1,2\n<2 mm,3,4\n", {"size": [">2 mm", "<2 mm"]}),
        ("age;x;y\n> 65 years;1,0;2\n> 80 years;3,0;4\n", {"age": ["> 65 years", "> 80 years"]}),
        ("size x y\n>sand 1 2\nclay 3 4\n", {"size": [">sand", "clay"]}),
        (">2mm,x,y\n5,1,2\n6,3,4\n", {">2mm": [5, 6]}),
    ],
)
def test_a_first_cell_that_starts_with_gmts_mark_is_no_label(read, text, first_column):
    assert columns_of(read(text)) == {**first_column, "x": [1, 3], "y": [2, 4]}


def test_a_sample_with_only_a_name_is_no_label(read):
    with pytest.warns(KrigingWarning, match="is missing"):
        samples = read("id,x,y\nTest1,,\nA,1,2\n")
    assert columns_of(samples) == {"id": ["Test1", "A"], "x": [None, 1], "y": [None, 2]}


def test_a_title_of_two_cells_is_no_part_of_the_names(read):
    samples = read("Project A,Phase 2,,\nid,x,y,g\nA,1,2,3\n")
    assert set(columns_of(samples)) == {"id", "x", "y", "g"}


def test_geosofts_short_labels(read):
    samples = read("/ X Y MAG\nL10\n1 2 5.5\n2 2 5.6\nT20.1\n1 3 5.7\n")
    assert columns_of(samples)["line"] == ["L10", "L10", "T20.1"]


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [
        ("> track A", ">track B", ["track A", "track B"]),
        ('> -W1p -L"track A"', "> -L7", ["track A", "7"]),
        (">", ">", ["segment 1", "segment 2"]),
        ("", "> -W1p", ["segment 1", "segment 2"]),
        ("> ship", "> ship", ["ship 1", "ship 2"]),
    ],
)
def test_gmt_segments(read, first, second, labels):
    samples = read(f"# lon lat depth\n{first}\n1 2 3\n\n4 5 6\n{second}\n7 8 9\n")
    assert_array_equal(samples.line, np.repeat(labels, [2, 1]))
    assert_array_equal(samples.depth, [3, 6, 9])


def test_attributes_in_gmts_comments_are_not_dropped_in_silence(read):
    with pytest.warns(KrigingWarning, match="attributes in its comments"):
        read("# @VGMT1.0 @GPOINT\n# @Nv\n# @Tdouble\n# @D3.5\n1 2 3\n")


def test_gmt_contours_and_a_column_named_line(read):
    assert_array_equal(read("> -Z100\n1 2\n3 4\n> -Z-5\n5 6\n").z, [100, 100, -5])
    assert_array_equal(read("/ Line X Y\nLine 5\n1 2 3\n").line_label, ["Line 5"])


@pytest.mark.parametrize(
    "text", ["Line 10\nx,y,note\n1,2,a\n", 'x,y,note\n1,2,"a\n> b\n3 4\n-----\nc"\n']
)
def test_titles_and_quoted_text_are_no_labels(read, text):
    samples = read(text)
    assert list(samples.data_vars) == ["note"]
    assert samples.note.item() in text


FIXED_WIDTH = {
    "under a ruler": """
lat     lon    name         height
------- ------ ------------ ------
47.84   8.84   Alt Dorf 2   478
50.78   16.09  Au
52.10   9.35   Bad Au, Ost  65
""",
    "right-aligned": """
  lat   lon        name height
47.84  8.84  Alt Dorf 2    478
50.78 16.09          Au
52.10  9.35 Bad Au, Ost     65
""",
    "header out of line": """
lat lon name height
--- --- ---- ------
  47.84    8.84 Alt Dorf 2      478
  50.78   16.09 Au
  52.10    9.35 Bad Au, Ost      65
""",
    "a gap in the middle": """
lat    height  lon    name
47.84  478     8.84   Alt Dorf 2
50.78          16.09  Au
52.10  65      9.35   Bad Au, Ost
""",
    "text last": "lat lon height name\n47.84 8.84 478 Alt Dorf 2\n50.78 16.09 NA Au\n"
    "52.1 9.35 65 Bad Au, Ost\n",
}
STATIONS = {
    "lat": [47.84, 50.78, 52.1],
    "lon": [8.84, 16.09, 9.35],
    "name": ["Alt Dorf 2", "Au", "Bad Au, Ost"],
    "height": [478, None, 65],
}


@pytest.mark.parametrize("form", FIXED_WIDTH)
def test_fixed_width(read, form):
    assert columns_of(read(FIXED_WIDTH[form])) == STATIONS


def test_columns_that_are_roughly_lined_up_are_read_word_by_word(read):
    samples = read("name    x    y    v\nA  10   20   3\nB       11   21   4\n")
    assert columns_of(samples) == {"name": ["A", "B"], "x": [10, 11], "y": [20, 21], "v": [3, 4]}


def test_a_blank_cell_is_not_made_up_for_by_a_name_of_two_words(read):
    text = "name        x     y    a    b\n"
    text += "Well 12   100   200  1.5\n"
    text += "Well 13   110   210        30\n"
    text += "Spring    120   220  3.5   40\n"
    assert columns_of(read(text, delimiter=" "))["x"] == [12, 13, 120]
    with pytest.warns(KrigingWarning, match="line up under other columns, and were read there"):
        samples = read(text)
    assert columns_of(samples) == {
        "name": ["Well 12", "Well 13", "Spring"],
        "x": [100, 110, 120],
        "y": [200, 210, 220],
        "a": [1.5, None, 3.5],
        "b": [None, 30, 40],
    }


def test_fixed_width_without_a_header_or_with_spaces_in_it(read):
    rows = FIXED_WIDTH["right-aligned"].split("height\n")[1]
    assert columns_of(read(rows, names=list(STATIONS))) == STATIONS
    samples = read(
        "Hole ID   x    y    Cu   Zn\n          m    m         ppm\nA         1    2    3    4\n"
    )
    assert (samples["Hole ID"].item(), samples.Zn.units, samples.Cu.attrs) == ("A", "ppm", {})


@pytest.mark.parametrize(
    "text",
    [
        "id\tx\ty\th\train\nA\t100\t200\t5\t7\nB 110\t210\t6\t8\nC\t120\t220\t7\t9\n",
        "id,x,y,h,rain\nA,100,200,500,7\nB,110,210,8\nC,120,220,520,9\n",
        "x    y    v\n100  200  5.5\n110  6.5\n120  220  7.5\n",
        "x    y    v\n100  200  5.5\n110  2",
        "name x y\nAu 3 4\nAlt Dorf 1 2\n",
    ],
)
def test_a_row_that_would_shift_its_values_is_refused(read, text):
    with pytest.raises(InputError, match="line 3"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Site\n3\nNorthing\nEasting\nLead\n200,100,5\n",
        "Site,,\n3,,\nNorthing,,\nEasting,,\nLead,,\n200, 100, 5\n",
        "% Northing Easting Lead\n200 100 5\n",
        "# Northing, Easting, Lead\n200 100 5\n",
        "# Columns: 1:Northing 2:Easting 3:Lead\n200 100 5\n",
        "Northing Easting Lead\n200,100,5\n",
        "| Northing | Easting | Lead |\n|---|---|---|\n| 200 | 100 | 5 |\n",
        "Northing\tEasting\tLead\n16n\t16n\t8n\n200\t100\t5\n",
    ],
)
def test_a_header_is_never_overridden(read, text):
    assert columns_of(read(text)) == {"Northing": [200], "Easting": [100], "Lead": [5]}


@pytest.mark.parametrize(
    "text", ["# N E Lead\n7012300 501200 5\n", "/ Lead E N\n5 501200 7012300\n"]
)
def test_initials_in_a_comment_are_a_header_where_they_contradict_x_y_z(read, text):
    samples = read(text)
    assert columns_of(samples) == {"E": [501200], "N": [7012300], "Lead": [5]}
    assert samples.E.axis == "X"


@pytest.mark.parametrize(
    "remarks",
    [
        "# Breite Länge Wert",
        "# Station list\n# szerokość, długość, opad\n#",
        "# Breite (Grad)  Länge (Grad)  Wert (mm)",
        "# Spalten: Breite;Länge;Wert\n# [deg] [deg] [mm]",
    ],
)
def test_unknown_names_in_a_comment_are_pointed_out(read, remarks):
    with pytest.warns(KrigingWarning, match="may name them otherwise"):
        assert read(f"{remarks}\n52.1 13.2 5.5\n").x == 52.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("remark", ["Written by Surfer", "Survey 2020", "E N Lead", "Sea floor"])
def test_other_comments_above_three_columns_are_passed_over(read, remark):
    assert axes_of(read(f"# {remark}\n52.1 13.2 5.5\n")) == ("x", "y")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "first_columns"),
    [
        ("/path,x,y,v\n/a/b,1,2,3\n/c,4,5,6\n", {"/path": ["/a/b", "/c"]}),
        ("/path x y v\n/a 1 2 3\nb 4 5 6\n", {"/path": ["/a", "b"]}),
        ("// id;x;y;v\n-;m;m;K\na;1;2;3\nb;4;5;6\n", {"// id": ["a", "b"]}),
        (
            "/ Export\n/ LINE x y v\nLine 10 1 2 3\nTie 11 4 5 6\n",
            {"/": ["Line", "Tie"], "LINE": [10, 11]},
        ),
    ],
)
def test_a_header_may_start_with_a_slash(read, text, first_columns):
    assert columns_of(read(text)) == {**first_columns, "x": [1, 4], "y": [2, 5], "v": [3, 6]}


def test_a_slash_that_names_a_column_of_numbers_is_pointed_out(read):
    with pytest.warns(KrigingWarning, match="'/' before them"):
        assert read("/ X Y MAG\n7 1 2 3\n").X == 1


def test_dates_below_a_row_of_units_can_be_saved(read, tmp_path):
    samples = read("time,lat,lon,t\nUTC,degrees_north,degrees_east,K\n2020-01-02T03:00:00Z,1,2,3\n")
    samples.to_netcdf(tmp_path / "samples.nc")
    assert xk.read_samples(tmp_path / "samples.nc").time == np.datetime64("2020-01-02T03")


def test_remarks_that_contradict_x_y_z_are_not_ignored(read):
    with pytest.warns(KrigingWarning, match="names="):
        read("# first the latitude,\n# then the longitude\n45 10 3\n")
    with pytest.raises(InputError, match="'YC', 'XC'"):
        read("# YC XC Pb\n45 10 3\n")


@pytest.mark.parametrize(
    "text",
    [
        '"x" "y" "z"\n"1" 100 200 5\n"7" 110 210 6\n',
        "x\ty\tz\n1\t100\t200\t5\n2\t110\t210\t6\n",
        "x,y,z\nwell,100,200,5\nspring,110,210,6\n",
        '"","x","y","z"\n"1",100,200,5\n"2",110,210,6\n',
    ],
)
def test_row_names(read, text):
    samples = read(text)
    assert axes_of(samples) == ("x", "y")
    assert_array_equal([samples.x, samples.y, samples.z], [[100, 110], [200, 210], [5, 6]])


def test_a_column_without_a_name_is_not_taken_for_row_names(read):
    with pytest.raises(InputError, match="4 fields and not 3"):
        read("x,y,v\n100,200,3,4\n110,210,5,6\n")
    with pytest.warns(KrigingWarning, match="row names"):
        read("id,x,y\n1,100,200,3\n2,110,210,5\n")


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Sample,Position,,Au,Cu\n,x,y,ppm,%", ["Sample", "Au", "Cu"]),
        (",,,Au,Cu\nSample,x,y,mean,mean", ["Sample", "Au mean", "Cu mean"]),
        ("Sample,x,y,Au,Au\n,m,m,ppm,ppb", ["Sample", "Au ppm", "Au ppb"]),
        ("Sample,x,y,Rain,\n,,,2019,2020", ["Sample", "Rain 2019", "Rain 2020"]),
        ("Sample,Position,,Au,Cu\n,x,y,ppm,counts", ["Sample", "Au", "Cu counts"]),
        (",,,ppm,%\nSample,x,y,Au,Mg", ["Sample", "Au", "Mg"]),
        ("Sample,x,y,2019,2020", ["Sample", "2019", "2020"]),
    ],
)
def test_two_row_headers_and_years(read, header, names):
    expected = dict(zip([*names, "x", "y"], [["A"], [3], [4], [1], [2]], strict=True))
    assert columns_of(read(f"{header}\nA,1,2,3,4\n")) == expected


def test_years_do_not_make_a_header_a_sample(read):
    with pytest.raises(InputError, match="x= and y=, from 'XC', 'YC', '2019'"):
        read("XC,YC,2019\n1.5,40.5,3.5\n")


def test_repeated_names_are_numbered(read):
    with pytest.warns(KrigingWarning, match="named 'Y'.*'Y_2'"):
        samples = read("Y,X,Y,v\n18,501200,7012300,3\n22,501450,7012380,4\n")
    assert axes_of(samples) == ("X", "Y_2")


def test_points_as_wkt(read):
    assert columns_of(read("WKT,v\nPOINT (10.5 45),3\n")) == {"x": [10.5], "y": [45], "v": [3]}


def test_labels_with_an_e_stay_text(read):
    samples = read("x,y,area,plot,k\n1,2,32E2,1e5,1E5\n3,4,31E3,7,2e-3\n")
    assert columns_of(samples.drop_vars(["x", "y"])) == {
        "area": ["32E2", "31E3"],
        "plot": ["1e5", "7"],
        "k": [1e5, 2e-3],
    }


def test_an_ambiguous_date_that_nothing_uses_stays_text(read):
    with pytest.warns(KrigingWarning, match="line 2: 'Date'.*dayfirst="):
        assert read("x,y,Date\n1,2,5/03/2024\n").Date.item() == "5/03/2024"


def with_values(**columns):
    return pd.DataFrame(columns).assign(x=lambda frame: frame.index, y=1)


def test_no_data_codes_come_in_one_warning():
    frame = with_values(
        salt=[120, -9, 340, 55, 3, 8],
        frost=[-99, -25, 30, -99, 2, 11],
        height=[32767, 0, 900, 4000, -20, 15],
        lead=np.float32([-9999, -8888, 1.5, 99.99, 2, 0.5]),
        cover=[55, 255, 60, 2, 255, 100],
    )
    with pytest.warns(KrigingWarning, match="salt.*frost.*height.*lead.*no-data") as caught:
        xk.read_samples(frame)
    codes = ["-9", "-99", "32767", "-9999", "-8888", "99.99", "255"]
    assert len(caught) == 1
    assert f"missing={codes}" in str(caught[0].message)
    assert xk.read_samples(frame, missing=codes).lead.count() == 3


@pytest.mark.parametrize(
    "values",
    [
        np.arange(-9, 20),
        np.arange(-3000, 0),
        np.arange(100),
        [0, 0, 0, 0.2, 1, 3, 7, 450],
        [1, 2, 9],
    ],
    ids=["frost", "depths", "percentages", "rain", "classes"],
)
def test_codes_that_do_not_stand_apart_are_data(values):
    assert_array_equal(xk.read_samples(with_values(v=values)).v, values)


def test_a_lost_position_is_pointed_out(read):
    with pytest.warns(KrigingWarning, match=r"line 3: the position \(0, 0\)"):
        read("x,y,v\n501200,7012300,1\n0,0,2\n501300,7012400,3\n")


ASSAYS = """Sample;Easting;Northing;Au;Cu
Method;;;FA50;ICP
Digestion;;;fire;acid
Units;m;m;ppm;ppm
Detection limit;;;0,01;5
A;1;2;<0,01;ND
B;3;4;0,5;< 3
"""


@pytest.mark.parametrize(
    ("rule", "fraction"),
    [("half", 0.5), ("limit", 1), ("zero", 0), ("missing", np.nan), (0.7, 0.7)],
)
def test_below_detection(read, rule, fraction):
    samples = read(ASSAYS, below_detection=rule)
    assert_array_equal(
        [samples.Au, samples.Cu], [[0.01 * fraction, 0.5], [5 * fraction, 3 * fraction]]
    )
    assert samples.Au.attrs == {"units": "ppm", "detection_limit": "0,01"}
    typed = xk.read_samples(with_values(v=["<2", 4.5, None]), below_detection=rule)
    assert_array_equal(typed.v, [2 * fraction, 4.5, np.nan])


def test_limits_that_the_option_does_not_settle(read):
    with pytest.warns(KrigingWarning, match="below_detection='half'"):
        assert read("x,y,v\n1,2,<5\n").v.item() == "<5"
    with pytest.warns(KrigingWarning, match="'ND'.*kept as text"):
        assert_array_equal(read("x,y,v\n1,2,<5\n1,2,ND\n", below_detection=0.5).v, ["<5", "ND"])
    with pytest.warns(KrigingWarning, match="upper limit"):
        assert read("v,x,y\n>10,1,2\n", below_detection="half").v.item() == 10
    with pytest.raises(InputError, match="from 0 to 1"):
        read(ASSAYS, below_detection=5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"7" * 5_000_000, "line 1, is longer than 4 MB"),
        (b"x,y\n1,2\n" + b"a" * 5_000_000, "line 3, is longer than 4 MB"),
        (b"1 " * 100_000, "100,000 columns"),
        (b"[" * 1500 + b"]" * 1500, "nested more than 100 deep"),
        (b'{"a":' * 1500 + b"1" + b"}" * 1500, "nested more than 100 deep"),
        (json.dumps([{"x": "[" * 200}]).encode(), "not GeoJSON"),
        (json.dumps(dict.fromkeys(range(100_000))).encode(), "more than 5,000 different"),
    ],
    ids=[
        "one line",
        "a late line",
        "columns",
        "arrays",
        "objects",
        "brackets in text",
        "properties",
    ],
)
def test_limits_of_shape(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_method_json_that_is_nested_too_deeply():
    with pytest.raises(InputError, match="nested too deeply"):
        xk.from_json('{"format_version": 1, "type": ' + "[" * 100_000 + "]" * 100_000 + "}")


def test_day_first_timestamps_take_little_more_memory_than_numbers(read):
    times = pd.date_range("2024-01-01", periods=30_000, freq="7min")
    peaks = []
    for cells in (np.arange(len(times)) + 0.123456789, times.strftime("%d/%m/%Y %H:%M")):
        text = "x,y,taken\n" + "".join(f"1.5,2.5,{cell}\n" for cell in cells)
        tracemalloc.start()
        samples = read(text)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert_array_equal(samples.taken, times)
    assert peaks[1] < 3 * peaks[0]
