"""The record of a call: all that can change a number, and nothing of the machine or the chunks.

Dask's keys are made from it, and a store is resumed only by a call with the same one. Whatever a
call gains is in it without further work, if it is a field of the method, the quantity, the
`SampleOptions`, the `Job` or the `Locator`, or one of the target's `fields`.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.geometry_version import geometry_version
from xkrige.io import fingerprints, metadata
from xkrige.io.cells import Locator
from xkrige.io.fingerprints import crs_fingerprint, digest, recorded_fingerprint
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.plan import Plan
from xkrige.system.job import Job

# The fields of a job that follow from other entries of the record.
_RECORDED_OTHERWISE = (
    *("space", "quantity", "diagnostics", "limits", "wants_variance", "realizations"),
    *("has_groups", "has_errors", "target_axes", "target_bounds", "is_on_grid"),
)


def call_record(
    arranged: ArrangedSamples,
    method: Method,
    job: Job,
    plans: list[Plan],
    target: Target,
    coordinates: xr.Dataset,
    floats: np.dtype,
    request: metadata.MethodRequest | None = None,
) -> str:
    """The record of a filled-in method's result, which has these coordinates."""
    revisions = [each.revision(plan.job) for plan in plans for each in plan.assignments]
    return metadata.record(
        target.table,
        method,
        job.quantity,
        limits=job.limits,
        simulation=None if job.realizations is None else job.realizations.recorded(),
        diagnostics=job.diagnostics,
        dtype=floats.name,
        target_coords=target.axes.names,
        variables=[output.name for output in plans[0].outputs],
        samples=arranged.summary(),
        fingerprint=_fingerprints(arranged, job, target, coordinates),
        geometry_version=geometry_version(method, job, target),
        revision=max(revisions, default=0) or None,
        request=request,
    )


def _fingerprints(
    arranged: ArrangedSamples, job: Job, target: Target, coordinates: xr.Dataset
) -> dict[str, str]:
    at_cells = fingerprints.variables_at_cells(target.fields)
    axes = {role: field for role, field in target.fields.items() if role not in at_cells}
    hashes = {
        "samples": arranged.fingerprint,
        # Rows without a value count here, since the curve that orders every sum fills this box.
        "extent_of_the_samples": digest(arranged.bounds, *(arranged.arrangement.time_limits or ())),
        # The samples' own hash has only the codes of these.
        "labels": digest(target.table.labels["domains"]),
        fingerprints.TARGET: fingerprints.recorded_coordinates_fingerprint(coordinates),
        fingerprints.CELLS: recorded_fingerprint(axes.items()),
        fingerprints.AT_CELLS: recorded_fingerprint(at_cells.items()),
        fingerprints.ROLES: digest(sorted(at_cells)),
        "coordinate_systems": _locator_fingerprint(target.locator),
    }
    if target.has_unusual_conversion:
        hashes[fingerprints.CONVERSION] = hashes["coordinate_systems"]
    options = _other_options(job)
    if options:
        hashes["options"] = digest(options)
    return hashes


def _locator_fingerprint(locator: Locator) -> str:
    parts = dataclasses.asdict(locator)
    parts["space"].pop("time_unit")  # A locator has none, and older stores were hashed without it.
    if locator.conversion is not None:
        parts["conversion"] = [crs_fingerprint(wkt) for wkt in locator.conversion]
    return digest(parts)


def _other_options(job: Job) -> dict[str, object]:
    """An option at its default is left out, so that adding one strands no unfinished store."""
    options = {}
    for field in dataclasses.fields(job):
        if field.name in _RECORDED_OTHERWISE:
            continue
        value = getattr(job, field.name)
        if digest(value) != digest(field.default):
            options[field.name] = value
    return options
