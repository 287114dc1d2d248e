"""Excel workbooks."""

import io

import pandas as pd

from xkrige.errors import InputError, optional_module
from xkrige.io.reading.cell_parsing import infer_decimal, normalized_text
from xkrige.io.reading.library_warnings import library_warnings_filtered
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.table import Table
from xkrige.io.reading.table_cleaning import clean_table
from xkrige.io.reading.table_layout import HEAD_ROWS, Layout, find_layout

MAX_BYTES = 500_000_000

# An .xlsx file is a ZIP archive; an .xls file is not.
_ZIP_SIGNATURE = b"PK"
_WARNINGS_ABOUT_THE_DATA = "treated as an error"


def read_excel(source: SourceFile, options: ReadOptions) -> Table:
    """Read the sheet that is asked for, or else the one that holds samples."""
    with (
        library_warnings_filtered(source.name, _WARNINGS_ABOUT_THE_DATA),
        _open_workbook(source) as workbook,
    ):
        layouts = {}
        for sheet in _candidate_sheets(workbook.sheet_names, options.sheet, source.name):
            head = _read_cells(workbook, sheet, HEAD_ROWS)
            layouts[sheet] = find_layout(head.to_numpy().tolist(), options)
        sheet = _choose_sheet(layouts, source.name)
        layout = layouts[sheet]
        cells = _read_cells(workbook, sheet).iloc[layout.first_sample_row :]
    sheet_name = f"{source.name}, sheet {sheet!r}"
    table = Table(
        cells.mask(cells == ""),
        locate_label=lambda row: f"{sheet_name}, row {row + 1}",
        decimal=options.decimal or infer_decimal(cells.head(HEAD_ROWS).to_numpy().flat),
    )
    return clean_table(table, layout, options, sheet_name)


def _open_workbook(source: SourceFile) -> pd.ExcelFile:
    data = source.read_bytes(MAX_BYTES)
    engine = "openpyxl" if data.startswith(_ZIP_SIGNATURE) else "xlrd"
    optional_module(engine, "files", "Reading Excel files")
    try:
        return pd.ExcelFile(io.BytesIO(data), engine=engine)
    except Exception as error:  # The engines' errors share no base class.
        raise InputError(
            f"{source.name} cannot be read as an Excel workbook ({error}). If it is an archive, "
            "unpack it; otherwise save it as .xlsx or CSV, without a password."
        ) from error


def _read_cells(workbook: pd.ExcelFile, sheet: str, max_rows: int | None = None) -> pd.DataFrame:
    """A sheet's cells without padding, and with '' for the empty ones."""
    frame = pd.read_excel(
        workbook, sheet, header=None, dtype=object, na_filter=False, nrows=max_rows
    )
    cells = frame.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).astype(object)
    return cells.mask(frame.isna(), "")


def _candidate_sheets(
    sheets: list[str], requested: str | int | None, source_name: str
) -> list[str]:
    if requested is None:
        return sheets
    if isinstance(requested, int) and 0 <= requested < len(sheets):
        return [sheets[requested]]
    for sheet in sheets:
        if normalized_text(sheet).casefold() == normalized_text(requested).casefold():
            return [sheet]
    if str(requested).isdecimal() and int(requested) < len(sheets):
        return [sheets[int(requested)]]
    raise InputError(f"sheet={requested!r} is not in {source_name}. Give one of {sheets}.")


def _choose_sheet(layouts: dict[str, Layout], source_name: str) -> str:
    """The one sheet that names coordinates, or else the one that is not empty."""
    sheets = [sheet for sheet, layout in layouts.items() if layout.names_coordinates]
    if not sheets:
        sheets = [sheet for sheet, layout in layouts.items() if not layout.is_empty]
    if len(sheets) > 1:
        raise InputError(
            f"{source_name} could hold samples in any of {sheets}. Choose one with sheet=."
        )
    return sheets[0] if sheets else next(iter(layouts))
