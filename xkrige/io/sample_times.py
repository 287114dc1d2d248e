"""The samples' own times, as the times of a target."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.variables import numpy_values

# With fewer places at each time, on average, there is nothing to map at any one of them.
_MIN_PLACES_PER_TIME = 2


def distinct_times(dataset: xr.Dataset, name: str) -> pd.Index:
    """In order, and in the form in which the samples have them."""
    values = numpy_values(dataset.variables[name].compute()).ravel()
    distinct = pd.unique(values[pd.notna(values)])
    if not len(distinct):
        raise InputError(f"{name!r} is empty, so no sample has a time.")
    return xr.IndexVariable(name, distinct).to_index().sort_values()


def shared_times(samples: xr.Dataset, axis_names: Sequence[str], name: str) -> xr.Variable:
    """The times of stations or of a raster stack. Scattered times give no such choice."""
    times = samples.variables[name]
    axes = [samples.variables[axis] for axis in axis_names]
    in_space = {dim for axis in axes for dim in axis.dims}
    is_own_dimension = times.dims == (name,) and bool(in_space - {name})
    if is_own_dimension or not in_space & set(times.dims):
        return times
    if not _are_shared(times, axes[:2]):
        raise InputError(
            "The samples' times are scattered, so there is no telling when to estimate. Give the "
            f"target its times, as in target.assign_coords({name}=...)."
        )
    return xr.Variable(name, distinct_times(samples, name), times.attrs)


def _are_shared(times: xr.Variable, horizontal: Sequence[xr.Variable]) -> bool:
    """Whether the rows of a table are like those of stations. A lazy one is not read to see."""
    columns = [times, *horizontal]
    if any(column.chunks is not None for column in columns):
        return False
    sizes = {dim: size for column in columns for dim, size in column.sizes.items()}
    spread = [xr.Variable(each.dims, numpy_values(each)).set_dims(sizes) for each in columns]
    rows = pd.DataFrame(dict(enumerate(each.values.ravel() for each in spread)))
    rows = rows.dropna().drop_duplicates()
    return len(rows) >= _MIN_PLACES_PER_TIME * rows[0].nunique()
