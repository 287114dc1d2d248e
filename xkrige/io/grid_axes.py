"""One axis of an even grid, and the checks of the arguments that size it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn_once
from xkrige.io.crs import cf_axis_attributes
from xkrige.io.variables import Attributes
from xkrige.models.checks import as_tuple, checked_integer, checked_number, is_sequence, listed

if TYPE_CHECKING:
    from pyproj import CRS

# One number for all the axes, one for each in turn, or one for each by name.
PerAxisLengths: TypeAlias = float | Sequence[float] | Mapping[str, float]
PerAxisCounts: TypeAlias = int | Sequence[int] | Mapping[str, int]

SPACING_OR_SHAPE = "Give a grid either spacing= or shape=, and not both."

METRES_PER_DEGREE = 111e3

_MAX_CELLS_PER_AXIS = 200_000_000
# The graph of so many cells' tiles still fits in a laptop's memory.
_MAX_CELLS = 10**12


class EvenAxis(NamedTuple):
    """Evenly spaced cell centres."""

    first: float
    step: float
    size: int

    def coordinate(self, name: str, axis: str, crs: CRS | None) -> xr.Variable:
        """The centres along the dimension `name`, with the CF attributes of "x", "y" or "z"."""
        attributes: Attributes = {"axis": axis.upper()}
        if crs is not None and axis != "z":
            attributes |= cf_axis_attributes(crs, axis.upper())
        if self.size == 1:  # Nothing else would tell how wide the cell is.
            attributes["spacing"] = self.step
        centres = np.arange(self.size, dtype=float)
        centres *= self.step
        centres += self.first
        return xr.Variable(name, centres, attributes)


def check_grid_size(axes: Mapping[str, EvenAxis]) -> None:
    """Refuse a grid that is too large, before any of its coordinates is made."""
    for name, axis in axes.items():
        if axis.size > _MAX_CELLS_PER_AXIS:
            raise _too_many_along(name, axis.step, axis.size)
    check_cell_count({name: axis.size for name, axis in axes.items()})


def check_step(name: str, step: float, low: float, high: float) -> None:
    """Refuse a step so small that its cells could not even be counted."""
    if not math.isfinite(max(abs(low), abs(high), high - low) / step):
        raise _too_many_along(name, step, math.inf)


def _too_many_along(name: str, step: float, count: float) -> InputError:
    return InputError(
        f"A spacing of {step:g} gives {count:.3g} cells along {name}, past the limit of "
        f"{_MAX_CELLS_PER_AXIS:,}. Give a larger spacing=, in the units of the coordinates."
    )


def check_cell_count(sizes: Mapping[Hashable, int]) -> None:
    """Refuse a target with more cells than can be set up, even lazily."""
    count = math.prod(sizes.values())
    if count > _MAX_CELLS:
        shape = " × ".join(f"{size:,}" for size in sizes.values())
        raise InputError(
            f"The grid has {shape} = {count:.3g} cells, past the limit of {_MAX_CELLS:.0e}. Give "
            "a larger spacing=, in the units of the coordinates, or a smaller area."
        )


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


def warn_if_meant_as_metres(keyword: str, degrees: float, span: float) -> None:
    """Point out a length on the sphere that is out of all proportion to the area's span."""
    is_whole_area = degrees >= 1 and degrees > span
    is_most_of_area = degrees >= 10 and degrees > span / 2 and span < 180
    if is_whole_area or is_most_of_area:
        warn_once(
            f"In longitude and latitude, {keyword} is in degrees, so {degrees:g} is about "
            f"{degrees * METRES_PER_DEGREE / 1000:,.0f} km, and the area spans only {span:.3g}°. "
            f"For {degrees:g} m, give {keyword}={degrees / METRES_PER_DEGREE:.2g}, or use a "
            "projected CRS."
        )
