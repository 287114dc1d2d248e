"""How one cell spells a number or a missing value.

A cell is text, or whatever a worksheet or a data frame holds: a number, a date, a truth value.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

# float64 holds every integer below this exactly.
EXACT_INTEGER_LIMIT = 2**53

# "ND" is absent on purpose: it often means "not detected", which is a low value and not a gap.
MISSING_WORDS = (
    *("", "NA", "N/A", "N.A.", "<NA>", "NaN", "-NaN", "NaT", "NULL", "None", "missing", "nodata"),
    *("no data", "S/D", "sin dato", "sin datos", "-", "--", "---", "–", "—", ".", "?", "*", "\\N"),
    # The errors of spreadsheets, in English and Spanish.
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    *("#N/D", "#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!"),
)
_CASEFOLDED_MISSING_WORDS = frozenset(word.casefold() for word in MISSING_WORDS)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Matches a number, in lower case, that has these marks."""
    has_digit = rf"(?=[{decimal}]?\d)"
    grouped_digits = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}((?P=gap)\d{{3}})*"
    fraction = rf"[{decimal}]\d*"
    # Fortran writes 1.5D+03.
    exponent = r"e[+-]?\d+|d[+-]\d+"
    finite = rf"{has_digit}(\d*|{grouped_digits})({fraction})?({exponent})?"
    return re.compile(rf"[+-]?({finite}|inf(inity)?)")


# Both go by the decimal mark.
_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON_SPELLING = {
    ".": str.maketrans("d", "e", ", '’"),
    ",": str.maketrans("d,", "e.", ". '’"),
}


def normalized_text(cell: object) -> str:
    """Text without padding, and with accents composed as they are typed."""
    return unicodedata.normalize("NFC", str(cell).strip())


def is_missing(cell: object) -> bool:
    """Whether the cell is NaN, or one of the usual words for a missing value."""
    if isinstance(cell, str):
        # Fortran fills a field with stars when its number does not fit.
        return cell.strip().casefold() in _CASEFOLDED_MISSING_WORDS or not cell.strip("* ")
    # Only NaN and NaT differ from themselves.
    return cell != cell


def parse_number(cell: object, decimal: str) -> float:
    """The cell's value under this decimal mark, or NaN if it is not a number."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
        if _NUMBER_PATTERNS[decimal].fullmatch(text):
            return float(text.translate(_TO_PYTHON_SPELLING[decimal]))
    elif isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return math.nan


def is_number(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not math.isnan(parse_number(cell, ".")) or not math.isnan(parse_number(cell, ","))


def count_numbers(cells: Iterable[object]) -> int:
    """How many of the cells hold a number."""
    return len([cell for cell in cells if is_number(cell)])


def has_number(cells: Iterable[object]) -> bool:
    """Whether any of the cells holds a number."""
    return any(is_number(cell) for cell in cells)


def is_ambiguous(cell: object) -> bool:
    """Whether the value depends on the decimal mark, as that of 1,234 does."""
    return abs(parse_number(cell, ".") - parse_number(cell, ",")) > 0


def infer_decimal(cells: Iterable[object]) -> str | None:
    """The decimal mark that some cell needs, unless another cell needs the other."""
    needed_marks = set()
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and "." not in cell):
            continue
        possible_marks = [mark for mark in ".," if not math.isnan(parse_number(cell, mark))]
        if len(possible_marks) == 1:
            needed_marks.add(possible_marks[0])
    return needed_marks.pop() if len(needed_marks) == 1 else None
