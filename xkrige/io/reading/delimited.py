"""Delimited text, XYZ and GSLIB: find the dialect on the first lines, then let pandas read."""

import io
import re
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.cell_parsing import (
    EXACT_INTEGER_LIMIT,
    MISSING_WORDS,
    infer_decimal,
    is_ambiguous,
    is_missing,
    is_number,
)
from xkrige.io.reading.decoding import to_utf8
from xkrige.io.reading.dialect import Dialect, find_dialect, is_gslib
from xkrige.io.reading.file_limits import (
    MAX_LINE_BYTES,
    MAX_TEXT_COLUMNS,
    check_column_count,
    check_field_counts,
    check_line_lengths,
)
from xkrige.io.reading.fixed_width import as_tab_delimited, shows_blank_cells
from xkrige.io.reading.header_repair import with_fitting_header
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.survey_lines import (
    Segment,
    take_segments,
    warn_of_gmt_attributes,
    with_hash_comments,
    with_line_labels,
)
from xkrige.io.reading.table import Table, no_samples_error
from xkrige.io.reading.table_cleaning import clean_table
from xkrige.io.reading.table_layout import HEAD_ROWS, Layout
from xkrige.io.reading.text_body import (
    TextBody,
    UnevenRowError,
    check_row_lengths,
    may_have_uneven_rows,
    without_comments,
)
from xkrige.io.reading.text_lines import WHITESPACE

MAX_BYTES = 2_000_000_000

# About this many cells are looked at one by one, for the decimal mark and for columns of text.
_PROBE_CELLS = 2000
# A column of measurements nearly always shows a fraction within this many rows.
_FRACTION_PROBE_ROWS = 100
# A line drawn across a table that has spaces between its columns.
_RULER = re.compile(rb"\n(?=[ \t]*[-=_]{3}[-=_ \t]*(?:\n|\Z))")
# pandas minds the case of its words for missing values.
_PANDAS_MISSING_WORDS = sorted(
    {form for word in MISSING_WORDS for form in (word, word.lower(), word.upper())}
)


def read_text(source: SourceFile, options: ReadOptions) -> Table:
    """Read a text file. What pandas cannot be trusted to type is left as text."""
    data = _read_utf8(source, options)
    warn_of_gmt_attributes(data, source.name)
    data, segments = _without_line_labels(data, options, source.name)
    data = _with_rulers_as_comments(data)
    dialect = _find_dialect(data, options, source.name)
    if dialect.delimiter != WHITESPACE:
        return _read_table(data, dialect, segments, options, source.name)

    uneven_row_error = None
    has_even_rows = _has_even_rows(dialect)
    is_ambiguous_layout = (
        has_even_rows and options.delimiter is None and shows_blank_cells(data, dialect)
    )
    if has_even_rows and not is_ambiguous_layout:
        try:
            return _read_table(data, dialect, segments, options, source.name)
        except UnevenRowError as error:
            uneven_row_error = error
    stated_names = None if options.names is None else [str(name) for name in options.names]
    with_tabs = as_tab_delimited(data, dialect, stated_names)
    if is_ambiguous_layout:
        _warn_of_two_layouts(source.name, is_read_as_lined_up=with_tabs is not None)
    if with_tabs is not None:
        dialect = _find_dialect(with_tabs, replace(options, delimiter="\t"), source.name)
        return _read_table(with_tabs, dialect, segments, options, source.name)
    if uneven_row_error is not None:
        raise uneven_row_error
    # Nothing shows which columns an incomplete row of units belongs to.
    if len(dialect.layout.annotations) != len(dialect.layout.header or ()):
        dialect = replace(dialect, layout=replace(dialect.layout, annotations=()))
    return _read_table(data, dialect, segments, options, source.name)


def _read_utf8(source: SourceFile, options: ReadOptions) -> bytes:
    """The file's text, if it is within the limits. Its start is checked before the rest is read."""
    start = source.read_start(MAX_LINE_BYTES + 1)
    check_line_lengths(start, source.name)
    complete_lines = start.replace(b"\0", b"").splitlines()[:-1]
    check_field_counts(complete_lines[:HEAD_ROWS], source.name)
    data = source.read_bytes(MAX_BYTES)
    check_line_lengths(data, source.name)
    return to_utf8(data, source.name, options.encoding)


def _without_line_labels(
    data: bytes, options: ReadOptions, source_name: str
) -> tuple[bytes, list[Segment]]:
    unlabelled, segments = take_segments(with_hash_comments(data, options, source_name))
    # GSLIB has one name on each line, and a name such as Ti48 or T1 looks like a label.
    if segments and is_gslib(_head_lines(data)):
        return data, []
    return unlabelled, segments


def _head_lines(data: bytes) -> list[str]:
    return [line.decode().rstrip("\n") for line in islice(io.BytesIO(data), HEAD_ROWS)]


def _with_rulers_as_comments(data: bytes) -> bytes:
    head = b"\n" + b"".join(islice(io.BytesIO(data), HEAD_ROWS))
    if not _RULER.search(head):
        return data
    # Dashes within a quoted cell are the user's text.
    parts = re.split(rb'((?<![^,;|\t \n])"(?:[^"]++|"")*+")', b"\n" + data)
    parts[::2] = [_RULER.sub(b"\n#", part) for part in parts[::2]]
    return b"".join(parts)[1:]


def _find_dialect(data: bytes, options: ReadOptions, source_name: str) -> Dialect:
    check_field_counts(list(islice(io.BytesIO(data), HEAD_ROWS)), source_name)
    lines = _head_lines(data)
    return with_fitting_header(find_dialect(lines, options), lines, options, source_name)


def _warn_of_two_layouts(source_name: str, *, is_read_as_lined_up: bool) -> None:
    doubt = (
        f"{source_name} has a word for each column in every row, but some of them line up under "
        "other columns"
    )
    if is_read_as_lined_up:
        warn(f"{doubt}, and were read there. Pass delimiter=' ' to read each word as a cell.")
    else:
        warn(f"{doubt}. Each word was read as a cell. Pass delimiter=' ' if that is right.")


def _has_even_rows(dialect: Dialect) -> bool:
    """Whether the first samples, the names and the units all have one number of fields."""
    rows = [dialect.layout.header, dialect.layout.annotations, *dialect.first_rows]
    return len({len(row) for row in rows if row}) <= 1


def _read_table(
    data: bytes, dialect: Dialect, segments: list[Segment], options: ReadOptions, source_name: str
) -> Table:
    body = _find_body(data, dialect, source_name)
    probe_rows = dialect.first_rows[: _PROBE_CELLS // body.column_count + 1]
    decimal = options.decimal or infer_decimal(chain.from_iterable(probe_rows))
    field_count = _expected_field_count(dialect.layout, probe_rows, options)
    try:
        frame = _parse_columns(body, probe_rows, decimal or ".")
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        check_row_lengths(body, field_count, parsing_failed=True)
        raise InputError(
            f"{source_name} cannot be split into fields ({str(error).strip()}, counted from line "
            f"{body.first_line}). Close any open quote, or give delimiter=."
        ) from error

    # Where the rows agree with each other, it is names= that has the wrong length.
    if options.names is not None and len({len(row) for row in probe_rows}) == 1:
        field_count = len(probe_rows[0])
    if may_have_uneven_rows(body, frame, field_count):
        check_row_lengths(body, field_count)
    if decimal is None and body.delimiter == ";":
        _warn_of_ambiguous_point(body, len(probe_rows))
    table = Table(frame, body.locate_row, decimal=decimal)
    layout = dialect.layout
    if layout.header is None and body.column_count == 2 and _have_values(segments):
        layout = replace(layout, header=["x", "y"])
    table = clean_table(table, layout, options, source_name)
    if not segments:
        return table
    return with_line_labels(table, segments, body.lines_of_rows(table.frame.index.to_numpy()))


def _have_values(segments: list[Segment]) -> bool:
    """Whether these are such as GMT's contours, whose level is in their label."""
    return any(not np.isnan(segment.value) for segment in segments)


def _find_body(data: bytes, dialect: Dialect, source_name: str) -> TextBody:
    """The file's lines below the header."""
    column_count = max(len(row) for row in [dialect.layout.header or (), *dialect.first_rows])
    check_column_count(column_count, MAX_TEXT_COLUMNS, source_name)
    body_start = sum(map(len, islice(io.BytesIO(data), dialect.lines_before_samples)))
    data = data[body_start:]
    if not column_count or not data or data.isspace():
        raise no_samples_error(source_name)
    first_line = dialect.lines_before_samples + 1
    return without_comments(
        TextBody(source_name, data, first_line, dialect.delimiter, column_count)
    )


def _expected_field_count(layout: Layout, probe_rows: list[list[str]], options: ReadOptions) -> int:
    if options.names:
        return len(options.names)
    if layout.header:
        return len(layout.header)
    return len(probe_rows[0]) if probe_rows else 0


def _parse_columns(body: TextBody, probe_rows: list[list[str]], decimal: str) -> pd.DataFrame:
    """Columns of plain numbers as numbers, and every other column as the text in the file."""
    text_columns = set()
    for row in probe_rows:
        for position, cell in enumerate(row):
            if not is_missing(cell) and not is_number(cell):
                text_columns.add(position)
    frame = body.to_frame(text_columns, _PANDAS_MISSING_WORDS, decimal)

    converted_columns = [position for position in frame.columns if position not in text_columns]
    damaged_columns = _columns_that_lost_text(body, frame, converted_columns)
    if damaged_columns:
        cells = body.to_frame(text_columns=set(frame.columns), missing_words=[])
        for position in damaged_columns:
            frame[position] = cells[position]
    return frame


def _columns_that_lost_text(body: TextBody, frame: pd.DataFrame, positions: list[int]) -> list[int]:
    """The columns that turned out not to be numbers, or that may be labels such as 007."""
    damaged_columns = []
    integer_columns = []
    for position in positions:
        values = frame[position].to_numpy()
        if values.dtype.kind not in "if":
            damaged_columns.append(position)
        elif not _has_fractions(values):
            integer_columns.append(position)
    if integer_columns and (_has_leading_zero(body) or _has_misleading_integers(body)):
        return damaged_columns + integer_columns
    for position in integer_columns:
        column = frame[position]
        if column.dtype.kind == "f" and column.max() >= EXACT_INTEGER_LIMIT:
            damaged_columns.append(position)
    return damaged_columns


def _has_fractions(values: np.ndarray) -> bool:
    if values.dtype.kind == "i":
        return False
    return any((np.floor(part) < part).any() for part in (values[:_FRACTION_PROBE_ROWS], values))


def _has_leading_zero(body: TextBody) -> bool:
    """Whether any cell is all digits and starts with a zero."""
    in_cell = rf'[^\s"{re.escape(body.delimiter)}]'
    # Starting the pattern with the zero itself lets the search skip ahead quickly.
    pattern = rf"0(?=\d)(?<!{in_cell}0)\d+(?!{in_cell})"
    return re.search(pattern.encode(), body.data) is not None


def _has_misleading_integers(body: TextBody) -> bool:
    """Whether any cell may be a label such as 32E2, or the degrees of -0° 30'."""
    patterns = (rb"E(?<=\dE)\d", rb"e(?<=\de)\d", rb"-0(?![\d.])")
    return any(re.search(pattern, body.data) for pattern in patterns)


def _warn_of_ambiguous_point(body: TextBody, row_count: int) -> None:
    """Files with semicolons come from places where 1.234 is a thousand and more."""
    for line, cells in islice(body.records(), row_count):
        for cell in cells:
            if "." in cell and is_ambiguous(cell):
                warn(
                    f"{body.source_name}, line {line}: the point in {cell!r} was taken as a "
                    "decimal mark, but could mark thousands. Pass decimal='.' if that is right, "
                    "or else ','."
                )
                return
