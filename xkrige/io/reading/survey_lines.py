"""Geosoft XYZ and GMT tables, whose samples come in lines or segments under a label each."""

import io
import re
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from xkrige.errors import warn
from xkrige.io.reading.cell_parsing import count_numbers, has_number, is_number, parse_number
from xkrige.io.reading.coordinate_columns import has_usual_names
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import Table
from xkrige.io.reading.table_layout import HEAD_ROWS
from xkrige.io.reading.text_lines import WHITESPACE, split_line

# The patterns start with a line end, which a search skips ahead to much faster than to '^'.
_QUOTED_FIELD = rb'(?<![^,;|\t \n])"(?:[^"]++|"")*+"'
_GEOSOFT_LABEL = (
    rb"(?i:(?:line|tie|tieline|trend|base|test|random|special|li|ti)(?:[ \t:,;]+[a-z]*)?"
    rb"-?\d[\w.:-]*)(?:[ \t]+\d+[ \t]+\d{4}/\d\d/\d\d)?[ \t,;]*(?=\n|\Z)"
    rb"|[LT]\d+(?:[.:]\d+)?[ ]*(?=\n|\Z)"
)
_LABEL_LINE = rb"\n[ \t]*(?P<label>>[^\n]*|" + _GEOSOFT_LABEL + rb")"
_SLASH_COMMENT = re.compile(rb"\n[ \t]*/+([^\n]*)")
_STARTS_WITH_SLASH_COMMENT = re.compile(rb"\s*/(?![\w.-]+/)")
_NEXT_CONTENT_LINE = re.compile(rb"(?:\s*\n[ \t]*#[^\n]*)*+\s*([^\n]*)")
_UNMARKED_LINE = re.compile(rb"(?<=\n)[ \t]*[^\s>#][^\n]*")
_SHAPED_ROWS = 20
_DELIMITERS = (",", ";", "|", "\t", WHITESPACE)
_SEPARATORS = re.compile(r"[\s,;|]+")
_GMT_LABEL_OPTION = re.compile(r'(?<!\S)-L(?:"([^"]*)"|\'([^\']*)\'|(\S+))')
_GMT_VALUE_OPTION = re.compile(r"(?<!\S)-Z ?(\S+)")
_GMT_OPTION = re.compile(r'(?<!\S)-(?:Z \S+|[A-Z](?:"[^"]*"|\S*))')


class Segment(NamedTuple):
    """The samples below one label. ``value`` is what GMT's option -Z gives all of them."""

    line: int
    label: str
    value: float


def with_hash_comments(data: bytes, options: ReadOptions, source_name: str) -> bytes:
    """Geosoft's comments, which start with a slash, as comments that start with #."""
    if not _STARTS_WITH_SLASH_COMMENT.match(data):
        return data
    slashed = _header_with_slash(data, options)
    if slashed is not None and not re.search(_LABEL_LINE, data):
        header, first_sample = slashed
        if header[0] == "/" and all(map(is_number, first_sample)) and options.names is None:
            warn(
                f"{source_name} has one name fewer than it has columns, so the '/' before them was "
                "taken to name the first. If another lacks its name, pass names=[...]."
            )
        return data

    def as_hash_comment(match: re.Match[bytes]) -> bytes:
        # A comment that is mostly numbers would be pointed out as a sample that starts with #.
        return b"\n" if _is_mostly_numbers(match[1].decode()) else b"\n# " + match[1].lstrip()

    return _SLASH_COMMENT.sub(as_hash_comment, b"\n" + data)[1:]


def _header_with_slash(data: bytes, options: ReadOptions) -> tuple[list[str], list[str]] | None:
    """A header whose slash is part of its first name, as in '/path,x,y', and the first sample.

    It fits the rows below as it stands, with no other comment between them.
    """
    head = (line.decode().strip() for line in islice(io.BytesIO(data), HEAD_ROWS))
    lines = [line for line in head if line]
    for index, line in enumerate(takewhile(lambda line: line.startswith("/"), lines)):
        for delimiter in _DELIMITERS:
            header = split_line(line, delimiter)
            if not has_usual_names(header, options):
                continue
            # A row of units may come first.
            for below in lines[index + 1 : index + 3]:
                row = split_line(below, delimiter)
                if len(row) != len(header) or (below.startswith("/") and not has_number(row)):
                    break
                numeric = [name for name, cell in zip(header, row, strict=True) if is_number(cell)]
                if has_usual_names(numeric, options):
                    return header, row
    return None


def warn_of_gmt_attributes(data: bytes, source_name: str) -> None:
    """GDAL writes attributes in GMT's comments, and reads their gaps back as zeros."""
    if data.startswith(b"# @VGMT") and b"\n# @D" in data:
        warn(
            f"{source_name} has attributes in its comments, which are not read. To use them, save "
            "it as CSV or a GeoPackage."
        )


def take_segments(data: bytes) -> tuple[bytes, list[Segment]]:
    """The text with the lines of labels blanked, and the segments that they start."""
    text = b"\n" + data
    if not re.search(_LABEL_LINE, text):
        return data, []
    pattern = _LABEL_LINE + b"|" + _QUOTED_FIELD if b'"' in data else _LABEL_LINE
    shapes = _row_shapes(text)
    labels = [
        match
        for match in re.finditer(pattern, text)
        if match["label"] and not _is_row(match["label"].decode(), shapes)
    ]
    # A title such as 'Line 10' stands above a header, and not above samples.
    if not any(_has_samples_below(label, text) for label in labels):
        return data, []

    segments = []
    kept_parts = []
    position = 0
    line = 0
    for label in labels:
        line += text.count(b"\n", position, label.start()) + 1
        segments.append(_segment(line, label["label"].decode()))
        kept_parts.append(text[position : label.start() + 1])
        position = label.end()
    kept_parts.append(text[position:])
    return b"".join(kept_parts)[1:], segments


def with_line_labels(table: Table, segments: list[Segment], row_lines: np.ndarray) -> Table:
    """The table with a column of each row's label. ``row_lines`` are the rows' line numbers."""
    indices = np.searchsorted([segment.line for segment in segments], row_lines)
    # Samples may come before the first label, which GMT does not require.
    segments = [Segment(line=0, label="", value=np.nan), *segments]
    used, positions = np.unique(indices, return_inverse=True)
    labels = _distinct_labels([segments[index].label for index in used])

    taken = {name.casefold() for name in table.frame.columns}
    name = "line"
    while name in taken:
        name += "_label"
    added = {name: np.array(labels, object)[positions]}
    values = np.array([segments[index].value for index in used])
    if not np.isnan(values).all():
        added["segment_z" if "z" in taken else "z"] = values[positions]
    return replace(table, frame=table.frame.assign(**added), label_columns=(name,))


def _segment(line: int, text: str) -> Segment:
    if not text.startswith(">"):
        # The flight and its date may follow the line's type and number.
        return Segment(line=line, label=" ".join(_SEPARATORS.split(text)[:2]).strip(), value=np.nan)
    text = text.lstrip(">").rstrip(",; \t")
    stated_label = _GMT_LABEL_OPTION.search(text)
    if stated_label:
        label = "".join(stated_label.groups(default=""))
    else:
        label = " ".join(_GMT_OPTION.sub("", text).split()).strip('"')
    stated_value = _GMT_VALUE_OPTION.search(text)
    value = parse_number(stated_value[1], ".") if stated_value else np.nan
    return Segment(line=line, label=label, value=value)


def _distinct_labels(labels: list[str]) -> list[str]:
    """Segments with no label, or all with the same, are told apart by their numbers."""
    is_uniform = len(labels) > 1 and len(set(labels)) == 1
    distinct = []
    for number, label in enumerate(labels, start=1):
        if is_uniform or not label:
            label = f"{label or 'segment'} {number}"
        distinct.append(label)
    return distinct


def _row_shapes(text: bytes) -> set[tuple[str, int]]:
    """Each delimiter with the numbers of fields that it gives in the first lines without a mark."""
    lines = [line[0].decode() for line in islice(_UNMARKED_LINE.finditer(text), _SHAPED_ROWS)]
    return {
        (delimiter, len(split_line(line, delimiter))) for line in lines for delimiter in _DELIMITERS
    }


def _is_row(line: str, shapes: set[tuple[str, int]]) -> bool:
    """Whether a line that starts with > is a row whose first cell is such as '>2 mm'."""
    if not line.startswith(">"):
        return False
    for delimiter in _DELIMITERS:
        first, *others = split_line(line, delimiter)
        has_content = count_numbers(others) >= 2 or has_usual_names(others, ReadOptions())
        if first != ">" and has_content and (delimiter, len(others) + 1) in shapes:
            return True
    return _is_censored_sample(line)


def _is_censored_sample(line: str) -> bool:
    """Whether a line that starts with > is a sample whose first value is such as '>100'."""
    if re.match(r">=? ?[\d.,]+[,;|\t].*\d", line):
        return True
    first, *others = _SEPARATORS.split(line)
    is_value = re.fullmatch(r">=?([\d.]+|[A-Z]{2,3})", first) is not None
    return is_value and count_numbers(others) >= 2


def _has_samples_below(label: re.Match[bytes], text: bytes) -> bool:
    below = _NEXT_CONTENT_LINE.match(text, label.end())
    words = _SEPARATORS.split(below[1].decode()) if below else []
    # A sample such as 'Test1,,,' lacks all but its name, in a table that starts with names.
    if label["label"].endswith((b",", b";")) and not (words and is_number(words[0])):
        return False
    return len([word for word in words if re.match(r"[-+]?\.?\d", word)]) >= 2


def _is_mostly_numbers(text: str) -> bool:
    words = _SEPARATORS.split(text.strip())
    return is_number(words[0]) and count_numbers(words) > len(words) / 2
