"""A Delaunay triangulation whose edges follow break lines.

Qhull takes no constraints, but a short enough segment is a Delaunay edge of itself. So the
segments that a triangulation misses are split, and it is made again, until it misses none.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from xkrige.errors import InputError, warn

# As fractions of the extent and of the values' range: what counts as one place, and as one height.
_SAME_PLACE = 1e-9
_SAME_HEIGHT = 1e-6
_MAX_ROUNDS = 64
# Round-off, as fractions of the extent and of the largest height.
_PLACE_ROUND_OFF = 1e-13
_HEIGHT_ROUND_OFF = 1e-12


class DataBounds(NamedTuple):
    """The centre and the size of the data, and how far round-off may have moved a coordinate."""

    origin: np.ndarray
    extent: float
    round_off: float

    @classmethod
    def around(cls, places: np.ndarray) -> "DataBounds":
        """The bounds of (n, 2) places."""
        low = places.min(axis=0)
        high = places.max(axis=0)
        extent = float((high - low).max())
        round_off = max(4 * float(np.spacing(np.abs(places).max())), _PLACE_ROUND_OFF * extent)
        return cls(origin=(low + high) / 2, extent=extent, round_off=round_off)

    @property
    def resolution(self) -> float:
        """The distance within which two places are one."""
        return max(_SAME_PLACE * self.extent, 4 * self.round_off)

    def describe(self, place: np.ndarray) -> str:
        """A place in the user's coordinates, for a message."""
        x, y = place[:2] + self.origin
        return f"({x:.10g}, {y:.10g})"


class Triangles(NamedTuple):
    """Vertices (x, y, z), anticlockwise corners, and what lies opposite each corner, or −1."""

    vertices: np.ndarray
    corners: np.ndarray
    neighbours: np.ndarray


class _Vertices(NamedTuple):
    """One vertex (x, y, z) for each place, and which is each sample's and each segment end's."""

    points: np.ndarray
    of_samples: np.ndarray
    of_ends: np.ndarray  # (segments, 2)


def triangulate(samples: np.ndarray, segments: np.ndarray, bounds: DataBounds) -> Triangles:
    """Triangles on (n, 3) samples and along (m, 2, 3) segments, both from the bounds' origin."""
    heights = np.concatenate([samples[:, 2], segments[..., 2].ravel()])
    tolerance = _SAME_HEIGHT * np.ptp(heights) + _HEIGHT_ROUND_OFF * np.abs(heights).max()
    segments = _split_crossings(segments, bounds.resolution)
    # The ends at which segments may meet, as against those that splitting adds.
    is_joint = np.ones((len(segments), 2), bool)
    for _ in range(_MAX_ROUNDS):
        vertices = _merge_places(samples, segments, bounds, tolerance)
        triangles = _delaunay(vertices.points, bounds)
        missing = _missing_segments(triangles, vertices.of_ends)
        if not len(missing):
            _warn_of_overruled(samples, vertices, tolerance, bounds)
            return triangles
        fractions, is_at_vertex = _choose_splits(
            segments[missing], is_joint[missing], vertices.points, bounds
        )
        segments = _split(segments, missing, fractions)
        is_joint = _divide(is_joint, missing, is_at_vertex)
    raise too_fine_error(vertices.points[vertices.of_ends[missing[0], 0]], bounds)


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Twice the signed area between vectors whose last axis starts with x and y."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def side_lengths(vertices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The length of the side opposite each corner."""
    return _lengths(vertices[corners[:, [1, 2, 0]]] - vertices[corners[:, [2, 0, 1]]])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def _place_labels(points: np.ndarray, resolution: float) -> np.ndarray:
    """A label for each point, the same for all that are linked by steps within the resolution."""
    places, place_of_point = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    tree = KDTree(np.column_stack([places.real, places.imag]))
    pairs = tree.query_pairs(resolution, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places), len(places)))
    _, labels = connected_components(links, directed=False)
    return labels[place_of_point]


def _merge_places(
    samples: np.ndarray, segments: np.ndarray, bounds: DataBounds, tolerance: float
) -> _Vertices:
    """A vertex has its samples' mean height, or else that of the break line that it is on."""
    ends = segments.reshape(-1, 3)
    points = np.concatenate([samples, ends])
    labels = _place_labels(points, bounds.resolution)
    _, first_points = np.unique(labels, return_index=True)
    vertices = points[first_points]
    vertices[:, 2] = np.bincount(labels, points[:, 2]) / np.bincount(labels)
    end_labels = labels[len(samples) :].astype(np.int64)
    on_lines, first_ends = np.unique(end_labels, return_index=True)
    vertices[on_lines, 2] = ends[first_ends, 2]
    clashes = np.flatnonzero(np.abs(vertices[end_labels, 2] - ends[:, 2]) > tolerance)
    if len(clashes):
        end = ends[clashes[0]]
        other = vertices[end_labels[clashes[0]]]
        raise InputError(
            f"Break lines meet at {bounds.describe(end)} with the heights {other[2]:.10g} and "
            f"{end[2]:.10g}, but a surface has one height at a place. Give them a common vertex "
            "there, or end one short of the other."
        )
    return _Vertices(
        points=vertices, of_samples=labels[: len(samples)], of_ends=end_labels.reshape(-1, 2)
    )


def _delaunay(vertices: np.ndarray, bounds: DataBounds) -> Triangles:
    """Qhull's triangles, checked to use every vertex and to have an area each."""
    if len(vertices) < 3:
        raise InputError(
            f"A triangulation needs samples at 3 places or more, but has {len(vertices)}. "
            "Add samples, or use InverseDistance or Nearest."
        )
    offsets = vertices[:, :2] - vertices[0, :2]
    longest = offsets[_lengths(offsets).argmax()]
    if np.abs(cross(offsets, longest)).max() <= bounds.resolution * _lengths(longest):
        raise InputError(
            "The samples lie on a straight line, so they make no triangle. "
            "Add a sample off the line, or use InverseDistance or Nearest."
        )
    try:
        result = Delaunay(vertices[:, :2])
    except QhullError as error:
        raise too_fine_error(vertices[0], bounds) from error
    triangles = Triangles(vertices=vertices, corners=result.simplices, neighbours=result.neighbors)
    triangles = _without_slivers(triangles, bounds)
    is_valid = np.zeros(len(vertices), bool)
    is_valid[triangles.corners] = True
    is_valid[triangles.corners[_double_areas(triangles) <= 0]] = False
    if not is_valid.all():
        raise too_fine_error(vertices[is_valid.argmin()], bounds)
    return triangles


def _double_areas(triangles: Triangles) -> np.ndarray:
    first, second, third = triangles.vertices[triangles.corners.T]
    return cross(second - first, third - first)


def _without_slivers(triangles: Triangles, bounds: DataBounds) -> Triangles:
    """Drop the slivers that round-off makes along a straight side of the hull.

    They join samples that are far apart, and would hide the ones between from targets on the side.
    """
    vertices, corners, neighbours = triangles
    lengths = side_lengths(vertices, corners)
    slivers = np.flatnonzero(_double_areas(triangles) <= bounds.round_off * lengths.max(axis=1))
    beyond_longest_side = neighbours[slivers, lengths[slivers].argmax(axis=1)]
    is_kept = np.ones(len(corners) + 1, bool)
    is_kept[-1] = False  # This entry stands for the outside, −1.
    while True:
        is_exposed = is_kept[slivers] & ~is_kept[beyond_longest_side]
        if not is_exposed.any():
            break
        is_kept[slivers[is_exposed]] = False
    new_numbers = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    kept = np.flatnonzero(is_kept)
    return triangles._replace(corners=corners[kept], neighbours=new_numbers[neighbours[kept]])


def _missing_segments(triangles: Triangles, ends: np.ndarray) -> np.ndarray:
    """The segments that are no triangle's side."""
    count = len(triangles.vertices)
    touches_line = np.isin(triangles.corners, ends).any(axis=1)
    corners = triangles.corners[touches_line].astype(np.int64)
    adjacent = np.roll(corners, 1, axis=1)
    # Each pair of vertices becomes one number, whichever comes first.
    side_keys = np.minimum(corners, adjacent) * count + np.maximum(corners, adjacent)
    segment_keys = ends.min(axis=1) * count + ends.max(axis=1)
    has_length = ends[:, 0] != ends[:, 1]
    return np.flatnonzero(has_length & ~np.isin(segment_keys, side_keys))


def _choose_splits(
    segments: np.ndarray, is_joint: np.ndarray, vertices: np.ndarray, bounds: DataBounds
) -> tuple[np.ndarray, np.ndarray]:
    """How far along to split each segment, and whether a vertex lies there already."""
    starts = segments[:, 0, :2]
    spans = segments[:, 1, :2] - starts
    lengths = _lengths(spans)
    # Segments that meet at a sharp angle would split each other for ever, unless all are cut
    # at the same distances from their joint. Powers of two give such distances.
    from_joint = 2 ** np.rint(np.log2(lengths / bounds.extent) - 1) * bounds.extent / lengths
    fractions = np.where(is_joint[:, 0], from_joint, 1 - from_joint)
    fractions[is_joint[:, 0] == is_joint[:, 1]] = 0.5
    _, nearest = KDTree(vertices[:, :2]).query(starts + fractions[:, None] * spans)
    offsets = vertices[nearest, :2] - starts
    along = (offsets * spans).sum(axis=1) / lengths
    aside = cross(offsets, spans) / lengths
    is_between_ends = np.minimum(along, lengths - along) > bounds.resolution
    is_at_vertex = is_between_ends & (np.abs(aside) <= bounds.resolution)
    return np.where(is_at_vertex, along / lengths, fractions), is_at_vertex


def _split(segments: np.ndarray, indices: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Cut segments at fractions of their length, which ascend within each segment."""
    starts = segments[indices, 0]
    stops = segments[indices, 1]
    return _divide(segments, indices, starts + fractions[:, None] * (stops - starts))


def _divide(pairs: np.ndarray, indices: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Replace (start, stop) by (start, middle) and (middle, stop), at the ascending indices."""
    starts = np.insert(pairs[:, 0], indices + 1, middles, axis=0)
    stops = np.insert(pairs[:, 1], indices, middles, axis=0)
    return np.stack([starts, stops], axis=1)


def _split_crossings(segments: np.ndarray, resolution: float) -> np.ndarray:
    """Cut the segments wherever two of them cross."""
    if not len(segments):
        return segments
    middles = segments[..., :2].mean(axis=1)
    spans = segments[:, 1] - segments[:, 0]
    lengths = _lengths(spans)
    # Of two segments that cross, the longer has the other's middle within its own length.
    nearby = KDTree(middles).query_ball_point(middles, lengths)
    counts = [len(indices) for indices in nearby]
    pairs = np.stack([np.repeat(np.arange(len(nearby)), counts), np.concatenate(nearby)])
    # For both segments of each pair: how far aside of the other its ends are, times that one's
    # length. They cross if the ends of each are clearly on opposite sides.
    others = pairs[::-1]
    start_aside = cross(segments[pairs, 0] - segments[others, 0], spans[others])
    stop_aside = cross(segments[pairs, 1] - segments[others, 0], spans[others])
    is_clear = np.minimum(np.abs(start_aside), np.abs(stop_aside)) > resolution * lengths[others]
    is_crossing = (is_clear & ((start_aside < 0) != (stop_aside < 0))).all(axis=0)
    fractions = start_aside[:, is_crossing] / (start_aside - stop_aside)[:, is_crossing]
    cuts = np.unique(np.column_stack([pairs[:, is_crossing].ravel(), fractions.ravel()]), axis=0)
    return _split(segments, cuts[:, 0].astype(np.intp), cuts[:, 1])


def _warn_of_overruled(
    samples: np.ndarray, vertices: _Vertices, tolerance: float, bounds: DataBounds
) -> None:
    """Tell of the samples whose heights gave way to a break line's."""
    differs = np.abs(vertices.points[vertices.of_samples, 2] - samples[:, 2]) > tolerance
    overruled = samples[differs & np.isin(vertices.of_samples, vertices.of_ends)]
    if len(overruled):
        warn(
            f"Samples on a break line differ from its height ({len(overruled)} of them, the first "
            f"at {bounds.describe(overruled[0])}). The surface follows the line. To keep a sample, "
            "make it a vertex of the line."
        )


def too_fine_error(place: np.ndarray, bounds: DataBounds) -> InputError:
    """The error for detail that round-off hides."""
    return InputError(
        f"Samples or break lines near {bounds.describe(place)} are too close together to "
        f"triangulate in data that span {bounds.extent:.6g}. Drop any stray point far from the "
        "rest, or merge those that nearly coincide."
    )
