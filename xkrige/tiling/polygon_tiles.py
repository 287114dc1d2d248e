"""Tiles of polygons: their sizes, the samples that they need, and what their tasks do."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.io.array_blocks import as_rows, of_role, site_variables
from xkrige.io.frame_targets import FEATURE
from xkrige.io.targets import PolygonPoints
from xkrige.kernels.status import MASKED, MISSING_INPUT, NOT_COMPUTED
from xkrige.system.outputs import STATUS
from xkrige.system.points import Estimator, Fields
from xkrige.system.polygons import Polygons
from xkrige.tiling.blocked_arrays import BlockIndex, Chunks, Window, windows
from xkrige.tiling.chunking import ChunksByDim, cut
from xkrige.tiling.partition import Partition
from xkrige.tiling.reach import Region, is_within
from xkrige.tiling.scheduling import core_count
from xkrige.tiling.supply import Supply
from xkrige.tiling.tiles import TileSolver

_MIN_POINTS = 1 << 12
_MAX_POINTS = 1 << 17
_MAX_VALUES = 1 << 22
# The variance of a polygon takes all its samples together.
_MAX_SAMPLES_OF_POLYGON = 30_000_000


def polygon_chunks(polygons: PolygonPoints, values: float) -> ChunksByDim:
    """A tile for each core, unless they would be large. `values` is how many a polygon has."""
    count = len(polygons.starts) - 1
    points = int(polygons.starts[-1])
    for_cores = min(core_count(), points // _MIN_POINTS)
    tile_count = max(for_cores, points / _MAX_POINTS, count * values / _MAX_VALUES, 1)
    size = math.ceil(count / math.ceil(tile_count))
    chunks: ChunksByDim = {FEATURE: cut(count, size)}
    times = max(int(_MAX_POINTS * count / (size * points)), 1)
    for dim, length in polygons.points.sizes.items():
        if dim != FEATURE:
            chunks[dim] = cut(length, min(times, length))
            times = max(times // length, 1)
    return chunks


def point_chunks(polygons: PolygonPoints, chunks: Chunks) -> Chunks:
    """The blocks of the points that go with these tiles."""
    edges = polygons.starts[np.cumsum([0, *chunks[-1]])]
    return (*chunks[:-1], tuple(np.diff(edges).tolist()))


class PolygonRegions:
    """Shares out each tile's polygons among regions. A polygon goes whole with its first point."""

    def __init__(self, polygons: PolygonPoints, chunks: Chunks) -> None:
        target = polygons.points
        with np.errstate(invalid="ignore"):
            points = target.locator.points([axis.values for axis in of_role(target.fields, "axis")])
        firsts = polygons.starts[:-1]
        lowest = np.minimum.reduceat(points, firsts)
        highest = np.maximum.reduceat(points, firsts)
        self._places = np.stack([points[firsts], lowest, highest], axis=1)
        self._windows = dict(windows(chunks[len(target.table.stack) :]))
        self._times = None  # of each polygon, along all of the target's dimensions
        for times in of_role(target.fields, "time"):
            of_polygons = times.isel({FEATURE: firsts}, missing_dims="ignore").compute()
            self._times = of_polygons.set_dims({**target.sizes, FEATURE: len(firsts)}).values

    def of_tile(self, index: BlockIndex, supply: Supply, partition: Partition) -> list[Region]:
        """One region, unless its polygons together would need too many samples."""
        members = self._members(self._windows[index])
        axis_count = members.shape[2]
        if len(members) == 0:
            return supply.regions(np.zeros((2, axis_count)))
        regions = self._regions(members, np.full((2, axis_count), np.inf) * [[-1], [1]], supply)
        sizes = np.diff(partition.starts)
        most = max(sizes[region.parts].sum() for region in regions)
        if most > _MAX_SAMPLES_OF_POLYGON:
            raise InputError(
                f"One polygon needs about {most:,} samples, which is too many for one task. Cut it "
                "into smaller polygons, or thin the samples."
            )
        return regions

    def _members(self, window: Window) -> np.ndarray:
        """For each polygon at each time, its first point and its lower and upper corner."""
        members = self._places[window[-1]]
        if self._times is not None:
            times = self._times[window]
            places = np.broadcast_to(members, (*times.shape, 3, 3)).reshape(-1, 3, 3)
            members = np.dstack([places, np.repeat(times.reshape(-1, 1), 3, axis=1)])
        return members[np.isfinite(members).all(axis=(1, 2))]

    def _regions(self, members: np.ndarray, limits: np.ndarray, supply: Supply) -> list[Region]:
        firsts, lowest, highest = np.moveaxis(members, 1, 0)
        box = np.array([lowest.min(axis=0), highest.max(axis=0)])
        of_box = supply.regions(box)
        sides = np.ptp(firsts, axis=0)
        sides[3:] *= supply.plan.speed
        axis = int(np.argmax(sides))
        middle = (firsts[:, axis].min() + firsts[:, axis].max()) / 2
        is_lower = firsts[:, axis] < middle
        if len(of_box) == 1 or not is_lower.any():
            parts = np.unique(np.concatenate([region.parts for region in of_box]))
            return [Region(limits=limits[None], box=box, parts=parts)]
        regions = []
        for moved_side, is_chosen in ((1, is_lower), (0, ~is_lower)):
            half = limits.copy()
            half[moved_side, axis] = middle
            regions += self._regions(members[is_chosen], half, supply)
        return regions


@dataclass(frozen=True, kw_only=True)
class PolygonTileSolver(TileSolver):
    """Its tasks get the blocks of the polygons' points, and give those of the polygons."""

    def solve(
        self,
        stack_shape: tuple[int, ...],
        limits: np.ndarray | None,
        estimator: Estimator,
        *arrays: np.ndarray,
    ) -> Fields:
        """As `TileSolver.solve`."""
        blocks = dict(zip(self.roles, arrays, strict=True))
        inside, _ = self.locator.cells(blocks, stack_shape)
        # Times along a dimension of their own repeat the polygons, which are the last dimension.
        shape = np.broadcast_shapes(*(each.shape for each in site_variables(blocks)))
        shape = shape[len(stack_shape) :]
        numbers, shares, areas = (
            as_rows(blocks[role, 0], stack_shape, shape)[:, 0]
            for role in ("polygon", "share", "area")
        )
        count = int(numbers[-1] - numbers[0]) + 1
        numbers = numbers + count * (np.arange(len(numbers)) // shape[-1])
        polygons, _ = Polygons.of(inside, numbers, shares, areas)
        fields = self._blank(math.prod(stack_shape), len(polygons), MISSING_INPUT)
        is_chosen = polygons.sums(~np.isfinite(inside.sites()).all(axis=1)) == 0
        fields[STATUS.name][:, is_chosen] = NOT_COMPUTED
        is_chosen &= is_within(limits, inside.sites()[polygons.starts[:-1]])
        mask = np.ones((1, len(polygons)), bool)
        if ("mask", 0) in blocks:
            mask = as_rows(blocks["mask", 0], stack_shape, shape)[polygons.starts[:-1]].T
        chosen = np.flatnonzero(is_chosen & mask.any(axis=0))
        if len(chosen):
            answers = self._in_result_types(estimator(polygons.take(chosen)))
            for name, array in fields.items():
                array[..., chosen] = answers[name]
        for name, blank in self._blank(1, 1, MASKED).items():
            np.copyto(fields[name], blank, where=~mask)
        return self._as_blocks(fields, stack_shape, (*shape[:-1], count))
