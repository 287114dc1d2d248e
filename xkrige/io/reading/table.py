"""Columns on their way from a format's reader to a Dataset."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.reading.cell_parsing import normalized_text

# Says for a message where a row came from, such as 'wells.csv, line 12'.
RowLocator = Callable[[int], str]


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
    """

    frame: pd.DataFrame
    locate_label: RowLocator
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    has_types: bool = False

    def locate_row(self, position: int) -> str:
        """Where the row that is now at this position came from."""
        return self.locate_label(self.frame.index[position])


def column_names(header: Iterable[object], source_name: str) -> list[str]:
    """Header cells as distinct names. An empty one is named by its position."""
    names = []
    for number, cell in enumerate(header, start=1):
        name = normalized_text(cell).replace("\n", " ")
        names.append(name or f"column_{number}")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{source_name} has {count} columns named {name!r}. Names must differ: rename one."
            )
    return names


def no_samples_error(source_name: str) -> InputError:
    """The error for an input that has no rows of values."""
    return InputError(f"{source_name} holds no samples. It needs at least one row of values.")
