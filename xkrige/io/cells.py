"""From blocks of a target's variables to `Cells`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from xkrige.io.coordinates import check_latitudes
from xkrige.io.labels import MISSING
from xkrige.io.samples import Blocks, as_rows, finite_rows, of_role, stacked
from xkrige.models.space import Space
from xkrige.system.points import Cells


@lru_cache(maxsize=8)
def transformer(source: str, destination: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(source, destination, always_xy=True)


@dataclass(frozen=True)
class Locator:
    """Puts a target's coordinates in the samples' space."""

    space: Space
    conversion: tuple[str, str] | None
    stack_rank: int

    def converted(self, axes: list[np.ndarray]) -> list[np.ndarray]:
        axes = [np.asarray(axis, float) for axis in axes]
        if self.conversion is not None:
            x, y = np.broadcast_arrays(*axes[:2])
            moved = transformer(*self.conversion).transform(x.ravel(), y.ravel())
            axes[:2] = [np.reshape(axis, x.shape) for axis in moved]
        elif self.space.is_sphere:
            check_latitudes(axes[1], "target")
        return axes

    def points(self, axes: list[np.ndarray]) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.space.embed(self.converted(axes))

    def cells(self, blocks: Blocks, stack: tuple[int, ...]) -> tuple[Cells, np.ndarray | None]:
        """Every cell of the blocks, and which have a place and a domain; None if all do."""
        axes = of_role(blocks, "axis")
        shape = np.broadcast_shapes(*(axis.shape for axis in axes))[self.stack_rank :]
        converted = self.converted(axes)
        with np.errstate(invalid="ignore"):
            points, frames = self.space.embed(converted), self.space.frames(converted)
        covariates, slopes = (
            stacked([as_rows(array, stack, shape) for array in of_role(blocks, role)])
            for role in ("covariate", "slope")
        )
        if slopes is not None:
            slopes = slopes.reshape(*slopes.shape[:2], -1, self.space.dimensions)
        domains = (
            as_rows(blocks["domains", 0], stack, shape)[:, 0] if ("domains", 0) in blocks else None
        )
        is_placed = (
            None if all(np.isfinite(axis).all() for axis in converted) else finite_rows(points)
        )
        edges = self._edges(axes, of_role(blocks, "edge"), frames, shape)
        if edges is not None and not np.isfinite(edges.sum()):
            is_placed = finite_rows(points) & np.isfinite(edges).all(axis=(1, 2))
        if domains is not None:
            is_placed = (domains != MISSING) & (True if is_placed is None else is_placed)
        return Cells(
            points=points,
            covariates=covariates,
            domains=domains,
            frames=frames,
            edges=edges,
            slopes=slopes,
        ), is_placed

    def _edges(
        self, axes: list[np.ndarray], parts: list[np.ndarray], frames: Any, shape: Any
    ) -> Any:
        if not parts:
            return None
        size, is_flat = len(axes), self.conversion is None and frames is None
        own = np.broadcast_shapes(*(a.shape for a in (parts if is_flat else axes)))
        edges = np.zeros((math.prod(own), 3, 3))
        for index in range(size):
            edge = [np.broadcast_to(part, own) for part in parts[index * size : (index + 1) * size]]
            edges[:, index] = Space(size).embed(edge) if is_flat else self._span(axes, edge, frames)
        # Rounding at the tenth digit lets cells that differ only by round-off share a shape.
        unit = np.ldexp(1.0, np.frexp(np.abs(edges).max(axis=2, keepdims=True))[1] - 33)
        edges = (np.round(edges / unit) * unit + 0.0).reshape(*own[self.stack_rank :], 3, 3)
        return np.broadcast_to(edges, (*shape, 3, 3)).reshape(-1, 3, 3)

    def _span(self, axes: list[np.ndarray], edge: list[np.ndarray], frames: Any) -> np.ndarray:
        ends = [[a + sign * e / 2 for a, e in zip(axes, edge, strict=True)] for sign in (1, -1)]
        high, low = (
            self.space.embed(self.converted(end) if self.conversion else end) for end in ends
        )
        return high - low if frames is None else (frames * (high - low)[:, None]).sum(axis=2)
