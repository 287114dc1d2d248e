"""Laboratory results beyond a limit of detection, such as '<0.5', 'BDL' and '>10000'."""

import math
import re
from dataclasses import replace

import numpy as np

from xkrige.errors import warn
from xkrige.io.reading.distinct_cells import DistinctCells

# The attribute that holds the limit that a header gives for a column.
DETECTION_LIMIT = "detection_limit"

_WITH_LIMIT = re.compile(r"(?P<side>[<>≤≥])=? ?(?P<limit>[-\d.,]+(e[-+]?\d+)?)", re.IGNORECASE)
_WITHOUT_LIMIT = re.compile(
    r"n\.?d\.?|b\.?d\.?l\.?|b\.d\.|<? ?lo[dqr]|< ?(m?dl|l\.?d\.?)|not detected", re.IGNORECASE
)
_BELOW = "<≤"


def is_censored(cell: object) -> bool:
    """Whether the cell says only that the value is beyond a limit."""
    text = str(cell)
    return bool(_WITH_LIMIT.fullmatch(text) or _WITHOUT_LIMIT.fullmatch(text))


def is_below_stated_limit(cell: object) -> bool:
    """Whether the cell is such as '<0.5'."""
    match = _WITH_LIMIT.fullmatch(str(cell))
    return match is not None and match["side"] in _BELOW


def substitute_limits(
    column: DistinctCells, fraction: float, column_limit: str | None
) -> tuple[DistinctCells, np.ndarray]:
    """The column with its limits as plain cells, and the factor that each cell's number needs.

    A value below a limit counts as this fraction of it. ``column_limit`` is the limit that the
    header gives, for cells such as 'ND'. Without one they stay as they are, unless the fraction is
    0 or NaN, for which the limit does not matter.
    """
    if fraction == 0 or math.isnan(fraction):
        column_limit = "0"
    cells = list(column.cells)
    factors = np.ones(len(cells))
    above_limit = []
    for index, text in enumerate(column.texts):
        match = _WITH_LIMIT.fullmatch(text)
        if match:
            cells[index] = match["limit"]
            if match["side"] in _BELOW:
                factors[index] = fraction
            else:
                above_limit.append(index)
        elif column_limit is not None and _WITHOUT_LIMIT.fullmatch(text):
            cells[index] = column_limit
            factors[index] = fraction
    if above_limit:
        warn(
            f"{column.describe(above_limit[0])}. Values above an upper limit were read as that "
            f"limit. Pass missing={column.excerpt(above_limit[0])} to leave them out."
        )
    return replace(column, cells=cells), factors
