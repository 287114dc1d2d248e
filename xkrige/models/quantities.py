"""What is estimated at a cell, where that is not the value at its centre."""

from dataclasses import dataclass
from typing import Any

from xkrige.errors import InputError
from xkrige.models.values import Value, integer, is_sequence, number


@dataclass(frozen=True, repr=False)
class Quantity(Value):
    """The base of `Block`, `Gradient` and `Mean`."""


@dataclass(frozen=True, repr=False)
class Block(Quantity):
    """The average over each cell. The nugget adds nothing to a block's covariances.

    Parameters
    ----------
    size : float or tuple, optional
        The block's sides, x first; metres on the sphere. Left out, they are the cell's own.
    points : int or tuple, default 4
        How many equal parts stand for the block along each axis, x first.
    """

    size: Any = None
    points: Any = 4

    def __post_init__(self) -> None:
        if is_sequence(self.size):
            self._set(size=tuple(number("size", side, least=0) for side in self.size))
        elif self.size is not None:
            self._set(size=number("size", self.size, above=0))
        if is_sequence(self.points):
            self._set(points=tuple(integer("points", count, 1, 100) for count in self.points))
        else:
            self._set(points=integer("points", self.points, 1, 100))

    def _per_axis(self, name: str, dimensions: int) -> tuple[Any, ...]:
        value = getattr(self, name)
        if isinstance(value, tuple) and len(value) != dimensions:
            raise InputError(
                f"Block's {name}={value!r} must be one number, or {dimensions} for "
                f"{dimensions}-D samples."
            )
        return value if isinstance(value, tuple) else (value,) * dimensions


@dataclass(frozen=True, repr=False)
class Gradient(Quantity):
    """The derivatives of the field without its nugget, along a ``direction`` dimension.

    On the sphere they are for each metre east, north and up. Their variance is infinite
    unless the model is differentiable.
    """


@dataclass(frozen=True, repr=False)
class Mean(Quantity):
    """The drift itself, optimally estimated: the regional part of the field."""
