"""The last step before cells are estimated: a plan for a filled-in method."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.io.array_blocks import of_role
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.io.units import unit_conversion
from xkrige.methods.base import Method
from xkrige.methods.composite import BySlice
from xkrige.methods.negative_estimates import NegativeEstimateCheck
from xkrige.methods.plan import Assignment, Plan
from xkrige.methods.polygon_networks import MAX_STATIONS, network_of
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, Source
from xkrige.tiling.partition import Partition

# Fewer samples than this may all be positive by chance, so their sign says nothing of the map's.
_TELLING_SAMPLES = 10


def make_plan(
    table: SampleTable,
    method: Method,
    job: Job,
    source: Source,
    slice_numbers: Iterable[int],
    target: Target | None = None,
) -> Plan:
    """Plan the slices that `source` holds, whose numbers in the whole stack are given."""
    has_sliced_inputs = _has_sliced_inputs(table, target)
    domain_labels = table.labels["domains"]
    job = replace(job, curve_bounds=source.bounds)
    return Plan.of(method, job, source, list(slice_numbers), domain_labels, has_sliced_inputs)


def _has_sliced_inputs(table: SampleTable, target: Target | None) -> bool:
    inputs = [*of_role(table.fields, "covariate"), *of_role(table.fields, "error_variance")]
    if target is not None:
        inputs += of_role(target.fields, "covariate")
    return any(dim in table.stack for variable in inputs for dim in variable.dims)


def plans_for_tiles(
    arranged: ArrangedSamples, method: Method, job: Job, target: Target
) -> list[Plan]:
    """A plan for each block of slices."""
    plans = [
        plan_for_partition(arranged, each, method, job, target) for each in arranged.partitions
    ]
    if job.over_polygons and not isinstance(method, BySlice):
        plans = _with_networks(plans, arranged, target)
    check_signs = _negative_estimate_check(arranged, job)
    return [replace(plan, check_signs=check_signs) for plan in plans]


def _with_networks(plans: list[Plan], arranged: ArrangedSamples, target: Target) -> list[Plan]:
    """For a stack, each domain's stations, where they are few enough for one system."""
    table = arranged.request.table
    partitions = arranged.partitions
    is_small = arranged.counts[:, :, 0].max(initial=0) <= MAX_STATIONS
    if table.slices == 1 or not is_small or _has_sliced_inputs(table, target):
        return plans
    networks = {}
    for assignment in plans[0].assignments:
        if assignment.selection.domain not in networks:
            blocks = (each.take(np.arange(each.count)) for each in partitions)
            networks[assignment.selection.domain] = network_of(assignment, blocks, plans[0].job)

    def with_network(assignment: Assignment) -> Assignment:
        return replace(assignment, network=networks[assignment.selection.domain])

    return [replace(plan, assignments=list(map(with_network, plan.assignments))) for plan in plans]


def _negative_estimate_check(arranged: ArrangedSamples, job: Job) -> NegativeEstimateCheck | None:
    """None where a negative estimate would be no surprise, or where limits have been chosen."""
    if job.limits is not None or job.quantity.is_derivative or arranged.used < _TELLING_SAMPLES:
        return None
    tallies = [tally for partition in arranged.partitions for tally in partition.tallies]
    least = min(tally.least_value for tally in tallies)
    greatest = max(tally.greatest_value for tally in tallies)
    # Whoever kriges an indicator by hand expects to correct its order relations.
    is_indicator = least == 0 and greatest == 1
    table = arranged.request.table
    if least < 0 or is_indicator or _has_arbitrary_zero(table.attributes.get("units")):
        return None
    return NegativeEstimateCheck(str(table.name), least, greatest)


def _has_arbitrary_zero(units: object) -> bool:
    """Whether they are degrees Celsius or Fahrenheit, in which a peak may well be below 0."""
    to_kelvin = unit_conversion(units, "K") if isinstance(units, str) else None
    return to_kelvin is not None and to_kelvin.offset != 0


def plan_for_partition(
    arranged: ArrangedSamples, partition: Partition, method: Method, job: Job, target: Target | None
) -> Plan:
    """The plan for one block of slices."""
    source = partition.source()
    plan = make_plan(arranged.request.table, method, job, source, partition.columns, target)
    # The variance factors of a long stack of small slices are left to its tasks, so that they are
    # never all in memory. A tile that gets only some of the parts could not learn them.
    is_left_to_tasks = len(partition.tallies) == 1 and len(arranged.partitions) > 1
    return plan if is_left_to_tasks else plan.with_variance_factors(source)


def plan_in_memory(
    arranged: ArrangedSamples, method: Method, job: Job, samples: Samples, first_slice: int = 0
) -> Plan:
    """The plan for samples that are at hand, in consecutive slices."""
    slice_numbers = range(first_slice, first_slice + samples.slice_count)
    source = InMemorySource(samples, arranged.bounds)
    return make_plan(arranged.request.table, method, job, source, slice_numbers)
