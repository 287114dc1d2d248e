"""The grid on which a variance factor is kept. It follows from the samples and the model alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.space import EARTH_RADIUS, HEIGHT_AXIS, Space
from xkrige.system.lattice import is_region
from xkrige.system.outline import Outline
from xkrige.system.patch_metric import patch_metric
from xkrige.system.points import Samples
from xkrige.system.sources import even_spacing, evenly_spaced

_MAX_NODES = 1 << 18
_MAX_NODES_PER_SAMPLE = 32
# Nodes are this many times as far apart as near samples are. The odd number keeps the samples of a
# lattice off the edges of boxes, where round-off would decide.
_NODE_SPACING = 1.4873
_PROBES = 500
# The grid covers the box between these quantiles, enlarged by this fraction on each side. A few
# stray samples far beyond it then cost no resolution.
_BULK = (0.01, 0.99)
_BULK_MARGIN = 0.2513
# Heights on the sphere carry round-off, which must not spread one level over many shells.
_LEAST_RELIEF = 1e-4
# A grid with time has too many axes, and too long a one, for a wide margin.
_MARGIN_IN_TIME = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorGrid:
    """Even nodes across the samples, in the model's metric, within a margin of ever wider steps.

    A *position* is in units of the even spacing, from the first even node.
    """

    space: Space
    # On the sphere, east, north and up at the middle of the samples; None if they span the globe.
    frame: np.ndarray | None
    height_limits: np.ndarray  # the least and the greatest z of samples on the sphere
    metric: np.ndarray  # of shape (axes, axes)
    origin: np.ndarray  # (axes,)
    spacing: float
    even_shape: tuple[int, ...]
    # Where time is the last axis, what a unit of it counts for. The metric lacks that axis.
    speed: float | None = None

    @classmethod
    def around(cls, points: np.ndarray, model: Model, space: Space) -> FactorGrid:
        """The grid for some samples, of which there must be at least one."""
        outline = Outline.of([Samples(points=points, values=np.zeros((len(points), 1)))], space)
        bounds = outline.bounds
        metric = patch_metric(model, space, outline)[: space.dimensions, : space.dimensions]
        frame = None
        if space.is_sphere and is_region(bounds, space):
            frame = space.frame_at(bounds.mean(axis=0))
        elif space.is_sphere:  # North turns too much for one ellipse to suit all the samples.
            metric = np.eye(3)
        unplaced = cls(
            space=space,
            frame=frame,
            height_limits=outline.height_limits,
            metric=metric,
            origin=np.zeros(len(metric)),
            spacing=1.0,
            even_shape=(),
        )
        return unplaced._covering(unplaced.positions(points))

    def _covering(self, positions: np.ndarray) -> FactorGrid:
        low, high = np.quantile(positions, _BULK, axis=1)
        margin = _BULK_MARGIN * (high - low)
        low = np.maximum(low - margin, positions.min(axis=1))
        high = np.minimum(high + margin, positions.max(axis=1))
        max_nodes = min(_MAX_NODES, _MAX_NODES_PER_SAMPLE * positions.shape[1])
        finest = even_spacing(high - low, max_nodes, len(low))
        spacing = max(_NODE_SPACING * _near_distance(positions), finest)
        shape = np.floor((high - low) / spacing + 1.4873).astype(int)
        origin = (low + high - (shape - 1) * spacing) / 2
        return replace(self, origin=origin, spacing=spacing, even_shape=tuple(shape.tolist()))

    def with_time(self, first: float, last: float, step: float) -> FactorGrid:
        """With a further axis, whose nodes are a step of time apart."""
        speed = self.spacing / step
        size = math.floor((last - first) / step + 1.4873)
        origin = ((first + last) * speed - (size - 1) * self.spacing) / 2
        shape = (*self.even_shape, size)
        return replace(self, speed=speed, origin=np.append(self.origin, origin), even_shape=shape)

    def coarsened(self, factor: float) -> FactorGrid:
        """The same box, with nodes so many times as far apart."""
        lengths = np.array(self.even_shape) - 1
        shape = np.floor(lengths / factor + 1.2513).astype(int)
        origin = self.origin + (lengths - (shape - 1) * factor) * self.spacing / 2
        spacing = self.spacing * factor
        return replace(self, origin=origin, spacing=spacing, even_shape=tuple(shape.tolist()))

    @property
    def margin(self) -> int:
        """The number of nodes beyond each end of an axis, which reach the longest axis's length."""
        if self.speed is not None:
            return _MARGIN_IN_TIME
        return math.ceil(math.log1p(max(self.even_shape)))

    def positions(self, points: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """Of shape (axes, points)."""
        coordinates = list(self.space.lag_coordinates(points).T)
        if self.frame is not None:
            coordinates = self._seen_from_above(coordinates, self.frame)
        elif self.space.has_heights:
            coordinates = self._in_shells(coordinates)
        positions = _times(self.metric, coordinates)
        if self.speed is not None:
            positions = np.vstack([positions, required(times) * self.speed])
        positions -= self.origin[:, None]
        positions /= self.spacing
        return positions

    def _in_shells(self, coordinates: list[np.ndarray]) -> list[np.ndarray]:
        """Over the globe, the samples' levels are spheres of once to twice the Earth's radius."""
        *on_sphere, heights = coordinates
        lowest, highest = self.height_limits
        relief = max(highest - lowest, _LEAST_RELIEF)
        radii = 1 + np.clip((heights - lowest) / relief, 0, 1)
        return [axis * radii for axis in on_sphere]

    def _seen_from_above(
        self, coordinates: list[np.ndarray], frame: np.ndarray
    ) -> list[np.ndarray]:
        """Lambert's equal-area projection, which keeps the far side of the Earth far away."""
        east, north, up = _times(frame, coordinates[:HEIGHT_AXIS])
        radius = np.sqrt(east * east + north * north + up * up)
        stretch = EARTH_RADIUS * np.sqrt(2 / (radius * np.maximum(radius + up, 1e-9)))
        return [east * stretch, north * stretch, *coordinates[HEIGHT_AXIS:]]

    def node_positions(self) -> list[np.ndarray]:
        """Along each axis, with the margin."""
        steps = np.expm1(np.arange(1, self.margin + 1))
        return [np.r_[-steps[::-1], np.arange(size), size - 1 + steps] for size in self.even_shape]

    def interpolate(
        self, at_nodes: np.ndarray, points: np.ndarray, times: np.ndarray | None = None
    ) -> np.ndarray:
        """From an array of shape (*nodes, slices) to one of (slices, points), by a spline."""
        middle_node = np.zeros(len(points), np.intp)
        weights = []
        for position, size in zip(self.positions(points, times), self.even_shape, strict=True):
            node_count = size + 2 * self.margin
            index = np.clip(self._node_index(position, size), 0.5, node_count - 1.5)
            middle = np.clip(np.round(index), 1, node_count - 2)
            weights.append(side_weights((index - middle).astype(at_nodes.dtype)[:, None]))
            middle_node = middle_node * node_count + middle.astype(np.intp)
        by_node = at_nodes.reshape(-1, at_nodes.shape[-1])

        def from_axis(axis: int, shift: int) -> np.ndarray:
            if axis == len(weights):
                return by_node.take(middle_node + shift, axis=0)
            stride = math.prod(at_nodes.shape[axis + 1 : -1])
            nodes = [from_axis(axis + 1, shift + step * stride) for step in (-1, 0, 1)]
            return spline_of(nodes, weights[axis])

        return from_axis(0, 0).T

    def _node_index(self, position: np.ndarray, size: int) -> np.ndarray:
        """The inverse of `node_positions` along one axis. It stops at the outermost nodes."""
        index = np.clip(position, 0, size - 1)
        outside = np.flatnonzero(index != position)
        excess = position[outside] - index[outside]
        index[outside] += np.sign(excess) * np.minimum(np.log1p(np.abs(excess)), self.margin)
        return index + self.margin


def slices_last(at_nodes: np.ndarray) -> np.ndarray:
    """From (slices, *nodes) to (*nodes, slices), in which one read gets all of a node's slices."""
    return np.ascontiguousarray(np.moveaxis(at_nodes, 0, -1))


def side_weights(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the nodes below and above the nearest, in a quadratic B-spline.

    Straight lines between the nodes would leave creases, which a hillshade shows.
    """
    return np.square(0.5 - offsets) / 2, np.square(0.5 + offsets) / 2


def spline_of(nodes: Sequence[np.ndarray], weights: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """From the values at three nodes in a row, and the weights of the outer two."""
    below, middle, above = nodes
    return middle + weights[0] * (below - middle) + weights[1] * (above - middle)


def _near_distance(positions: np.ndarray) -> float:
    """The median distance from a sample to the nearest other."""
    from scipy.spatial import KDTree

    if positions.shape[1] < 2:
        return 0.0
    tree = KDTree(positions.T, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(positions.T[evenly_spaced(positions.shape[1], _PROBES)], k=2)
    return float(np.median(distances[:, 1]))


def _times(matrix: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    """A matrix times some rows. The rounding of a matrix product can depend on their length."""
    products = np.zeros((len(matrix), len(rows[0])))
    for product, factors in zip(products, matrix, strict=True):
        for factor, row in zip(factors, rows, strict=False):
            if factor:
                product += factor * row
    return products
