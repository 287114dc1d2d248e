"""Columns on their way from a reader to a Dataset."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.reading.spelling import tidy


@dataclass
class Table:
    """A frame whose index ``place`` turns into words, such as 'wells.csv, line 12'."""

    frame: pd.DataFrame
    place: Callable[[int], str]
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    typed: bool = False

    def at(self, position: Any) -> str:
        """Where the row now at this position came from."""
        return self.place(self.frame.index[position])


def column_names(cells: Iterable[Any], source: str) -> list[str]:
    """Header cells as distinct names. An empty one is named by its position."""
    names = [" ".join(tidy(cell).split("\n")) or f"column_{i}" for i, cell in enumerate(cells, 1)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{source} has {count} columns named {name!r}. Names must differ: rename one."
            )
    return names
