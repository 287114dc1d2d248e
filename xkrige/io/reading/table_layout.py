"""Where the table lies among titles, comments and units, in text files and worksheets alike."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from xkrige.io.reading.angles import is_plainly_an_angle
from xkrige.io.reading.cell_parsing import count_numbers, has_number, is_missing, is_number
from xkrige.io.reading.coordinate_columns import has_usual_names, names_coordinates
from xkrige.io.reading.coordinate_names import parse_axis_name
from xkrige.io.reading.detection_limits import is_censored
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.two_row_headers import (
    join_with_row_above,
    join_with_row_below,
    needs_second_row,
)

# The header must be among this many first rows.
HEAD_ROWS = 1000

# Tables copied from Markdown stand between fences of three backticks.
COMMENT_STARTS = ("#", "```")
# Matches '<0.5' and '2024-01-02', but not the unit '1/s'.
_STARTS_LIKE_A_VALUE = re.compile(r"[-+<>]?\d(?!/[a-z])")

# The labels of the rows in which a laboratory describes its columns, below their names.
_UNITS_LABEL = re.compile(r"((analyte|reporting) )?(units?|unidad(es)?)( symbol)?:?", re.IGNORECASE)
_LOWER_LIMIT_LABEL = re.compile(
    r"((lower|method) )?(detection|reporting)( limits?)?:?|(lo[dqr]|l?l?dl|lld|mdl|rdl):?",
    re.IGNORECASE,
)
_OTHER_LABEL = re.compile(
    r"(analy(sis|tical) )?(method|scheme)( code)?:?|upper (detection )?limits?:?|udl:?",
    re.IGNORECASE,
)
_ANY_LABEL = re.compile(
    "|".join(label.pattern for label in (_UNITS_LABEL, _LOWER_LIMIT_LABEL, _OTHER_LABEL)),
    re.IGNORECASE,
)
# Markdown draws a line under the header, and the USGS gives widths and types such as 16s there.
_RULE = re.compile(r":?[-=_]{3,}:?|\d+[sdn]")
_MAX_ROWS_BELOW_HEADER = 8
_ROWS_THAT_SHOW_TYPES = 20

Row = Sequence[object]
_HeaderTest = Callable[[Row, ReadOptions], bool]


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
    detection_limits
        Each column's lower limit of detection, where a laboratory gives a row of them.
    header_row
        The index of the header's row.
    """

    header: Row | None
    first_sample_row: int
    names_coordinates: bool = False
    annotations: Row = ()
    annotation_key: str = "units"
    detection_limits: Row = ()
    header_row: int | None = None

    @property
    def is_empty(self) -> bool:
        """Whether there was no row at all."""
        return self.header is None and self.first_sample_row == 0


def find_layout(rows: Sequence[Row], options: ReadOptions) -> Layout:
    """The header is the row that names the coordinates, whatever stands above it."""
    header_index = _find_header(rows, options) if options.names is None else None
    if header_index is None:
        return _layout_by_shape(rows)
    layout = Layout(
        header=_without_comment_mark(rows[header_index]),
        first_sample_row=header_index + 1,
        names_coordinates=True,
        header_row=header_index,
    )
    layout = _with_row_above(layout, rows, header_index)
    return _with_rows_below(layout, rows, options)


def is_comment(row: Row) -> bool:
    """Whether the row is a comment. One that starts with the missing value #N/A is not."""
    if not row or isinstance(row[0], QuotedCell):
        return False
    return str(row[0]).startswith(COMMENT_STARTS) and not is_missing(row[0])


def _with_row_above(layout: Layout, rows: Sequence[Row], header_index: int) -> Layout:
    """Take in the upper row of a header of two rows."""
    header = rows[header_index]
    above = rows[header_index - 1] if header_index else ()
    if _is_title(above, header) or is_comment(header) or not needs_second_row(header):
        return layout
    joined = join_with_row_above(above, header)
    return replace(layout, header=joined.names, annotations=joined.units)


def _is_title(row: Row, header: Row) -> bool:
    """Whether the row above the header is a title or a remark, and no part of the names."""
    count = _count_filled(row)
    has_caption = any(str(cell).endswith(":") for cell in row)
    if len(row) != len(header) or count < 2 or has_caption or is_comment(row):
        return True
    # A title's last cell would span a coordinate, and all the columns after it.
    fills_only_start = count < len(row) and _count_filled(row[:count]) == count
    return fills_only_start and any(parse_axis_name(str(cell)) for cell in header[count - 1 :])


def _with_rows_below(layout: Layout, rows: Sequence[Row], options: ReadOptions) -> Layout:
    """Take in the rows between the header and the samples: units, limits, and more of the names."""
    header = layout.header or ()
    indices = _rows_before_positions(rows, layout.first_sample_row, header, options)
    labelled = [index for index in indices if _label(rows[index], _ANY_LABEL)]
    has_second_row = False
    for index in indices:
        row = rows[index]
        label = _label(row, _ANY_LABEL)
        without_label = ["" if cell == label else cell for cell in row]
        is_second_row = _is_units_row(rows, index) or _names_parts(header, row)
        if _label(row, _UNITS_LABEL):
            layout = replace(layout, annotations=without_label)
        elif _label(row, _LOWER_LIMIT_LABEL):
            layout = replace(layout, detection_limits=without_label)
        elif label or _is_rule(row):
            pass
        elif is_second_row and not has_second_row:
            has_second_row = True
            layout = _with_second_row(layout, row)
        # Whatever stands above a labelled row describes the columns too.
        elif not labelled or index > labelled[-1]:
            break
        layout = replace(layout, first_sample_row=index + 1)
    return layout


def _rows_before_positions(
    rows: Sequence[Row], start: int, header: Row, options: ReadOptions
) -> list[int]:
    """The indices of the first few rows from ``start``, up to one that holds a position."""
    indices: list[int] = []
    index = _next_content_row(rows, start - 1)
    while index is not None and len(indices) < _MAX_ROWS_BELOW_HEADER:
        if _holds_position(rows[index], header, options):
            break
        indices.append(index)
        index = _next_content_row(rows, index)
    return indices


def _label(row: Row, pattern: re.Pattern[str]) -> str | None:
    return next((str(cell) for cell in row if pattern.fullmatch(str(cell))), None)


def _with_second_row(layout: Layout, row: Row) -> Layout:
    header = layout.header or ()
    if len(row) != len(header):
        return replace(layout, annotations=row)
    joined = join_with_row_below(header, row)
    return replace(layout, header=joined.names, annotations=joined.units)


def _names_parts(header: Row, row: Row) -> bool:
    """Whether the row, such as one of years, is filled only below names that span columns."""
    if len(row) != len(header) or row[0] != "":
        return False
    filled = [position for position, cell in enumerate(row) if cell != ""]
    for position in filled:
        is_followed_by_blank = position + 1 in filled and header[position + 1] == ""
        is_repeated = header.count(header[position]) > 1
        if header[position] != "" and not is_followed_by_blank and not is_repeated:
            return False
    return len(filled) > 1


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(str(cell)) for cell in row if cell != "")


def _find_header(rows: Sequence[Row], options: ReadOptions) -> int | None:
    """The commonest names of coordinates are the best evidence, unless they are in a title."""
    usual_index = _last_header(rows, has_usual_names, options)
    if usual_index is not None and _fits_numbers_below(rows, usual_index):
        return usual_index
    index = _last_header(rows, names_coordinates, options)
    if usual_index is None or (index is not None and _fits_numbers_below(rows, index)):
        return index
    return usual_index


def _last_header(rows: Sequence[Row], is_header: _HeaderTest, options: ReadOptions) -> int | None:
    """The last row that names the coordinates before the numbers start."""
    header_index = None
    for index, row in enumerate(rows):
        if not is_header(_without_comment_mark(row), options):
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
    numeric_columns = [
        name
        for name, cell in zip(header, row, strict=False)
        if is_number(cell) or is_plainly_an_angle(cell)
    ]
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
    if _is_header_with_numbers(rows, first_sample_row):
        return Layout(rows[first_sample_row], first_sample_row + 1, header_row=first_sample_row)
    # Names with spaces in them make the first samples wider or narrower than the usual ones.
    number_count = max(2, count_numbers(rows[first_sample_row]))
    while count_numbers(numeric_rows.get(first_sample_row - 1, ())) >= number_count:
        first_sample_row -= 1

    # One name may be empty, as that of a data frame's index is.
    min_names = max(2, usual_width - 1)
    layout = Layout(None, first_sample_row)
    for index, row in content_rows.items():
        if index < first_sample_row and _count_filled(row) >= min_names:
            layout = Layout(row, first_sample_row, header_row=index)
    return layout


def _is_header_with_numbers(rows: Sequence[Row], index: int) -> bool:
    """Years may be names, in a row that has words above at least two columns of numbers."""
    row = rows[index]
    below = rows[index + 1 : index + _ROWS_THAT_SHOW_TYPES]
    below = [other for other in below if len(other) == len(row) and not is_comment(other)]
    word_count = 0
    for cell, *cells_below in zip(row, *below, strict=True):
        is_word = re.match(r"[^\W\d]", str(cell)) and not is_missing(cell) and not is_censored(cell)
        filled = [other for other in cells_below if not is_missing(other)]
        if is_word and not is_number(cell) and filled and count_numbers(filled) == len(filled):
            word_count += 1
    return word_count >= 2


def _is_sample_row(row: Row, usual_width: int) -> bool:
    if len(row) == usual_width:
        return True
    return len(row) > 1 and all(is_number(cell) for cell in row)


def _count_filled(row: Row) -> int:
    return len(row) - row.count("")
