"""The terms of a trend. They are orthogonal, so large coordinates and degrees cost no digits."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xkrige.models.space import EARTH_RADIUS, HEIGHT_AXIS, Space

# Samples whose box has its centre this deep in the Earth cover too much for a tangent plane.
_GLOBAL_DEPTH = 0.7 * EARTH_RADIUS
# Heights that span less than this are one level, and differ only by round-off.
_LEAST_RELIEF = 1e-7


@dataclass(frozen=True, eq=False)
class TrendBasis:
    """Products of one function of each axis: Legendre polynomials, or sines and cosines."""

    space: Space
    origin: np.ndarray  # in `Space.lag_coordinates`, as are the axes
    axes: np.ndarray  # as rows: from an offset to coordinates within ±1, or to radians
    terms: tuple[tuple[int, ...], ...]  # for each term, the number of its function of each axis
    is_periodic: bool = False

    @classmethod
    def polynomial(cls, bounds: np.ndarray, space: Space, degree: int) -> TrendBasis:
        """Up to a total degree, over a box in `Space.lag_coordinates`."""
        origin = bounds.mean(axis=0)
        half_sides = (bounds[1] - bounds[0]) / 2
        is_global = space.is_sphere and np.linalg.norm(origin[:3]) < _GLOBAL_DEPTH
        if is_global:
            axes = np.eye(3) / EARTH_RADIUS
        elif space.is_sphere:
            axes = space.frame_at(origin[:3])[:2] / _horizontal_scale(half_sides, space)
        else:
            axes = np.diag(1 / np.where(half_sides > 0, half_sides, 1.0))[: space.dimensions]
        if space.has_heights:
            axes = _with_height_axis(axes, half_sides[HEIGHT_AXIS])
        terms = []
        for powers in itertools.product(range(degree + 1), repeat=len(axes)):
            is_redundant = is_global and powers[2] > 1  # On the sphere, z² = R² − x² − y².
            if sum(powers) <= degree and not is_redundant:
                terms.append(powers)
        terms.sort(key=lambda powers: (sum(powers), powers[::-1]))
        return cls(space, origin, axes, tuple(terms))

    @classmethod
    def trigonometric(
        cls, bounds: np.ndarray, space: Space, harmonics: int, wavelength: float
    ) -> TrendBasis:
        """With so many harmonics along each axis, of which the first has this wavelength."""
        axes = np.eye(3)[: space.dimensions] * 2 * np.pi / wavelength
        terms = itertools.product(range(2 * harmonics + 1), repeat=space.dimensions)
        return cls(space, bounds.mean(axis=0), axes, tuple(terms), is_periodic=True)

    @property
    def term_names(self) -> list[str]:
        """Such as "1", "x" and "x y"."""
        return list(map(_wave_name if self.is_periodic else _power_name, self.terms))

    def columns(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Each term at some points."""
        return self.columns_at(self.space.lag_coordinates(points))

    def columns_at(
        self, coordinates: np.ndarray, derivative_axis: int | None = None
    ) -> Iterator[np.ndarray]:
        """Each term at some lag coordinates, or its derivative along one of the basis's axes."""
        offsets = (coordinates - self.origin).T
        count = 1 + max(max(term) for term in self.terms)
        family = _waves if self.is_periodic else _legendre_polynomials
        functions = []
        for axis, row in enumerate(self.axes):
            # It is not a matrix product, whose rounding can depend on the number of points.
            along = row[0] * offsets[0]
            for factor, offset in zip(row[1:], offsets[1:], strict=True):
                along += factor * offset
            values, derivatives = family(along, count)
            functions.append(derivatives if axis == derivative_axis else values)
        for term in self.terms:
            yield np.prod([functions[axis][number] for axis, number in enumerate(term)], axis=0)

    def named_coefficients(self, coefficients: np.ndarray) -> dict[str, float]:
        """By the name of their term; for a polynomial, those of plain powers of the offsets."""
        if self.is_periodic:
            return dict(zip(self.term_names, coefficients, strict=True))
        scales = self.axes.max(axis=1)
        totals = dict.fromkeys(self.terms, 0.0)
        for term, coefficient in zip(self.terms, coefficients, strict=True):
            expansions = [np.polynomial.legendre.leg2poly([0] * n + [1]) for n in term]
            for powers in itertools.product(*(range(n + 1) for n in term)):
                factors = [
                    expansion[power] * scale**power
                    for expansion, power, scale in zip(expansions, powers, scales, strict=True)
                ]
                totals[powers] += coefficient * np.prod(factors)
        return {_power_name(powers): total for powers, total in totals.items()}


def _horizontal_scale(half_sides: np.ndarray, space: Space) -> float:
    """Of a region on the sphere. The places of a single cast differ only by round-off."""
    half_diagonal = float(np.linalg.norm(half_sides[:3]))
    if space.has_heights and half_diagonal < _LEAST_RELIEF:
        return EARTH_RADIUS
    return half_diagonal or 1.0


def _with_height_axis(axes: np.ndarray, half_relief: float) -> np.ndarray:
    """The horizontal axes, and then one for z. For one level it is so long that z vanishes."""
    extended = np.pad(axes, ((0, 1), (0, 1)))
    extended[-1, HEIGHT_AXIS] = 1 / (half_relief if half_relief > _LEAST_RELIEF else EARTH_RADIUS)
    return extended


def _legendre_polynomials(u: np.ndarray, count: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The first so many, and their derivatives, by Bonnet's recursion."""
    values = [np.ones_like(u)]
    derivatives = [np.zeros_like(u)]
    for n in range(count - 1):
        derivatives.append((n + 1) * values[n] + u * derivatives[n])
        values.append(((2 * n + 1) * u * values[n] - n * values[n - 1]) / (n + 1))
    return values, derivatives


def _waves(u: np.ndarray, count: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The first so many of 1, cos u, sin u, cos 2u and so on, and their derivatives."""
    values = [np.ones_like(u)]
    derivatives = [np.zeros_like(u)]
    for harmonic in range(1, count // 2 + 1):
        cosine = np.cos(harmonic * u)
        sine = np.sin(harmonic * u)
        values += [cosine, sine]
        derivatives += [-harmonic * sine, harmonic * cosine]
    return values, derivatives


def _power_name(powers: tuple[int, ...]) -> str:
    factors = []
    for axis, power in zip("xyz", powers, strict=False):
        if power:
            factors.append(axis if power == 1 else f"{axis}^{power}")
    return " ".join(factors) or "1"


def _wave_name(term: tuple[int, ...]) -> str:
    factors = []
    for axis, number in zip("xyz", term, strict=False):
        if number:
            function = "cos" if number % 2 else "sin"
            factors.append(f"{function}({(number + 1) // 2}{axis})")
    return " ".join(factors) or "1"
