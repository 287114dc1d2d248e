"""A stack whose slices are each kriged from all their stations shares one system, gaps and all.

That system is of the network: every station that any slice has. It is found from the whole stack,
so that no bit depends on which slices a tile has.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from xkrige.kernels.hilbert_curve import curve_keys
from xkrige.kernels.status import TOO_FEW_SAMPLES
from xkrige.methods.dispatch import StackEstimator
from xkrige.methods.linear import LinearMethod
from xkrige.methods.plan import Assignment, Plan
from xkrige.models.checks import required
from xkrige.models.search import Search
from xkrige.system.frames import depends_on_north
from xkrige.system.job import Job
from xkrige.system.network_gaps import NetworkGaps
from xkrige.system.outputs import blank_fields
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.polygon_kriging import PolygonKriging

MAX_STATIONS = 4000


def network_of(assignment: Assignment, blocks: Iterable[Samples], job: Job) -> Samples | None:
    """The assignment's stations in all the blocks of slices; None where they would not serve."""
    method = assignment.method
    if not isinstance(method, LinearMethod) or not method._is_stackable:
        return None
    selection = replace(assignment.selection, slices=slice(None))
    stations: list[Samples] = []
    for samples in map(selection, blocks):
        if any(
            each is not None and each.shape[1] > 1 for each in (samples.errors, samples.covariates)
        ):
            return None
        joined = Samples.join([*stations, samples.replace(values=np.zeros((len(samples), 1)))])
        stations = [joined.take(np.unique(_descriptions(joined), axis=0, return_index=True)[1])]
        if len(stations[0]) > MAX_STATIONS:
            return None
    (network,) = stations
    # Merged samples may make one station differ from slice to slice.
    places = _descriptions(network.replace(covariates=None, errors=None))
    if len(network) == 0 or len(np.unique(places, axis=0)) < len(network):
        return None
    if depends_on_north(required(method.model), method._drift, job):
        return None
    keys = curve_keys(network.points, required(job.curve_bounds))
    network = network.take(np.argsort(keys, kind="stable"))
    return network if _takes_all(method, network, job, _fewest(network)) else None


def _descriptions(samples: Samples) -> np.ndarray:
    """A row for each, with all that the kriging matrix knows of it."""
    arrays = [samples.sites(), samples.groups, samples.covariates, samples.errors]
    present = [array for array in arrays if array is not None]
    return np.hstack(
        [array.reshape(len(array), int(np.prod(array.shape[1:]))) for array in present]
    )


def _fewest(network: Samples) -> int:
    """A slice with fewer stations than this is more quickly kriged on its own."""
    return (len(network) + 1) // 2


def _takes_all(method: LinearMethod, network: Samples, job: Job, count: int) -> bool:
    """Whether the method's search would give every cell all of so many stations."""
    everything = method._finder([network.take(slice(count))], job).global_neighbourhood(1)
    return everything is not None and bool(everything.of_cell[0] >= 0)


class NetworkEstimator(StackEstimator):
    """Of polygons, for an assignment that has a network."""

    def __init__(self, plan: Plan, assignment: Assignment, samples: Samples) -> None:
        super().__init__(plan, assignment, samples)
        method = assignment.method
        assert isinstance(method, LinearMethod)
        network = required(assignment.network)
        job = plan.job
        takes_all = cache(partial(_takes_all, method, network, job))
        groups = assignment.slice_groups(samples)
        counts = samples.usable().sum(axis=0)
        is_wanted = np.zeros(samples.slice_count, bool)
        for slices, outline in groups:
            count = int(counts[slices[0]]) if outline is None else outline.count
            is_wanted[slices] = count >= _fewest(network) and takes_all(count)
        if assignment.variance_factor is not None:
            factor = partial(assignment.variance_factor, slices=range(samples.slice_count))
            job = replace(job, variance_factor=factor)
        of_all = method.replace(search=Search(max_points=None))
        linear = of_all._gaussian_kriging(_on_network(samples, network), job, assignment.summary)
        gaps = NetworkGaps(linear.kriging, is_wanted)
        self.estimator = PolygonKriging(linear.kriging, linear.completed, gaps)
        self._filled = np.flatnonzero(gaps.is_filled)
        self._others: list[tuple[list[int], Estimator]] = [
            (group.slices, self._estimator_for(group.samples_of(samples), *group))
            for group in groups
            if not gaps.is_filled[group.slices[0]]
        ]

    def __call__(self, cells: Cells) -> Fields:
        slice_count = self.samples.slice_count
        fields = blank_fields(self.plan.outputs, slice_count, len(cells), TOO_FEW_SAMPLES)
        if len(self._filled):
            answers = self.estimator(cells)
            for name, array in fields.items():
                array[self._filled] = np.broadcast_to(answers[name], array.shape)[self._filled]
        for slices, estimator in self._others:
            answers = estimator(cells)
            for name, array in fields.items():
                array[slices] = answers[name]
        return fields


def _on_network(samples: Samples, network: Samples) -> Samples:
    """The samples' values at the network's stations, and NaN at the others."""
    both = np.vstack([_descriptions(network), _descriptions(samples)])
    _, firsts, kinds = np.unique(both, axis=0, return_index=True, return_inverse=True)
    values = np.full((len(network), samples.slice_count), np.nan)
    values[firsts[kinds.ravel()[len(network) :]]] = samples.values
    return network.replace(values=values)
