"""From blocks of a target's variables to `Cells`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.io.array_blocks import (
    Blocks,
    codes_of_role,
    finite_rows,
    of_role,
    rows_of_role,
    site_variables,
    times_of_rows,
)
from xkrige.io.coordinates import check_latitudes
from xkrige.io.crs import transformer
from xkrige.io.labels import MISSING
from xkrige.models.space import Space, longitudes_of
from xkrige.system.points import Cells

# About ten decimal digits. Cells whose edges differ only by round-off then share a shape.
_EDGE_BITS = 33


@dataclass(frozen=True)
class Locator:
    """Puts a target's coordinates in the samples' space.

    Stores record a hash of its fields, so one that is added belongs in a subclass.
    """

    space: Space
    # The target's CRS and the samples', as WKT, where they differ.
    conversion: tuple[str, str] | None
    # How many of a block's first axes are those of the stack.
    stack_rank: int

    def scale(self, axis: int) -> float:
        """What the target's coordinate along an axis is multiplied by, before any conversion."""
        return 1.0

    def converted(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The target's coordinates as floats in the samples' CRS and units."""
        coordinates = self._in_sample_crs(axes)
        if self.conversion is None and self.space.is_sphere:
            check_latitudes(coordinates[1], "target")
        return coordinates

    def _scaled(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [np.asarray(axis, float) for axis in axes]

    def _in_sample_crs(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        floats = self._scaled(axes)
        if self.conversion is None:
            return floats
        x, y = np.broadcast_arrays(floats[0], floats[1])
        new_x, new_y = transformer(*self.conversion).transform(x.ravel(), y.ravel())
        return [np.reshape(new_x, x.shape), np.reshape(new_y, x.shape), *floats[2:]]

    def points(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Points of shape (n, 3), from coordinates of the target that broadcast together."""
        with np.errstate(invalid="ignore"):
            return self.space.embed(self.converted(axes))

    def cells(self, blocks: Blocks, stack: tuple[int, ...]) -> tuple[Cells, np.ndarray | None]:
        """Every cell of the blocks, and which have a place and a domain; None if all do."""
        axes = of_role(blocks, "axis")
        shape = _common_shape(site_variables(blocks))[self.stack_rank :]
        converted = self.converted(axes)
        with np.errstate(invalid="ignore"):
            points = self.space.embed(converted)
            frames = self.space.frames(converted)
        slopes = rows_of_role(blocks, "slope", stack, shape)
        if slopes is not None:  # Each covariate has a slope along each axis.
            slopes = slopes.reshape(*slopes.shape[:2], -1, self.space.dimensions)
        with np.errstate(invalid="ignore"):  # A face may be off the Earth, as on a world map.
            edges = self._edges(blocks, frames, shape)
        if ("time", 0) in blocks:  # Each place is converted once, however many times it has.
            places = np.arange(len(points)).reshape(_common_shape(axes)[self.stack_rank :])
            places = np.broadcast_to(places, shape).ravel()
            points = points.take(places, axis=0)
            frames = None if frames is None else frames.take(places, axis=0)
        cells = Cells(
            points=points,
            times=times_of_rows(blocks, stack, shape),
            covariates=rows_of_role(blocks, "covariate", stack, shape),
            domains=codes_of_role(blocks, "domains", stack, shape),
            frames=frames,
            edges=edges,
            slopes=slopes,
        )
        return cells, _placed_cells(cells, converted)

    def _edges(
        self, blocks: Blocks, frames: np.ndarray | None, shape: tuple[int, ...]
    ) -> np.ndarray | None:
        """The vectors along each cell's edges, of shape (cells, 3, 3), if the blocks have them."""
        components = of_role(blocks, "edge")
        if not components:
            return None
        axes = of_role(blocks, "axis")
        count = len(axes)
        # On a plane in the samples' own CRS, an edge is the same wherever its cell lies.
        is_flat = self.conversion is None and frames is None
        varying_shape = _common_shape(components if is_flat else axes)
        edges = np.zeros((math.prod(varying_shape), 3, 3))
        for index in range(count):
            edge = components[index * count : (index + 1) * count]
            edge = [np.broadcast_to(component, varying_shape) for component in edge]
            if is_flat:
                edges[:, index] = Space(count).embed(self._scaled(edge))
            else:
                edges[:, index] = self._edge_in_sample_space(axes, edge, frames)
        edges = _rounded_edges(edges).reshape(*varying_shape[self.stack_rank :], 3, 3)
        return np.broadcast_to(edges, (*shape, 3, 3)).reshape(-1, 3, 3)

    def _edge_in_sample_space(
        self, axes: Sequence[np.ndarray], edge: Sequence[np.ndarray], frames: np.ndarray | None
    ) -> np.ndarray:
        """The vector from face to face; on the sphere, its parts to the east, north and up."""
        if frames is not None and self.conversion is None:
            axes = [longitudes_of([axes[0], axes[1] * self.scale(1)]), *axes[1:]]
        vector = self._face_centres(axes, edge, 1) - self._face_centres(axes, edge, -1)
        if frames is None:
            return vector
        local = (frames * vector[:, np.newaxis]).sum(axis=2)
        if self.space.has_heights:
            local[:, 2] = np.ravel(edge[2]) * self.scale(2)
        return local

    def _face_centres(
        self, axes: Sequence[np.ndarray], edge: Sequence[np.ndarray], sign: int
    ) -> np.ndarray:
        face = [axis + sign * component / 2 for axis, component in zip(axes, edge, strict=True)]
        # A face may lie beyond a pole, so its latitude is not checked as a centre's is.
        face = self._in_sample_crs(face)
        if self.space.is_sphere:  # The sides of a cell are measured on the sphere, whatever its z.
            return Space(2, is_sphere=True).embed(np.broadcast_arrays(*face)[:2])
        return self.space.embed(face)


@dataclass(frozen=True)
class ScalingLocator(Locator):
    """A locator for coordinates whose units are not those of the samples, or of a CRS."""

    # One for each axis of the target.
    scales: tuple[float, ...]
    # For x and y after a conversion: from the unit of the samples' CRS to that of their space.
    final_scale: float

    def scale(self, axis: int) -> float:
        return self.scales[axis]

    def _scaled(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        floats = super()._scaled(axes)
        return [axis * scale for axis, scale in zip(floats, self.scales, strict=True)]

    def _in_sample_crs(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        coordinates = super()._in_sample_crs(axes)
        return [*(axis * self.final_scale for axis in coordinates[:2]), *coordinates[2:]]


def _common_shape(arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape for array in arrays))


def _rounded_edges(edges: np.ndarray) -> np.ndarray:
    _, exponents = np.frexp(np.abs(edges).max(axis=2, keepdims=True))
    unit = np.ldexp(1.0, exponents - _EDGE_BITS)
    return np.round(edges / unit) * unit + 0.0  # Adding 0 turns −0 into 0.


def _placed_cells(cells: Cells, axes: Sequence[np.ndarray]) -> np.ndarray | None:
    """Which cells have a place and a domain. The usual case, that all do, needs no array."""
    is_placed = None
    if cells.edges is not None and not np.isfinite(cells.edges.sum()):
        is_placed = finite_rows(cells.points) & np.isfinite(cells.edges).all(axis=(1, 2))
    elif not all(np.isfinite(axis).all() for axis in axes):
        is_placed = finite_rows(cells.points)
    if cells.times is not None and not np.isfinite(cells.times).all():
        is_placed = np.isfinite(cells.times) & (True if is_placed is None else is_placed)
    if cells.domains is None:
        return is_placed
    has_domain = cells.domains != MISSING
    return has_domain if is_placed is None else has_domain & is_placed
