"""How one cell spells a number, or a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

SPREADSHEET_ERRORS = (
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    *("#N/D", "#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!"),
)
# "ND" is absent on purpose: it often means "not detected", which is a low value and not a gap.
MISSING = (
    *("", "NA", "N/A", "N.A.", "<NA>", "NaN", "-NaN", "NaT", "NULL", "None", "missing", "nodata"),
    *("no data", "S/D", "sin dato", "sin datos", "-", "--", "---", "–", "—", ".", "?", "*", "\\N"),
    *SPREADSHEET_ERRORS,
)
_MISSING = frozenset(word.casefold() for word in MISSING)
_GRAMMARS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?(e[+-]?\d+|d[+-]\d+)?|[+-]?inf(inity)?"
    )
    for mark, other in (".,", ",.")
}
_DROP_GROUPING = {
    ".": str.maketrans("d", "e", ", '’"),
    ",": str.maketrans("d,", "e.", ". '’"),
}


def tidy(cell: object) -> str:
    """Text without padding, and with accents composed as they are typed."""
    return unicodedata.normalize("NFC", str(cell).strip())


def is_missing(cell: Any) -> bool:
    return cell.strip().casefold() in _MISSING if isinstance(cell, str) else cell != cell


def number(cell: Any, decimal: str) -> float:
    """The cell's value under this decimal mark, or NaN if it is not a number."""
    if not isinstance(cell, str):
        is_real = isinstance(cell, int | float) and not isinstance(cell, bool)
        return float(cell) if is_real else math.nan
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
    if not _GRAMMARS[decimal].fullmatch(text):
        return math.nan
    return float(text.translate(_DROP_GROUPING[decimal]))


def is_number(cell: Any) -> bool:
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def is_ambiguous(cell: Any) -> bool:
    """Whether the value depends on the decimal mark, as that of 1,234 does."""
    return abs(number(cell, ".") - number(cell, ",")) > 0


def proven_decimal(cells: Iterable[Any]) -> str | None:
    """The decimal mark that some cell needs, unless another cell needs the other."""
    needed: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark in ".," if not math.isnan(number(cell, mark))]
            needed.update(marks if len(marks) == 1 else ())
    return needed.pop() if len(needed) == 1 else None
