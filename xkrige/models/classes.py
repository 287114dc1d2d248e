"""Classes as a covariate, and the ``external`` of a method, which may hold some."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from xkrige.errors import InputError
from xkrige.models.checks import as_tuple, listed, plain_scalar
from xkrige.models.values import Converted, Value, default

ClassLabel: TypeAlias = str | int | float


@dataclass(frozen=True, repr=False)
class Classes(Value):
    """A covariate whose values are classes, each of which has a mean of its own.

    It stands among a method's ``external``. Text and pandas categoricals are classes without it.
    A cell whose class has no samples gets the status ``unsampled_class``.

    Parameters
    ----------
    name : str
        The variable, or its raster in ``covariates=``, which is read at the nearest pixel.
    labels : sequence of str or numbers, optional
        The order of the classes. A call makes them those that its samples have. The drift's
        constant is the mean of the first, and each other has a term such as "soil=clay".

    See Also
    --------
    Universal : The method that takes it.

    Examples
    --------
    A cell on clay gets the mean of the clay, though a sample of sand is nearer.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10, 20, 30], "y": 0, "t": [1.0, 3, 20, 22]})
    >>> table["soil"] = [1, 1, 2, 2]  # clay and sand
    >>> cell = pd.DataFrame({"x": [19], "y": [0], "soil": [1]})
    >>> method = xk.Universal(xk.Nugget(1), drift=0, external=xk.Classes("soil"))
    >>> xk.krige(table, "t", cell, method).estimate.values.round(3)
    array([2.])
    """

    name: str = ""
    labels: Converted[Sequence[ClassLabel], tuple[ClassLabel, ...]] = default(())

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"Classes takes the name of a variable, not {self.name!r}.")
        labels = tuple(plain_scalar(label) for label in as_tuple(self.labels))
        is_distinct = len(set(map(str, labels))) == len(labels)
        if not all(map(_is_label, labels)) or not is_distinct or len(set(labels)) < len(labels):
            raise InputError(
                f"The classes of {self.name!r} must be text or finite numbers that all read "
                f"differently, not {listed(labels, 8)}."
            )
        self._set(labels=labels)

    def __repr__(self) -> str:
        return super().__repr__().replace("name=", "", 1)


def _is_label(label: object) -> bool:
    return math.isfinite(label) if isinstance(label, float) else isinstance(label, str | int)


External: TypeAlias = tuple[str | Classes, ...]
ExternalLike: TypeAlias = str | Classes | Sequence[str | Classes]


def checked_external(given: object) -> External:
    """None, one covariate or several different ones, as a tuple."""
    items = as_tuple(given)
    external = tuple(item for item in items if isinstance(item, str | Classes))
    if len(set(variable_names(external))) < len(items):
        raise InputError(
            "external must be the names of different variables, each of which may be in "
            f"xk.Classes, not {given!r}."
        )
    return external


def variable_names(external: External) -> tuple[str, ...]:
    """The variables that the covariates come from."""
    return tuple(item.name if isinstance(item, Classes) else item for item in external)


def classes_among(external: External) -> tuple[Classes, ...]:
    """Those that are not numbers."""
    return tuple(item for item in external if isinstance(item, Classes))


def indicator_labels(classes: Classes) -> dict[str, Hashable]:
    """The name of each indicator, with the class in which it is 1. The first class has none.

    A single class still has one, which is 0 throughout, to show where a cell is of no such class.
    """
    if len(classes.labels) < 2:
        return {f"{classes.name}=other": None}
    return {f"{classes.name}={label}": label for label in classes.labels[1:]}


def column_names(external: External) -> tuple[str, ...]:
    """The drift's covariates: the numbers, and last the indicators of any classes."""
    numbers = [item for item in external if isinstance(item, str)]
    indicators = [name for each in classes_among(external) for name in indicator_labels(each)]
    return (*numbers, *indicators)


def indicator_counts(external: External) -> tuple[int, ...]:
    """How many of the last columns belong to each `Classes`."""
    return tuple(len(indicator_labels(each)) for each in classes_among(external))
