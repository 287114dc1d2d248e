"""Columns on their way from a format's reader to a Dataset."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.reading.cell_parsing import normalized_text

# Says for a message where a row came from, such as 'wells.csv, line 12'.
RowLocator = Callable[[int], str]

_MAX_LISTED_NAMES = 30


@dataclass
class Table:
    """A frame whose rows can be traced to their place in the input.

    Attributes
    ----------
    locate_label
        Locates a row by its label in the frame's index, which survives when rows are dropped.
    attributes
        What the input says about each column, such as its units.
    decimal
        The decimal mark of the file, where the user or its first rows tell.
    has_types
        Whether the input states its columns' types, as a data frame does and text does not.
    label_columns
        The columns that are known to be text, whatever their cells look like.
    """

    frame: pd.DataFrame
    locate_label: RowLocator
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    has_types: bool = False
    label_columns: tuple[str, ...] = ()

    def locate_row(self, position: int) -> str:
        """Where the row that is now at this position came from."""
        return self.locate_label(self.frame.index[position])


def column_names(header: Iterable[object], source_name: str) -> list[str]:
    """Header cells as distinct names. Empty ones are named by position, and repeats numbered."""
    names = []
    for number, cell in enumerate(header, start=1):
        name = normalized_text(cell).replace("\n", " ")
        names.append(name or f"column_{number}")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if not repeated:
        return names
    distinct = _with_repeats_numbered(names)
    example = distinct[names.index(repeated[0], names.index(repeated[0]) + 1)]
    warn(
        f"{source_name} has several columns named {listed_names(repeated)}. The first keeps the "
        f"name, and later ones are numbered, as in {example!r}. Give each its own name."
    )
    return distinct


def listed_names(names: Sequence[str]) -> str:
    """The first of these names, quoted for a message."""
    quoted = [repr(name[:60]) for name in names[:_MAX_LISTED_NAMES]]
    if len(names) > _MAX_LISTED_NAMES:
        quoted.append("…")
    return ", ".join(quoted)


def no_samples_error(source_name: str) -> InputError:
    """The error for an input that has no rows of values."""
    return InputError(f"{source_name} holds no samples. It needs at least one row of values.")


def _with_repeats_numbered(names: list[str]) -> list[str]:
    taken = set(names)
    last_numbers: dict[str, int] = {}
    distinct = []
    for name in names:
        if name not in last_numbers:
            last_numbers[name] = 1
            distinct.append(name)
            continue
        last_numbers[name] += 1
        while f"{name}_{last_numbers[name]}" in taken:
            last_numbers[name] += 1
        distinct.append(f"{name}_{last_numbers[name]}")
    return distinct
