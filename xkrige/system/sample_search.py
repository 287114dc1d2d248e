"""The exact search of an `xkrige.Search`: nearest first, skipping full sectors and groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xkrige.kernels.arguments import UNLIMITED, NeighbourhoodArrays, SearchRules, kernel_array
from xkrige.kernels.box_tree import build_tree, label_ranges, with_times
from xkrige.kernels.buffers import padded_size
from xkrige.kernels.instructions import LANES
from xkrige.kernels.search_buffers import sector_edges
from xkrige.kernels.search_launch import find_neighbourhoods, times_frames
from xkrige.models.anisotropy import axes_of, curvature_scale
from xkrige.models.checks import required
from xkrige.models.search import (
    Search,
    has_group_rules,
    has_radius,
    has_sector_rules,
    scaled_radius,
    search_angles,
)
from xkrige.models.space import HEIGHT_AXIS
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import (
    NeighbourhoodFinder,
    Neighbourhoods,
    too_large,
)
from xkrige.system.points import Cells, PointTable, Samples
from xkrige.system.search_order import (
    along_curve,
    by_halving,
    cell_order,
    in_sample_order,
    with_places_in_order,
)

# Cells are solved in batches whose weights, this many numbers, stay near the cache.
_WEIGHTS_PER_BATCH = 1 << 19
_MIN_CELLS_PER_BATCH = 64
_MIN_CELLS_OF_ONE_SYSTEM = 512  # They share a large factor, or one for each fold.
# With a radius, few cells may reach the cap, so rows start this wide and double when one is full.
_FIRST_WIDTH = 64
# A date in days since 1970 has a round-off of about 10⁻¹², and less than this in any century.
_TIME_ROUND_OFF = 1e-10
_TIME_TOLERANCE = 1e-9


class ExactSearch(NeighbourhoodFinder):
    """Applies a search to each variable on its own.

    Where there are times, a lag in time ranks as a length of `time_weight` times that lag.
    """

    def __init__(
        self,
        variables: Sequence[Samples],
        search: Search,
        metric: np.ndarray | None,
        job: Job,
        max_size: int,
        time_weight: float = 0.0,
    ) -> None:
        super().__init__(variables)
        self.search = search
        self.max_size = max_size
        primary, *secondary = variables
        # Cross-validation withholds only the primary variable, and any that is derived from it,
        # however near the others are.
        for_secondary = replace(job, exclude_radius=0.0)
        self.indexes = [_SampleIndex(primary, search, metric, job, time_weight)]
        for samples in secondary:
            its_job = job if samples.can_be_withheld else for_secondary
            self.indexes.append(_SampleIndex(samples, search, metric, its_job, time_weight))
        # A cap that is only just met is searched as usual, so that the bits do not depend on
        # whether a tile sees all the samples or just those in its reach.
        is_below_cap = max(map(len, variables)) < (search.max_points or UNLIMITED)
        has_rules = has_radius(search) or has_group_rules(search) or has_sector_rules(search)
        self.takes_all = is_below_cap and not has_rules

    def global_neighbourhood(self, cell_count: int, withheld: int = 0) -> Neighbourhoods | None:
        if not self.takes_all:
            return None
        if withheld and len(self.samples) - withheld < self.search.min_points:
            return None
        members = []
        for start, stop in zip(self.variable_starts, self.variable_starts[1:], strict=False):
            has_enough = stop - start >= self.search.min_points
            members.append(np.arange(start, stop if has_enough else start)[None])
        of_cell = np.full(cell_count, 0 if members[0].size else -1)
        everything = Neighbourhoods.from_members(members, of_cell)
        return replace(everything, sizes=np.full(1, everything.width), is_global=True)

    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        widths = [padded_size(index.max_members) for index in self.indexes]
        if self.takes_all and cells.excluded_labels is None:
            for batch in cells.in_batches(self._batch_size(widths)):
                yield batch, required(self.global_neighbourhood(len(batch)))
            return
        if has_radius(self.search):
            widths = [min(width, _FIRST_WIDTH) for width in widths]
        start = 0
        while start < len(cells):
            if sum(widths) > self.max_size:
                raise too_large(sum(widths), self.max_size)
            batch = cells.take(slice(start, start + self._batch_size(widths)))
            neighbourhoods = self._find_or_widen(batch, widths)
            if neighbourhoods is not None:
                yield batch, neighbourhoods
                start += len(batch)

    def _batch_size(self, widths: list[int]) -> int:
        least = _MIN_CELLS_OF_ONE_SYSTEM if self.takes_all else _MIN_CELLS_PER_BATCH
        return max(_WEIGHTS_PER_BATCH // sum(widths), least)

    def _find_or_widen(self, cells: Cells, widths: list[int]) -> Neighbourhoods | None:
        """None if a neighbourhood outgrew its variable's width, which is then raised."""
        order = self.indexes[0].order_of(cells)
        found = []
        for variable, index in enumerate(self.indexes):
            arrays = index.find(cells, order, widths[variable])
            if arrays is None:
                wider = min(2 * widths[variable], padded_size(index.max_members))
                if widths[variable] < self.max_size:  # Try the largest size before giving up.
                    wider = min(wider, self.max_size)
                widths[variable] = wider
                return None
            found.append(arrays)
        if len(found) > 1:
            return self._combined(found)
        return Neighbourhoods(
            members=found[0].members,
            sizes=found[0].sizes,
            of_cell=found[0].of_cell,
            variable_starts=np.array([0, widths[0]]),
        )

    def _combined(self, found: Sequence[NeighbourhoodArrays]) -> Neighbourhoods:
        """One neighbourhood for each distinct combination of the variables' own."""
        of_cell = np.zeros(len(found[0].of_cell), np.int64)
        for arrays in found:
            combination = of_cell * (len(arrays.members) + 1) + arrays.of_cell + 1
            _, first_cells, of_cell = np.unique(combination, return_index=True, return_inverse=True)
        members = []
        for arrays, start in zip(found, self.variable_starts, strict=False):
            rows = arrays.members[arrays.of_cell[first_cells]]
            members.append(np.where(rows < 0, -1, rows + start))
        # A cell needs samples of the primary variable, but can do without the others.
        combined = Neighbourhoods.from_members(members, np.where(found[0].of_cell < 0, -1, of_cell))
        return replace(combined, sizes=np.full(len(first_cells), combined.width))


class _SampleIndex:
    """The tree over one variable's samples, with the search's rules as the kernels take them."""

    def __init__(
        self,
        samples: Samples,
        search: Search,
        metric: np.ndarray | None,
        job: Job,
        time_weight: float,
    ) -> None:
        self.space = job.space
        self._time_weight = time_weight
        self._has_time_as_z = _can_take_time_as_z(search, job)
        if self._has_time_as_z and metric is not None:
            metric = np.block([[metric[:2, :2], np.zeros((2, 1))], [np.array([0.0, 0.0, 1.0])]])
        self._stretches = np.ones(3) if metric is None else np.linalg.norm(metric, axis=0)
        self.rules = _search_rules(search, metric, job)
        self.tree = None
        self._order = None  # of the samples in the tree, where that is not their own
        if len(samples):
            if job.space.has_time:
                self._order = self._order_in_time(samples)
                samples = samples.take(self._order)
            self.tree = build_tree(job.space.lag_coordinates(self.places_of(samples)))
            if job.space.has_time and not self._has_time_as_z:
                self.tree = with_times(self.tree, required(samples.times))
                self.rules = self.rules._replace(
                    time_weight=time_weight, time_radius=time_limit(search)
                )
            self.rules = _with_groups_and_labels(self.rules, samples, search)
        sectors = self.rules.sector_count * (2 if self.rules.splits_vertically else 1)
        caps = min(self.rules.max_points, self.rules.max_per_sector * sectors)
        # A quota is met whatever the caps.
        self.max_members = len(samples) if search.min_per_group else min(len(samples), caps)

    def places_of(self, table: PointTable) -> np.ndarray:
        """The points that are searched among, or from."""
        if not self._has_time_as_z:
            return table.points
        return np.column_stack([table.points[:, :2], required(table.times) * self._time_weight])

    def _order_in_time(self, samples: Samples) -> np.ndarray:
        if self._has_time_as_z:
            return along_curve(self.places_of(samples) * self._stretches)
        return with_places_in_order(by_halving(self._scaled(samples)), samples.points)

    def order_of(self, cells: Cells) -> np.ndarray:
        """An order in which neighbouring cells follow one another."""
        if self.space.has_time and not self._has_time_as_z:
            return by_halving(self._scaled(cells))
        if self.space.is_sphere and not self.space.has_heights:
            return cell_order(cells.points, required(cells.frames)[len(cells) // 2])
        return cell_order(self.places_of(cells))

    def _scaled(self, table: PointTable) -> np.ndarray:
        """The lag coordinates and the time, about as the search measures them."""
        stretches = self._stretches
        if self.space.is_sphere:
            stretches = np.array([*[stretches[:2].mean()] * 3, stretches[2]])
        coordinates = self.space.lag_coordinates(table.points)
        lengths = required(table.times) * self._time_weight
        return np.column_stack([coordinates * stretches[: coordinates.shape[1]], lengths])

    def find(self, cells: Cells, order: np.ndarray, width: int) -> NeighbourhoodArrays | None:
        """None if some cell has more samples than `width`."""
        rules = self.rules
        coordinates = self.space.lag_coordinates(self.places_of(cells))
        if self.space.has_heights:
            rules = _with_heights(rules, required(cells.frames), coordinates[:, HEIGHT_AXIS])
        elif rules.axes_vary_by_cell:
            rules = _with_frames(rules, required(cells.frames))
        if rules.has_labels:
            excluded = kernel_array(required(cells.excluded_labels)).ravel()
            rules = rules._replace(excluded_labels=excluded)
        if cells.times is not None:
            rules = rules._replace(cell_times=kernel_array(cells.times))
        found = find_neighbourhoods(self.tree, rules, coordinates[:, :3], order, width)
        if found is None or self._order is None:
            return found
        return found._replace(members=in_sample_order(found.members, self._order))


def _can_take_time_as_z(search: Search, job: Job) -> bool:
    """Whether time can have the third coordinate, which lets blocks of cells search together."""
    is_flat = job.space.has_time and job.space.dimensions < 3 and not job.space.is_sphere
    return is_flat and not (has_radius(search) or has_sector_rules(search) or job.exclude_radius)


def time_limit(search: Search) -> float:
    """The margin keeps a sample whose lag is the time radius but for round-off."""
    if search.time_radius is None:
        return math.inf
    return search.time_radius * (1 + _TIME_TOLERANCE) + _TIME_ROUND_OFF * bool(search.time_radius)


def _with_frames(rules: SearchRules, frames: np.ndarray) -> SearchRules:
    """The rules for cells on the sphere, whose ellipse and sectors turn with their own north."""
    if rules.sector_count > 1:
        rules = rules._replace(sector_axes=times_frames(rules.sector_axes, frames))
    if rules.is_isotropic:
        return rules
    return rules._replace(metrics=times_frames(rules.metrics, frames))


def _with_heights(rules: SearchRules, frames: np.ndarray, heights: np.ndarray) -> SearchRules:
    """The rules for cells on the sphere with these heights, which the kernel keeps apart."""
    metric = rules.metrics.reshape(3, 3)
    # This triangle measures the same lengths as the metric, and only its first row has z in it.
    triangle = np.linalg.qr(metric[:, [2, 0, 1]]).R
    of_chords = np.zeros((3, 3))
    of_chords[:2, :2] = triangle[1:, 1:]
    of_chords[2, 2] = curvature_scale(metric)
    tilts = triangle[0, 1] * frames[:, 0] + triangle[0, 2] * frames[:, 1]
    height_rows = np.column_stack([tilts, np.full(len(frames), triangle[0, 0])])
    sector_axes = rules.sector_axes.reshape(3, 3)
    return rules._replace(
        is_isotropic=False,
        axes_vary_by_cell=True,
        metrics=times_frames(of_chords, frames),
        sector_axes=times_frames(sector_axes * [1, 1, 0], frames),
        cell_heights=kernel_array(heights),
        height_rows=kernel_array(height_rows).ravel(),
        sector_height_column=kernel_array(sector_axes[:, 2]),
    )


def _search_rules(search: Search, metric: np.ndarray | None, job: Job) -> SearchRules:
    sectors = search.sectors if has_sector_rules(search) else 1
    ahead, left, up = axes_of(*search_angles(search))
    # The margin keeps a sample that lies at the radius but for round-off.
    squared_radius = min(scaled_radius(search), 1e150) ** 2 * (1 + 1e-15)
    # The kernels hold counts in 64 bits. No samples reach UNLIMITED, so more would be no different.
    return SearchRules(
        max_points=min(search.max_points or UNLIMITED, UNLIMITED),
        min_points=min(search.min_points, UNLIMITED),
        squared_radius=squared_radius,
        metrics=(np.eye(3) if metric is None else metric).ravel(),
        is_isotropic=metric is None,
        axes_vary_by_cell=job.space.is_sphere and (sectors > 1 or metric is not None),
        sector_count=sectors,
        sector_axes=np.concatenate([ahead, -left, up]),
        sector_edges=sector_edges(sectors),
        splits_vertically=sectors > 1 and job.space.dimensions == 3,
        max_per_sector=min(search.max_per_sector or UNLIMITED, UNLIMITED),
        min_per_sector=min(search.min_per_sector, UNLIMITED),
        min_sectors=search.min_sectors,
        max_per_group=min(search.max_per_group or UNLIMITED, UNLIMITED),
        min_per_group=min(search.min_per_group, UNLIMITED),
        min_groups=min(search.min_groups, UNLIMITED),
        squared_exclusion_radius=float(job.exclude_radius**2) if job.exclude_radius else -1.0,
    )


def _with_groups_and_labels(rules: SearchRules, samples: Samples, search: Search) -> SearchRules:
    if has_group_rules(search):
        groups = kernel_array(required(samples.groups), np.int64)
        rules = rules._replace(has_groups=True, groups=groups, group_ranges=label_ranges(groups))
    if samples.labels is not None:
        labels = kernel_array(samples.labels)
        # The kernels read whole leaves, and so the last one's padding too.
        padded = np.pad(labels, (0, -len(labels) % LANES))
        rules = rules._replace(has_labels=True, labels=padded, label_ranges=label_ranges(labels))
    return rules
