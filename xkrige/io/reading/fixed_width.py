"""Text whose columns are lined up with spaces, and whose cells may be blank or hold spaces.

Such a file is cut into cells here, and then read as if it had tabs between them.
"""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from xkrige.io.reading.cell_parsing import has_number, is_missing, is_number
from xkrige.io.reading.coordinate_names import is_geographic_name
from xkrige.io.reading.dialect import Dialect
from xkrige.io.reading.shifted_rows import find_shifted_row
from xkrige.io.reading.table_layout import HEAD_ROWS, is_comment
from xkrige.io.reading.text_lines import WHITESPACE, split_line

_MAX_WIDTH = 5000
_LINES_AT_A_TIME = 2000
_WIDE_GAP = re.compile(r" {2,}")
_RULER = re.compile(r"#[-=_ ]{3,}")


class _Span(NamedTuple):
    """The characters of every line that one column takes."""

    start: int
    stop: int

    def of(self, line: str) -> str:
        return line[self.start : self.stop].strip()


class _Cells(NamedTuple):
    """One way to cut the table."""

    names: list[str]
    rows: list[list[str]]
    units: list[str]


class _Lines(NamedTuple):
    """The lines of a table. Those that it does not have are empty."""

    header: str
    ruler: str
    units: str
    samples: list[str]


def as_tab_delimited(data: bytes, dialect: Dialect, stated_names: list[str] | None) -> bytes | None:
    """The same lines with tabs between their cells, or None if the columns are not clear."""
    lines = unicodedata.normalize("NFC", data.decode()).split("\n")
    first_sample = dialect.lines_before_samples
    sample_indices = [
        index for index in range(first_sample, len(lines)) if _is_content(lines[index])
    ]
    header_index = dialect.lines_before_header
    table = _table_lines(lines, dialect)
    names = stated_names or (split_line(table.header, WHITESPACE) if table.header else None)
    if not names or not table.samples or not _may_be_lined_up(table):
        return None

    ends_abruptly = sample_indices[-1] == len(lines) - 1
    for cells in _ways_to_cut(table, names):
        fits_names = stated_names is None or len(cells.names) == len(stated_names)
        if fits_names and _is_sound(cells, ends_abruptly):
            rows = dict(zip(sample_indices, cells.rows, strict=True))
            if header_index is not None:
                rows[header_index] = cells.names
            if header_index is not None and table.units:
                rows[lines.index(table.units, header_index + 1)] = cells.units
            return _tab_delimited([rows.get(index, []) for index in range(len(lines))])
    return None


def shows_blank_cells(data: bytes, dialect: Dialect) -> bool:
    """Whether the first rows line up under the header in a way that leaves some cells blank.

    A row with a blank cell and a name of two words has the right number of words all the same.
    """
    head = b"".join(islice(io.BytesIO(data), HEAD_ROWS))
    if b"  " not in head or b"\t" in head:
        return False
    table = _table_lines(unicodedata.normalize("NFC", head.decode()).split("\n"), dialect)
    cells = _cut_under_header(table) if table.samples and _may_be_lined_up(table) else None
    if cells is None or cells.names != table.header.split() or all(map(all, cells.rows)):
        return False
    if not _fills_every_column(cells) or not _is_sound(cells, ends_abruptly=False):
        return False
    return _is_flush([table.header, *table.samples], [cells.names, *cells.rows])


def _is_flush(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether each column's cells all start at one place, or all end at one, as a program's do."""
    starts: dict[int, set[int]] = defaultdict(set)
    stops: dict[int, set[int]] = defaultdict(set)
    for line, row in zip(lines, rows, strict=True):
        position = 0
        for column, cell in enumerate(row):
            if "  " in cell:
                return False
            if cell:
                position = line.index(cell, position) + len(cell)
                starts[column].add(position - len(cell))
                stops[column].add(position)
    return all(len(starts[column]) == 1 or len(stops[column]) == 1 for column in starts)


def _table_lines(lines: list[str], dialect: Dialect) -> _Lines:
    first_sample = dialect.lines_before_samples
    samples = list(filter(_is_content, lines[first_sample:]))
    if dialect.lines_before_header is None:
        return _Lines(header="", ruler="", units="", samples=samples)
    header, *below_header = lines[dialect.lines_before_header : first_sample + 1]
    return _Lines(
        header=re.sub(r"^ *#", lambda mark: " " * len(mark[0]), header),
        ruler=next((line[1:] for line in below_header if _RULER.fullmatch(line)), ""),
        units=next(filter(_is_content, below_header[:-1]), ""),
        samples=samples,
    )


def _fills_every_column(cells: _Cells) -> bool:
    return all(map(any, zip(*cells.rows, strict=True)))


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line.split(maxsplit=1))


def _may_be_lined_up(table: _Lines) -> bool:
    return max(map(len, [table.header, table.units, *table.samples])) <= _MAX_WIDTH


def _ways_to_cut(table: _Lines, names: list[str]) -> Iterator[_Cells]:
    """From the best evidence to the weakest."""
    all_lines = [table.header, *table.samples]
    # Short rows with single spaces may line up by chance.
    is_padded = bool(table.ruler) or any("  " in line.rstrip() for line in all_lines)
    if is_padded and not any("\t" in line for line in all_lines):
        under_header = _cut_under_header(table)
        if under_header and _fills_every_column(under_header):
            yield under_header
        yield from _cut_at_blank_columns(table, names)
        if under_header:
            yield under_header
        for header in (names, _WIDE_GAP.split(table.header.strip())):
            rows = [_WIDE_GAP.split(line.strip()) for line in table.samples]
            yield _Cells(header, rows, _units_if_complete(table, header))
    rows = [line.strip().split(maxsplit=len(names) - 1) for line in table.samples]
    # Only the last column can take the rest of the line, and only if it is plainly text.
    if not any(is_number(row[-1].split()[0]) for row in rows) and _have_like_types(rows):
        yield _Cells(names, rows, _units_if_complete(table, names))


def _cut_under_header(table: _Lines) -> _Cells | None:
    """Cut where the header is blank too, so that each name stands above its values."""
    if not table.header:
        return None
    lines = [table.header, table.units, *table.samples]
    if " " in table.ruler.strip():
        lines.append(table.ruler)
    pieces = _filled_spans(lines)
    head = table.samples[:HEAD_ROWS]
    spans: list[_Span] = []
    for index, piece in enumerate(pieces):
        previous = spans[-1] if spans else None
        following = pieces[index + 1] if index + 1 < len(pieces) else None
        if previous and _continues(previous, piece, following, table, head):
            spans[-1] = _Span(previous.start, piece.stop)
        else:
            spans.append(piece)
    names = [span.of(table.header) for span in spans]
    # Only the first column may lack a name, as the row names that R and pandas print do.
    if not all(names[1:]):
        return None
    return _Cells(names, _cut(table.samples, spans), [span.of(table.units) for span in spans])


def _continues(
    previous: _Span, piece: _Span, following: _Span | None, table: _Lines, head: list[str]
) -> bool:
    """Whether a piece belongs to the column before it, as the second word of a name does."""
    if piece.start - previous.stop > 1:
        return False
    previous_name = previous.of(table.header)
    name = piece.of(table.header)
    has_values = any(map(piece.of, table.samples))
    if name and previous_name:
        return not has_values or not any(map(previous.of, table.samples))
    if _is_angle_name(previous_name or name):
        return True
    if name:
        return _holds_text(previous, head)
    return _holds_text(previous, head) or (following is None and not _holds_numbers(previous, head))


def _cut_at_blank_columns(table: _Lines, names: list[str]) -> Iterator[_Cells]:
    """Cut by the samples alone, for a header that does not line up with them, or for none."""
    pieces = _filled_spans(table.samples)
    head = table.samples[:HEAD_ROWS]
    joined = pieces[:1]
    for piece in pieces[1:]:
        previous = joined[-1]
        follows_a_word = all(line[piece.start - 2] != " " for line in head if piece.of(line))
        is_next_word = follows_a_word and _holds_text(previous, head)
        is_rare = len([line for line in head if piece.of(line)]) <= len(head) / 2
        if is_next_word and (is_rare or _holds_text(piece, head)):
            joined[-1] = _Span(previous.start, piece.stop)
        else:
            joined.append(piece)
    for spans in (joined, pieces):
        yield _Cells(names, _cut(table.samples, spans), _units_if_complete(table, names))


def _filled_spans(lines: list[str]) -> list[_Span]:
    """The runs of character positions at which some line is not blank."""
    width = max(map(len, lines)) + 1
    is_filled = np.zeros(width, bool)
    for start in range(0, len(lines), _LINES_AT_A_TIME):
        characters = np.array(lines[start : start + _LINES_AT_A_TIME], f"U{width}").view(np.uint32)
        is_filled |= (characters.reshape(-1, width) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(is_filled, prepend=False))
    return [_Span(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _cut(lines: list[str], spans: list[_Span]) -> list[list[str]]:
    return [[span.of(line) for span in spans] for line in lines]


def _holds_numbers(span: _Span, lines: list[str]) -> bool:
    return has_number(span.of(line) for line in lines)


def _holds_text(span: _Span, lines: list[str]) -> bool:
    cells = [span.of(line) for line in lines if not is_missing(span.of(line))]
    return len([cell for cell in cells if not is_number(cell)]) > len(cells) / 2


def _is_angle_name(name: str) -> bool:
    return is_geographic_name(name, "x") or is_geographic_name(name, "y")


def _units_if_complete(table: _Lines, names: list[str]) -> list[str]:
    units = table.units.split()
    return units if len(units) == len(names) else []


def _have_like_types(rows: list[list[str]]) -> bool:
    """Whether no column has numbers in some rows and words in others."""
    for column in zip(*rows, strict=False):
        if len({is_number(cell) for cell in set(column) if not is_missing(cell)}) > 1:
            return False
    return True


def _is_sound(cells: _Cells, ends_abruptly: bool) -> bool:
    """Whether every row fits the names, and no cell has taken in its neighbour."""
    if any(len(row) != len(cells.names) for row in cells.rows):
        return False
    for name, column in zip(cells.names, zip(*cells.rows[:HEAD_ROWS], strict=True), strict=True):
        if _joins_columns(name, [cell.split() for cell in column if cell]):
            return False
    trimmed_rows = [_without_trailing_blanks(row) for row in cells.rows[:HEAD_ROWS]]
    short_rows = [row for row in trimmed_rows if len(row) < len(cells.names)]
    # A file that stops in the middle of its last row has been cut off.
    if ends_abruptly and not cells.rows[-1][-1] and all(row[-1] for row in cells.rows[:-1]):
        return False
    full_rows = [row for row in trimmed_rows if len(row) == len(cells.names)]
    return find_shifted_row(short_rows, full_rows) is None


def _joins_columns(name: str, words_of_cells: list[list[str]]) -> bool:
    split_cells = [words for words in words_of_cells if len(words) > 1]
    if not split_cells:
        return False
    if _is_angle_name(name):
        return any(words[0].count(".") for words in split_cells if has_number(words[1:]))
    if any(all(map(is_number, words)) for words in split_cells):
        return True
    starts_with_numbers = all(is_number(words[0]) for words in words_of_cells)
    ends_with_numbers = all(is_number(words[-1]) for words in words_of_cells)
    return len(name.split()) > 1 and (starts_with_numbers or ends_with_numbers)


def _without_trailing_blanks(row: list[str]) -> list[str]:
    length = len(row)
    while length and not row[length - 1]:
        length -= 1
    return row[:length]


def _tab_delimited(rows: list[list[str]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow([_unquoted(cell) for cell in row])
    return text.getvalue().encode()


def _unquoted(cell: str) -> str:
    return cell[1:-1] if re.fullmatch('"[^"]*"', cell) else cell
