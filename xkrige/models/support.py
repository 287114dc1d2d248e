"""The support of an estimate: the weighted points that it averages over at each cell."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Support:
    """Weighted points about each cell's centre. Cells of one shape share their points.

    The quantity at a cell x is Σₐ wₐ Z(x + dₐ). A shape with fewer points than another is padded
    with points of weight 0.
    """

    offsets: np.ndarray  # dₐ: (shapes, points, 3), east, north and up on the sphere
    weights: np.ndarray  # wₐ: (shapes, points), summing to 1 for each shape
    # The shape of each cell, or empty where there is only one.
    shape_of: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    # The variance of the average over each shape, where that has been worked out already.
    variances: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def point_count(self) -> int:
        """The number of points in the largest shape."""
        return self.offsets.shape[1]

    def for_cells(self, by_shape: np.ndarray) -> np.ndarray:
        """From a row for each shape to a row for each cell, or to one row that serves them all."""
        return by_shape[self.shape_of] if len(self.shape_of) else by_shape

    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets dₐ − d_b between the points of each shape, and their weights wₐw_b."""
        shapes = len(self.offsets)
        lags = self.offsets[:, :, None] - self.offsets[:, None, :]
        weights = self.weights[:, :, None] * self.weights[:, None, :]
        return lags.reshape(shapes, -1, 3), weights.reshape(shapes, -1)


POINT_SUPPORT = Support(offsets=np.zeros((1, 1, 3)), weights=np.ones((1, 1)))


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockSupport(Support):
    """The centres of a block's equal parts."""

    edges: np.ndarray  # (shapes, 3, 3): each shape's edges, as rows
    counts: tuple[int, ...]  # the number of parts along each edge

    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        """On a lattice most lags repeat, so each is listed once, with its share of the pairs."""
        fractions = []
        pair_shares = []
        for count in self.counts:
            steps = np.arange(1 - count, count) / count
            fractions.append(steps)
            pair_shares.append((1 - abs(steps)) / count)
        weights = np.prod(np.meshgrid(*pair_shares, indexing="ij"), axis=0).ravel()
        return _lattice(self.edges, fractions), weights[None]


def _lattice(edges: np.ndarray, fractions: list[np.ndarray]) -> np.ndarray:
    """Every sum of one fraction of each edge, of shape (shapes, points, 3)."""
    mesh = np.meshgrid(*fractions, indexing="ij")
    along_edges = [part.reshape(-1, 1) * edges[:, None, axis] for axis, part in enumerate(mesh)]
    return np.sum(along_edges, axis=0)


def _distinct_shapes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct edges among some cells, and which of them each cell has."""
    rows = edges.reshape(-1, 9)
    # Neighbouring cells are mostly alike, so only the first of each run need be sorted.
    starts_run = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    starts = np.flatnonzero(starts_run)
    if len(starts) == 1:
        return edges[:1], np.zeros(0, np.int64)
    distinct, shape_of_run = np.unique(rows[starts], axis=0, return_inverse=True)
    shape_of = np.repeat(shape_of_run.ravel(), np.diff(starts, append=len(rows)))
    return distinct.reshape(-1, 3, 3), shape_of.astype(np.int64)


def block_support(edges: np.ndarray, counts: tuple[int, ...]) -> BlockSupport:
    """Discretise blocks. `edges` is (cells, 3, 3), or (1, 3, 3) where all are alike."""
    edges, shape_of = _distinct_shapes(edges)
    centres = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
    offsets = _lattice(edges, centres)
    weights = np.full(offsets.shape[:2], 1 / offsets.shape[1])
    return BlockSupport(offsets, weights, shape_of, edges=edges, counts=counts)
