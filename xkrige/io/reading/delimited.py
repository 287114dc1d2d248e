"""Delimited text, XYZ and GSLIB: find the dialect on the first lines, then let pandas read."""

import io
import re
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
from xkrige.io.reading.dialect import Dialect, find_dialect
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.table import Table, no_samples_error
from xkrige.io.reading.table_cleaning import clean_table
from xkrige.io.reading.table_layout import HEAD_ROWS, Layout
from xkrige.io.reading.text_body import (
    TextBody,
    check_row_lengths,
    may_have_uneven_rows,
    without_comments,
)

MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 20_000

# About this many cells are looked at one by one, for the decimal mark and for columns of text.
_PROBE_CELLS = 2000
# A column of measurements nearly always shows a fraction within this many rows.
_FRACTION_PROBE_ROWS = 100
# pandas minds the case of its words for missing values.
_PANDAS_MISSING_WORDS = sorted(
    {form for word in MISSING_WORDS for form in (word, word.lower(), word.upper())}
)


def read_text(source: SourceFile, options: ReadOptions) -> Table:
    """Read a text file. What pandas cannot be trusted to type is left as text."""
    dialect, body = _find_body(source, options)
    probe_rows = dialect.first_rows[: _PROBE_CELLS // body.column_count + 1]
    decimal = options.decimal or infer_decimal(chain.from_iterable(probe_rows))
    field_count = _expected_field_count(dialect.layout, probe_rows, options)
    try:
        frame = _parse_columns(body, probe_rows, decimal or ".")
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        check_row_lengths(body, field_count, parsing_failed=True)
        raise InputError(
            f"{source.name} cannot be split into fields ({str(error).strip()}, counted from line "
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
    return clean_table(table, dialect.layout, options, source.name)


def _find_body(source: SourceFile, options: ReadOptions) -> tuple[Dialect, TextBody]:
    """The file's dialect, and its lines below the header."""
    data = to_utf8(source.read_bytes(MAX_BYTES), source.name, options.encoding)
    head = list(islice(io.BytesIO(data), HEAD_ROWS))
    dialect = find_dialect([line.decode().rstrip("\n") for line in head], options)

    column_count = max(len(row) for row in [dialect.layout.header or (), *dialect.first_rows])
    if column_count > MAX_COLUMNS:
        raise InputError(
            f"{source.name} has {column_count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give each sample a row of its own."
        )
    body_start = sum(len(line) for line in head[: dialect.lines_before_samples])
    data = data[body_start:]
    if not column_count or not data or data.isspace():
        raise no_samples_error(source.name)
    first_line = dialect.lines_before_samples + 1
    body = TextBody(source.name, data, first_line, dialect.delimiter, column_count)
    return dialect, without_comments(body)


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
    """The columns that turned out not to be numbers, or that may be identifiers such as 007."""
    damaged_columns = []
    integer_columns = []
    for position in positions:
        values = frame[position].to_numpy()
        if values.dtype.kind not in "if":
            damaged_columns.append(position)
        elif not _has_fractions(values):
            integer_columns.append(position)
    if integer_columns and _has_leading_zero(body):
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
