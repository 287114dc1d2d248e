"""Least-squares trends, on orthogonal bases so large coordinates and degrees cost no digits."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xkrige.kernels.status import OK, REGULARIZED, TOO_FEW_SAMPLES
from xkrige.models.quantities import Block, Gradient
from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.system.block_support import shapes_of
from xkrige.system.points import Cells, Job, PointTable, Samples

_ROWS = 1 << 14


@dataclass(frozen=True, eq=False)
class Trend:
    origin: np.ndarray
    axes: np.ndarray  # (axes, 3) from an offset to coordinates within ±1
    terms: tuple[tuple[int, ...], ...]  # which function of each axis a term multiplies
    is_periodic: bool = False
    covariate_origin: Any = None
    coefficients: Any = None
    status: int = TOO_FEW_SAMPLES
    squared_error: float = np.nan

    @classmethod
    def over(
        cls, bounds: np.ndarray, space: Space, degree: int, *, wavelength: float | None = None
    ) -> Trend:
        """An unfitted polynomial or, with a wavelength, a trigonometric series."""
        origin, half = bounds.mean(axis=0), (bounds[1] - bounds[0]) / 2
        axes = np.diag(1 / np.where(half > 0, half, 1.0))[: space.dimensions]
        is_global = space.is_sphere and np.linalg.norm(origin) < 0.7 * EARTH_RADIUS
        if wavelength is not None:
            terms = itertools.product(range(2 * degree + 1), repeat=space.dimensions)
            return cls(origin, np.eye(3)[: len(axes)] * 2 * np.pi / wavelength, tuple(terms), True)
        if is_global:  # No tangent plane serves: use the three axes in space.
            axes = np.eye(3) / EARTH_RADIUS
        elif space.is_sphere:
            frame: Any = space.frames(space.native(origin[None]))
            axes = frame[0, : space.dimensions] / (np.linalg.norm(half) or 1.0)
        powers = itertools.product(range(degree + 1), repeat=len(axes))
        kept = [p for p in powers if sum(p) <= degree and not (is_global and p[2] > 1)]
        return cls(origin, axes, tuple(sorted(kept, key=lambda p: (sum(p), p[::-1]))))

    def _functions(self, u: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Legendre polynomials, or 1, cos u, sin u, cos 2u and so on; and their derivatives."""
        values, slopes = [np.ones_like(u)], [np.zeros_like(u)]
        for n in range(max(map(max, self.terms))):
            if self.is_periodic:
                k = n // 2 + 1
                values.append(np.sin(k * u) if n % 2 else np.cos(k * u))
                slopes.append(k * np.cos(k * u) if n % 2 else -k * np.sin(k * u))
            else:
                slopes.append((n + 1) * values[n] + u * slopes[n])
                values.append(((2 * n + 1) * u * values[n] - n * values[n - 1]) / (n + 1))
        return values, slopes

    def _columns(self, points: np.ndarray, along: int = -1) -> Iterator[np.ndarray]:
        """Each term at the points, or its derivative along one of the trend's own axes."""
        x, y, z = (points - self.origin).T
        factors = [
            self._functions(a * x + b * y + c * z)[axis == along]
            for axis, (a, b, c) in enumerate(self.axes)
        ]
        for term in self.terms:
            yield np.prod([factors[axis][index] for axis, index in enumerate(term)], axis=0)

    def design(self, rows: PointTable) -> np.ndarray:
        columns = list(self._columns(rows.points))
        if self.covariate_origin is not None:
            columns += list((rows.covariates[:, 0] - self.covariate_origin).T)
        return np.column_stack(columns)

    def fitted(self, runs: Iterable[Samples]) -> Trend:
        """Least squares by a running QR factorisation, in bounded memory."""
        triangle: Any = None
        trend, count, base = self, 0, 0.0
        for part in (r.take(slice(i, i + _ROWS)) for r in runs for i in range(0, len(r), _ROWS)):
            if triangle is None:
                base = part.values[0, 0]
                first = None if part.covariates is None else part.covariates[0, 0]
                trend = replace(self, covariate_origin=first)
            rows = np.column_stack([trend.design(part), part.values - base])
            triangle = np.linalg.qr(rows if triangle is None else np.vstack([triangle, rows]), "r")
            count += len(part)
        if triangle is None or count < triangle.shape[1] - 1:
            return replace(self, coefficients=np.full(len(self.terms), np.nan))
        matrix, side = triangle[:, :-1], triangle[:, -1]
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[: len(self.terms)] = lengths[0]
        lengths[lengths == 0] = 1.0
        solution, _, rank, _ = np.linalg.lstsq(matrix / lengths, side, rcond=1e-11)
        coefficients = solution / lengths
        error = float(((matrix @ coefficients - side) ** 2).sum())
        coefficients[0] += base
        status = OK if rank == len(lengths) else REGULARIZED
        return replace(trend, coefficients=coefficients, status=status, squared_error=error)

    def _sum(self, points: np.ndarray, along: int = -1) -> Any:
        pairs = zip(self.coefficients, self._columns(points, along), strict=False)
        return sum(coefficient * column for coefficient, column in pairs)

    def _external(self, covariates: np.ndarray) -> Any:
        pairs = enumerate(self.coefficients[len(self.terms) :])
        return sum(coefficient * covariates[:, index] for index, coefficient in pairs)

    def at(self, rows: PointTable) -> np.ndarray:
        if self.covariate_origin is None:
            return self._sum(rows.points)
        return self._sum(rows.points) + self._external(
            rows.covariates[:, 0] - self.covariate_origin
        )

    def residuals(self, samples: Samples) -> Samples:
        return samples.replace(values=samples.values - self.at(samples)[:, None], covariates=None)

    def quantity(self, cells: Cells, job: Job) -> np.ndarray:
        """The job's quantity, laid out as an estimate of one slice."""
        frames = np.eye(3)[None] if cells.frames is None else cells.frames
        if isinstance(job.quantity, Block):
            shapes = shapes_of(cells, job.quantity, job.space.dimensions)
            offsets, total = shapes.offsets(), np.zeros(len(cells))
            for part in offsets.transpose(1, 0, 2):
                shift = (part[shapes.shape_of] if len(shapes.shape_of) else part)[
                    ..., None
                ] * frames
                total += self.at(cells.replace(points=cells.points + shift.sum(axis=1)))
            return (total / offsets.shape[1])[None]
        if not isinstance(job.quantity, Gradient):
            return self.at(cells)[None]
        slopes = [self._sum(cells.points, axis) for axis in range(len(self.axes))]
        gradient = np.zeros((job.space.dimensions, 1, len(cells)))
        for direction, row in enumerate(gradient):
            for slope, axis in zip(slopes, self.axes, strict=True):
                row += slope * (frames[:, direction] * axis).sum(axis=1)
            if self.covariate_origin is not None:
                row += self._external(cells.slopes[:, 0, :, direction])
        return gradient

    def plain_coefficients(self) -> dict[str, float]:
        """By the name of their term, in offsets from the origin."""
        if self.is_periodic:
            return dict(zip(map(_wave_name, self.terms), self.coefficients, strict=True))
        scales, totals = self.axes.max(axis=1), dict.fromkeys(self.terms, 0.0)
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            factors = [np.polynomial.legendre.leg2poly([0] * n + [1]) for n in term]
            for powers in itertools.product(*(range(n + 1) for n in term)):
                shares = [f[p] * s**p for f, p, s in zip(factors, powers, scales, strict=True)]
                totals[powers] += coefficient * np.prod(shares)
        return {_power_name(term): total for term, total in totals.items()}


def _power_name(term: tuple[int, ...]) -> str:
    parts = (axis + f"^{n}" * (n > 1) for axis, n in zip("xyz", term, strict=False) if n)
    return " ".join(parts) or "1"


def _wave_name(term: tuple[int, ...]) -> str:
    pairs = zip("xyz", term, strict=False)
    return " ".join(f"{'cos' if n % 2 else 'sin'}({(n + 1) // 2}{a})" for a, n in pairs if n) or "1"
