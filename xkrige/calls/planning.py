"""The last step before cells are estimated: a plan for a filled-in method."""

from collections.abc import Iterable
from dataclasses import replace

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.io.array_blocks import of_role
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, Source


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
    table = arranged.request.table
    return [
        make_plan(table, method, job, partition.source(), partition.columns, target)
        for partition in arranged.partitions
    ]


def bound_in_memory(
    arranged: ArrangedSamples, method: Method, job: Job, samples: Samples
) -> BoundPlan:
    """The function from cells to fields, for samples of every slice that are at hand."""
    table = arranged.request.table
    source = InMemorySource(samples, arranged.bounds)
    return BoundPlan(make_plan(table, method, job, source, range(table.slices)), samples)
