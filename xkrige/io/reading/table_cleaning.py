"""Name the numbered columns of a text file or worksheet, and drop what holds no samples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.cell_parsing import (
    EXACT_INTEGER_LIMIT,
    is_missing,
    is_number,
    normalized_text,
)
from xkrige.io.reading.detection_limits import DETECTION_LIMIT
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import Table, column_names, no_samples_error
from xkrige.io.reading.table_layout import HEAD_ROWS, Layout

_HEADERLESS_NAMES = ("x", "y", "z")
_TOTALS_LABEL = re.compile(
    r"(grand |sub)?(total(s|es)?|suma?|mean|average|promedio)( general)?:?", re.IGNORECASE
)


def clean_table(table: Table, layout: Layout, options: ReadOptions, source_name: str) -> Table:
    """The table with named columns, and without empty rows, empty columns and footers."""
    frame = _sample_rows(table)
    if frame.empty:
        raise no_samples_error(source_name)
    header = dict(enumerate(layout.header or ()))
    positions = _columns_in_use(frame, header, options)
    names = column_names(_header_cells(header, positions, options, source_name), source_name)
    frame = frame[positions].set_axis(names, axis=1)

    if len(frame) < len(table.frame):
        # The dropped rows were NaN, which had turned integers into floats.
        for name in names:
            if holds_integers(frame[name]):
                frame[name] = frame[name].astype(np.int64)

    attributes: dict[str, dict[str, str]] = {}
    rows_by_key = {
        layout.annotation_key: layout.annotations,
        DETECTION_LIMIT: layout.detection_limits,
    }
    for key, row in rows_by_key.items():
        annotations = dict(enumerate(row))
        for position, name in zip(positions, names, strict=True):
            annotation = normalized_text(annotations.get(position, "")).strip("()[]")
            if not is_missing(annotation):
                attributes.setdefault(name, {})[key] = annotation
    return replace(table, frame=frame, attributes=attributes)


def holds_integers(column: pd.Series) -> bool:
    """Whether a column has floats only that are exact integers."""
    if column.dtype.kind != "f":
        return False
    return bool(((column.abs() < EXACT_INTEGER_LIMIT) & (column % 1 == 0)).all())


def _sample_rows(table: Table) -> pd.DataFrame:
    """The rows that are neither empty nor totals or remarks under the table."""
    frame = table.frame.dropna(how="all")
    while len(frame):
        label = _footer_label(frame.iloc[-1])
        if not label:
            break
        location = table.locate_label(frame.index[-1])
        warn(f"{location}: the row {label!r} is no sample, and was left out. Delete it.")
        frame = frame.iloc[:-1]
    return frame


def _footer_label(row: pd.Series) -> str | None:
    """The label of a totals row, or the text of a remark that stands alone in its row."""
    cells = [cell for cell in row.dropna() if cell != ""]
    texts = [cell for cell in cells if isinstance(cell, str) and not is_number(cell)]
    if not texts:
        return None
    is_remark = len(cells) == 1 and len(row) > 1
    if is_remark or _TOTALS_LABEL.fullmatch(texts[0].strip()):
        return texts[0]
    return None


def _columns_in_use(
    frame: pd.DataFrame, header: dict[int, object], options: ReadOptions
) -> list[int]:
    """The positions of the columns that have a name or a value."""
    if options.names is not None and len(options.names) == len(frame.columns):
        return list(frame.columns)
    return [
        position for position, cells in frame.items() if header.get(position) or cells.notna().any()
    ]


def _header_cells(
    header: dict[int, object], positions: list[int], options: ReadOptions, source_name: str
) -> list[object]:
    """What names the columns at these positions: names=, the header, or else x, y and z."""
    if options.names is not None:
        if len(options.names) != len(positions):
            raise InputError(
                f"names={list(options.names)} has {len(options.names)} names, and {source_name} "
                f"has {len(positions)} columns. Give a list with one name for each column."
            )
        return list(options.names)
    if header:
        return [header.get(position, "") for position in positions]
    if len(positions) != len(_HEADERLESS_NAMES):
        raise InputError(
            f"{source_name} has {len(positions)} column(s), and no header in its first "
            f"{HEAD_ROWS:,} rows. Only three columns are taken for x, y and z: say what these are "
            "with names=[...]."
        )
    return list(_HEADERLESS_NAMES)
