"""Generated text files are read exactly or refused, and damaged ones raise only InputError."""

import math
import warnings
from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest
import xarray as xr
from hypothesis import event, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xkrige import InputError, KrigingWarning, read_samples

COORDINATE_NAMES = [("x", "y"), ("Easting", "Northing"), ("lon", "lat"), ("X (m)", "Y (m)")]
DATA_NAMES = ["zinc", "Año", "grade, %", "depth; m", 'size "', "two\nlines", "#", "Cu|Zn"]
GAP_WORDS = ["", "NA", "n/a", "NaN", "null", "-", "#N/A", "#DIV/0!"]
COMMENTS = ["# checked", "#", "# x, y in metres", '# 5" core', "# 1,5;2 3|4", '#,"', "## día 2"]
TITLES = ["Survey", "Survey of 2024, north part", "Rows: 3", "", "Site;Río", '"Soil, top"']
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DELIMITERS = [",", ";", "\t", "|", " "]

FLOATS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(10**7), 10**7).map(lambda thousandths: thousandths / 1000),
)
INTEGERS = st.integers(-(10**15) + 1, 10**15 - 1)
TEXT_PIECES = st.sampled_from([*"a1 ,;|\t\n\"'#.()é", '""', "  ", "\n#", " 2 ", "x y"])
# Text that can be taken for nothing else: no number, date or gap starts like these.
TEXTS = st.one_of(
    st.builds(
        lambda start, pieces: (start + "".join(pieces)).strip(),
        st.sampled_from(["well", "Río", "#w", '"w', "(w"]),
        st.lists(TEXT_PIECES, max_size=4),
    ),
    st.sampled_from(["East", "North", "True"]),
)
IDENTIFIERS = st.integers(0, 99).map("{:03}".format)
DATES = st.dates(date(1900, 1, 1), date(2100, 1, 1))


@dataclass
class Style:
    """How a table is written."""

    delimiter: str
    decimal: str
    quoted: str
    padding: str
    gap_word: str
    encoding: str
    line_end: str
    header: str


STYLES = st.builds(
    Style,
    delimiter=st.sampled_from(DELIMITERS),
    decimal=st.sampled_from(".,"),
    quoted=st.sampled_from(["where needed", "text", "all"]),
    padding=st.sampled_from(["", " "]),
    gap_word=st.sampled_from(GAP_WORDS),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from(["plain", "under a title", "with units", "absent"]),
)


@dataclass
class TextFile:
    """A file, the table that it holds (with None for gaps), and the options to read it with."""

    data: bytes
    columns: dict
    options: dict


@st.composite
def tables(draw):
    row_count = draw(st.integers(1, 6))

    def column(values):
        return draw(st.lists(values, min_size=row_count, max_size=row_count))

    columns = {}
    for name in draw(st.sampled_from(COORDINATE_NAMES)):
        columns[name] = column(draw(st.sampled_from([FLOATS, INTEGERS])))
    for name in draw(st.lists(st.sampled_from(DATA_NAMES), max_size=3, unique=True)):
        values = draw(st.sampled_from([FLOATS, INTEGERS, TEXTS, IDENTIFIERS, DATES]))
        columns[name] = column(values | st.none())
    return {name: columns[name] for name in draw(st.permutations(list(columns)))}


def field(value, style, *, gap=""):
    """One value as it stands in the file."""
    if value is None:
        text = gap
    elif isinstance(value, float):
        text = repr(value).replace(".", style.decimal)
    else:
        text = str(value)
    is_text = isinstance(value, str)
    needs_quotes = any(mark in text for mark in (style.delimiter, '"', "\n"))
    if is_text and text.startswith("#"):
        needs_quotes = True
    if style.delimiter == " " and (not text or "\t" in text):
        needs_quotes = True
    if needs_quotes or style.quoted == "all" or (style.quoted == "text" and is_text):
        return '"' + text.replace('"', '""') + '"'
    return text


def table_lines(columns, style):
    fields = []
    for values in columns.values():
        # Among text, 'NA' is text too.
        is_text = any(isinstance(value, str) for value in values)
        fields.append(
            [field(value, style, gap="" if is_text else style.gap_word) for value in values]
        )
    rows = list(zip(*fields, strict=True))
    if style.header == "with units":
        rows.insert(0, [field("mg/kg", style) for _ in columns])
    if style.header != "absent":
        rows.insert(0, [field(name, style) for name in columns])
    return [(style.delimiter + style.padding).join(row) for row in rows]


@st.composite
def text_files(draw, *, state_dialect):
    columns = draw(tables())
    style = draw(STYLES)
    lines = table_lines(columns, style)
    for extra_line in draw(st.lists(st.sampled_from(["", *COMMENTS]), max_size=2)):
        lines.insert(draw(st.integers(0, len(lines))), extra_line)
    if style.header == "under a title":
        lines.insert(0, draw(st.sampled_from(TITLES)))
    text = "\n".join(lines) + draw(st.sampled_from(["\n", "", "\n\n"]))

    options = {}
    if style.header == "absent":
        options["names"] = list(columns)
    if state_dialect:
        options.update(delimiter=style.delimiter, decimal=style.decimal, encoding=style.encoding)
    return TextFile(text.replace("\n", style.line_end).encode(style.encoding), columns, options)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("generated") / "samples.txt"

    def write_and_read(data, options):
        """Read a file, letting xkrige's warnings pass and raising those of any other library."""
        path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", KrigingWarning)
            return read_samples(path, **options)

    return write_and_read


def assert_holds(samples, columns):
    columns = {name.replace("\n", " "): values for name, values in columns.items()}
    assert set(samples.variables) == set(columns)
    for name, written in columns.items():
        values = samples[name].values
        if any(isinstance(value, date) for value in written):
            assert_array_equal(values, np.array(written, "datetime64[us]"), strict=True)
        else:
            is_gap = [isinstance(value, float) and math.isnan(value) for value in values.tolist()]
            assert np.where(is_gap, None, values).tolist() == written


@given(text_files(state_dialect=True))
def test_a_table_in_a_stated_dialect_is_read_exactly(read, file):
    assert_holds(read(file.data, file.options), file.columns)


@given(text_files(state_dialect=False))
def test_a_table_in_a_detected_dialect_is_read_exactly_or_refused(read, file):
    try:
        samples = read(file.data, file.options)
    except InputError:
        event("refused")
        return
    assert_holds(samples, file.columns)


TROUBLESOME_TEXT = [
    *"\0\x0b\x0c\x1a\x1c\x85\xa0\u2028\ufeff\r\n\t ,;|\"'#\\.-+e²٣İſ",
    *("```", "sep=;\n", 'sep="\n', "x,y\n", "z", "Total", "date", "sample", "time", "spatial_ref"),
    *("inf", "-inf", "nan", "1e999", "1e308", "-1e308", "-9999", "007", "1,234", "1.234", "<0.5"),
    *("9223372036854775808", "-9223372036854775808", "9" * 400, "9" * 5000, "w" * 140_000),
    *("2024-01-31", "0000-00-00", "9999-12-31T23:59-12", "31/02/2024", "20240131", "1 sep 24"),
    *("2024-01-31 25:61", "2024-01-31T10:00:00.1234567891", "2024-01-31T10:00+99", "True"),
]
TROUBLESOME_BYTES = st.one_of(
    st.sampled_from(TROUBLESOME_TEXT).map(str.encode), st.binary(min_size=1, max_size=3)
)
EXAMPLE_FILES = [
    b"x,y,z,zinc\n1,2,3,4.5\n5,6,7,-999\n8,9,10,2\n",
    b"well;x;y;date;rain\nA;1,5;2;30/01/2024;1,5\nA;1,5;2;31/01/2024;\nB;3;4;31/01/2024;0,2\n",
    b"well,x,y,date\n1,1,2,20240130\n2,3,4,20240131\n",
    b"Cluster\n3\nXlocation\nYlocation\nGold  g/t\n1 2 0.5\n3 4 1.5\n",
    b"1 2 3\n4 5 6\n",
    b"# x y v\n1 2 3\n",
]
OPTIONS = st.lists(
    st.sampled_from(
        [
            *({"delimiter": delimiter} for delimiter in [*DELIMITERS, ".", "\\", "#", "\0", "1"]),
            *({"encoding": name} for name in [*ENCODINGS, "utf-7", "idna", "shift_jis"]),
            *({"missing": codes} for codes in [-999, [], "A", [1, 2, "inf"], 1e308]),
            *({"names": names} for names in [[], ["x"], ["x", "y", "v"], ["x", "y", "z", "date"]]),
            {"decimal": ","},
            {"decimal": "."},
            {"dayfirst": True},
            {"x": "x"},
            {"z": "z"},
            {"crs": 4326},
            {"station": "well", "time": "date"},
        ]
    ),
    max_size=2,
).map(lambda parts: {key: value for part in parts for key, value in part.items()})


@st.composite
def damaged_files(draw):
    generated = text_files(state_dialect=False).map(lambda file: file.data)
    data = draw(st.sampled_from(EXAMPLE_FILES) | generated)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        removed = draw(st.sampled_from([0, 1, 2, 5, len(data)]))
        inserted = draw(st.just(b"") | TROUBLESOME_BYTES)
        data = data[:start] + inserted + data[start + removed :]
    return data


@st.composite
def troublesome_tables(draw):
    """A sound header, above rows of the right length that hold anything."""
    delimiter = draw(st.sampled_from(DELIMITERS)).encode()
    header = [b"x", b"y", b"well", b"date"]
    cells = st.sampled_from([b"1", b"2.5", b""]) | TROUBLESOME_BYTES
    rows = st.tuples(st.just(b"1") | cells, st.just(b"2"), st.just(b"A") | cells, cells)
    return b"\n".join(
        delimiter.join(row) for row in [header, *draw(st.lists(rows, min_size=1, max_size=3))]
    )


ARBITRARY_BYTES = st.binary() | st.lists(TROUBLESOME_BYTES).map(b"".join)


@pytest.mark.parametrize(
    "files",
    [ARBITRARY_BYTES, damaged_files(), troublesome_tables()],
    ids=["arbitrary", "damaged", "troublesome"],
)
@given(draws=st.data(), options=OPTIONS)
def test_any_bytes_give_samples_or_an_input_error(read, files, draws, options):
    try:
        samples = read(draws.draw(files), options)
    except InputError:
        event("refused")
        return
    assert isinstance(samples, xr.Dataset)
    (x,) = [
        coordinate for coordinate in samples.coords.values() if coordinate.attrs.get("axis") == "X"
    ]
    assert x.dtype == np.float64
    assert x.size > 0
