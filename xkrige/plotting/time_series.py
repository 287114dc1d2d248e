"""A result at one place or a few, through time."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from xkrige.io.coordinates import sample_axes
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.io.times import times_of
from xkrige.plotting.figures import label_texts, new_figure, with_units
from xkrige.plotting.map_layers import layers_of
from xkrige.plotting.map_slice import spatial_dims_of
from xkrige.plotting.time_axes import label_time_axis

_NORMAL_95 = 1.959964


def draw_series(
    shown: xr.Dataset, name: str, panel_dims: list[Hashable], samples: xr.Dataset | None
) -> Figure:
    """At each place, the estimate within its 95% interval, and below it any other layers."""
    shown = shown.isel({name: np.argsort(times_of(shown, name, "target")[1].values)})
    dims = spatial_dims_of(shown, axes_of_result(shown))
    shown = shown.isel({dim: 0 for dim in dims if shown.sizes[dim] == 1})
    places = {"": shown}
    for dim in (dim for dim in dims if dim in shown.dims):
        each = [shown.isel({dim: number}) for number in range(shown.sizes[dim])]
        labels = label_texts(shown[dim])
        places = {f"{dim} = {label}": place for label, place in zip(labels, each, strict=True)}
    layer_count = len(layers_of(shown, panel_dims))
    figure = new_figure(9, 0.6 + max(1.6 * layer_count, 2.6) * len(places))
    rows = figure.add_gridspec(len(places), 1)
    for number, (title, place) in enumerate(places.items()):
        part = figure.add_subfigure(rows[number])
        _draw_place(part, place, name, panel_dims, samples)
        part.axes[0].set_title(title)
    return figure


def _draw_place(
    part: SubFigure,
    shown: xr.Dataset,
    name: str,
    panel_dims: list[Hashable],
    samples: xr.Dataset | None,
) -> None:
    axis, times = times_of(shown, name, "target")
    layers = layers_of(shown, panel_dims)
    titles = [layer.title for layer in layers]
    has_interval = titles[:2] == ["estimate", "standard deviation"]
    deviation = layers.pop(1).array.values if has_interval else None
    for number, layer in enumerate(layers):
        axes = part.add_subplot(len(layers), 1, number + 1)
        axes.plot(times.values, layer.array.values, label=layer.title)
        axes.set_ylabel(with_units(layer.title, layer.array))
        axes.margins(x=0.01)
        label_time_axis(axes, axis, getattr(shown[name].dtype, "tz", None))
    first = part.axes[0]
    if deviation is not None:
        _draw_interval(first, times.values, shown, deviation)
    if samples is not None and name in samples.variables and titles[0] == "estimate":
        _mark_observations(first, shown, name, samples)
    first.legend(fontsize=8)


def _draw_interval(axes: Axes, days: np.ndarray, shown: xr.Dataset, deviation: np.ndarray) -> None:
    """That of a normal error, within any limits of the result."""
    ends = shown.estimate.values + np.multiply.outer([-_NORMAL_95, _NORMAL_95], deviation)
    limits = read_record(shown.attrs).get("limits")
    if limits is not None:
        ends = np.clip(ends, *limits)
    axes.fill_between(days, *ends, alpha=0.25, linewidth=0, label="95% interval")


def _mark_observations(axes: Axes, shown: xr.Dataset, name: str, samples: xr.Dataset) -> None:
    """Those at the very place, as far as the two have the same coordinates."""
    observed = samples.variables.get(read_record(shown.attrs)["variable"])
    times = times_of(samples, name)[1]
    is_here = _is_at_place(samples, shown, name).compute()
    if observed is None or not is_here.any() or set(observed.dims) - {*is_here.dims, *times.dims}:
        return
    found = np.argwhere(is_here.values).T
    rows = {dim: xr.Variable("row", at) for dim, at in zip(is_here.dims, found, strict=True)}
    times, observed = (each.isel(rows, missing_dims="ignore") for each in (times, observed))
    days = times.set_dims(observed.sizes).values
    first, last = axes.get_xlim()
    is_shown = (days >= first) & (days <= last)
    axes.scatter(days[is_shown], observed.values[is_shown], s=8, c="black", label="samples")


def _is_at_place(samples: xr.Dataset, shown: xr.Dataset, time: str) -> xr.Variable:
    coords = read_record(shown.attrs)["sample_options"]["coords"]
    axes = sample_axes(samples, None, coords, time)
    is_here = xr.Variable((), True)
    for of_samples, of_result in zip(axes.names, axes_of_result(shown), strict=False):
        place = float(shown[of_result])
        offsets = samples.variables[of_samples] - place
        if axes.space.is_sphere and of_samples == axes.names[0]:
            turn = 360 / axes.scales[0]
            offsets = offsets - turn * (offsets / turn).round()
        is_here = is_here & (abs(offsets) <= 1e-7 * abs(place))
    return is_here
