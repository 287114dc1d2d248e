"""Which delimiter a text file uses, judged by the table that each candidate gives."""

import csv
import re

from xkrige.errors import InputError
from xkrige.io.reading.options import Options
from xkrige.io.reading.spelling import is_number
from xkrige.io.reading.text_layout import Layout, Rows, find_layout, is_comment

# Commas and spaces also occur inside values, so the others are better evidence.
_RARE_IN_VALUES = "\t;|"
_JUDGED_ROWS = 50


def find_dialect(lines: list[str], options: Options) -> tuple[str, Layout, Rows]:
    """The delimiter, the layout, and the first rows of samples."""
    if layout := _gslib_layout(lines):
        if options.delimiter not in (None, " "):
            raise InputError(
                f"delimiter={options.delimiter!r} does not apply to a GSLIB file. Leave it out."
            )
        return " ", layout, _samples([split(line, " ") for line in lines], layout)
    candidates = options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=([ -~\t])"?[,; ]*', lines[0], re.I)):
        candidates, lines = candidates or declared[1], ["", *lines[1:]]
    text = "".join(lines)
    dialects = []
    for delimiter in candidates or [*(mark for mark in "\t;|," if mark in text), " "]:
        rows = [split(line, delimiter) for line in _whole_records(lines)]
        layout = find_layout(rows, options)
        dialects.append((delimiter, layout, _samples(rows, layout)))
    return max(dialects, key=lambda dialect: _plausibility(*dialect))


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells, without padding."""
    if delimiter == " ":
        # '# x y' and 'x (m) y (m)' both head two columns.
        line = re.sub(r"^#+ ", "#", " ".join(line.split()))
        line = re.sub(r'(?<=[^\W\d]) (?=[(\[][^\d\s"][^\s"]*[)\]]( |$))', "\0", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.replace("\0", " ").strip() for cell in cells]


def _whole_records(lines: list[str]) -> list[str]:
    """Join a quoted cell's lines on the last of them, so that no line changes its number."""
    records = list(lines)
    for index, line in enumerate(lines[:-1]):
        is_open = records[index].count('"') % 2 and re.search(r'(^|[,;\t|])"', records[index])
        if is_open and not line.startswith("#"):
            records[index : index + 2] = "", f"{records[index]}\n{records[index + 1]}"
    return records


def _samples(rows: Rows, layout: Layout) -> Rows:
    return [row for row in rows[layout.start :] if any(row) and not is_comment(row)]


def _plausibility(delimiter: str, layout: Layout, rows: Rows) -> tuple[float, ...]:
    rows = rows[:_JUDGED_ROWS]
    numbers = [sum(map(is_number, row)) for row in rows]
    width = len(layout.header or ())
    splits = sum(len(row) > 1 and count > 0 for row, count in zip(rows, numbers, strict=True))
    is_table = splits > 0 and 2 * splits >= len(rows)
    fitting = sum(len(row) >= width and not any(row[width:]) for row in rows)
    return (
        is_table,
        layout.names_coordinates,
        is_table and 2 * fitting > len(rows),
        is_table and delimiter in _RARE_IN_VALUES,
        sum(numbers) / max(1, sum(map(len, rows))),
    )


def _gslib_layout(lines: list[str]) -> Layout | None:
    """A title, the number of variables (perhaps with a grid's size), then one name a line."""
    if len(lines) < 4 or not (count := re.match(r"\s*([1-9]\d{0,3})(\s|$)", lines[1])):
        return None
    start = 2 + int(count[1])
    first = next((line.split() for line in lines[start:] if line.strip()), [])
    labels = [re.split(r"\s{2,}|\t", line.strip(), maxsplit=1) for line in lines[2:start]]
    if len(first) != len(labels) or not any(map(is_number, first)):
        return None
    if not all(label[0] and not is_number(label[0].split()[0]) for label in labels):
        return None
    notes = [" ".join(label[1:]) for label in labels]
    return Layout([label[0] for label in labels], start, notes=notes, note_kind="comment")
