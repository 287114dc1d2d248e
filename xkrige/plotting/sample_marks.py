"""The samples that belong on a slice of a result."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.conversions import locator_between
from xkrige.io.coordinates import Axes, sample_axes
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.io.times import times_of
from xkrige.models.quantities import Gradient
from xkrige.models.values import encode
from xkrige.plotting.map_slice import MapSlice, nearest_longitudes, spatial_dims_of, thinning_window

# A section holds few of the samples, so many more are read than can be drawn.
_MAX_SAMPLES = 500_000
_MIN_SIMULTANEOUS = 3
# A result with one time marks the samples within this share of their duration.
_USUAL_REACH = 0.02


class SampleMarks(NamedTuple):
    """Samples to draw."""

    places: Mapping[Hashable, np.ndarray]  # by the names of the result's coordinates
    values: np.ndarray | None  # None where they cannot be coloured on the map's scale
    is_partial: bool  # whether there were too many to read them all

    def where(self, is_kept: np.ndarray) -> "SampleMarks":
        """Some of them."""
        places = {name: along[is_kept] for name, along in self.places.items()}
        values = None if self.values is None else self.values[is_kept]
        return self._replace(places=places, values=values)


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


def _samples_near_time(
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


def samples_at_time_of(shown: xr.Dataset, result: xr.Dataset, samples: xr.Dataset) -> xr.Dataset:
    """For a slice at one time of a result's time axis, the samples near that time."""
    time = read_record(result.attrs)["sample_options"].get("time")
    if time not in shown.coords or shown[time].ndim:
        return samples
    return _samples_near_time(samples, result, time, shown[time])


def sample_marks(samples: xr.Dataset, shown: MapSlice) -> SampleMarks:
    """The samples of the slice's time and of its place in a stack, in the result's coordinates."""
    record = read_record(shown.whole.attrs)
    name = record["variable"]
    axis_names = axes_of_result(shown.whole)
    samples = samples_at_time_of(shown.dataset, shown.whole, samples)
    samples = _in_same_slice(samples, shown, axis_names)
    axes = sample_axes(samples, None, record["sample_options"]["coords"])
    if len(axis_names) < len(axes.names):
        raise InputError(
            "The result has lost one of its coordinates, so the samples have no place on it. "
            "Leave out samples=."
        )
    sizes = {dim: size for axis in axes.names for dim, size in samples[axis].sizes.items()}
    if 0 in sizes.values():
        return SampleMarks({axis: np.zeros(0) for axis in axis_names}, None, is_partial=False)
    samples = samples.isel(thinning_window(sizes, _MAX_SAMPLES))
    kept = {dim: samples.sizes[dim] for dim in sizes}
    places = [samples[axis].variable.set_dims(kept).values.ravel() for axis in axes.names]
    places = _on_map(places, axes, shown.whole, axis_names)
    has_value, values = _values_of(samples, name, kept)
    is_gradient = record.get("quantity") == encode(Gradient())
    marks = SampleMarks(
        places=dict(zip(axis_names, places, strict=True)),
        values=None if is_gradient else values,
        is_partial=kept != sizes,
    )
    return marks.where(has_value & np.isfinite(places).all(axis=0))


def _in_same_slice(samples: xr.Dataset, shown: MapSlice, axis_names: Sequence[str]) -> xr.Dataset:
    """Of each dimension of a stack, the shown label. One that the samples lack is left whole."""
    record = read_record(shown.whole.attrs)
    not_of_stack = {
        *record["sample_options"]["coords"],
        record["sample_options"].get("time"),
        *axis_names,
        *spatial_dims_of(shown.whole, axis_names),
    }
    labelled = [dim for dim in samples.dims if dim in shown.dataset.coords]
    for dim in dict.fromkeys([*shown.positions, *labelled]):
        if dim not in not_of_stack:
            samples = _with_shown_label(samples, shown, dim)
    return samples


def _with_shown_label(samples: xr.Dataset, shown: MapSlice, dim: Hashable) -> xr.Dataset:
    """The samples may have `dim` as a dimension, or as a column of a long table."""
    labels, label = samples.variables.get(dim), shown.dataset.variables.get(dim)
    if labels is None or label is None:
        is_alike = dim in shown.positions and samples.sizes.get(dim) == shown.whole.sizes[dim]
        return samples.isel({dim: shown.positions[dim]}) if is_alike else samples
    if labels.ndim != 1 or label.ndim:
        return samples
    matches = np.flatnonzero(labels.values == label.values)
    return samples.isel({labels.dims[0]: matches}) if len(matches) else samples


def _values_of(
    samples: xr.Dataset, name: str, sizes: Mapping[Hashable, int]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Whether each place has a value; and those values, unless a place has many or none."""
    if name not in samples:
        return np.ones(math.prod(sizes.values()), bool), None
    variable = samples[name].variable
    stack_dims = [dim for dim in variable.dims if dim not in sizes]
    if all(variable.sizes[dim] == 1 for dim in stack_dims) and variable.dtype.kind in "fiub":
        values = variable.squeeze(stack_dims).set_dims(sizes).values.ravel().astype(float)
        return ~np.isnan(values), values
    return variable.notnull().any(stack_dims).set_dims(sizes).values.ravel(), None


def _on_map(
    places: list[np.ndarray], axes: Axes, result: xr.Dataset, axis_names: Sequence[str]
) -> list[np.ndarray]:
    map_axes = sample_axes(result, None, axis_names)
    places = locator_between(axes, map_axes).converted(places)
    if map_axes.space.is_sphere:
        longitudes = result[axis_names[0]]
        middle = float(longitudes.min() + longitudes.max()) / 2 * map_axes.scales[0]
        places[0] = nearest_longitudes(places[0], middle)
    return map_axes.unscaled(places)
