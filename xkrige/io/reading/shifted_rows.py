"""Whether a short row lacks a field in its middle, which puts later values in the wrong columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xkrige.io.reading.cell_parsing import is_missing, parse_number
from xkrige.io.reading.detection_limits import is_censored

_MAX_COMPARED_CELLS = 20_000


class _Profile(NamedTuple):
    """What the complete rows hold in one column. The bounds are NaN if they hold no numbers."""

    has_text: bool
    lower: float
    upper: float

    def admits(self, cell: str) -> bool:
        is_unknown = not self.has_text and math.isnan(self.lower)
        if is_unknown or is_missing(cell) or is_censored(cell):
            return True
        number = _number(cell)
        return self.has_text if math.isnan(number) else self.lower <= number <= self.upper


def find_shifted_row(
    short_rows: Sequence[Sequence[str]], full_rows: Sequence[Sequence[str]]
) -> int | None:
    """The first short row that fits the full ones only if its gap is not at its end."""
    if not full_rows or not short_rows:
        return None
    row_limit = _MAX_COMPARED_CELLS // len(full_rows[0]) + 2
    profiles = [_profile(column) for column in zip(*full_rows[:row_limit], strict=True)]
    for index, row in enumerate(short_rows):
        fits_in_place = list(map(_Profile.admits, profiles, row))
        if all(fits_in_place):
            continue
        fits_if_moved = list(map(_Profile.admits, profiles[len(profiles) - len(row) :], row))
        first_misfit = fits_in_place.index(False)
        # The cell before the gap may be two that have run together.
        has_run_together = len(row[first_misfit].split()) > 1
        if all(fits_if_moved[first_misfit + has_run_together :]):
            return index
    return None


def _profile(cells: Sequence[str]) -> _Profile:
    values = [_number(cell) for cell in cells if not is_missing(cell) and not is_censored(cell)]
    numbers = [value for value in values if not math.isnan(value)]
    has_text = len(numbers) < len(values)
    if not numbers:
        return _Profile(has_text=has_text, lower=math.nan, upper=math.nan)
    least = min(numbers)
    greatest = max(numbers)
    margin = 2 * (greatest - least) + 0.1 * max(abs(least), abs(greatest))
    return _Profile(has_text=has_text, lower=least - margin, upper=greatest + margin)


def _number(cell: str) -> float:
    number = parse_number(cell, ".")
    return parse_number(cell, ",") if math.isnan(number) else number
