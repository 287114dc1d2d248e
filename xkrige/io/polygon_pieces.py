"""Cutting polygons into pieces, each of which its centroid stands for.

The box around each part is halved again and again. A box keeps the polygon's edges that lie in it,
and those above it pressed onto its top, so the areas under them add up to its piece's exact area.
Boxes are cut in the polygon's own coordinates, since only there are its edges straight. Sizes and
areas are measured in the samples' space.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.io.cells import Locator

# No piece below this share of its polygon is cut again.
_LEAST_SHARE = 1 / 50_000
# Any other is no longer than this fraction of the spacing of the samples around it.
_SIDE_IN_SPACINGS = 1 / 3
# In metres. Areas on the sphere are measured as if each piece were flat.
_LONGEST_SIDE_ON_SPHERE = 400e3
_MAX_CUTS = 80
_POLYGONS_AT_A_TIME = 2000
# As fractions of a box: the area that is only round-off, and the step for the map's scale.
_ROUND_OFF = 1e-13
_STEP = 1e-3


class Pieces(NamedTuple):
    """In the order of their polygons. A polygon with no area or no place has one, which is NaN."""

    polygons: np.ndarray
    centroids: np.ndarray  # (pieces, 2), in the polygons' own coordinates
    areas: np.ndarray  # in the samples' space


class Fineness(NamedTuple):
    """How small the pieces must be."""

    greatest_share: float  # of its polygon that any piece has
    spacing: Callable[[np.ndarray], np.ndarray]  # of the samples, around points of their space


@dataclass(frozen=True, eq=False, kw_only=True)
class _Boxes:
    """Boxes with their edges. Coordinates count from the `origins`, to keep their digits."""

    polygons: np.ndarray
    origins: np.ndarray  # (boxes, 2)
    lowest: np.ndarray  # (boxes, 2)
    highest: np.ndarray
    edges: np.ndarray  # (edges, 2 ends, 2), with the polygon on their right
    of_edge: np.ndarray

    def take(self, is_kept: np.ndarray) -> _Boxes:
        has_box = is_kept[self.of_edge]
        return _Boxes(
            polygons=self.polygons[is_kept],
            origins=self.origins[is_kept],
            lowest=self.lowest[is_kept],
            highest=self.highest[is_kept],
            edges=self.edges[has_box],
            of_edge=(np.cumsum(is_kept) - 1)[self.of_edge[has_box]],
        )


def cut_into_pieces(shapes: np.ndarray, locator: Locator, fineness: Fineness) -> Pieces:
    """Cut valid polygons. The pieces of each do not depend on the others."""
    batches = []
    for start in range(0, len(shapes), _POLYGONS_AT_A_TIME):
        batch = _cut(shapes[start : start + _POLYGONS_AT_A_TIME], locator, fineness)
        batches.append(batch._replace(polygons=batch.polygons + start))
    return _joined(batches)


def _joined(batches: list[Pieces]) -> Pieces:
    return Pieces(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))


def _cut(shapes: np.ndarray, locator: Locator, fineness: Fineness) -> Pieces:
    boxes = _boxes_of_parts(shapes)
    finished = []
    finished_areas = np.zeros(len(shapes))
    for cuts in range(_MAX_CUTS + 1):
        own_areas, centroids = _areas_and_centroids(boxes)
        fractions = own_areas / (boxes.highest - boxes.lowest).prod(axis=1)
        has_area = fractions > _ROUND_OFF
        boxes = _simplified(boxes, fractions > 1 - _ROUND_OFF).take(has_area)
        own_areas, centroids = own_areas[has_area], centroids[has_area]
        points, sides, area_scales = _measured(boxes, centroids, locator)
        areas = own_areas * area_scales
        totals = finished_areas + np.bincount(boxes.polygons, areas, len(shapes))
        with np.errstate(invalid="ignore"):
            shares = areas / totals[boxes.polygons]
        is_cut = _needs_cutting(shares, points, sides.max(axis=1), locator, fineness)
        is_cut &= cuts < _MAX_CUTS
        pieces = Pieces(boxes.polygons, boxes.origins + centroids, areas)
        finished.append(Pieces(*(array[~is_cut] for array in pieces)))
        finished_areas += np.bincount(finished[-1].polygons, finished[-1].areas, len(shapes))
        if not is_cut.any():
            break
        boxes = _halved(boxes.take(is_cut), np.argmax(sides[is_cut], axis=1))
    return _in_order(_joined(finished), finished_areas)


def _needs_cutting(
    shares: np.ndarray,
    points: np.ndarray,
    lengths: np.ndarray,
    locator: Locator,
    fineness: Fineness,
) -> np.ndarray:
    is_cut = shares > fineness.greatest_share
    if locator.space.is_sphere:
        is_cut |= (shares > _LEAST_SHARE) & (lengths > _LONGEST_SIDE_ON_SPHERE)
    undecided = ~is_cut & (shares > _LEAST_SHARE)
    longest = _SIDE_IN_SPACINGS * fineness.spacing(points[undecided])
    is_cut[undecided] = lengths[undecided] > longest
    return is_cut


def _in_order(pieces: Pieces, polygon_areas: np.ndarray) -> Pieces:
    is_sound = np.isfinite(polygon_areas) & (polygon_areas > 0)
    is_kept = is_sound[pieces.polygons] & (pieces.areas > 0)
    lost = np.flatnonzero(~is_sound)
    stand_ins = Pieces(lost, np.full((len(lost), 2), np.nan), np.full(len(lost), np.nan))
    pieces = _joined([Pieces(*(array[is_kept] for array in pieces)), stand_ins])
    order = np.argsort(pieces.polygons, kind="stable")
    return Pieces(*(array[order] for array in pieces))


def _boxes_of_parts(shapes: np.ndarray) -> _Boxes:
    import shapely

    parts, polygons = shapely.get_parts(shapes, return_index=True)
    has_area = shapely.area(parts) > 0
    # The normal form has its outer rings clockwise, and its holes the other way.
    parts = shapely.normalize(parts[has_area])
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    vertices, ring_of_vertex = shapely.get_coordinates(rings, return_index=True)
    bounds = shapely.bounds(parts)
    origins = bounds[:, :2]
    vertices -= origins[part_of_ring[ring_of_vertex]]
    starts = np.flatnonzero(np.diff(ring_of_vertex) == 0)
    return _Boxes(
        polygons=polygons[has_area],
        origins=origins,
        lowest=np.zeros_like(origins),
        highest=bounds[:, 2:] - origins,
        edges=np.stack([vertices[starts], vertices[starts + 1]], axis=1),
        of_edge=part_of_ring[ring_of_vertex[starts]],
    )


def _areas_and_centroids(boxes: _Boxes) -> tuple[np.ndarray, np.ndarray]:
    """From the trapezoid between each edge and the bottom of its box."""
    ends = boxes.edges - boxes.lowest[boxes.of_edge, None]
    x0, y0, x1, y1 = ends.reshape(-1, 4).T

    def total(heights: np.ndarray) -> np.ndarray:
        return np.bincount(boxes.of_edge, (x1 - x0) * heights, len(boxes.polygons))

    areas = total(y0 + y1) / 2
    moments = [total(x0 * (2 * y0 + y1) + x1 * (y0 + 2 * y1)), total(y0 * y0 + y0 * y1 + y1 * y1)]
    with np.errstate(all="ignore"):
        centroids = boxes.lowest + np.column_stack(moments) / (6 * areas[:, None])
    return areas, np.clip(centroids, boxes.lowest, boxes.highest)


def _simplified(boxes: _Boxes, is_full: np.ndarray) -> _Boxes:
    """A full box needs only its top, in place of all the edges that were pressed onto that."""
    full = np.flatnonzero(is_full)
    tops = np.repeat(boxes.highest[full, None], 2, axis=1)
    tops[:, 0, 0] = boxes.lowest[full, 0]
    is_kept = ~is_full[boxes.of_edge] & (boxes.edges[:, 0, 0] != boxes.edges[:, 1, 0])
    return _Boxes(
        polygons=boxes.polygons,
        origins=boxes.origins,
        lowest=boxes.lowest,
        highest=boxes.highest,
        edges=np.concatenate([boxes.edges[is_kept], tops]),
        of_edge=np.concatenate([boxes.of_edge[is_kept], full]),
    )


def _measured(
    boxes: _Boxes, centroids: np.ndarray, locator: Locator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In the samples' space: the centroids, the boxes' sides, and what a unit of area becomes."""
    sides = boxes.highest - boxes.lowest

    def placed(places: np.ndarray) -> np.ndarray:
        return locator.points(list((boxes.origins + places).T))

    if locator.conversion is None and not locator.space.is_sphere:
        scales = np.abs([locator.scale(0), locator.scale(1)])
        return placed(centroids), sides * scales, np.full(len(sides), scales.prod())
    rates = []
    with np.errstate(all="ignore"):
        for axis, unit in enumerate(np.eye(2)):
            before = np.maximum(centroids - _STEP * sides * unit, boxes.lowest)
            after = np.minimum(centroids + _STEP * sides * unit, boxes.highest)
            rates.append((placed(after) - placed(before)) / (after - before)[:, [axis]])
        scales = np.linalg.norm(rates, axis=2).T
        return placed(centroids), sides * scales, np.linalg.norm(np.cross(*rates), axis=1)


def _halved(boxes: _Boxes, axes: np.ndarray) -> _Boxes:
    """Each box cut across its axis. Box n becomes 2n, and 2n + 1 on the higher side."""
    numbers = np.arange(len(axes))
    middles = (boxes.lowest[numbers, axes] + boxes.highest[numbers, axes]) / 2
    edges, of_edge = _edges_ending_at(middles, axes, boxes)
    along = edges[np.arange(len(edges)), :, axes[of_edge]]
    is_higher = along.max(axis=1) > middles[of_edge]
    is_above = is_higher & (axes[of_edge] == 1)
    pressed = edges[is_above]
    pressed[:, :, 1] = middles[of_edge[is_above], None]
    lowest = np.repeat(boxes.lowest, 2, axis=0)
    highest = np.repeat(boxes.highest, 2, axis=0)
    highest[2 * numbers, axes] = lowest[2 * numbers + 1, axes] = middles
    return _Boxes(
        polygons=np.repeat(boxes.polygons, 2),
        origins=np.repeat(boxes.origins, 2, axis=0),
        lowest=lowest,
        highest=highest,
        edges=np.concatenate([edges, pressed]),
        of_edge=np.concatenate([2 * of_edge + is_higher, 2 * of_edge[is_above]]),
    )


def _edges_ending_at(
    middles: np.ndarray, axes: np.ndarray, boxes: _Boxes
) -> tuple[np.ndarray, np.ndarray]:
    """The edges and their boxes, where each that crosses its box's middle has become two."""
    of_edge = boxes.of_edge
    offsets = boxes.edges[np.arange(len(of_edge)), :, axes[of_edge]] - middles[of_edge, None]
    crossing = np.flatnonzero(offsets[:, 0] * offsets[:, 1] < 0)
    second_halves = boxes.edges[crossing]
    fractions = offsets[crossing, :1] / (offsets[crossing, :1] - offsets[crossing, 1:])
    cuts = second_halves[:, 0] + fractions * (second_halves[:, 1] - second_halves[:, 0])
    cuts[np.arange(len(cuts)), axes[of_edge[crossing]]] = middles[of_edge[crossing]]
    second_halves[:, 0] = cuts
    edges = np.concatenate([boxes.edges, second_halves])
    edges[crossing, 1] = cuts
    return edges, np.concatenate([of_edge, of_edge[crossing]])
