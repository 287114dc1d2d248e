"""A result at several times, on one colour scale."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from xkrige.io.axis_kinds import is_time
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.plotting.figures import add_panels, label_texts, new_figure
from xkrige.plotting.map_layers import Layer, layers_of, panel_dimensions
from xkrige.plotting.map_plots import draw_layers, drawn_coordinates, size_of_panels, title_of
from xkrige.plotting.map_slice import load_slice, positions_of, spatial_dims_of
from xkrige.plotting.sample_marks import sample_places, samples_as_dataset, samples_near_time
from xkrige.plotting.time_series import draw_series

_USUAL_TIMES = 4
_MAX_TIMES = 12
_MAX_COLUMNS = 4
_MAX_SERIES = 4
# The panels of several times are smaller than a single map.
_SHRINKAGE = 0.62

_Places = Mapping[Hashable, np.ndarray]


class ShownTimes(NamedTuple):
    """The times of a result that a figure is about."""

    name: str
    positions: np.ndarray
    is_chosen: bool  # by the user


def shown_times(result: xr.Dataset, selection: Mapping[str, object]) -> ShownTimes | None:
    """None for a figure that is not about time. That of a stack is only if the user asks."""
    axis = read_record(result.attrs)["sample_options"].get("time")
    spatial_dims = spatial_dims_of(result, axes_of_result(result))
    if axis in result.coords and result[axis].ndim == 0:
        return ShownTimes(axis, np.zeros(1, int), is_chosen=False)
    candidates = [str(dim) for dim in result.estimate.dims if dim not in spatial_dims]
    name = next((dim for dim in candidates if dim == axis or is_time(result, dim)), None)
    if name is None or name not in result.coords:
        return None
    positions = np.arange(result.sizes[name])
    if name in selection:
        positions = positions_of(result, name, selection[name])
    is_asked_for = len(positions) > 1 and (name in selection or _is_one_place(result, selection))
    return ShownTimes(name, positions, name in selection) if name == axis or is_asked_for else None


def _is_one_place(result: xr.Dataset, selection: Mapping[str, object]) -> bool:
    spatial_dims = spatial_dims_of(result, axes_of_result(result))
    return all(dim in selection or result.sizes[dim] == 1 for dim in spatial_dims)


def draw_in_time(
    result: xr.Dataset,
    times: ShownTimes,
    samples: xr.Dataset | xr.DataArray | None,
    selection: Mapping[str, object],
) -> Figure:
    """A row of maps for each layer, or else the series at each place."""
    name = times.name
    if name not in result.dims:
        result = result.expand_dims(name)
    if samples is not None:
        samples = samples_as_dataset(samples, read_record(result.attrs)["variable"])
    is_series = _suits_series(result, times, selection)
    positions = times.positions if is_series else _few_of(times)
    axis_names = axes_of_result(result)
    panel_dims = panel_dimensions(result)
    others = {dim: label for dim, label in selection.items() if dim != name}
    shown, descriptions = load_slice(
        result, axis_names, [*panel_dims, name], others, {name: positions}
    )
    if is_series:
        figure = draw_series(shown, name, panel_dims, samples)
    else:
        places = [_places_at(result, name, position, samples) for position in positions]
        figure = _draw_panels(shown, name, panel_dims, places)
    figure.suptitle(title_of(result, descriptions))
    return figure


def _suits_series(result: xr.Dataset, times: ShownTimes, selection: Mapping[str, object]) -> bool:
    """One place does. So do a few points or polygons, if they have more times than maps show."""
    if _is_one_place(result, selection):
        return len(times.positions) > 1
    spatial_dims = spatial_dims_of(result, axes_of_result(result))
    are_few = len(spatial_dims) == 1 and result.sizes[spatial_dims[0]] <= _MAX_SERIES
    return are_few and len(times.positions) > _USUAL_TIMES


def _few_of(times: ShownTimes) -> np.ndarray:
    """Evenly spread, from the first to the last."""
    count = min(len(times.positions), _MAX_TIMES if times.is_chosen else _USUAL_TIMES)
    return times.positions[np.linspace(0, len(times.positions) - 1, count).round().astype(int)]


def _places_at(
    result: xr.Dataset, name: str, position: int, samples: xr.Dataset | None
) -> _Places | None:
    """The samples that are nearer to this time than to the result's next or last."""
    if samples is None:
        return None
    near = samples_near_time(samples, result, name, result[name][position])
    return sample_places(near, result, axes_of_result(result))


def _draw_panels(
    shown: xr.Dataset, name: str, panel_dims: list[Hashable], places: list[_Places | None]
) -> Figure:
    coordinates = drawn_coordinates(shown, axes_of_result(shown))
    layers = layers_of(shown, panel_dims)
    titles = label_texts(shown[name])
    count = len(titles)
    if count == 1:
        single = [layer._replace(array=layer.array.isel({name: 0})) for layer in layers]
        single = [layer._replace(title=f"{layer.title}, {titles[0]}") for layer in single]
        figure = new_figure(*size_of_panels(len(single), coordinates))
        draw_layers(add_panels(figure, len(single)), single, coordinates, places[0])
        return figure
    rows = math.ceil(count / _MAX_COLUMNS)
    columns = math.ceil(count / rows)
    width, height = np.multiply(size_of_panels(1, coordinates), _SHRINKAGE)
    figure = new_figure(width * columns + 1, (height * rows + 0.8) * len(layers))
    parts = figure.add_gridspec(len(layers), 1)
    for number, layer in enumerate(layers):
        part = figure.add_subfigure(parts[number])
        _draw_layer(part, (rows, columns), layer, name, coordinates, places)
    return figure


def _draw_layer(
    part: SubFigure,
    layout: tuple[int, int],
    layer: Layer,
    name: str,
    coordinates: list[xr.DataArray],
    places: list[_Places | None],
) -> None:
    """A panel for each time, with one colour bar, or one vertical axis, for them all."""
    layer = _with_common_scale(layer)
    is_map = len(coordinates) > 1
    titles = label_texts(layer.array[name])
    for number, array in enumerate(layer.array.transpose(name, ...)):
        axes = part.add_subplot(*layout, number + 1, sharey=next(iter(part.axes), None))
        panel = layer._replace(title=titles[number], array=array)
        draw_layers([axes], [panel], coordinates, places[number], has_colour_bars=False)
        if number == 0:
            part.supxlabel(axes.get_xlabel(), size="medium")
            part.supylabel(axes.get_ylabel(), size="medium")
        axes.set(xlabel=None, ylabel=None)
        axes.label_outer()
        if not is_map:  # Marking the samples has fixed the axis, which must hold every profile.
            axes.set_autoscaley_on(True)
    part.suptitle(layer.title)
    if is_map:
        cells = part.axes[0].collections[0]
        part.colorbar(cells, ax=part.axes, label=layer.array.attrs.get("units"), shrink=0.85)


def _with_common_scale(layer: Layer) -> Layer:
    values = layer.array.values[np.isfinite(layer.array.values)]
    if layer.lowest is not None or not values.size:
        return layer
    lowest, highest = float(values.min()), float(values.max())
    margin = 0.0 if lowest < highest else 0.5
    return layer._replace(lowest=lowest - margin, highest=highest + margin)
