"""A plan: which plain method estimates each domain and slice, and what it knows of the whole."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xkrige.methods.base import Coefficients, LocalMethod, Method
from xkrige.methods.composite import leaf_for
from xkrige.methods.factor_samples import samples_for_factor
from xkrige.methods.negative_estimates import NegativeEstimateCheck
from xkrige.methods.polygon_outputs import polygon_outputs
from xkrige.methods.simulator import simulation_outputs
from xkrige.models.checks import required
from xkrige.models.equivalent_lags import model_speed
from xkrige.models.model import Model
from xkrige.models.seamless import Seamless, SearchLike
from xkrige.system.job import Job
from xkrige.system.outline import Outline
from xkrige.system.outputs import VARIANCE, Output
from xkrige.system.patch_rules import PatchRules
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import SampleView, Source
from xkrige.system.variance_factor import VarianceFactor


@dataclass(frozen=True)
class Selection:
    """What one plain method sees: a domain, some slices, and the variables that it named."""

    domain: int | None  # its code
    slices: slice
    covariates: tuple[int, ...]  # positions among the covariates of all the leaves
    secondary: tuple[int, ...]

    @classmethod
    def of(cls, leaf: Method, method: Method, domain: int | None, slices: slice) -> Selection:
        """For one leaf of a method."""
        covariates = tuple(method.covariate_names.index(name) for name in leaf.covariate_names)
        secondary = tuple(method.secondary_names.index(name) for name in leaf.secondary_names)
        return cls(domain, slices, covariates, secondary)

    def narrowed_cells(self, cells: Cells) -> Cells:
        """Every cell, with only the selected slices and variables."""
        cells = cells.select_slices(self.slices)
        return cells.replace(
            covariates=_chosen_variables(cells.covariates, self.covariates),
            slopes=_chosen_variables(cells.slopes, self.covariates),
        )

    def narrowed_samples(self, samples: Samples) -> Samples:
        """Every sample, with only the selected slices and variables."""
        samples = samples.select_slices(self.slices)
        return samples.replace(
            covariates=_chosen_variables(samples.covariates, self.covariates),
            secondary=_chosen_variables(samples.secondary, self.secondary),
        )

    def __call__(self, samples: Samples) -> Samples:
        """The samples of the domain that have a value in any selected slice."""
        samples = self.narrowed_samples(samples)
        is_selected = np.asarray(samples.usable().any(axis=1))
        if self.domain is not None:
            is_selected &= required(samples.domains) == self.domain
        return samples.take(is_selected)


def _chosen_variables(array: np.ndarray | None, chosen: tuple[int, ...]) -> np.ndarray | None:
    """Variables run along the third axis. Choosing them all makes no copy."""
    if array is None or not chosen:
        return None
    return array if chosen == tuple(range(array.shape[2])) else array[:, :, chosen]


def checked_view(leaf: Method, source: Source, selection: Selection) -> SampleView:
    """The samples that a plain method sees, once it has accepted their values."""
    view = SampleView(source, selection)
    leaf._check_values(view)
    return view


class SliceGroup(NamedTuple):
    """Slices that have values at the same samples."""

    slices: list[int]
    outline: Outline | None

    def samples_of(self, samples: Samples) -> Samples:
        """These slices alone, without the samples that they lack."""
        if len(self.slices) < samples.slice_count:
            samples = samples.replace(values=samples.values[:, self.slices])
        return samples.take(samples.usable()[:, 0])


@dataclass(frozen=True)
class Assignment:
    """One plain method's part of the work."""

    method: Method
    selection: Selection
    summary: object
    # For each slice, where a tile gets only some of the samples and the search is a `Seamless`.
    outlines: tuple[Outline, ...] | None = None
    # Where the method has one, once `Plan.with_variance_factors` has learnt it.
    variance_factor: VarianceFactor | None = None
    # For polygons: the stations of the whole stack, where one system of them serves its slices.
    network: Samples | None = None

    @property
    def needs_samples(self) -> bool:
        """Whether a tile needs any samples for it, beside the summary."""
        return self.method._needs_samples

    @property
    def search(self) -> SearchLike | None:
        """What bounds the samples that a cell needs; None where it may need them all."""
        return self.method.search if isinstance(self.method, LocalMethod) else None

    @property
    def ranking_model(self) -> Model | None:
        """The model in whose metric the search ranks samples."""
        return self.method._ranking_model if isinstance(self.method, LocalMethod) else None

    @property
    def indicator_counts(self) -> tuple[int, ...]:
        """Those of the classes in the drift of each neighbourhood."""
        return self.method._drift.indicator_counts if isinstance(self.method, LocalMethod) else ()

    def patch_rules(self, job: Job) -> PatchRules | None:
        """None unless the method's search is a `Seamless`."""
        return self.method._patch_rules(job) if isinstance(self.method, LocalMethod) else None

    def speed(self, job: Job) -> float | None:
        """The horizontal distance that a unit of time counts for in its search, if it has one."""
        if not job.space.has_time:
            return None
        if isinstance(self.search, Seamless):
            return self.search.speed
        model = self.ranking_model
        is_known = model is not None and model.is_complete
        return model_speed(required(model), job.space.dimensions) if is_known else None

    def slice_groups(self, samples: Samples) -> list[SliceGroup]:
        """The slices of some selected samples, grouped so that a group shares its patches."""
        numbers: dict[tuple[bytes, Outline | None], list[int]] = {}
        for number, is_usable in enumerate(samples.usable().T):
            outline = None if self.outlines is None else self.outlines[number]
            numbers.setdefault((np.packbits(is_usable).tobytes(), outline), []).append(number)
        return [SliceGroup(slices, outline) for (_, outline), slices in numbers.items()]

    def revision(self, job: Job) -> int:
        """How many releases have corrected its numbers."""
        return self.method._revision(job, self.summary)

    def coefficients(self) -> Coefficients | None:
        """The fitted numbers that the result keeps, as a trend surface's."""
        return self.method._coefficients(self.summary)


@dataclass(frozen=True)
class Plan:
    """All that is needed, beside samples, to estimate a block of slices."""

    job: Job
    outputs: list[Output]
    slice_numbers: tuple[int, ...]  # in the whole stack
    assignments: list[Assignment]
    # For a map of samples that are never negative.
    check_signs: NegativeEstimateCheck | None = None

    @classmethod
    def of(
        cls,
        method: Method,
        job: Job,
        source: Source,
        slice_numbers: Sequence[int],
        domain_labels: Sequence[Hashable] | None,
        has_sliced_inputs: bool,
    ) -> Plan:
        """Plan the slices that `source` holds, whose numbers in the whole stack are given.

        `has_sliced_inputs` says that a covariate or an error varies from slice to slice, so that
        the slices cannot share their weights.
        """
        domains: list[tuple[int | None, Hashable]] = [(None, None)]
        if domain_labels is not None:
            domains = list(enumerate(domain_labels))
        assignments = []
        for code, label in domains:
            leaves = [leaf_for(method, label, number) for number in slice_numbers]
            for leaf, slices in _slice_groups(leaves, has_sliced_inputs):
                selection = Selection.of(leaf, method, code, slices)
                summary = leaf.summarise(checked_view(leaf, source, selection), job)
                assignments.append(Assignment(leaf, selection, summary))
        # The target's axes may be long, and every task would carry them.
        for_tiles = replace(job, target_axes=None)
        outputs = method.outputs(job)
        if not job.wants_variance:
            outputs = [output for output in outputs if output.name != VARIANCE.name]
        if job.realizations is not None:
            outputs = simulation_outputs(job)
        if job.over_polygons:
            has_gaps = bool(method.covariate_names) or domain_labels is not None
            outputs = polygon_outputs(outputs, has_gaps)
        return cls(for_tiles, outputs, tuple(slice_numbers), assignments)

    @property
    def slice_count(self) -> int:
        """How many slices it estimates."""
        return len(self.slice_numbers)

    @property
    def speed(self) -> float:
        """A usual one of its assignments' speeds, or 1. It shapes the tasks, and no result."""
        speeds = [assignment.speed(self.job) for assignment in self.assignments]
        return float(np.median([speed for speed in speeds if speed] or [1.0]))

    @property
    def lacks_variance_factors(self) -> bool:
        """Whether any is needed, and still to be learnt."""
        return any(map(self._lacks_variance_factor, self.assignments))

    def _lacks_variance_factor(self, assignment: Assignment) -> bool:
        method = assignment.method
        has_spread = self.job.wants_variance or self.job.realizations is not None
        needs_variance = has_spread or method._estimate_needs_variance
        is_needed = needs_variance and method._has_variance_factor
        return is_needed and assignment.variance_factor is None

    def with_variance_factors(self, source: Source) -> Plan:
        """The plan with those that it lacks, learnt from a source of all its samples."""
        assignments = []
        for assignment in self.assignments:
            if self._lacks_variance_factor(assignment):
                factor = self._variance_factor(assignment, source)
                assignment = replace(assignment, variance_factor=factor)
            assignments.append(assignment)
        return replace(self, assignments=assignments)

    def _variance_factor(self, assignment: Assignment, source: Source) -> VarianceFactor:
        selection = assignment.selection
        is_whole_source = (
            self.slice_count == 1 and selection.domain is None and not selection.secondary
        )
        samples = samples_for_factor(SampleView(source, selection), is_whole_source)
        return assignment.method._variance_factor(samples, self.job, assignment.summary)


def _slice_groups(leaves: list[Method], has_sliced_inputs: bool) -> list[tuple[Method, slice]]:
    """All the slices together where they can share their weights, and otherwise each alone."""
    first = leaves[0]
    if first._is_stackable and not has_sliced_inputs and all(leaf is first for leaf in leaves):
        return [(first, slice(0, len(leaves)))]
    return [(leaf, slice(index, index + 1)) for index, leaf in enumerate(leaves)]
