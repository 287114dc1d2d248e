"""Samples whose positions lie along time as well as along their stations.

Each time is then a slice of its own. Where the stations move, a block of the stack holds just one
time, so that its samples have one position each.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import dask
import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import of_role
from xkrige.io.axis_kinds import is_time
from xkrige.io.labels import MISSING
from xkrige.io.samples import SampleTable

# The times of a satellite's swath or of a ship's sonar are the rows of one image.
_ACROSS_TRACK = re.compile(r"pixel|scan|track|beam|fov|swath|footprint", re.IGNORECASE)
_FIXED_ROLES = ("axis", "groups", "domains")
_MAX_VALUES_IN_MEMORY = 50_000_000


def time_dims_of(dataset: xr.Dataset, axes: Sequence[xr.Variable]) -> list[Hashable]:
    """The dimensions of some positions that are times, where others run over the stations."""
    sizes = {dim: size for axis in axes for dim, size in axis.sizes.items()}
    times = [dim for dim, size in sizes.items() if size > 1 and is_time(dataset, dim)]
    is_swath = any(_ACROSS_TRACK.search(str(dim)) for dim in sizes)
    # A track has one position at each time, whatever depths it has there.
    has_stations = all(set(axis.dims) - set(times) for axis in axes[:2])
    return times if has_stations and not is_swath else []


def without_repeats(variable: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable | None:
    """The one value that each place has along these dimensions, gaps aside; None if it varies."""
    along = [dim for dim in dims if dim in variable.dims]
    if not along:
        return variable
    axis = variable.get_axis_num(along)
    # Unlike nanmin, these reductions do not warn of a station that never has a position.
    has_value = variable.notnull().data
    least = np.where(has_value, variable.data, np.inf).min(axis=axis)
    greatest = np.where(has_value, variable.data, -np.inf).max(axis=axis)
    least, greatest = dask.compute(least, greatest)
    if (least < greatest).any():
        return None
    remaining = [dim for dim in variable.dims if dim not in along]
    return xr.Variable(remaining, np.where(least == greatest, least, np.nan), variable.attrs)


def with_times_as_slices(table: SampleTable) -> SampleTable:
    """Move the positions' times to the stack. Positions that only repeat lose those dimensions."""
    times = time_dims_of(table.dataset, of_role(table.fields, "axis"))
    if table.time is not None:
        times = [dim for dim in times if dim not in table.fields["time", 0].dims]
    if not times:
        return table
    fields = dict(table.fields)
    values = fields["values", 0]
    for (role, index), variable in table.fields.items():
        if role not in _FIXED_ROLES or not set(times) & set(variable.dims):
            continue
        is_given = variable.notnull() if role == "axis" else variable != MISSING
        fixed = without_repeats(variable.where(is_given), times)
        if fixed is not None:
            fields[role, index] = fixed if role == "axis" else fixed.fillna(MISSING).astype(int)
            values = values.where(is_given)
    fields["values", 0] = values
    dims = tuple(dim for dim in table.dims if dim not in times)
    stack = {dim: size for dim, size in values.sizes.items() if dim not in dims}
    return replace(table, fields=fields, dims=dims, stack=stack)


def with_times_as_domains(table: SampleTable) -> SampleTable:
    """For counting pairs: every position is a sample, and each time has domains of its own."""
    moving = table.moving_sizes
    if not moving:
        return table
    labels = table.labels["domains"] or [None]
    time_count = math.prod(moving.values())
    times = xr.Variable(tuple(moving), np.arange(time_count).reshape(tuple(moving.values())))
    domains = table.fields.get(("domains", 0), xr.Variable((), 0))
    codes = (times * len(labels) + domains).where(domains >= 0, MISSING)
    return replace(
        table,
        fields={**table.fields, ("domains", 0): codes},
        labels={**table.labels, "domains": labels * time_count},
        dims=(*moving, *table.dims),
        stack={dim: size for dim, size in table.stack.items() if dim not in moving},
    )


def _of_position(dim: Hashable) -> str:
    return f"{dim}_of_position"


def with_fixed_positions(table: SampleTable) -> SampleTable:
    """For holding all the slices at once: each position is a sample, valued at its own time."""
    moving = table.moving_sizes
    if not moving:
        return table
    value_count = table.slices * table.rows * math.prod(moving.values())
    if value_count > _MAX_VALUES_IN_MEMORY:
        dim = next(iter(moving))
        raise InputError(
            f"The stations move along {dim!r}, and this call would hold {value_count:,} values for "
            f"them, past its limit of {_MAX_VALUES_IN_MEMORY:,}. Take fewer times at once, as in "
            f"ds.isel({dim}=slice(10))."
        )
    is_own_time = xr.Variable((), True)
    for dim, size in moving.items():
        is_own_time = is_own_time & xr.Variable((dim, _of_position(dim)), np.eye(size, dtype=bool))
    fields = {}
    for (role, index), variable in table.fields.items():
        dims = [_of_position(dim) if dim in moving else dim for dim in variable.dims]
        moved = xr.Variable(dims, variable.data)
        fields[role, index] = moved.where(is_own_time) if role in ("values", "secondary") else moved
    added = {_of_position(dim): np.arange(size) for dim, size in moving.items()}
    dataset = table.dataset.assign_coords(added)
    return replace(table, dataset=dataset, fields=fields, dims=(*added, *table.dims))


def at_own_times(result: xr.Dataset, table: SampleTable) -> xr.Dataset:
    """From a result along the samples of `with_fixed_positions` to one along the table's."""
    for dim, size in table.moving_sizes.items():
        diagonal = xr.Variable(dim, np.arange(size))
        result = result.isel({dim: diagonal, _of_position(dim): diagonal})
        result = result.drop_vars(_of_position(dim))
    return result.transpose(*table.stack, ...)
