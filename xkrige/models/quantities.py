"""What is estimated at a cell.

A quantity is a linear function of the field. It says which of the model's structures it keeps,
which weighted points it averages over, and whether it is a derivative. The kriging system builds
its right-hand side from those answers alone, so nothing else need know a quantity's type.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_integer, checked_number, is_sequence, required
from xkrige.models.continuous import is_continuous
from xkrige.models.model import Structure
from xkrige.models.support import POINT_SUPPORT, Support, block_support
from xkrige.models.values import Converted, Value, default

_MAX_POINTS_PER_AXIS = 100

Number = TypeVar("Number", int, float)


class Quantity(Value):
    """The base of all quantities."""

    # What goes before the variable's name in a result's long_name.
    title: ClassVar[str] = ""
    # What to do where a method cannot estimate it.
    advice: ClassVar[str] = "Use a linear kriging method."
    # Whether it is the variable's own value at the cell's centre, which every method estimates.
    is_point_value: ClassVar[bool] = False
    # Whether it is a withheld sample, errors and all, as in cross-validation.
    is_observation: ClassVar[bool] = False
    # Whether it is an average over more than the cell's centre.
    is_average: ClassVar[bool] = False
    # Whether it is the derivative along each axis.
    is_derivative: ClassVar[bool] = False
    # Whether it is the drift alone, to which near samples say no more than far ones.
    is_drift: ClassVar[bool] = False
    # Whether it is undefined for a model without a sill.
    needs_sill: ClassVar[bool] = False

    @property
    def is_oriented(self) -> bool:
        """Whether it depends on which way is north."""
        return self.is_average or self.is_derivative

    @property
    def needs_cell_edges(self) -> bool:
        """Whether its support follows the size of the target's cells."""
        return False

    def sides(self, dimensions: int) -> tuple[float, ...] | None:
        """The sides of the box that it averages over, where that is the same for every cell."""
        return None

    def check(self, dimensions: int) -> None:
        """Refuse parameters that do not suit samples with this many axes."""

    def keeps(self, structure: Structure) -> bool:
        """Whether a structure of the model is part of what is estimated."""
        return not structure.filtered

    def support(self, cell_edges: np.ndarray | None, dimensions: int) -> Support:
        """The weighted points that it averages over, for cells with these edges."""
        return POINT_SUPPORT


def _is_smooth_part(structure: Structure) -> bool:
    """A nugget averages to nothing over any area, and has no derivative."""
    return is_continuous(structure) and not structure.filtered


@dataclass(frozen=True, repr=False)
class Point(Quantity):
    """The value at each cell's centre. A user asks for it by naming no quantity."""

    is_point_value = True


@dataclass(frozen=True, repr=False)
class Observation(Quantity):
    """What would be measured at a withheld sample: its filtered parts and group error included."""

    is_point_value = True
    is_observation = True

    def keeps(self, structure: Structure) -> bool:
        return True


@dataclass(frozen=True, repr=False)
class SmoothPoint(Quantity):
    """What a point adds to a block's average: its value without the nugget."""

    def keeps(self, structure: Structure) -> bool:
        return _is_smooth_part(structure)


class Average(Quantity):
    """The base of averages over weighted points. A subclass gives its `support`."""

    is_average = True
    advice = "Estimate points on a finer grid and average them, or use a linear kriging method."

    def keeps(self, structure: Structure) -> bool:
        return _is_smooth_part(structure)


@dataclass(frozen=True, repr=False)
class Block(Average):
    r"""The average over each cell. The nugget adds nothing to a block's covariances.

    Parameters
    ----------
    size : float or tuple, optional
        The block's sides, x first; metres on the sphere. Left out, they are the cell's own.
    points : int or tuple, default 4
        How many equal parts stand for the block along each axis, x first.

    See Also
    --------
    Gradient, Mean : The other quantities.

    Notes
    -----
    For a block V of N points, the covariance with a sample at x is

    .. math:: \bar{C}(x, V) = \frac{1}{N} \sum_j C(x - x_j)

    Examples
    --------
    A block's average is known better than the value at its centre.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> grid = xk.grid((0, 10), (-5, 5), spacing=10)
    >>> model = xk.Nugget(0.2) + xk.Spherical(sill=1, range=20)
    >>> xk.krige(table, "t", grid, model)["variance"].values.round(2)
    array([[0.69]])
    >>> xk.krige(table, "t", grid, model, quantity=xk.Block())["variance"].values.round(2)
    array([[0.24]])
    """

    title = "block average of "
    size: Converted[
        float | Sequence[float] | np.ndarray | None, float | tuple[float, ...] | None
    ] = default(None)
    points: Converted[int | Sequence[int] | np.ndarray, int | tuple[int, ...]] = default(4)

    def __post_init__(self) -> None:
        if is_sequence(self.size):
            self._set(size=tuple(checked_number("size", side, at_least=0) for side in self.size))
        elif self.size is not None:
            self._set(size=checked_number("size", self.size, above=0))
        if is_sequence(self.points):
            self._set(points=tuple(_checked_point_count(count) for count in self.points))
        else:
            self._set(points=_checked_point_count(self.points))

    @property
    def needs_cell_edges(self) -> bool:
        return self.size is None

    def sides(self, dimensions: int) -> tuple[float, ...] | None:
        return None if self.size is None else _per_axis("size", self.size, dimensions)

    def check(self, dimensions: int) -> None:
        _per_axis("points", self.points, dimensions)
        self.sides(dimensions)

    def support(self, cell_edges: np.ndarray | None, dimensions: int) -> Support:
        counts = _per_axis("points", self.points, dimensions)
        sides = self.sides(dimensions)
        if sides is None:
            return block_support(required(cell_edges), counts)
        edges = np.zeros((1, 3, 3))
        edges[0, :dimensions, :dimensions] = np.diag(sides)
        return block_support(edges, counts)


def _checked_point_count(count: object) -> int:
    return checked_integer("points", count, 1, _MAX_POINTS_PER_AXIS)


def _per_axis(name: str, value: Number | tuple[Number, ...], dimensions: int) -> tuple[Number, ...]:
    if not isinstance(value, tuple):
        return (value,) * dimensions
    if len(value) != dimensions:
        raise InputError(
            f"Block's {name}={value!r} must be one number, or {dimensions} for "
            f"{dimensions}-D samples."
        )
    return value


@dataclass(frozen=True, repr=False)
class Gradient(Quantity):
    """The derivatives of the field without its nugget, along a ``direction`` dimension.

    On the sphere they are for each metre east, north and up. Their variance is infinite
    unless the model is differentiable.

    See Also
    --------
    migrate : Uses the gradient of reflection times.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [3], "y": [4]})
    >>> method = xk.Universal(xk.Cubic(sill=1, range=20), drift=1)
    >>> slopes = xk.krige(table, "t", places, method, quantity=xk.Gradient()).estimate
    >>> slopes.values.ravel().round(3)
    array([1., 2.])
    """

    title = "gradient of "
    advice = "Use a linear kriging method, or RegularizedSpline."
    is_derivative = True

    def keeps(self, structure: Structure) -> bool:
        return _is_smooth_part(structure)


@dataclass(frozen=True, repr=False)
class Mean(Quantity):
    """The drift itself, optimally estimated: the regional part of the field.

    See Also
    --------
    drift : Its coefficients, with their standard errors.

    Examples
    --------
    The two close samples together count for little more than the lone one.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 100], "y": 0, "t": [1.0, 1.0, 4.0]})
    >>> model = xk.Spherical(sill=1, range=50)
    >>> xk.krige(table, "t", table, model, quantity=xk.Mean()).estimate.values.round(2)
    array([2.49, 2.49, 2.49])
    """

    title = "drift of "
    advice = "Use Ordinary or Universal."
    is_drift = True
    needs_sill = True

    def keeps(self, structure: Structure) -> bool:
        return False


def as_quantity(given: object) -> Quantity:
    """What a user may pass as ``quantity=``."""
    if given is None:
        return Point()
    if not isinstance(given, Quantity):
        raise InputError(
            f"quantity must be xk.Block(), xk.Gradient(), xk.Mean() or None, not {given!r}."
        )
    return given
