"""Excel workbooks."""

import io
from typing import Any

import pandas as pd

from xkrige.errors import InputError, optional_module
from xkrige.io.reading.options import Options
from xkrige.io.reading.source_file import Source
from xkrige.io.reading.spelling import proven_decimal, tidy
from xkrige.io.reading.table import Table
from xkrige.io.reading.text_layout import HEAD_ROWS, Layout, find_layout, label_table

MAX_BYTES = 500_000_000


def read_excel(source: Source, options: Options) -> Table:
    """Read the sheet that is asked for, or else the one that holds samples."""
    with _open(source) as book:
        layouts = {
            sheet: find_layout(_cells(book, sheet, HEAD_ROWS).to_numpy().tolist(), options)
            for sheet in _candidates(book.sheet_names, source.name, options.sheet)
        }
        sheet = _choose(layouts, source.name)
        cells = _cells(book, sheet).iloc[layouts[sheet].start :]
    name = f"{source.name}, sheet {sheet!r}"
    decimal = options.decimal or proven_decimal(cells.head(HEAD_ROWS).to_numpy().flat)
    table = Table(cells.mask(cells == ""), lambda row: f"{name}, row {row + 1}", decimal=decimal)
    return label_table(table, layouts[sheet], options, name)


def _open(source: Source) -> pd.ExcelFile:
    data = source.read(MAX_BYTES)
    engine: Any = "openpyxl" if data.startswith(b"PK") else "xlrd"
    optional_module(engine, "files", "Reading Excel files")
    try:
        return pd.ExcelFile(io.BytesIO(data), engine=engine)
    except Exception as error:  # The engines' errors share no base class.
        raise InputError(
            f"{source.name} cannot be read as an Excel workbook ({error}). If it is an archive, "
            "unpack it; otherwise save it as .xlsx or CSV, without a password."
        ) from error


def _cells(book: pd.ExcelFile, sheet: str, rows: int | None = None) -> pd.DataFrame:
    frame = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows)
    cells = frame.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).astype(object)
    return cells.mask(frame.isna(), "")


def _candidates(sheets: list[Any], name: str, wanted: str | int | None) -> list[str]:
    if wanted is None:
        return sheets
    if isinstance(wanted, int) and 0 <= wanted < len(sheets):
        return [sheets[wanted]]
    if matches := [sheet for sheet in sheets if tidy(sheet).casefold() == tidy(wanted).casefold()]:
        return matches[:1]
    raise InputError(f"sheet={wanted!r} is not in {name}. Give one of {sheets}.")


def _choose(layouts: dict[str, Layout], name: str) -> str:
    sheets = [sheet for sheet, layout in layouts.items() if layout.names_coordinates]
    sheets = sheets or [sheet for sheet, layout in layouts.items() if layout != Layout(None, 0)]
    if len(sheets) > 1:
        raise InputError(f"{name} could hold samples in any of {sheets}. Choose one with sheet=.")
    return next(iter(sheets or layouts))
