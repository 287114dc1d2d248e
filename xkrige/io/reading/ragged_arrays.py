"""CF's ragged arrays, in which stations have different numbers of observations.

A link variable ties the observations to their stations, which CF calls instances. In a contiguous
array it counts each station's observations, and has the attribute ``sample_dimension``. In an
indexed array it gives each observation's station, and has the attribute ``instance_dimension``.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.names import simplified
from xkrige.io.reading.coordinate_columns import names_with_attribute


class SeriesColumns(NamedTuple):
    """The two columns that label the rows of a long table."""

    station: str
    time: str


def is_ragged(dataset: xr.Dataset) -> bool:
    """Whether a count or an index variable links observations to their stations."""
    return bool(_link_names(dataset))


def flatten_ragged(
    dataset: xr.Dataset, source_name: str
) -> tuple[xr.Dataset, SeriesColumns | None]:
    """Repeat each station's variables for its observations.

    For time series, also name the columns of the station and the time.
    """
    identifiers = names_with_attribute(dataset, "cf_role", "timeseries_id")
    station = identifiers[0] if identifiers else None
    for name in _link_names(dataset):
        instance_dimension, instances = _instances(dataset, dataset.variables[name], source_name)
        if station is None:
            station = instance_dimension
            dataset = dataset.assign_coords({station: dataset[station].values})
        dataset = dataset.drop_vars([name]).isel({instance_dimension: instances})

    time = _find_time(dataset)
    is_series = simplified(dataset.attrs.get("featureType", "timeSeries")) == "timeseries"
    if is_series and station and time:
        return dataset, SeriesColumns(station, time)
    return dataset, None


def _link_names(dataset: xr.Dataset) -> list[Hashable]:
    count_names = []
    index_names = []
    for name, variable in dataset.variables.items():
        if "sample_dimension" in variable.attrs:
            count_names.append(name)
        elif "instance_dimension" in variable.attrs:
            index_names.append(name)
    # Profiles are spread over their levels first, which brings their link to stations along.
    return count_names + index_names


def _instances(dataset: xr.Dataset, link: xr.Variable, source_name: str) -> tuple[str, xr.Variable]:
    """The dimension of the stations, and the station of each observation."""
    if link.attrs.get("sample_dimension"):
        sample_dimension = link.attrs["sample_dimension"]
        instance_dimension = str(link.dims[0])
        counts = link.fillna(0).values.astype(int).clip(0)
        instances = np.repeat(np.arange(link.size), counts)
    else:
        sample_dimension = link.dims[0]
        instance_dimension = link.attrs["instance_dimension"]
        instances = link.fillna(-1).values.astype(int)
    is_valid = (instances >= 0) & (instances < dataset.sizes.get(instance_dimension, 0))
    if instances.size != dataset.sizes.get(sample_dimension) or not is_valid.all():
        raise InputError(
            f"In {source_name}, the ragged array does not give each {sample_dimension!r} one "
            f"{instance_dimension!r}. Mend its count or index variable."
        )
    return instance_dimension, xr.Variable(sample_dimension, instances)


def _find_time(dataset: xr.Dataset) -> str | None:
    """The variable that CF marks as the time, or else the first that holds dates."""
    marked_names = names_with_attribute(dataset, "standard_name", "time")
    if marked_names:
        return marked_names[0]
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M":
            return str(name)
    return None
