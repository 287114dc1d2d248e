"""The lines of a text file that hold samples: parsing them, and checking each row's length."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.cell_parsing import count_numbers, has_number
from xkrige.io.reading.shifted_rows import find_shifted_row
from xkrige.io.reading.text_lines import (
    WHITESPACE,
    Record,
    quoted_or_comment_pattern,
    single_spaced,
    split_line,
)

# From 3.1 on, pandas always parses floats exactly and deprecates the option.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


# This many short rows are compared with as many complete ones.
_COMPARED_ROWS = 2000


class UnevenRowError(InputError):
    """A row has too many or too few fields."""


@dataclass(frozen=True)
class TextBody:
    """The lines below the header. Blank ones stay, so that rows can be traced to their lines."""

    source_name: str
    data: bytes
    first_line: int
    delimiter: str
    column_count: int

    def records(self) -> Iterator[Record]:
        """Each row in turn. Slow, so only for messages and for rows that are in doubt."""
        lines: Iterator[str] = (line.decode() for line in io.BytesIO(self.data))
        if self.delimiter == WHITESPACE:
            lines = (single_spaced(line) for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.first_line
        try:
            for cells in reader:
                yield Record(line, cells)
                line = self.first_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.source_name}, line {line}, has a quote that is never closed, or a field of "
                f"more than {csv.field_size_limit():,} characters. Close it, or shorten it."
            ) from error

    def locate_row(self, row: int) -> str:
        """The file and line of a row, for a message."""
        line = self.first_line + row
        if b'"' in self.data:
            # A quoted cell may span lines.
            line = next(islice(self.records(), row, None)).line
        return f"{self.source_name}, line {line}"

    def lines_of_rows(self, rows: np.ndarray) -> np.ndarray:
        """The line on which each of these rows starts."""
        if b'"' not in self.data:
            return self.first_line + rows
        return np.array([record.line for record in self.records()])[rows]

    def to_frame(
        self, text_columns: set[int], missing_words: list[str], decimal: str = "."
    ) -> pd.DataFrame:
        """Parse with pandas. In ``text_columns`` nothing is converted, and only '' is missing."""
        positions = range(self.column_count)
        na_values = {
            position: [""] if position in text_columns else missing_words for position in positions
        }
        with warnings.catch_warnings():
            # The caller reads columns of mixed types again, as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            # pandas drops the extra fields of a first row that is too long, with only a warning.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(self.data),
                sep=r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
                names=positions,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal=decimal,
                dtype=dict.fromkeys(text_columns, object),
                keep_default_na=False,
                na_values=na_values,
                **_EXACT_FLOATS,
            )


def without_comments(body: TextBody) -> TextBody:
    """Blank the comment lines, and warn if any of them looks like a sample."""
    if b"#" not in body.data and b"`" not in body.data:
        return body
    sample_like_comments = []

    def blank_comment(match: re.Match[bytes]) -> bytes:
        if match["comment"] is None:
            return match[0]
        cells = split_line(match["comment"].decode(), body.delimiter)
        if len(cells) == body.column_count and count_numbers(cells) > 1:
            sample_like_comments.append(match)
        return b""

    data = re.sub(quoted_or_comment_pattern(body.delimiter).encode(), blank_comment, body.data)
    if sample_like_comments:
        first = sample_like_comments[0]
        line = body.first_line + body.data.count(b"\n", 0, first.start())
        warn(
            f"{body.source_name}, line {line}: {first['comment'].decode()[:60]!r} looks like a "
            f"sample, but starts with # and was left out ({len(sample_like_comments)} in all). "
            "Quote the field to keep it."
        )
    return replace(body, data=data)


def may_have_uneven_rows(body: TextBody, frame: pd.DataFrame, field_count: int) -> bool:
    """pandas pads short rows without a word; this rules them out cheaply where it can."""
    if body.column_count != field_count:
        return True
    last_is_missing = frame[field_count - 1].isna()
    if not last_is_missing.any():
        return False
    if body.delimiter == WHITESPACE:
        return bool((last_is_missing & frame[0].notna()).any())
    filled_row_count = int(frame.notna().any(axis=1).sum())
    return body.data.count(body.delimiter.encode()) != filled_row_count * (field_count - 1)


def check_row_lengths(body: TextBody, field_count: int, *, parsing_failed: bool = False) -> None:
    """Refuse a row whose values could land in the wrong columns, and warn of one cut short.

    When pandas could not parse the file, this only looks for the row that is to blame.
    """
    short_records: list[Record] = []
    full_rows: list[list[str]] = []
    for record in body.records():
        is_short = len(record.cells) < field_count and has_number(record.cells)
        is_long = any(cell.strip() for cell in record.cells[field_count:])
        if parsing_failed and len(record.cells) > body.column_count:
            is_long = True
        # Between spaces, nothing shows which of the fields is absent.
        if is_long or (is_short and body.delimiter == WHITESPACE):
            raise _uneven_row_error(body, record, field_count)
        if is_short and len(short_records) < _COMPARED_ROWS:
            short_records.append(record)
        if len(record.cells) >= field_count and len(full_rows) < _COMPARED_ROWS:
            full_rows.append(record.cells[:field_count])
    if not short_records or parsing_failed:
        return
    shifted = find_shifted_row([record.cells for record in short_records], full_rows)
    if shifted is not None:
        raise _uneven_row_error(body, short_records[shifted], field_count)
    warn(
        f"{_describe_length(body, short_records[0], field_count)}. Its last columns were taken "
        "as missing: check that nothing was cut off."
    )


def _uneven_row_error(body: TextBody, record: Record, field_count: int) -> UnevenRowError:
    return UnevenRowError(
        f"{_describe_length(body, record, field_count)}: "
        f"{body.delimiter.join(record.cells)[:80]!r}. Every row needs one field for each "
        f"column. Quote values that hold {body.delimiter!r}, write NA for gaps, or give "
        "delimiter= or names=."
    )


def _describe_length(body: TextBody, record: Record, field_count: int) -> str:
    return (
        f"{body.source_name}, line {record.line}, has {len(record.cells)} fields and not "
        f"{field_count}"
    )
