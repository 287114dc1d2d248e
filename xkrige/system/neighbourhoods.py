"""The search, from Python: which samples each cell uses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.arguments import (
    NO_INDICES,
    NO_NUMBERS,
    UNLIMITED,
    NeighbourhoodArrays,
    SearchRules,
    kernel_array,
)
from xkrige.kernels.box_tree import build_tree, label_ranges
from xkrige.kernels.buffers import padded_size, sector_edges
from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.kernels.launch import find_neighbourhoods
from xkrige.models.model import Model
from xkrige.models.search import Search
from xkrige.models.space import axes_of
from xkrige.system.points import Cells, Job, Samples

# Eight local matrices of this size take 512 MB, and one shared matrix 900 MB.
MOST_LOCAL, MOST_GLOBAL = 4000, 15000
# Cells are solved in batches whose weights, this many numbers, stay near the cache.
_BATCH = 1 << 19


@dataclass(frozen=True)
class Neighbourhoods:
    """The distinct neighbourhoods of some cells."""

    members: np.ndarray  # (sets, a multiple of 4) samples in their own order, −1 for padding
    sizes: np.ndarray  # the rows that each set takes up
    set_of: np.ndarray  # (cells,), −1 where there are too few samples
    segments: np.ndarray  # where each variable's columns start
    is_global: bool = False

    @property
    def arrays(self) -> NeighbourhoodArrays:
        """As the kernels take them."""
        return NeighbourhoodArrays(members=self.members, sizes=self.sizes, of_cell=self.set_of)

    def of_cells(self) -> np.ndarray:
        """The members for each cell."""
        return np.vstack([self.members, np.full_like(self.members[:1], -1)])[self.set_of]


def too_large(count: int, limit: int) -> InputError:
    return InputError(
        f"A neighbourhood would hold about {count:,} samples, and its matrix would not fit in "
        f"memory; the limit is {limit:,}. Give the search a max_points, such as "
        "xk.Search(max_points=32), or a smaller radius."
    )


_ORDERS: dict[bytes, np.ndarray] = {}


def _curve_order(points: np.ndarray) -> np.ndarray:
    """Any order gives the same answers, so one is reused for cells that look alike, as tiles do."""
    probes = points[np.linspace(0, len(points) - 1, 12).astype(int)] - points[0]
    key = np.r_[len(points), np.rint(probes.ravel() * (999.7 / (abs(probes).max() or 1)))].tobytes()
    if (order := _ORDERS.get(key)) is None:
        if len(_ORDERS) >= 32:
            _ORDERS.clear()
        order = _ORDERS[key] = np.argsort(curve_keys(points, bounds_of(points)))
    return order


class _Finder:
    """The search among the samples of one variable."""

    def __init__(self, samples: Samples, search: Search, metric: np.ndarray | None, job: Job):
        self.count, self.search, self.job = len(samples), search, job
        self.tree = build_tree(samples.points) if self.count else None
        self.is_round = metric is None
        axes = axes_of(search.azimuth, search.dip, search.roll) * [[1], [-1], [1]]
        self.turns = np.stack([np.eye(3) if metric is None else metric, axes])
        has_rule = search.max_per_sector or search.min_sectors > 1 or search.min_per_sector > 1
        self.sectors = search.sectors if has_rule else 1
        self.has_halves = self.sectors > 1 and job.space.dimensions == 3
        self.is_turned = job.space.is_sphere and (self.sectors > 1 or not self.is_round)
        self.rules = self._rules(samples)
        caps = (search.max_per_sector or UNLIMITED) * (self.sectors << self.has_halves)
        # A quota is met whatever the caps.
        self.most = (
            self.count if search.min_per_group else min(self.rules.max_points, self.count, caps)
        )

    def _rules(self, samples: Samples) -> SearchRules:
        search, reach = self.search, self.search._reach
        has_groups = search._uses_groups and self.count > 0
        has_labels = samples.labels is not None and self.count > 0
        groups = kernel_array(samples.groups, np.int64) if has_groups else NO_INDICES
        labels = kernel_array(samples.labels) if has_labels else NO_NUMBERS
        return SearchRules(
            max_points=search.max_points or UNLIMITED,
            min_points=search.min_points,
            squared_radius=min(reach, 1e150) ** 2 * (1 + 1e-15),
            metrics=self.turns[0].ravel(),
            is_isotropic=self.is_round,
            axes_vary_by_cell=self.is_turned,
            sector_count=self.sectors,
            sector_axes=self.turns[1].ravel(),
            sector_edges=sector_edges(self.sectors),
            splits_vertically=self.has_halves,
            max_per_sector=search.max_per_sector or UNLIMITED,
            min_per_sector=search.min_per_sector,
            min_sectors=search.min_sectors,
            has_groups=has_groups,
            groups=groups,
            group_ranges=label_ranges(groups) if has_groups else NO_NUMBERS,
            max_per_group=search.max_per_group or UNLIMITED,
            min_per_group=search.min_per_group,
            min_groups=search.min_groups,
            has_labels=has_labels,
            labels=labels,
            label_ranges=label_ranges(labels) if has_labels else NO_NUMBERS,
            squared_exclusion_radius=float((self.job.exclude_radius or 0) ** 2 or -1),
        )

    def find(self, cells: Cells, order: np.ndarray, width: int) -> NeighbourhoodArrays | None:
        rules = self.rules
        if self.is_turned:
            turned = self.turns[:, :, :, None] * cells.frames[:, None, None]
            turns = turned[:, :, :, 0] + turned[:, :, :, 1] + turned[:, :, :, 2]
            if self.is_round:
                turns[:, 0] = np.eye(3)
            rules = rules._replace(metrics=turns[:, 0].ravel(), sector_axes=turns[:, 1].ravel())
        if rules.has_labels:
            rules = rules._replace(excluded_labels=kernel_array(cells.barred).ravel())
        return find_neighbourhoods(self.tree, rules, cells.points, order, width)


class NeighbourSearch:
    """The search for one or several variables, whose samples are stacked in `samples`."""

    def __init__(
        self, variables: Sequence[Samples], search: Search, model: Model | None, job: Job,
        *, has_matrix: bool = True,
    ) -> None:  # fmt: skip
        self.samples, self.search, self.job = Samples.join(variables), search, job
        self.starts = np.cumsum([0, *map(len, variables)])
        self.limit = MOST_LOCAL if has_matrix else UNLIMITED
        metric = search._metric(model)
        self.finders = [_Finder(samples, search, metric, job) for samples in variables]
        # A cap that is only just met is searched as usual, so that the bits do not depend on
        # whether a tile sees all the samples or just those in its reach.
        self.takes_all = (
            search.radius is None
            and all(finder.count < finder.rules.max_points for finder in self.finders)
            and not (search._uses_groups or search.max_per_sector)
            and search.min_sectors == search.min_per_sector == 1
        )

    def everything(self, cells: int = 0) -> Neighbourhoods:
        """The one set of all the samples."""
        lists = [np.arange(a, b) for a, b in zip(self.starts, self.starts[1:], strict=False)]
        enough = [rows if len(rows) >= self.search.min_points else rows[:0] for rows in lists]
        blocks = [np.r_[rows, [-1] * (padded_size(len(rows)) - len(rows))] for rows in enough]
        members, segments = np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])
        set_of = np.full(cells, 0 if len(enough[0]) else -1)
        return Neighbourhoods(
            kernel_array(members[None], np.int32), segments[-1:].copy(), set_of, segments, True
        )

    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        """Consecutive runs of the cells, each with its neighbourhoods."""
        is_global = self.takes_all and cells.barred is None
        widths = [padded_size(min(finder.most, 64)) for finder in self.finders]
        if is_global or self.search.radius is None:
            widths = [padded_size(finder.most) for finder in self.finders]
        start = 0
        while start < len(cells):
            if sum(widths) > self.limit and not is_global:
                raise too_large(sum(widths), self.limit)
            part = cells.take(slice(start, start + max(_BATCH // sum(widths), 64)))
            sets = self.everything(len(part)) if is_global else self._find(part, widths)
            if sets is not None:
                yield part, sets
                start += len(part)

    def _find(self, cells: Cells, widths: list[int]) -> Neighbourhoods | None:
        """None if a neighbourhood outgrew its width, which is then raised."""
        order, found = _curve_order(cells.points), []
        for index, finder in enumerate(self.finders):
            sets = finder.find(cells, order, widths[index])
            if sets is None:
                wider = min(2 * widths[index], padded_size(finder.most))
                widths[index] = self.limit if widths[index] < self.limit < wider else wider
                return None
            found.append(sets)
        if len(found) == 1:
            return Neighbourhoods(*found[0], np.array([0, UNLIMITED]))
        return self._combined(found, np.cumsum([0, *widths]))

    def _combined(
        self, found: Sequence[tuple[np.ndarray, ...]], segments: np.ndarray
    ) -> Neighbourhoods:
        set_of = np.zeros(len(found[0][2]), np.int64)
        for members, _, own in found:
            key = set_of * (len(members) + 1) + own + 1
            _, first, set_of = np.unique(key, return_index=True, return_inverse=True)
        chosen = [members[own[first]] for members, _, own in found]
        blocks = [np.where(c < 0, -1, c + s) for c, s in zip(chosen, self.starts, strict=False)]
        sizes = np.full(len(first), segments[-1])
        set_of = np.where(found[0][2] < 0, -1, set_of)
        return Neighbourhoods(kernel_array(np.hstack(blocks), np.int32), sizes, set_of, segments)
