"""The last step before cells are estimated: a plan for a filled-in method."""

from collections.abc import Iterable
from dataclasses import replace

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.io.array_blocks import of_role
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.negative_estimates import NegativeEstimateCheck
from xkrige.methods.plan import Plan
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
    inputs = [*of_role(table.fields, "covariate"), *of_role(table.fields, "error_variance")]
    if target is not None:
        inputs += of_role(target.fields, "covariate")
    has_sliced_inputs = any(dim in table.stack for variable in inputs for dim in variable.dims)
    domain_labels = table.labels["domains"]
    job = replace(job, curve_bounds=source.bounds)
    return Plan.of(method, job, source, list(slice_numbers), domain_labels, has_sliced_inputs)


def plans_for_tiles(
    arranged: ArrangedSamples, method: Method, job: Job, target: Target
) -> list[Plan]:
    """A plan for each block of slices."""
    plans = [
        plan_for_partition(arranged, each, method, job, target) for each in arranged.partitions
    ]
    check_signs = _negative_estimate_check(arranged, job)
    return [replace(plan, check_signs=check_signs) for plan in plans]


def _negative_estimate_check(arranged: ArrangedSamples, job: Job) -> NegativeEstimateCheck | None:
    """None where a negative estimate would be no surprise, or where limits have been chosen."""
    if job.limits is not None or job.quantity.is_derivative or arranged.used < _TELLING_SAMPLES:
        return None
    tallies = [tally for partition in arranged.partitions for tally in partition.tallies]
    least = min(tally.least_value for tally in tallies)
    greatest = max(tally.greatest_value for tally in tallies)
    # Whoever kriges an indicator by hand expects to correct its order relations.
    is_indicator = least == 0 and greatest == 1
    if least < 0 or is_indicator:
        return None
    return NegativeEstimateCheck(str(arranged.request.table.name), least, greatest)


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


def plan_in_memory(arranged: ArrangedSamples, method: Method, job: Job, samples: Samples) -> Plan:
    """The plan for samples of every slice that are at hand."""
    table = arranged.request.table
    source = InMemorySource(samples, arranged.bounds)
    return make_plan(table, method, job, source, range(table.slices))
