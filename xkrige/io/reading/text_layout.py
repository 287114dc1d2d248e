"""Where the table lies among titles, units and totals, in text files and worksheets alike."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.coordinate_columns import names_coordinates
from xkrige.io.reading.options import Options
from xkrige.io.reading.spelling import is_missing, is_number, tidy
from xkrige.io.reading.table import Table, column_names

HEAD_ROWS = 1000
MAX_COLUMNS = 20_000
_SUMMARY = re.compile(r"(grand |sub)?(total(s|es)?|suma?|mean|average|promedio)( general)?:?", re.I)

Rows = list[list[Any]]


@dataclass
class Layout:
    """The header's cells, if any, and the index of the first row of samples."""

    header: list[Any] | None
    start: int
    names_coordinates: bool = False
    notes: list[Any] = field(default_factory=list)
    note_kind: str = "units"


def find_layout(rows: Rows, options: Options) -> Layout:
    """The header is the row that names the coordinates, whatever stands above it."""
    found = None
    for index, row in enumerate(rows if options.names is None else ()):
        if names_coordinates(_uncommented(row), options):
            if not is_comment(row) or _heads_numbers(rows, index):
                found = index
        elif found is not None and not is_comment(row) and any(map(is_number, row)):
            break
    if found is None:
        return _layout_by_shape(rows)
    layout = Layout(_uncommented(rows[found]), found + 1, names_coordinates=True)
    if found + 2 < len(rows) and _is_units(rows[found + 1], rows[found + 2]):
        layout.start, layout.notes = found + 2, rows[found + 1]
    return layout


def is_comment(row: list[Any]) -> bool:
    return bool(row) and str(row[0]).startswith(("#", "```")) and not is_missing(row[0])


def _uncommented(row: list[Any]) -> list[Any]:
    return [row[0].lstrip("# "), *row[1:]] if is_comment(row) else row


def _heads_numbers(rows: Rows, index: int) -> bool:
    """A comment is the header, as NumPy writes it, only if it fits the numbers below."""
    below = next((row for row in rows[index + 1 :] if row and not is_comment(row)), [])
    return len(below) == len(rows[index]) and any(map(is_number, below))


def _is_units(row: list[Any], following: list[Any]) -> bool:
    """Units, or dashes in their place, stand above numbers in a row that has none."""
    if is_comment(row) or any(
        is_number(c) or re.match(r"[-+<>]?\d(?!/[a-z])", str(c)) for c in row
    ):
        return False
    pairs = zip(row, following, strict=False)
    return any((cell == "-" or not is_missing(cell)) and is_number(under) for cell, under in pairs)


def _layout_by_shape(rows: Rows) -> Layout:
    """Samples start at the first row of numbers that has the usual width."""
    filled = [(i, row) for i, row in enumerate(rows) if any(cell != "" for cell in row)]
    numeric = [(i, row) for i, row in filled if not is_comment(row) and any(map(is_number, row))]
    if not numeric:
        return Layout(filled[0][1], filled[0][0] + 1) if filled else Layout(None, len(rows))
    width = Counter(len(row) for _, row in numeric).most_common(1)[0][0]
    start = next(
        index
        for index, row in numeric
        if len(row) == width or (len(row) > 1 and all(map(is_number, row)))
    )
    above = [row for index, row in filled if index < start and not is_comment(row)]
    headers = [row for row in above if sum(cell != "" for cell in row) >= max(2, width - 1)]
    return Layout(headers[-1] if headers else None, start)


def check_width(width: int, source: str) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give each sample a row of its own."
        )


def label_table(table: Table, layout: Layout, options: Options, source: str) -> Table:
    """Name the numbered columns, and drop the rows and columns that hold no samples."""
    count = len(table.frame)
    table.frame = table.frame.dropna(how="all")
    while len(table.frame) and (label := _footer(table.frame.iloc[-1])):
        warn(f"{table.at(-1)}: the row {label!r} is no sample, and was left out. Delete it.")
        table.frame = table.frame.iloc[:-1]
    if table.frame.empty:
        raise InputError(f"{source} holds no samples. It needs at least one row of values.")
    header = dict(enumerate(layout.header or ()))
    kept = [i for i, cells in table.frame.items() if header.get(i) or cells.notna().any()]
    if options.names is not None and len(options.names) == table.frame.shape[1]:
        kept = list(table.frame)
    names = column_names(_header(header, kept, options, source), source)
    table.frame = table.frame[kept].set_axis(names, axis=1)
    notes = dict(enumerate(layout.notes))
    for position, name in zip(kept, names, strict=True):
        if not is_missing(note := tidy(notes.get(position, "")).strip("()[]")):
            table.attributes[name] = {layout.note_kind: note}
        if len(table.frame) < count and is_whole(table.frame[name]):
            # The dropped rows were NaN, which had turned integers into floats.
            table.frame[name] = table.frame[name].astype(np.int64)
    return table


def is_whole(column: pd.Series) -> bool:
    """Whether floats are all integers that they hold exactly."""
    return column.dtype.kind == "f" and bool(((column.abs() < 2**53) & (column % 1 == 0)).all())


def _footer(row: pd.Series) -> str | None:
    """The label of a totals row, or the text of a note under the table."""
    cells = [cell for cell in row.dropna() if cell != ""]
    for cell in cells:
        if isinstance(cell, str) and not is_number(cell):
            is_note = len(cells) == 1 and len(row) > 1
            return cell if is_note or _SUMMARY.fullmatch(cell.strip()) else None
    return None


def _header(header: dict[int, Any], kept: list[int], options: Options, source: str) -> list[Any]:
    if options.names is not None:
        if len(options.names) != len(kept):
            raise InputError(
                f"names={list(options.names)} has {len(options.names)} names, and {source} has "
                f"{len(kept)} columns. Give a list with one name for each column."
            )
        return list(options.names)
    if header:
        return [header.get(position, "") for position in kept]
    if len(kept) != 3:
        raise InputError(
            f"{source} has {len(kept)} column(s), and no header in its first {HEAD_ROWS:,} rows. "
            "Only three columns are taken for x, y and z: say what these are with names=[...]."
        )
    return ["x", "y", "z"]
