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

# As shares of the extent and of the values' range: what counts as one place, and as one height.
_SAME_PLACE = 1e-9
_SAME_HEIGHT = 1e-6
_MAX_ROUNDS = 64


class Frame(NamedTuple):
    """The centre and the size of the data, and how far round-off may have moved a coordinate."""

    origin: np.ndarray
    extent: float
    round_off: float

    @classmethod
    def around(cls, places: np.ndarray) -> "Frame":
        """The frame of (n, 2) places."""
        low, high = places.min(axis=0), places.max(axis=0)
        extent = float((high - low).max())
        round_off = max(4 * float(np.spacing(np.abs(places).max())), 1e-13 * extent)
        return cls((low + high) / 2, extent, round_off)

    @property
    def resolution(self) -> float:
        """The distance within which two places are one."""
        return max(_SAME_PLACE * self.extent, 4 * self.round_off)

    def name(self, place: np.ndarray) -> str:
        """A place in the user's coordinates, for a message."""
        return "({:.10g}, {:.10g})".format(*(place[:2] + self.origin))


class Triangles(NamedTuple):
    """Vertices (x, y, z), anticlockwise corners, and what lies opposite each corner, or −1."""

    vertices: np.ndarray
    corners: np.ndarray
    neighbours: np.ndarray


def triangulate(samples: np.ndarray, segments: np.ndarray, frame: Frame) -> Triangles:
    """Triangles on (n, 3) samples and along (m, 2, 3) segments, both from the frame's origin."""
    heights = np.concatenate([samples[:, 2], segments[..., 2].ravel()])
    tolerance = _SAME_HEIGHT * np.ptp(heights) + 1e-12 * np.abs(heights).max()
    segments = _split_crossings(segments, frame.resolution)
    # The ends at which segments may meet, as against those that splitting adds.
    joints = np.ones((len(segments), 2), bool)
    for _ in range(_MAX_ROUNDS):
        vertices, sample_labels, ends = _merge(samples, segments, frame, tolerance)
        triangles = _delaunay(vertices, frame)
        missing = _missing(triangles, ends)
        if not len(missing):
            overruled = np.abs(vertices[sample_labels, 2] - samples[:, 2]) > tolerance
            _report_overruled(samples[overruled & np.isin(sample_labels, ends)], frame)
            return triangles
        fractions, at_vertex = _choose_splits(segments[missing], joints[missing], vertices, frame)
        segments = _split(segments, missing, fractions)
        joints = _divide(joints, missing, at_vertex)
    raise too_fine(vertices[ends[missing[0], 0]], frame)


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Twice the signed area between vectors whose last axis starts with x and y."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def side_lengths(vertices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The length of the side opposite each corner."""
    return _lengths(vertices[corners[:, [1, 2, 0]]] - vertices[corners[:, [2, 0, 1]]])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def _merge(
    samples: np.ndarray, segments: np.ndarray, frame: Frame, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One vertex for each place, and which is each sample's and each segment end's."""
    ends = segments.reshape(-1, 3)
    points = np.concatenate([samples, ends])
    places, repeats = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    tree = KDTree(np.column_stack([places.real, places.imag]))
    pairs = tree.query_pairs(frame.resolution, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places), len(places)))
    labels = connected_components(links, directed=False)[1][repeats]
    vertices = points[np.unique(labels, return_index=True)[1]]
    vertices[:, 2] = np.bincount(labels, points[:, 2]) / np.bincount(labels)
    end_labels = labels[len(samples) :].astype(np.int64)
    on_lines, first = np.unique(end_labels, return_index=True)
    vertices[on_lines, 2] = ends[first, 2]
    clashes = np.flatnonzero(np.abs(vertices[end_labels, 2] - ends[:, 2]) > tolerance)
    if len(clashes):
        end, other = ends[clashes[0]], vertices[end_labels[clashes[0]]]
        raise InputError(
            f"Break lines meet at {frame.name(end)} with the heights {other[2]:.10g} and "
            f"{end[2]:.10g}, but a surface has one height at a place. Give them a common vertex "
            "there, or end one short of the other."
        )
    return vertices, labels[: len(samples)], end_labels.reshape(-1, 2)


def _delaunay(vertices: np.ndarray, frame: Frame) -> Triangles:
    if len(vertices) < 3:
        raise InputError(
            f"A triangulation needs samples at 3 places or more, but has {len(vertices)}. "
            "Add samples, or use InverseDistance or Nearest."
        )
    offsets = vertices[:, :2] - vertices[0, :2]
    longest = offsets[_lengths(offsets).argmax()]
    if np.abs(cross(offsets, longest)).max() <= frame.resolution * _lengths(longest):
        raise InputError(
            "The samples lie on a straight line, so they make no triangle. "
            "Add a sample off the line, or use InverseDistance or Nearest."
        )
    try:
        result = Delaunay(vertices[:, :2])
    except QhullError as error:
        raise too_fine(vertices[0], frame) from error
    triangles = _peel(Triangles(vertices, result.simplices, result.neighbors), frame)
    sound = np.zeros(len(vertices), bool)
    sound[triangles.corners] = True
    sound[triangles.corners[_double_areas(triangles) <= 0]] = False
    if not sound.all():
        raise too_fine(vertices[sound.argmin()], frame)
    return triangles


def _double_areas(triangles: Triangles) -> np.ndarray:
    first, second, third = triangles.vertices[triangles.corners.T]
    return cross(second - first, third - first)


def _peel(triangles: Triangles, frame: Frame) -> Triangles:
    """Drop the slivers that round-off makes along a straight side of the hull.

    They join samples that are far apart, and would hide the ones between from targets on the side.
    """
    vertices, corners, neighbours = triangles
    lengths = side_lengths(vertices, corners)
    flat = np.flatnonzero(_double_areas(triangles) <= frame.round_off * lengths.max(axis=1))
    beyond = neighbours[flat, lengths[flat].argmax(axis=1)]
    kept = np.arange(len(corners) + 1) < len(corners)  # The last entry stands for the outside, −1.
    while (exposed := kept[flat] & ~kept[beyond]).any():
        kept[flat[exposed]] = False
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    return Triangles(vertices, corners[kept[:-1]], numbers[neighbours[kept[:-1]]])


def _missing(triangles: Triangles, ends: np.ndarray) -> np.ndarray:
    """The segments that are no triangle's side."""
    count = len(triangles.vertices)
    corners = triangles.corners[np.isin(triangles.corners, ends).any(axis=1)].astype(np.int64)
    following = np.roll(corners, 1, axis=1)
    sides = np.minimum(corners, following) * count + np.maximum(corners, following)
    found = np.isin(ends.min(axis=1) * count + ends.max(axis=1), sides)
    return np.flatnonzero(~found & (ends[:, 0] != ends[:, 1]))


def _choose_splits(
    segments: np.ndarray, joints: np.ndarray, vertices: np.ndarray, frame: Frame
) -> tuple[np.ndarray, np.ndarray]:
    """How far along to split each segment, and whether a vertex lies there already."""
    starts, spans = segments[:, 0, :2], segments[:, 1, :2] - segments[:, 0, :2]
    lengths = _lengths(spans)
    # Segments that meet at a sharp angle would split each other for ever, unless all are cut
    # at the same distances from their joint. Powers of two give such distances.
    shares = 2 ** np.rint(np.log2(lengths / frame.extent) - 1) * frame.extent / lengths
    fractions = np.where(joints[:, 0], shares, 1 - shares)
    fractions[joints[:, 0] == joints[:, 1]] = 0.5
    nearest = KDTree(vertices[:, :2]).query(starts + fractions[:, None] * spans)[1]
    offsets = vertices[nearest, :2] - starts
    along, aside = (offsets * spans).sum(axis=1) / lengths, cross(offsets, spans) / lengths
    between = np.minimum(along, lengths - along) > frame.resolution
    at_vertex = between & (np.abs(aside) <= frame.resolution)
    return np.where(at_vertex, along / lengths, fractions), at_vertex


def _split(segments: np.ndarray, which: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Cut segments at fractions of their length, which ascend within each segment."""
    starts, stops = segments[which, 0], segments[which, 1]
    return _divide(segments, which, starts + fractions[:, None] * (stops - starts))


def _divide(pairs: np.ndarray, which: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Turn (start, stop) into (start, middle) and (middle, stop), at the ascending `which`."""
    starts = np.insert(pairs[:, 0], which + 1, middles, axis=0)
    return np.stack([starts, np.insert(pairs[:, 1], which, middles, axis=0)], axis=1)


def _split_crossings(segments: np.ndarray, resolution: float) -> np.ndarray:
    if not len(segments):
        return segments
    middles, spans = segments[..., :2].mean(axis=1), segments[:, 1] - segments[:, 0]
    lengths = _lengths(spans)
    # Of two segments that cross, the longer has the other's middle within its own length.
    near = KDTree(middles).query_ball_point(middles, lengths)
    pairs = np.stack([np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)])
    others = pairs[::-1]
    before, after = (
        cross(segments[pairs, end] - segments[others, 0], spans[others]) for end in (0, 1)
    )
    clear = np.minimum(np.abs(before), np.abs(after)) > resolution * lengths[others]
    crossing = (clear & ((before < 0) != (after < 0))).all(axis=0)
    fractions = before[:, crossing] / (before - after)[:, crossing]
    cuts = np.unique(np.column_stack([pairs[:, crossing].ravel(), fractions.ravel()]), axis=0)
    return _split(segments, cuts[:, 0].astype(np.intp), cuts[:, 1])


def _report_overruled(samples: np.ndarray, frame: Frame) -> None:
    if len(samples):
        warn(
            f"Samples on a break line differ from its height ({len(samples)} of them, the first "
            f"at {frame.name(samples[0])}). The surface follows the line. To keep a sample, make "
            "it a vertex of the line."
        )


def too_fine(place: np.ndarray, frame: Frame) -> InputError:
    """The error for detail that round-off hides."""
    return InputError(
        f"Samples or break lines near {frame.name(place)} are too close together to triangulate "
        f"in data that span {frame.extent:.6g}. Drop any stray point far from the rest, or merge "
        "those that nearly coincide."
    )
