"""The lattice of nested boxes on which patches are laid out, in the metric of the model.

It follows from the samples' outline alone. The samples lie in its root box, from 0 to 2³⁰ along
each axis, and the finest boxes have a side of 1.

On the sphere, a region is seen from above: the axes are east and north at its middle, and a third
that is 0 on the region's side of the Earth, and keeps the far side apart from it. Wider samples
keep their Earth-centred axes. Heights, if there are any, are a fourth axis.

Time, if it is an axis, is the last.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from xkrige.kernels.patch_arguments import TOP_EXPONENT
from xkrige.models.equivalent_lags import horizontal_stretch
from xkrige.models.space import EARTH_RADIUS, HEIGHT_AXIS, Space
from xkrige.system.outline import Outline
from xkrige.system.points import Cells
from xkrige.system.sources import even_spacing

TOP_SIDE = 2.0**TOP_EXPONENT
ROOT_SIDE = 2 * TOP_SIDE
# A region is what lies above this plane, which cuts off a cap of 60°.
_CAP_BASE = EARTH_RADIUS / 2
_CAP_AXIS = 2
# The step of the differences that give the lattice's own derivatives, as a fraction of the root.
_STEP = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    """A map from points to lattice coordinates."""

    space: Space
    centre: np.ndarray  # (3,): what is taken off a point before `matrix` is applied
    matrix: np.ndarray  # (axes without height, 3); it keeps areas or volumes
    is_regional: bool  # on the sphere
    height_stretch: float
    time_stretch: float = 0.0  # what a time is multiplied by, as a length
    origin: np.ndarray  # the root's lower corner, before the scale is applied
    scale: float

    @classmethod
    def around(
        cls,
        outline: Outline,
        space: Space,
        metric: np.ndarray,
        samples_per_box: float,
        speed: float | None = None,
    ) -> Lattice:
        """The lattice in which, were the samples even, the boxes of some level would hold so many.

        Even samples then cost the same for each patch, however many there are. With a `speed`, the
        horizontal distance that a unit of time counts for, time is an axis too.
        """
        lattice = _unscaled_lattice(outline, space, metric)
        limits = lattice._unscaled_box(outline.bounds, outline.height_limits)
        extent = outline.bounds[1] - outline.bounds[0]
        if space.is_sphere:
            extent = outline.extent_with_heights(lattice.height_stretch)
        dimensions = space.dimensions
        if speed is not None:
            stretch = 1.0 if space.is_sphere else horizontal_stretch(lattice.matrix, dimensions)
            lattice = replace(lattice, time_stretch=speed * stretch)
            limits = np.column_stack([limits, outline.time_limits * lattice.time_stretch])
            extent = np.append(extent, np.ptp(limits[:, -1]))
            dimensions += 1
        spacing = even_spacing(extent, outline.count, dimensions)
        side = spacing * samples_per_box ** (1 / dimensions)
        width = 1.001 * np.ptp(limits, axis=0).max() or side
        root = side * 2.0 ** math.ceil(math.log2(width / side))
        return replace(lattice, origin=limits[0], scale=ROOT_SIDE / root)

    @property
    def dimensions(self) -> int:
        """The number of its axes."""
        return len(self.matrix) + self.space.has_heights + bool(self.time_stretch)

    @property
    def largest_stretch(self) -> float:
        """A cube of side 1 spans no more than this along any axis of the lattice."""
        stretches = [*np.abs(self.matrix).sum(axis=1), self.height_stretch * math.sqrt(3)]
        return self.scale * max(stretches[: self.dimensions])

    def positions(self, points: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """Of shape (axes, points). Points far from the samples stop at the outermost vertices.

        Without `times`, the axes are only those of space.
        """
        return self._positions_at(self.space.lag_coordinates(points), times)

    def _positions_at(self, coordinates: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        heights = coordinates[:, HEIGHT_AXIS] if self.space.has_heights else None
        unscaled = self._unscaled(coordinates, heights)
        if times is not None:
            unscaled = np.vstack([unscaled, times * self.time_stretch])
        return self._scaled(unscaled)

    def finest_boxes(self, points: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """The integer coordinates, of shape (axes, samples), of points in the root."""
        return np.clip(self.positions(points, times), 0, ROOT_SIDE - 1).astype(np.int64)

    def box(self, bounds: np.ndarray) -> np.ndarray:
        """From boxes of `Space.box_coordinates` to those around them here, less any height."""
        corners = _corners(bounds)
        positions = self._scaled(self._unscaled(corners.reshape(-1, 3), None))
        positions = positions.T.reshape(*corners.shape[:-1], -1)
        box = np.stack([positions.min(axis=-2), positions.max(axis=-2)], axis=-2)
        if not self.time_stretch:
            return box
        times = (bounds[..., -1:] * self.time_stretch - self.origin[-1]) * self.scale
        return np.concatenate([box, np.clip(times, -TOP_SIDE, ROOT_SIDE + TOP_SIDE)], axis=-1)

    def box_positions(self, points: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """The `positions` along the axes that a `box` has."""
        positions = self.positions(points, times)
        return np.delete(positions, HEIGHT_AXIS, axis=0) if self.space.has_heights else positions

    def slopes(self, cells: Cells, axis: int) -> np.ndarray:
        """How the cells' positions change along one of their own axes, as (axes, cells)."""
        direction = self.space.directions(cells.frames)[:, axis]
        step = _STEP * ROOT_SIDE / self.scale
        if self.space.has_heights and axis == 2:
            step /= self.height_stretch
        coordinates = self.space.lag_coordinates(cells.points)
        ahead = self._positions_at(coordinates + step * direction)
        behind = self._positions_at(coordinates - step * direction)
        return (ahead - behind) / (2 * step)

    def ground_points(self, positions: np.ndarray) -> np.ndarray:
        """On the sphere, the places of positions of shape (axes, count), as (count, 3)."""
        unscaled = positions[:3] / self.scale + self.origin[:3, None]
        inverse = np.linalg.inv(self.matrix)
        if self.is_regional:
            east_and_north = _times(inverse[:, :2], unscaled[:2])
            squared_up = EARTH_RADIUS**2 - (east_and_north**2).sum(axis=0)
            on_cap = np.sqrt(np.maximum(squared_up, _CAP_BASE**2))
            up = unscaled[_CAP_AXIS]
            unscaled[_CAP_AXIS] = np.where(up < 0, up + _CAP_BASE, on_cap)
        return _times(inverse, unscaled).T

    def _unscaled(self, points: np.ndarray, heights: np.ndarray | None) -> np.ndarray:
        offsets = [points[:, axis] - self.centre[axis] for axis in range(3)]
        unscaled = _times(self.matrix, offsets)
        if self.is_regional:
            unscaled[_CAP_AXIS] = np.minimum(unscaled[_CAP_AXIS] - _CAP_BASE, 0.0)
        if heights is None:
            return unscaled
        return np.vstack([unscaled, heights * self.height_stretch])

    def _unscaled_box(self, bounds: np.ndarray, height_limits: np.ndarray) -> np.ndarray:
        corners = _corners(bounds)
        heights = np.resize(height_limits, len(corners)) if self.space.has_heights else None
        unscaled = self._unscaled(corners, heights)
        return np.array([unscaled.min(axis=1), unscaled.max(axis=1)])

    def _scaled(self, unscaled: np.ndarray) -> np.ndarray:
        unscaled -= self.origin[: len(unscaled), None]
        unscaled *= self.scale
        return np.clip(unscaled, -TOP_SIDE, ROOT_SIDE + TOP_SIDE, out=unscaled)


def is_region(bounds: np.ndarray, space: Space) -> bool:
    """Whether samples on the sphere within a box of shape (2, 3) can be seen from above."""
    up = space.frame_at(bounds.mean(axis=0))[2]
    return bool((_corners(bounds) @ up).min() > _CAP_BASE)


def _corners(bounds: np.ndarray) -> np.ndarray:
    """From boxes of shape (..., 2, 3) to their corners, of shape (..., 8, 3)."""
    sides = np.array(list(itertools.product((0, 1), repeat=3)))
    return bounds[..., sides, np.arange(3)]


def _times(matrix: np.ndarray, rows: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """A matrix times some rows. The rounding of a matrix product can depend on their length."""
    products = np.zeros((len(matrix), len(rows[0])))
    for product, factors in zip(products, matrix, strict=True):
        for factor, row in zip(factors, rows, strict=True):
            if factor:
                product += factor * row
    return products


def _unscaled_lattice(outline: Outline, space: Space, metric: np.ndarray) -> Lattice:
    centre = outline.bounds[0]
    is_regional = False
    height_stretch = 1.0
    if space.is_sphere:
        centre = np.zeros(3)
        gram = metric.T @ metric
        horizontal = np.linalg.cholesky(gram[:2, :2]).T
        unit = math.sqrt(np.linalg.det(horizontal))
        height_stretch = math.sqrt(gram[2, 2]) / unit
        frame = space.frame_at(outline.bounds.mean(axis=0))
        is_regional = is_region(outline.bounds, space)
        # North turns too much across wider samples for one ellipse to suit them all.
        matrix = np.vstack([horizontal / unit @ frame[:2], frame[2]]) if is_regional else np.eye(3)
    else:
        matrix = metric[: space.dimensions]
        matrix = matrix / abs(np.linalg.det(matrix[:, : len(matrix)])) ** (1 / len(matrix))
    return Lattice(
        space=space,
        centre=centre,
        matrix=matrix,
        is_regional=is_regional,
        height_stretch=height_stretch,
        origin=np.zeros(0),
        scale=1.0,
    )
