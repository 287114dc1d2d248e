"""The finder of an `xkrige.Seamless`: it covers cells with patches, and finds their samples."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.patch_arguments import (
    TOP_EXPONENT,
    VERTEX_POSITION,
    Cover,
    CoverRules,
    Exclusions,
)
from xkrige.kernels.patch_launch import best_samples, cover_with_patches
from xkrige.models.checks import required
from xkrige.models.space import EARTH_RADIUS
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.outline import Outline
from xkrige.system.patch_rules import CORE, PatchRules
from xkrige.system.patch_samples import PatchSamples
from xkrige.system.patches import Patches, distinct_members
from xkrige.system.points import Cells, Samples

# A batch has about this many pairs at most, and no array of it has more than so many numbers.
_MAX_PAIRS = 1 << 18
_MAX_NUMBERS = 1 << 22
# Small patches are cheap to factorise again, and small batches stay in the cache.
_PAIRS_PER_MEMBER = 1100
# A patch has one frame, so where north matters its side is at most this long.
_MAX_SIDE_IN_FRAME = EARTH_RADIUS / 6
# Where each cell has patches of its own there is no map to keep smooth, so it takes just one.
_NO_RAMP = 1e-6


class PatchFinder(NeighbourhoodFinder):
    """Gives `Patches`.

    `in_frames` says that the system depends on which way is north. `has_matrix` says that it is
    solved by a factor, from which leave-one-out has a closed form.
    """

    def __init__(
        self,
        variables: Sequence[Samples],
        rules: PatchRules,
        outline: Outline,
        job: Job,
        *,
        in_frames: bool,
        has_matrix: bool,
    ) -> None:
        super().__init__(variables)
        self.job = job
        self.rules = rules
        self.in_frames = in_frames
        pooled = PatchSamples(variables, rules, outline, job.curve_bounds)
        self.lattice = pooled.lattice
        self._max_inside = pooled.max_inside
        pools = pooled.pools
        everything = pooled.everything
        del pooled  # Building the trees is what takes a tile the most memory.
        self._pools = [(pool.variable, pool.quota, pool.tree()) for pool in pools if pool.quota]
        self._everything = self._pools[0][2]
        if len(variables) > 1:
            self._everything = everything.tree()
        labels = variables[0].labels
        self._has_closed_form = (
            has_matrix
            and labels is not None
            and job.exclude_radius == 0
            and bool((np.diff(labels) > 0).all())
            # It leaves out one row, but the ranks of `Probability` go with their indicators.
            and not any(samples.can_be_withheld for samples in variables[1:])
        )

    @property
    def is_blended(self) -> bool:
        return True

    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        numbers_per_pair = self.samples.slice_count
        if self.job.diagnostics:
            numbers_per_pair += self.rules.size * self.variable_count
        max_pairs = min(_MAX_PAIRS, _PAIRS_PER_MEMBER * self.rules.size)
        max_pairs = min(max_pairs, _MAX_NUMBERS // numbers_per_pair + 1)
        start = 0
        while start < len(cells):
            # Cells have about two pairs each, or more.
            candidates = cells.take(slice(start, start + max_pairs // 2 + 1))
            exclusions, owners = self._exclusions(candidates)
            positions = self.lattice.positions(candidates.points, candidates.times).T
            rules = self._cover_rules(exclusions)
            cover = cover_with_patches(
                self._everything, exclusions, rules, positions, owners, max_pairs
            )
            batch = candidates.take(slice(len(cover.starts) - 1))
            yield batch, self._patches(cover, exclusions, batch)
            start += len(batch)

    def _cover_rules(self, exclusions: Exclusions) -> CoverRules:
        # A date or a station is a thin cut through many patches, so its cells share few of them.
        has_own_patches = self.job.exclude_radius > 0 or (
            exclusions.is_active and self.job.space.has_time
        )
        first_level = 0
        if self.in_frames:
            max_exponent = math.floor(math.log2(_MAX_SIDE_IN_FRAME * self.lattice.scale))
            first_level = max(TOP_EXPONENT - max_exponent, 0)
        return CoverRules(
            max_inside=self._max_inside,
            first_level=first_level,
            ramp=_NO_RAMP if has_own_patches else self.rules.ramp,
            last_ramp=_NO_RAMP if has_own_patches else self.rules.last_ramp,
            has_slopes=self.job.quantity.is_derivative,
        )

    def _exclusions(self, cells: Cells) -> tuple[Exclusions, np.ndarray]:
        """What the cells' patches are laid out without, and each cell's owner."""
        if cells.excluded_labels is None or self._has_closed_form:
            return Exclusions(), np.zeros(0, np.int64)
        radius = self.job.exclude_radius
        cell_places = self.job.space.lag_coordinates(cells.points)
        sample_places = self.job.space.lag_coordinates(self.samples.points)
        exclusions = Exclusions(
            is_active=True,
            sample_labels=kernel_array(required(self.samples.labels)),
            cell_labels=kernel_array(cells.excluded_labels).ravel(),
            squared_radius=float(radius**2) if radius else -1.0,
            axis_count=cell_places.shape[1],
            sample_points=kernel_array(sample_places).ravel(),
            cell_points=kernel_array(cell_places).ravel(),
        )
        if radius:
            return exclusions, np.arange(len(cells))
        _, firsts, folds = np.unique(
            cells.excluded_labels, axis=0, return_index=True, return_inverse=True
        )
        return exclusions, firsts[folds.ravel()]

    def _patches(self, cover: Cover, exclusions: Exclusions, cells: Cells) -> Patches:
        vertex_of_pair = cover.vertex_of_pair
        is_used = np.zeros(len(cover.vertices), bool)
        is_used[vertex_of_pair] = True
        vertices = cover.vertices[is_used]
        members = self._members(vertices, exclusions)
        # A patch needs samples of the primary variable, but can do without the others.
        has_samples = (members[0] >= 0).any(axis=1)
        patch_of_vertex = np.full(len(is_used), -1)
        patch_of_vertex[is_used] = np.where(has_samples, np.arange(len(vertices)), -1)
        plain = Neighbourhoods.from_members(members, patch_of_vertex.take(vertex_of_pair))
        origins = frames = None
        if self.in_frames:
            origins = self.lattice.ground_points(vertices[:, VERTEX_POSITION:].T)
            frames = self.job.space.frames(self.job.space.native(origins))
            if self.job.space.has_heights:  # A map is centred on the sphere itself.
                origins = EARTH_RADIUS * required(frames)[:, 2]
        return Patches(
            **vars(plain),
            lattice=self.lattice,
            starts=cover.starts,
            shares=cover.shares,
            share_slopes=cover.share_slopes,
            origins=origins,
            frames=frames,
            withheld=self._withheld(cells, cover.starts),
        )

    def _members(self, vertices: np.ndarray, exclusions: Exclusions) -> list[np.ndarray]:
        """The samples of each variable that each patch takes from all the pools."""
        taken: list[list[np.ndarray]] = [[] for _ in range(self.variable_count)]
        for variable, quota, tree in self._pools:
            taken[variable].append(best_samples(tree, exclusions, vertices, CORE, quota))
        return [distinct_members(np.hstack(of_variable)) for of_variable in taken]

    def _withheld(self, cells: Cells, starts: np.ndarray) -> np.ndarray | None:
        if cells.excluded_labels is None or not self._has_closed_form:
            return None
        labels = required(self.samples.labels)[: self.variable_starts[1]]
        # A cell whose sample this slice lacks has no observation, so its answer is never used.
        rows = np.minimum(np.searchsorted(labels, cells.excluded_labels[:, 0]), len(labels) - 1)
        return np.repeat(rows, np.diff(starts))
