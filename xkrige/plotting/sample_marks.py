"""The places of the samples that are marked on a result's maps."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.conversions import locator_between
from xkrige.io.coordinates import sample_axes
from xkrige.io.metadata import read_record
from xkrige.io.times import times_of
from xkrige.plotting.map_slice import nearest_longitudes, thinning_window

_MAX_SAMPLES = 20_000
_MIN_SIMULTANEOUS = 3
# A result with one time marks the samples within this share of their duration.
_USUAL_REACH = 0.02


def samples_as_dataset(samples: xr.Dataset | xr.DataArray, name: str) -> xr.Dataset:
    """What a user passed as ``samples=``, for a result of the variable with this name."""
    if isinstance(samples, xr.DataArray):
        return samples.to_dataset(name=name)
    if not isinstance(samples, xr.Dataset):
        raise InputError(
            "samples must be the Dataset or the frame that was kriged, not a "
            f"{type(samples).__name__}."
        )
    return samples


def samples_near_time(
    samples: xr.Dataset, result: xr.Dataset, time: str, when: xr.DataArray
) -> xr.Dataset:
    """Those at the very time, if there are several; else within half of the result's step."""
    if time not in samples.variables:
        return samples
    name = read_record(result.attrs)["variable"]
    axis, times = times_of(samples, time)
    _, moment = times_of(xr.Dataset({time: when.variable}), time, "target", like=axis)
    lags = abs(times - moment).compute()
    steps = np.diff(np.unique(times_of(result, time, "target", like=axis)[1]))
    reach = np.nanmedian(steps) / 2 if len(steps) else (times.max() - times.min()) * _USUAL_REACH
    is_simultaneous = lags == 0
    count = int(is_simultaneous.sum()) * (samples[name].size // lags.size if name in samples else 1)
    is_near = is_simultaneous if count >= _MIN_SIMULTANEOUS else lags <= float(reach)
    if is_near.ndim == 1:
        return samples.isel({is_near.dims[0]: is_near.values})
    return samples.assign({name: samples[name].where(is_near)}) if name in samples else samples


def samples_at_time_of(
    shown: xr.Dataset, result: xr.Dataset, samples: xr.Dataset | xr.DataArray | None
) -> xr.Dataset | xr.DataArray | None:
    """For a slice at one time of a result's time axis, the samples near that time."""
    record = read_record(result.attrs)
    time = record["sample_options"].get("time")
    if samples is None or time not in shown.coords or shown[time].ndim:
        return samples
    dataset = samples_as_dataset(samples, record["variable"])
    return samples_near_time(dataset, result, time, shown[time])


def sample_places(
    samples: xr.Dataset | xr.DataArray, result: xr.Dataset, axis_names: Sequence[str]
) -> dict[Hashable, np.ndarray]:
    """Some of the samples' places, in the result's coordinates and by their names.

    A sample that has no value in any slice has NaN for its place, and so is not drawn.
    """
    record = read_record(result.attrs)
    name = record["variable"]
    samples = samples_as_dataset(samples, name)
    axes = sample_axes(samples, None, record["sample_options"]["coords"])
    if len(axis_names) < len(axes.names):
        raise InputError(
            "The result has lost one of its coordinates, so the samples have no place on it. "
            "Leave out samples=."
        )
    sizes = {dim: size for axis in axes.names for dim, size in samples[axis].sizes.items()}
    if 0 in sizes.values():
        return {axis: np.zeros(0) for axis in axis_names}
    samples = samples.isel(thinning_window(sizes, _MAX_SAMPLES))

    coordinates = list(xr.broadcast(*(samples[axis] for axis in axes.names)))
    if name in samples:
        stack_dims = [dim for dim in samples[name].dims if dim not in sizes]
        has_value = samples[name].notnull().any(stack_dims)
        coordinates = [coordinate.where(has_value) for coordinate in coordinates]
    places = [coordinate.values.ravel() for coordinate in coordinates]
    map_axes = sample_axes(result, None, axis_names)
    places = locator_between(axes, map_axes).converted(places)
    if map_axes.space.is_sphere:
        longitudes = result[axis_names[0]]
        middle = float(longitudes.min() + longitudes.max()) / 2 * map_axes.scales[0]
        places[0] = nearest_longitudes(places[0], middle)
    return dict(zip(axis_names, map_axes.unscaled(places), strict=True))
