"""Delimited text, XYZ and GSLIB: find the dialect on the first lines, then let pandas read."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.decoding import to_utf8
from xkrige.io.reading.dialect import find_dialect, split
from xkrige.io.reading.options import Options
from xkrige.io.reading.source_file import Source
from xkrige.io.reading.spelling import MISSING, is_ambiguous, is_missing, is_number, proven_decimal
from xkrige.io.reading.table import Table
from xkrige.io.reading.text_layout import HEAD_ROWS, Rows, check_width, is_comment, label_table

MAX_BYTES = 2_000_000_000
_PROBE_CELLS = 2000
_GAPS = sorted({form for word in MISSING for form in (word, word.lower(), word.upper())})
# From 3.1 on, pandas always parses floats exactly and deprecates the option.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


@dataclass
class _Body:
    """The lines of samples. Blank ones stay, so that rows can be traced to their lines."""

    name: str
    data: bytes
    first_line: int
    delimiter: str
    width: int

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with the line that it starts on. Slow, so only for messages and doubts."""
        lines: Iterator[str] = (line.decode() for line in io.BytesIO(self.data))
        if self.delimiter == " ":
            lines = (" ".join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.first_line
        for cells in reader:
            yield line, cells
            line = self.first_line + reader.line_num

    def place(self, row: int) -> str:
        quoted = b'"' in self.data
        line = next(islice(self.records(), row, None))[0] if quoted else self.first_line + row
        return f"{self.name}, line {line}"

    def parse(self, **keywords: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            # Columns of mixed types are read again as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(self.data),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                names=range(self.width),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                **keywords,
                **_EXACT,
            )


def read_text(source: Source, options: Options) -> Table:
    """Read a text file. What pandas cannot be trusted to type is left as text."""
    data = to_utf8(source.read(MAX_BYTES), source.name, options.encoding)
    head = list(islice(io.BytesIO(data), HEAD_ROWS))
    lines = [line.decode().rstrip("\n") for line in head]
    delimiter, layout, rows = find_dialect(lines, options)
    width = max(map(len, [layout.header or [], *rows]))
    check_width(width, source.name)
    data = data[sum(map(len, head[: layout.start])) :]
    if not width or not data or data.isspace():
        raise InputError(f"{source.name} holds no samples. It needs at least one row of values.")
    body = _Body(source.name, data, layout.start + 1, delimiter, width)
    _blank_comments(body)
    rows = rows[: _PROBE_CELLS // width + 1]
    decimal = options.decimal or proven_decimal(cell for row in rows for cell in row)
    expected = len(options.names or layout.header or next(iter(rows), ()))
    try:
        frame = _parse(body, rows, decimal)
    except pd.errors.ParserError as error:
        _check_rows(body, expected, strict=True)
        raise InputError(
            f"{source.name} cannot be split into fields ({str(error).strip()}, counted from line "
            f"{body.first_line}). Close any open quote, or give delimiter=."
        ) from error
    if options.names is not None and rows and all(len(row) == len(rows[0]) for row in rows):
        expected = len(rows[0])
    if _may_be_ragged(body, frame, expected):
        _check_rows(body, expected)
    if decimal is None and delimiter == ";":
        _doubt_points(body, len(rows))
    return label_table(Table(frame, body.place, decimal=decimal), layout, options, source.name)


def _blank_comments(body: _Body) -> None:
    if b"#" not in body.data and b"`" not in body.data:
        return
    samples = []

    def blank(match: re.Match[bytes]) -> bytes:
        if match[1] is None or not is_comment(cells := split(match[1].decode(), body.delimiter)):
            return match[0]
        if len(cells) == body.width and sum(map(is_number, cells)) > 1:
            samples.append(match)
        return b""

    # Quoted text is matched too, so that a line inside it is never taken for a comment.
    data = re.sub(rb'(?m)"[^"]*"|^( *(?:#|```).*)', blank, body.data)
    if samples:
        line = body.first_line + body.data.count(b"\n", 0, samples[0].start())
        warn(
            f"{body.name}, line {line}: {samples[0][1].decode()[:60]!r} looks like a sample, but "
            f"starts with # and was left out ({len(samples)} in all). Quote the field to keep it."
        )
    body.data = data


def _parse(body: _Body, rows: Rows, decimal: str | None) -> pd.DataFrame:
    text = {
        position
        for row in rows
        for position, cell in enumerate(row)
        if not (is_missing(cell) or is_number(cell))
    }
    frame = body.parse(
        decimal=decimal or ".",
        dtype=dict.fromkeys(text, object),
        na_values={i: [""] if i in text else _GAPS for i in range(body.width)},
    )
    rest = [i for i in range(body.width) if i not in text]
    again = [i for i in rest if frame[i].dtype.kind not in "if"]
    whole = [i for i in rest if i not in again and _may_be_identifiers(frame[i].to_numpy())]
    if whole and _has_leading_zero(body):
        again += whole
    else:
        again += [i for i in whole if frame[i].dtype.kind == "f" and frame[i].max() >= 2**53]
    if again:
        cells = body.parse(dtype=object, na_values=[""])
        for position in again:
            frame[position] = cells[position]
    return frame


def _has_leading_zero(body: _Body) -> bool:
    # Starting the pattern with the zero itself lets the search skip ahead quickly.
    inside = rf'[^\s"{re.escape(body.delimiter)}]'
    return bool(re.search(rf"0(?=\d)(?<!{inside}0)\d+(?!{inside})".encode(), body.data))


def _may_be_identifiers(values: np.ndarray) -> bool:
    if values.dtype.kind == "i":
        return True
    return not any((np.floor(part) < part).any() for part in (values[:100], values))


def _may_be_ragged(body: _Body, frame: pd.DataFrame, expected: int) -> bool:
    """pandas pads short rows without a word; rule that out cheaply where possible."""
    if body.width != expected:
        return True
    if frame[expected - 1].notna().all():
        return False
    if body.delimiter == " ":
        return bool((frame[expected - 1].isna() & frame[0].notna()).any())
    filled = int(frame.notna().any(axis=1).sum())
    return body.data.count(body.delimiter.encode()) != filled * (expected - 1)


def _check_rows(body: _Body, expected: int, strict: bool = False) -> None:
    short = None
    try:
        for line, cells in body.records():
            shifted = body.delimiter == " " and len(cells) < expected
            long = any(map(str.strip, cells[expected:])) or (strict and len(cells) > body.width)
            if not long and (len(cells) >= expected or not any(map(is_number, cells))):
                continue
            problem = f"{body.name}, line {line}, has {len(cells)} fields and not {expected}"
            if long or shifted:
                raise InputError(
                    f"{problem}: {body.delimiter.join(cells)[:80]!r}. Every row needs one field "
                    f"for each column. Quote values that hold {body.delimiter!r}, write NA for "
                    "gaps, or give delimiter= or names=."
                )
            short = short or problem
    except csv.Error as error:
        raise InputError(f"{body.name} has a quote that is never closed. Close it.") from error
    if short and not strict:
        warn(f"{short}. Its last columns were taken as missing: check that nothing was cut off.")


def _doubt_points(body: _Body, count: int) -> None:
    """Semicolons come from places where 1.234 is a thousand and more."""
    for line, cells in islice(body.records(), count):
        for cell in cells:
            if "." in cell and is_ambiguous(cell):
                warn(
                    f"{body.name}, line {line}: the point in {cell!r} was taken as a decimal mark, "
                    "but could mark thousands. Pass decimal='.' if that is right, or else ','."
                )
                return
