"""Positions in one column of text such as 'POINT (10.5 45.2)', as GIS programs export them."""

import re
from dataclasses import replace

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.reading.table import Table

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_POINT = re.compile(
    rf"^\s*(?:multi)?point ?z? ?\(+ ?(?P<x>{_NUMBER}) +(?P<y>{_NUMBER})"
    rf"(?: +(?P<z>{_NUMBER}))? ?\)+\s*$",
    re.IGNORECASE,
)


def with_wkt_points_split(table: Table) -> Table:
    """The table with x, y and any z in place of its one column of points, if it has one."""
    names = [name for name, cells in table.frame.items() if _holds_points(cells)]
    if len(names) != 1 or any(axis in table.frame for axis in "xyz"):
        return table
    cells = table.frame[names[0]]
    points = cells.astype(str).str.extract(_POINT).astype(float)
    is_invalid = (points["x"].isna() & cells.notna() & (cells != "")).to_numpy()
    if is_invalid.any():
        row = int(is_invalid.argmax())
        raise InputError(
            f"{table.locate_row(row)}: {str(cells.iloc[row])[:60]!r} is not a single point, as "
            "every sample must be. Correct it, or delete the row."
        )
    if (points["z"].fillna(0) == 0).all():
        points = points.drop(columns="z")
    return replace(table, frame=table.frame.drop(columns=names).join(points))


def _holds_points(cells: pd.Series) -> bool:
    filled = cells.dropna()
    return len(filled) > 0 and _POINT.match(str(filled.iloc[0])) is not None
