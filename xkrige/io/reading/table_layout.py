"""Where the table lies among titles, comments and units, in text files and worksheets alike."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from xkrige.io.reading.cell_parsing import has_number, is_missing, is_number
from xkrige.io.reading.coordinate_columns import names_coordinates
from xkrige.io.reading.read_options import ReadOptions

# The header must be among this many first rows.
HEAD_ROWS = 1000

# Tables copied from Markdown stand between fences of three backticks.
COMMENT_STARTS = ("#", "```")
# Matches '<0.5' and '2024-01-02', but not the unit '1/s'.
_STARTS_LIKE_A_VALUE = re.compile(r"[-+<>]?\d(?!/[a-z])")

Row = Sequence[object]


class QuotedCell(str):
    """A cell that stood between quotes, so that a # at its start opens no comment."""


@dataclass(frozen=True)
class Layout:
    """Which rows of a file are what.

    Attributes
    ----------
    header
        The header's cells, if there is one.
    first_sample_row
        The index of the row at which the samples start.
    names_coordinates
        Whether the header was found by the names of coordinates in it.
    annotations
        What the file says about each column, which becomes the attribute ``annotation_key``.
    """

    header: Row | None
    first_sample_row: int
    names_coordinates: bool = False
    annotations: Row = ()
    annotation_key: str = "units"

    @property
    def is_empty(self) -> bool:
        """Whether there was no row at all."""
        return self.header is None and self.first_sample_row == 0


def find_layout(rows: Sequence[Row], options: ReadOptions) -> Layout:
    """The header is the row that names the coordinates, whatever stands above it."""
    header_index = _find_header(rows, options) if options.names is None else None
    if header_index is None:
        return _layout_by_shape(rows)
    header = _without_comment_mark(rows[header_index])
    first_index = _next_content_row(rows, header_index)
    if first_index is not None and _is_units_row(rows, first_index):
        return Layout(
            header, first_index + 1, names_coordinates=True, annotations=rows[first_index]
        )
    return Layout(header, header_index + 1, names_coordinates=True)


def is_comment(row: Row) -> bool:
    """Whether the row is a comment. One that starts with the missing value #N/A is not."""
    if not row or isinstance(row[0], QuotedCell):
        return False
    return str(row[0]).startswith(COMMENT_STARTS) and not is_missing(row[0])


def _find_header(rows: Sequence[Row], options: ReadOptions) -> int | None:
    """The last row that names the coordinates before the numbers start."""
    header_index = None
    for index, row in enumerate(rows):
        if not names_coordinates(_without_comment_mark(row), options):
            if header_index is not None and not is_comment(row) and has_number(row):
                break
        elif is_comment(row):
            has_header = header_index is not None and _is_plain_header(rows, header_index)
            if not has_header and _fits_numbers_below(rows, index):
                header_index = index
        elif header_index is not None and _holds_position(row, rows[header_index], options):
            # A sample may hold words such as 'East' and 'North'.
            break
        else:
            header_index = index
    return header_index


def _is_plain_header(rows: Sequence[Row], index: int) -> bool:
    """Whether a row is neither a comment nor a title, which would not fit the numbers below."""
    return not is_comment(rows[index]) and _fits_numbers_below(rows, index)


def _holds_position(row: Row, header: Row, options: ReadOptions) -> bool:
    """Whether the row has numbers where the header names the coordinates."""
    numeric_columns = [name for name, cell in zip(header, row, strict=False) if is_number(cell)]
    return names_coordinates(numeric_columns, options)


def _next_content_row(rows: Sequence[Row], after: int) -> int | None:
    """The index of the next row that is neither empty nor a comment."""
    for index in range(after + 1, len(rows)):
        if _count_filled(rows[index]) and not is_comment(rows[index]):
            return index
    return None


def _without_comment_mark(row: Row) -> Row:
    if not is_comment(row):
        return row
    return [str(row[0]).lstrip("# "), *row[1:]]


def _fits_numbers_below(rows: Sequence[Row], index: int) -> bool:
    """A comment is the header, as NumPy writes it, only if it fits the numbers below."""
    below = _next_content_row(rows, index)
    if below is not None and _is_units_row(rows, below):
        below = _next_content_row(rows, below)
    return below is not None and len(rows[below]) == len(rows[index]) and has_number(rows[below])


def _is_units_row(rows: Sequence[Row], index: int) -> bool:
    """Units, or dashes in their place, stand above numbers in a row that has none."""
    row = rows[index]
    below = _next_content_row(rows, index)
    if below is None or has_number(row):
        return False
    if any(_STARTS_LIKE_A_VALUE.match(str(cell)) for cell in row):
        return False
    for cell, cell_below in zip(row, rows[below], strict=False):
        could_be_unit = cell == "-" or not is_missing(cell)
        if could_be_unit and is_number(cell_below):
            return True
    return False


def _layout_by_shape(rows: Sequence[Row]) -> Layout:
    """Samples start at the first row of numbers that has the usual width."""
    filled_rows = {index: row for index, row in enumerate(rows) if _count_filled(row)}
    if not filled_rows:
        return Layout(None, len(rows))
    content_rows = {index: row for index, row in filled_rows.items() if not is_comment(row)}
    numeric_rows = {index: row for index, row in content_rows.items() if has_number(row)}
    if not numeric_rows:
        header_index = min(filled_rows)
        return Layout(rows[header_index], header_index + 1)

    widths = Counter(len(row) for row in numeric_rows.values())
    usual_width, _ = widths.most_common(1)[0]
    first_sample_row = next(
        index for index, row in numeric_rows.items() if _is_sample_row(row, usual_width)
    )
    # One name may be empty, as that of a data frame's index is.
    min_names = max(2, usual_width - 1)
    header = None
    for index, row in content_rows.items():
        if index < first_sample_row and _count_filled(row) >= min_names:
            header = row
    return Layout(header, first_sample_row)


def _is_sample_row(row: Row, usual_width: int) -> bool:
    if len(row) == usual_width:
        return True
    return len(row) > 1 and all(is_number(cell) for cell in row)


def _count_filled(row: Row) -> int:
    return len(row) - row.count("")
