"""Split lines of text into cells, with the same rules for quotes as pandas has.

A quote opens only at the start of a field, so the one in ``5" core`` is an ordinary character.
Between quotes, delimiters, line ends and comment marks are ordinary characters too.
"""

import csv
import re
from typing import NamedTuple

from xkrige.io.reading.cell_parsing import MISSING_WORDS
from xkrige.io.reading.table_layout import COMMENT_STARTS, QuotedCell

# The delimiter that stands for any run of spaces and tabs.
WHITESPACE = " "

_SPACES_AND_TABS = re.compile(r"[ \t]+")
_SPACE_BEFORE_UNIT = re.compile(r'(?<=[^\W\d]) (?=[(\[][^\d\s"][^\s"]*[)\]]( |$))')
# Stand in for a space or a line end that separates nothing. Decoding has removed the real ones.
_KEPT_SPACE = "\0"
_KEPT_LINE_END = "\r"


class Record(NamedTuple):
    """One row's cells, with the number of the line that it starts on."""

    line: int
    cells: list[str]


def quoted_or_comment_pattern(delimiter: str) -> str:
    """A regular expression for a quoted field, or for a line of ``comment``.

    One search for both keeps apart a quote within a comment and a # within quotes.
    """
    if delimiter == WHITESPACE:
        separators = r" \t"
        line_padding = r"[ \t]*"
        field_padding = ""
    else:
        separators = re.escape(delimiter)
        line_padding = " *"
        field_padding = " *"
    quoted_field = rf'(?<![^{separators}\n]){field_padding}"(?:[^"]++|"")*+"'
    errors = "|".join(re.escape(word) for word in MISSING_WORDS if word.startswith(COMMENT_STARTS))
    spreadsheet_error = rf"(?i:{errors}) *(?:[{separators}]|$)"
    comment = rf"^{line_padding}(?!{spreadsheet_error})(?:{'|'.join(COMMENT_STARTS)}).*"
    # Ruling out most characters at a glance makes the search of a large file quicker.
    possible_start = r'(?=[ \t"#`])'
    return rf"(?m){possible_start}(?:{quoted_field}|(?P<comment>{comment}))"


def split_records(lines: list[str], delimiter: str) -> list[Record]:
    """The rows in a file's first lines. A quoted cell may take a row over several of them."""

    def keep_line_ends(match: re.Match[str]) -> str:
        return match[0].replace("\n", _KEPT_LINE_END)

    text = re.sub(quoted_or_comment_pattern(delimiter), keep_line_ends, "\n".join(lines))
    records = []
    line = 1
    for row in text.split("\n"):
        records.append(Record(line, split_line(row.replace(_KEPT_LINE_END, "\n"), delimiter)))
        line += 1 + row.count(_KEPT_LINE_END)
    return records


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, without padding."""
    if delimiter == WHITESPACE:
        # '# x y' and 'x (m) y (m)' both head two columns.
        line = re.sub(r"^#+ ", "#", single_spaced(line))
        line = _SPACE_BEFORE_UNIT.sub(_KEPT_SPACE, line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.replace(_KEPT_SPACE, " ").strip() for cell in cells]
    if line.lstrip(" ").startswith('"'):
        cells[0] = QuotedCell(cells[0])
    return cells


def single_spaced(line: str) -> str:
    """The line with one space between its fields, which is what the csv module can split."""
    return _SPACES_AND_TABS.sub(" ", line).strip(" \n")
