"""Whether a column of cells holds numbers, dates or text."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.angles import fill_in_angles, is_plainly_an_angle, parse_angle
from xkrige.io.reading.cell_parsing import (
    infer_decimal,
    is_ambiguous,
    is_missing,
    is_number,
    normalized_text,
    parse_number,
)
from xkrige.io.reading.coordinate_pairs import PROBED_ROWS
from xkrige.io.reading.data_frames import numpy_values
from xkrige.io.reading.dates import (
    AmbiguousDateError,
    looks_like_date,
    parse_dates,
    parse_iso_dates,
    parse_uniform_dates,
)
from xkrige.io.reading.detection_limits import (
    DETECTION_LIMIT,
    is_below_stated_limit,
    is_censored,
    substitute_limits,
)
from xkrige.io.reading.distinct_cells import PROBE_COUNT, DistinctCells
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import Table
from xkrige.io.reading.table_cleaning import holds_integers

Role = Literal["coordinate", "longitude", "latitude", "station", "time", "data"]

COORDINATE_ROLES = ("coordinate", "longitude", "latitude")

_DATE_COLUMN_NAME = re.compile(r"(?<![a-z])(date|fecha|datetime|timestamp)(?![a-z])", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# As numbers, these would lose a leading zero, or digits beyond what a float holds.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
# The rectangle 32E2 or the plot 4e1 would be a number with an exponent.
_WITH_BARE_EXPONENT = re.compile(r"\d+[Ee]\d+")
# A number is seldom written like this, with several digits or a zero before its exponent.
_LABEL_WITH_E = re.compile(r"(\d{2,}|0)E\d+")
_LABEL_COLUMN_NAME = re.compile(
    r"(?<![a-z])(id|code|label|name|sample|site|station|plot|well|hole|rect(angle)?|square|sheet)"
    r"(id|no)?(?![a-z])",
    re.IGNORECASE,
)
_NOT_A_TIME = np.datetime64("NaT", "us")

# Dates of the form 20240131, from the year 1000 to 2999.
_MIN_COMPACT_DATE = 10_000_000
_MAX_COMPACT_DATE = 30_000_000
# A spreadsheet's counts of days, from 1954 to 2091.
_MIN_SERIAL_DATE = 20_000
_MAX_SERIAL_DATE = 70_000


def column_values(table: Table, name: str, role: Role, options: ReadOptions) -> np.ndarray:
    """The column as numbers, dates or text, whichever its cells and its role call for."""
    column = table.frame[name]
    values = numpy_values(column) if table.has_types else column.to_numpy()
    if name in table.label_columns:
        return values.astype(object)
    if table.has_types and role in ("data", "station"):
        substitutes_limits = role == "data" and options.below_detection is not None
        if not (substitutes_limits and _has_censored_cells(values)):
            return values
    if values.dtype.kind == "O":
        values = _convert_cells(values, table, name, role, options)
    if _expects_dates(name, role) and values.dtype.kind in "if" and not table.has_types:
        return _numbers_as_dates(values, table, name, options)
    return values


def probe_column(table: Table, name: str, options: ReadOptions) -> np.ndarray:
    """The numbers or angles in some evenly spaced rows, with NaN for whatever else is there."""
    cells = table.frame[name].iloc[:: len(table.frame) // PROBED_ROWS + 1]
    values = numpy_values(cells)
    if values.dtype.kind in "iuf":
        numbers = values.astype(float)
    else:
        decimal = options.decimal or infer_decimal(values) or table.decimal or "."
        numbers = np.array([_number_or_angle(cell, decimal) for cell in values], float)
    return np.where(np.isin(numbers, options.missing_numbers), np.nan, numbers)


def holds_plain_angles(table: Table, name: str) -> bool:
    """Whether the column's first cells are angles, whatever its name is."""
    return any(map(is_plainly_an_angle, table.frame[name].head(PROBED_ROWS)))


def _number_or_angle(cell: object, decimal: str) -> float:
    number = parse_number(cell, decimal)
    return parse_angle(cell).degrees if np.isnan(number) else number


def _has_censored_cells(values: np.ndarray) -> bool:
    if values.dtype.kind != "O":
        return False
    return any(is_censored(cell.strip()) for cell in values if isinstance(cell, str))


def _expects_dates(name: str, role: Role) -> bool:
    return role == "time" or (role == "data" and _DATE_COLUMN_NAME.search(name) is not None)


def _convert_cells(
    values: np.ndarray, table: Table, name: str, role: Role, options: ReadOptions
) -> np.ndarray:
    has_textual_codes = len(options.missing_words) > len(options.missing_numbers)
    if role not in COORDINATE_ROLES and not has_textual_codes:
        clean_values = _convert_clean_text(values, role, _expects_dates(name, role), options)
        if clean_values is not None:
            return clean_values

    codes, distinct = pd.factorize(values)
    cells = [cell if type(cell) in (int, float) else normalized_text(cell) for cell in distinct]
    declared_missing = options.missing_words | {""}
    column = DistinctCells(name, cells, codes, table.locate_row)
    column = column.without(lambda cell: str(cell).casefold() in declared_missing)
    converted = _as_numbers_or_dates(column, role, table, options)
    if converted is not None:
        return converted
    return column.to_rows(np.array(column.texts, object))


def _convert_clean_text(
    values: np.ndarray, role: Role, expects_dates: bool, options: ReadOptions
) -> np.ndarray | None:
    """A long column of dates in one spelling, or of tidy names; None for any other.

    Millions of distinct cells are too slow to look at one by one.
    """
    texts = values[pd.notna(values)]
    if len(texts) <= PROBE_COUNT or pd.api.types.infer_dtype(texts) != "string":
        return None
    probes = texts[:: len(texts) // PROBE_COUNT]
    if all(_ISO_DATE.match(probe) for probe in probes):
        dates = parse_iso_dates(values)
        date_count = np.count_nonzero(~np.isnat(dates))
        return dates if date_count == len(texts) else None
    if role != "station" and looks_like_date(probes[0]):
        return parse_uniform_dates(values, probes.tolist(), options.dayfirst)
    if expects_dates:
        return None
    if any(is_missing(probe) or _is_numeric(probe) or looks_like_date(probe) for probe in probes):
        return None
    lines = "\n".join(["", *texts, ""])
    is_padded = any(padding in lines for padding in (" \n", "\n ", "\n\n", "\t"))
    return values if lines.isascii() and not is_padded else None


def _as_numbers_or_dates(
    column: DistinctCells, role: Role, table: Table, options: ReadOptions
) -> np.ndarray | None:
    """The column's numbers or dates, or None if it is text."""
    # 'NA' is a gap among numbers and dates, but a name among names.
    if role != "station":
        column = column.without(is_missing)
    expects_dates = _expects_dates(column.column_name, role)

    if role in COORDINATE_ROLES:
        return _as_numbers(column, role, table, options)
    if column.cells and column.mostly(looks_like_date):
        if role == "station":
            return None
        return _as_dates(column, role, options)
    if column.mostly(_is_numeric):
        if not expects_dates and _are_identifiers(column):
            return None
        return _as_numbers(column, role, table, options)
    if role == "time" or (expects_dates and column.mostly(_looks_like_any_date)):
        return _as_dates(column, role, options)
    return None


def _is_numeric(cell: object) -> bool:
    return is_number(cell) or is_censored(cell)


def _looks_like_any_date(cell: object) -> bool:
    return looks_like_date(cell, allow_compact=True)


def _are_identifiers(column: DistinctCells) -> bool:
    texts = column.texts
    if any("." in text or "," in text for text in texts):
        return False
    if any(_IDENTIFIER.fullmatch(text) for text in texts):
        return True
    if _LABEL_COLUMN_NAME.search(column.column_name):
        return any(_WITH_BARE_EXPONENT.fullmatch(text) for text in texts)
    labels = [index for index, text in enumerate(texts) if _LABEL_WITH_E.fullmatch(text)]
    if not labels:
        return False
    if not column.mostly(lambda cell: re.fullmatch(r"[-+]?\d+", str(cell)) is not None):
        return True
    warn(
        f"{column.describe(labels[0])}, which was read as a number with an exponent. If it is a "
        "label, put 'id' or 'code' in the column's name."
    )
    return False


def _as_numbers(
    column: DistinctCells, role: Role, table: Table, options: ReadOptions
) -> np.ndarray | None:
    written = column
    factors = np.ones(len(column.cells))
    if role == "data" and options.fraction_of_limit is not None:
        limit = table.attributes.get(column.column_name, {}).get(DETECTION_LIMIT)
        column, factors = substitute_limits(column, options.fraction_of_limit, limit)
    decimal = options.decimal or _choose_decimal(column, table.decimal)
    values = np.array([parse_number(cell, decimal) for cell in column.cells], float)
    if role in ("longitude", "latitude"):
        values = fill_in_angles(values, column, "x" if role == "longitude" else "y")
    is_invalid = np.isnan(values)
    if is_invalid.any():
        # Stations may be named 1, 2 and 2b.
        if role != "station":
            _report_invalid(written, is_invalid, "number", role)
        return None
    values = values * factors
    has_decimal_mark = any(decimal in text for text in column.texts)
    if role not in COORDINATE_ROLES and not has_decimal_mark and holds_integers(pd.Series(values)):
        values = values.astype(np.int64)
    return column.to_rows(values)


def _choose_decimal(column: DistinctCells, file_decimal: str | None) -> str:
    """A column's cells are the best evidence, and the rest of the file the next best."""
    column_decimal = infer_decimal(column.cells)
    if column_decimal is not None:
        return column_decimal
    for index, cell in enumerate(column.cells):
        if is_ambiguous(cell):
            _report_ambiguous_mark(column, index, file_decimal)
            break
    return file_decimal or "."


def _report_ambiguous_mark(column: DistinctCells, index: int, file_decimal: str | None) -> None:
    mark = "," if "," in str(column.cells[index]) else "."
    if file_decimal is None and mark == ",":
        raise InputError(
            f"{column.describe(index)}, where the comma could mark decimals or thousands. "
            "Pass decimal=',' for decimals, or decimal='.' for thousands."
        )
    if file_decimal not in (None, mark):
        warn(
            f"{column.describe(index)}, where {mark!r} was taken to mark thousands, as other "
            f"columns have {file_decimal!r} for decimals. Pass decimal={file_decimal!r} if that "
            "is right."
        )


def _as_dates(column: DistinctCells, role: Role, options: ReadOptions) -> np.ndarray | None:
    try:
        dates = parse_dates(
            column.texts,
            column.describe,
            allow_compact=_expects_dates(column.column_name, role),
            dayfirst=options.dayfirst,
        )
    except AmbiguousDateError as error:
        if role != "data":
            raise
        warn(f"{error} Until then the column is kept as text.")
        return None
    is_invalid = np.isnat(dates)
    if is_invalid.any():
        _report_invalid(column, is_invalid, "date", role)
        return None
    return column.to_rows(dates, _NOT_A_TIME)


def _numbers_as_dates(
    values: np.ndarray, table: Table, name: str, options: ReadOptions
) -> np.ndarray:
    """20240131 is a date. Day counts have several origins, so they stay numbers."""
    codes, distinct = pd.factorize(values)
    no_data_codes = options.missing_numbers
    column = DistinctCells(name, distinct.tolist(), codes, table.locate_row)
    column = column.without(lambda cell: cell in no_data_codes)
    if not column.cells:
        return values
    numbers = np.array(column.cells, float)

    if _all_between(numbers, _MIN_COMPACT_DATE, _MAX_COMPACT_DATE) and (numbers % 1 == 0).all():
        texts = [str(int(number)) for number in numbers]
        dates = parse_dates(texts, column.describe, allow_compact=True)
        if not np.isnat(dates).any():
            return column.to_rows(dates, _NOT_A_TIME)
    if _all_between(numbers, _MIN_SERIAL_DATE, _MAX_SERIAL_DATE) and _DATE_COLUMN_NAME.search(name):
        warn(
            f"{column.describe(0)}, which looks like a spreadsheet's serial date and was kept as "
            "a number. Format the column as dates, and save the file again."
        )
    return values


def _all_between(numbers: np.ndarray, lower: float, upper: float) -> bool:
    return bool(lower < numbers.min() and numbers.max() < upper)


def _report_invalid(
    column: DistinctCells, is_invalid: np.ndarray, expected: str, role: Role
) -> None:
    """Only the user knows what '<0.5' should count as, so nothing is put in its place."""
    first = int(is_invalid.argmax())
    count = np.count_nonzero(np.isin(column.codes, np.flatnonzero(is_invalid)))
    problem = f"{column.describe(first)}, which is not a {expected} ({count} such in the column)."
    fix = f"Correct it, or pass missing={column.excerpt(first)} to leave it out."
    if role == "data" and is_below_stated_limit(column.cells[first]):
        fix = (
            "Pass below_detection='half' to use half of each limit, or "
            f"missing={column.excerpt(first)} to leave it out."
        )
    if role != "data":
        raise InputError(f"{problem} Every {role} must be a {expected}. {fix}")
    warn(f"{problem} The column was kept as text. {fix}")
