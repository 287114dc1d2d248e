"""One axis of an even grid, and the checks of the arguments that size it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.variables import Attributes
from xkrige.models.checks import as_tuple, checked_integer, checked_number, is_sequence, listed

if TYPE_CHECKING:
    from pyproj import CRS

# One number for all the axes, one for each in turn, or one for each by name.
PerAxisLengths: TypeAlias = float | Sequence[float] | Mapping[str, float]
PerAxisCounts: TypeAlias = int | Sequence[int] | Mapping[str, int]

SPACING_OR_SHAPE = "Give a grid either spacing= or shape=, and not both."

_MAX_CELLS_PER_AXIS = 200_000_000


class EvenAxis(NamedTuple):
    """Evenly spaced cell centres."""

    first: float
    step: float
    size: int

    def coordinate(self, name: str, axis: str, crs: CRS | None) -> xr.Variable:
        """The centres along the dimension `name`, with the CF attributes of "x", "y" or "z"."""
        if self.size > _MAX_CELLS_PER_AXIS:
            raise InputError(
                f"A spacing of {self.step:g} gives {self.size:,} cells along {name}. Check its "
                "units, which are those of the coordinates."
            )
        attributes: Attributes = {"axis": axis.upper()}
        if crs is not None and axis != "z":
            attributes |= _attributes_from_crs(crs, axis.upper())
        if self.size == 1:  # Nothing else would tell how wide the cell is.
            attributes["spacing"] = self.step
        return xr.Variable(name, self.first + self.step * np.arange(self.size), attributes)


def _attributes_from_crs(crs: CRS, cf_axis: str) -> Attributes:
    for attributes in crs.cs_to_cf():
        if attributes.get("axis") == cf_axis:
            return attributes
    return {}


def checked_steps(spacing: PerAxisLengths | None, names: Sequence[str]) -> dict[str, float]:
    """The cells' side along each axis, by name. A sequence has x first."""
    by_name = _by_axis("spacing", spacing, names)
    return {name: checked_number("spacing", step, above=0) for name, step in by_name.items()}


def checked_counts(shape: PerAxisCounts, names: Sequence[str]) -> dict[str, int]:
    """The number of cells along each axis, by name. A sequence is in array order, x last."""
    by_name = _by_axis("shape", shape, names[::-1])
    return {name: checked_integer("shape", count, 1) for name, count in by_name.items()}


def checked_pads(pad: PerAxisLengths, names: Sequence[str]) -> dict[str, float]:
    """The margin along each axis, by name. A sequence has x first."""
    by_name = _by_axis("pad", pad, names)
    return {name: checked_number("pad", margin, at_least=0) for name, margin in by_name.items()}


def _by_axis(keyword: str, given: object, names: Sequence[str]) -> dict[str, object]:
    if isinstance(given, Mapping):
        if set(given) == set(names):
            return dict(given)
    elif not is_sequence(given):
        return dict.fromkeys(names, given)
    elif len(given) == len(names):
        return dict(zip(names, as_tuple(given), strict=True))
    raise InputError(f"{keyword}={given!r} must have one number for each of {listed(names)}.")


def check_degrees(lengths: Iterable[float], at_most: float) -> None:
    """Refuse lengths on the sphere that are so large that they were surely meant as metres."""
    longest = max(lengths, default=0)
    if longest > at_most:
        raise InputError(
            f"In longitude and latitude, spacing and pad are degrees, and {longest:g} is too "
            "many. A degree is about 111,000 m; for cells in metres, use a projected CRS."
        )
