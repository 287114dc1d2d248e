"""Whether a column of cells holds numbers, dates or text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading import spelling
from xkrige.io.reading.dates import date_parts, from_iso, parse_dates
from xkrige.io.reading.frames import plain_values
from xkrige.io.reading.options import Options
from xkrige.io.reading.table import Table
from xkrige.io.reading.text_layout import is_whole

_PROBES = 500
_DATE_NAME = re.compile(r"(?<![a-z])(date|fecha|datetime|timestamp)(?![a-z])", re.I)
_CENSORED = re.compile(r"[<>≤≥]=? ?[-\d.,]+|n\.?d\.?|bdl|<? ?lo[dq]", re.I)


@dataclass
class _Cells:
    """A column's distinct cells. Each is parsed once, however often it occurs."""

    name: str
    distinct: list[Any]
    codes: np.ndarray
    place: Callable[[int], str]

    def without(self, is_gap: Callable[[Any], bool]) -> "_Cells":
        kept = np.array([not is_gap(cell) for cell in self.distinct] + [False])
        codes = np.where(kept, np.cumsum(kept) - 1, -1)[self.codes]
        distinct = [self.distinct[index] for index in np.flatnonzero(kept)]
        return _Cells(self.name, distinct, codes, self.place)

    def spread(self, values: np.ndarray, gap: Any = np.nan) -> np.ndarray:
        """One value for each distinct cell, to one for each row."""
        return (np.append(values, gap) if self.codes.min() < 0 else values)[self.codes]

    def mostly(self, test: Callable[[Any], Any]) -> bool:
        filled = self.codes[self.codes >= 0]
        probes = filled[:: len(filled) // _PROBES + 1]
        return 2 * sum(bool(test(self.distinct[code])) for code in probes) >= len(probes)

    def describe(self, index: Any) -> str:
        place = self.place(int((self.codes == index).argmax()))
        return f"{place}: {self.name!r} holds {str(self.distinct[index])[:60]!r}"


def typed_column(table: Table, name: str, role: str | None, options: Options) -> np.ndarray:
    """The column's values. Its role, if any, is 'coordinate', 'station' or 'time'."""
    column = table.frame[name]
    values = plain_values(column) if table.typed else column.to_numpy()
    is_dated = role == "time" or (role is None and bool(_DATE_NAME.search(name)))
    if table.typed and role not in ("coordinate", "time"):
        return values
    has_words = len(options.missing_words) > len(options.missing_numbers)
    if values.dtype.kind == "O" and role != "coordinate" and not has_words:
        clean = _already_clean(values, is_dated)
        if clean is not None:
            return clean
    if values.dtype.kind == "O":
        codes, distinct = pd.factorize(values)
        cells = [cell if type(cell) in (int, float) else spelling.tidy(cell) for cell in distinct]
        values = _typed(_Cells(name, cells, codes, table.at), role, is_dated, table, options)
    if is_dated and values.dtype.kind in "if" and not table.typed:
        return _numbered_dates(values, name, table, options)
    return values


def _already_clean(values: np.ndarray, is_dated: bool) -> np.ndarray | None:
    """Millions of distinct names or ISO times are too slow to look at one by one."""
    texts = values[pd.notna(values)]
    if len(texts) <= _PROBES or pd.api.types.infer_dtype(texts) != "string":
        return None
    probes = texts[:: len(texts) // _PROBES]
    if all(re.match(r"\d{4}-\d\d-\d\d", probe) for probe in probes):
        dates = from_iso(values)
        return dates if np.isnat(dates).sum() == len(values) - len(texts) else None
    if is_dated or any(
        spelling.is_missing(probe) or _is_numeric(probe) or date_parts(probe, False)
        for probe in probes
    ):
        return None
    joined = "\n".join(["", *texts, ""])
    is_padded = any(mark in joined for mark in (" \n", "\n ", "\n\n", "\t"))
    return values if joined.isascii() and not is_padded else None


def _is_numeric(cell: Any) -> bool:
    return spelling.is_number(cell) or bool(_CENSORED.fullmatch(str(cell)))


def _typed(
    cells: _Cells, role: str | None, is_dated: bool, table: Table, options: Options
) -> np.ndarray:
    declared = options.missing_words | {""}
    cells = cells.without(lambda cell: str(cell).casefold() in declared)
    # 'NA' is a gap among numbers and dates, but a name among names.
    filled = cells if role == "station" else cells.without(spelling.is_missing)
    values = None
    if role == "coordinate":
        values = _numbers(filled, role, table.decimal, options)
    elif filled.distinct and filled.mostly(lambda cell: date_parts(str(cell), False)):
        values = None if role == "station" else _dates(filled, role, is_dated, options)
    elif filled.mostly(_is_numeric):
        if is_dated or not _are_identifiers(filled.distinct):
            values = _numbers(filled, role, table.decimal, options)
    elif role == "time" or (is_dated and filled.mostly(lambda cell: date_parts(str(cell), True))):
        values = _dates(filled, role, True, options)
    if values is None:
        return cells.spread(np.array([str(cell) for cell in cells.distinct], object))
    return values


def _are_identifiers(cells: list[Any]) -> bool:
    """Whether numbers would lose leading zeros, or digits beyond what a float holds."""
    texts = [str(cell) for cell in cells]
    has_fractions = any("." in text or "," in text for text in texts)
    return not has_fractions and any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts)


def _numbers(
    cells: _Cells, role: str | None, shared: str | None, options: Options
) -> np.ndarray | None:
    decimal = options.decimal or _decimal(cells, shared)
    values = np.array([spelling.number(cell, decimal) for cell in cells.distinct], float)
    if (bad := np.isnan(values)).any():
        if role != "station":
            _report(cells, bad, "number", role)
        return None
    if is_whole(pd.Series(values)) and not any(decimal in str(cell) for cell in cells.distinct):
        values = values.astype(np.int64)
    return cells.spread(values)


def _decimal(cells: _Cells, shared: str | None) -> str:
    """A column's own cells are the best evidence, and the rest of the file the next best."""
    if own := spelling.proven_decimal(cells.distinct):
        return own
    index = next((i for i, cell in enumerate(cells.distinct) if spelling.is_ambiguous(cell)), None)
    if index is None:
        return shared or "."
    mark = "," if "," in cells.distinct[index] else "."
    if shared is None and mark == ",":
        raise InputError(
            f"{cells.describe(index)}, where the comma could mark decimals or thousands. "
            "Pass decimal=',' for decimals, or decimal='.' for thousands."
        )
    if shared not in (None, mark):
        warn(
            f"{cells.describe(index)}, where {mark!r} was taken to mark thousands, as other "
            f"columns have {shared!r} for decimals. Pass decimal={shared!r} if that is right."
        )
    return shared or "."


def _dates(cells: _Cells, role: str | None, terse: bool, options: Options) -> np.ndarray | None:
    texts = [str(cell) for cell in cells.distinct]
    dates = parse_dates(texts, terse, options.dayfirst, cells.describe)
    if (bad := np.isnat(dates)).any():
        _report(cells, bad, "date", role)
        return None
    return cells.spread(dates, np.datetime64("NaT", "us"))


def _numbered_dates(values: np.ndarray, name: str, table: Table, options: Options) -> np.ndarray:
    """20240131 is a date. Day counts have several origins, so they stay numbers."""
    codes, distinct = pd.factorize(values)
    cells = _Cells(name, distinct.tolist(), codes, table.at)
    cells = cells.without(lambda cell: cell in options.missing_numbers)
    if cells.distinct and all(1e7 < cell < 3e7 and cell % 1 == 0 for cell in cells.distinct):
        dates = parse_dates([str(int(cell)) for cell in cells.distinct], True, None, cells.describe)
        if not np.isnat(dates).any():
            return cells.spread(dates, np.datetime64("NaT", "us"))
    is_serial = cells.distinct and all(20_000 < cell < 70_000 for cell in cells.distinct)
    if is_serial and _DATE_NAME.search(name):
        warn(
            f"{cells.describe(0)}, which looks like a spreadsheet's serial date and was kept as a "
            "number. Format the column as dates, and save the file again."
        )
    return values


def _report(cells: _Cells, bad: np.ndarray, kind: str, role: str | None) -> None:
    """Only the user knows what '<0.5' should count as, so nothing is put in its place."""
    first = int(bad.argmax())
    count = int(np.isin(cells.codes, np.flatnonzero(bad)).sum())
    problem = f"{cells.describe(first)}, which is not a {kind} ({count} such in the column)."
    fix = f"Correct it, or pass missing={str(cells.distinct[first])[:60]!r} to leave it out."
    if role is not None:
        raise InputError(f"{problem} Every {role} must be a {kind}. {fix}")
    warn(f"{problem} The column was kept as text. {fix}")
