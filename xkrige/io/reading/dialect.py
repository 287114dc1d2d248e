"""Which delimiter a text file uses, chosen by the table that each candidate gives."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from xkrige.errors import InputError
from xkrige.io.reading.cell_parsing import count_numbers, has_number, is_number
from xkrige.io.reading.file_limits import MAX_TEXT_COLUMNS
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table_layout import Layout, find_layout, is_comment
from xkrige.io.reading.text_lines import WHITESPACE, split_line, split_records

_USUAL_DELIMITERS = ("\t", ";", "|", ",")
# Commas and spaces also occur inside values, so the others are better evidence.
_RARE_INSIDE_VALUES = "\t;|"
_SCORED_ROWS = 50

# Excel takes a first line such as 'sep=;' to declare the delimiter.
_DECLARED_DELIMITER = re.compile(r'"?sep=([\t !#-~])"?[,; ]*', re.IGNORECASE)

_GSLIB_VARIABLE_COUNT = re.compile(r"\s*([1-9]\d{0,3})(\s|[,;]*$)")
_GSLIB_FIRST_NAME_LINE = 2
_GSLIB_GAP_BEFORE_COMMENT = re.compile(r"\s{2,}|\t")


@dataclass(frozen=True)
class Dialect:
    """One way to read a text file, with the cells that it gives for the first samples."""

    delimiter: str
    layout: Layout
    lines_before_samples: int
    first_rows: list[list[str]]
    lines_before_header: int | None = None


class _Score(NamedTuple):
    """The evidence for a dialect, from the strongest kind to the weakest."""

    is_table: bool
    names_coordinates: bool
    leaves_no_delimiters: bool
    rows_fit_header: bool
    has_distinctive_delimiter: bool
    numeric_fraction: float


def find_dialect(lines: list[str], options: ReadOptions) -> Dialect:
    """The most plausible way to read a file that starts with these lines."""
    for delimiter in (WHITESPACE, *_USUAL_DELIMITERS):
        gslib_layout = _gslib_layout(lines, delimiter)
        if gslib_layout is not None:
            return _gslib_dialect(lines, gslib_layout, delimiter, options)

    stated_delimiter = options.delimiter
    declaration = _DECLARED_DELIMITER.fullmatch(lines[0]) if lines else None
    if declaration:
        stated_delimiter = stated_delimiter or declaration[1]
        lines = ["", *lines[1:]]
    if stated_delimiter:
        return _try_delimiter(stated_delimiter, lines, options)

    text = "".join(lines)
    candidates = [delimiter for delimiter in _USUAL_DELIMITERS if delimiter in text]
    # A long text in one field must not be scored word by word.
    if not candidates or all(len(line.split()) <= MAX_TEXT_COLUMNS for line in lines):
        candidates.append(WHITESPACE)
    return max((_try_delimiter(delimiter, lines, options) for delimiter in candidates), key=_score)


def is_gslib(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is GSLIB's."""
    return any(_gslib_layout(lines, delimiter) for delimiter in (WHITESPACE, *_USUAL_DELIMITERS))


def _try_delimiter(delimiter: str, lines: list[str], options: ReadOptions) -> Dialect:
    records = split_records(lines, delimiter)
    rows = [record.cells for record in records]
    layout = find_layout(rows, options)
    lines_before_samples = len(lines)
    if layout.first_sample_row < len(records):
        lines_before_samples = records[layout.first_sample_row].line - 1
    return Dialect(
        delimiter=delimiter,
        layout=layout,
        lines_before_samples=lines_before_samples,
        first_rows=_sample_rows(rows, layout),
        lines_before_header=None
        if layout.header_row is None
        else records[layout.header_row].line - 1,
    )


def _sample_rows(rows: list[list[str]], layout: Layout) -> list[list[str]]:
    return [row for row in rows[layout.first_sample_row :] if any(row) and not is_comment(row)]


def _score(dialect: Dialect) -> _Score:
    rows = dialect.first_rows[:_SCORED_ROWS]
    cells = [cell for row in rows for cell in row]
    width = len(dialect.layout.header or ())
    split_rows = [row for row in rows if len(row) > 1 and has_number(row)]
    fitting_rows = [row for row in rows if len(row) >= width and not any(row[width:])]
    # Split at its spaces, '1, 2, 3' would pass for numbers with decimal commas.
    cells_with_delimiter = [cell for cell in cells if cell.endswith(_USUAL_DELIMITERS)]
    is_table = bool(split_rows) and len(split_rows) >= len(rows) / 2
    return _Score(
        is_table=is_table,
        names_coordinates=dialect.layout.names_coordinates,
        leaves_no_delimiters=len(cells_with_delimiter) < len(cells) / 2,
        rows_fit_header=is_table and len(fitting_rows) > len(rows) / 2,
        has_distinctive_delimiter=is_table and dialect.delimiter in _RARE_INSIDE_VALUES,
        numeric_fraction=count_numbers(cells) / max(1, len(cells)),
    )


def _gslib_dialect(
    lines: list[str], layout: Layout, delimiter: str, options: ReadOptions
) -> Dialect:
    if options.delimiter not in (None, delimiter):
        raise InputError(
            f"delimiter={options.delimiter!r} does not apply to this GSLIB file. Leave it out."
        )
    rows = [split_line(line, delimiter) for line in lines]
    return Dialect(delimiter, layout, layout.first_sample_row, _sample_rows(rows, layout))


def _gslib_layout(lines: list[str], delimiter: str) -> Layout | None:
    """A title, the number of variables (perhaps with a grid's size), then one name a line."""
    count_match = _GSLIB_VARIABLE_COUNT.match(lines[1]) if len(lines) > 1 else None
    if count_match is None:
        return None
    variable_count = int(count_match[1])
    first_sample_row = _GSLIB_FIRST_NAME_LINE + variable_count
    first_line = next((line for line in lines[first_sample_row:] if line.strip()), "")
    first_sample = split_line(first_line, delimiter)
    if first_sample[variable_count:] == [""]:
        first_sample.pop()
    if len(first_sample) != variable_count or not has_number(first_sample):
        return None
    if delimiter == WHITESPACE and first_sample[0].endswith(_USUAL_DELIMITERS):
        return None

    names = []
    comments = []
    for line in lines[_GSLIB_FIRST_NAME_LINE:first_sample_row]:
        name, *comment = _GSLIB_GAP_BEFORE_COMMENT.split(line.strip(" \t,;"), maxsplit=1)
        if not name or is_number(name.split()[0]):
            return None
        names.append(name)
        comments.append("".join(comment))
    return Layout(names, first_sample_row, annotations=comments, annotation_key="comment")
