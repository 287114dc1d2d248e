"""Names that are spread over two rows, as spreadsheets with merged cells have them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from xkrige.io.reading.cell_parsing import normalized_text
from xkrige.io.reading.coordinate_names import parse_axis_name

# Letter case counts for the shortest, since Mg and Cm are elements.
_UNIT = re.compile(
    r"[(\[].*[)\]]|(wt\.? ?|vol\.? ?)?%|pct|pp[mbt]|gpt|(?-i:[cmk]?m|[mk]?g)|ft|nt|mgal"
    r"|[hk]pa|°[cf]?|deg(rees)?|[µμumnkc]?(g|s|mol|eq|bq|oz)/\w+",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The columns' names, and their units where the header gives them."""

    names: list[str]
    units: list[str]


def needs_second_row(row: Sequence[object]) -> bool:
    """Whether the cells cannot be all of the names, as some are empty, repeated or units."""
    cells = _texts(row)
    while cells and not cells[-1]:
        cells.pop()
    return not all(cells) or len(set(cells)) < len(cells) or any(map(_UNIT.fullmatch, cells))


def join_with_row_above(above: Sequence[object], row: Sequence[object]) -> Header:
    """Names from the lower row, completed by the upper one where they do not say enough."""
    cells = _texts(row)
    counts = Counter(cells)
    header = Header(names=[], units=[])
    uppers = _texts(above)
    has_units = any(map(_UNIT.fullmatch, cells))
    groups = _groups(uppers)
    for upper, group, cell in zip(uppers, groups, cells, strict=False):
        is_unit = bool(upper) and _UNIT.fullmatch(cell) is not None
        # Beside units, a cell that has a name of its own above it may be a rarer unit.
        may_be_unit = has_units and groups.count(upper) == 1 and parse_axis_name(cell) is None
        if _UNIT.fullmatch(upper):
            name = cell
        elif is_unit and uppers.count(upper) == 1:
            name = upper
        elif cell and (counts[cell] > 1 or _UNIT.fullmatch(cell) or may_be_unit):
            name = f"{group} {cell}".strip()
        else:
            name = cell or upper
        header.names.append(name)
        header.units.append(cell if is_unit else "")
    return header


def join_with_row_below(row: Sequence[object], below: Sequence[object]) -> Header:
    """Names from the upper row, with the lower one added where several columns share a name."""
    pairs = list(zip_longest(_texts(row), _texts(below), fillvalue=""))
    cells = [cell for cell, _ in pairs]
    groups = _groups(cells)
    sizes = Counter(group for group, (_, lower) in zip(groups, pairs, strict=True) if lower)
    header = Header(names=[], units=[])
    for group, (cell, lower) in zip(groups, pairs, strict=True):
        is_unit = _UNIT.fullmatch(lower) is not None
        is_shared = bool(lower) and (sizes[group] > 1 or not cell)
        if not is_shared or (is_unit and cells.count(cell) == 1 and cell):
            header.names.append(cell)
            header.units.append(lower)
        else:
            header.names.append(f"{group} {lower}".strip())
            header.units.append(lower if is_unit else "")
    return header


def _texts(row: Sequence[object]) -> list[str]:
    return [normalized_text(cell) for cell in row]


def _groups(cells: list[str]) -> list[str]:
    """A merged cell is saved in the first of its columns, and leaves the others empty."""
    groups = []
    group = ""
    for cell in cells:
        group = cell or group
        groups.append(group)
    return groups
