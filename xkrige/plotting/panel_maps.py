"""Several times, levels or slices of a stack, side by side on one colour scale."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from xkrige.errors import InputError
from xkrige.io.axis_kinds import is_time
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.models.checks import listed
from xkrige.plotting.colour_scales import add_colour_bar, with_limits
from xkrige.plotting.figures import new_figure, with_units
from xkrige.plotting.map_layers import Layer, layers_of, panel_dimensions
from xkrige.plotting.map_plots import draw_layer, figure_of_layers, no_grid_to_shade, title_of
from xkrige.plotting.map_slice import (
    MapSlice,
    description,
    label_at,
    load_slice,
    positions_of,
    spatial_dims_of,
)
from xkrige.plotting.map_views import Overlays, View, view_of
from xkrige.plotting.time_series import draw_series

_USUAL_PANELS = 4
_MAX_PANELS = 12
_MAX_COLUMNS = 4
_MAX_WIDE_COLUMNS = 2
_MAX_SERIES = 4
# The panels of several slices are smaller than a single map, and share their labels.
_SHRINKAGE = 0.52


class Panels(NamedTuple):
    """The slices that a figure is about."""

    dim: str
    positions: np.ndarray
    is_chosen: bool  # by the user


def panels_of(result: xr.Dataset, selection: Mapping[str, object]) -> Panels | None:
    """Those that the user lists; else those of the time axis or of a stack. None for one map."""
    outputs = panel_dimensions(result)
    chosen = {
        dim: positions_of(result, dim, label)
        for dim, label in selection.items()
        if dim not in outputs
    }
    # A label may stand twice in a table of points, and only a list or a slice asks for both.
    several = [
        dim
        for dim, positions in chosen.items()
        if len(positions) > 1 and (_is_time(result, dim) or _is_plural(selection[dim]))
    ]
    if len(several) > 1:
        raise InputError(
            f"Panels run along one dimension, but {listed(several)} each have several labels. "
            "Give one label for all but one of them."
        )
    if several:
        return Panels(several[0], chosen[several[0]], is_chosen=True)
    spatial_dims = spatial_dims_of(result, axes_of_result(result))
    stack = [str(dim) for dim in result.estimate.dims if dim not in (*spatial_dims, *outputs)]
    open_dims = [dim for dim in stack if dim not in chosen and result.sizes[dim] > 1]
    if open_dims:
        dim = next((dim for dim in open_dims if _is_time(result, dim)), open_dims[0])
        return Panels(dim, np.arange(result.sizes[dim]), is_chosen=False)
    time = _time_axis(result)
    if time is not None and time in result.coords and (result[time].ndim == 0 or time in stack):
        return Panels(time, chosen.get(time, np.zeros(1, int)), is_chosen=False)
    return None


def _time_axis(result: xr.Dataset) -> str | None:
    return read_record(result.attrs)["sample_options"].get("time")


def _is_time(result: xr.Dataset, dim: str) -> bool:
    return dim in result.coords and (dim == _time_axis(result) or is_time(result, dim))


def _is_plural(label: object) -> bool:
    return isinstance(label, slice) or np.ndim(label) > 0  # type: ignore[arg-type]


def draw_panels(
    result: xr.Dataset, panels: Panels, overlays: Overlays, selection: Mapping[str, object]
) -> Figure:
    """A row of maps for each layer, or else the series in time at each place."""
    dim = panels.dim
    if dim not in result.dims:
        result = result.expand_dims(dim)
    is_series = _suits_series(result, panels, selection)
    if is_series and overlays.hillshade:
        raise no_grid_to_shade()
    positions = panels.positions if is_series else _few_of(panels)
    outputs = panel_dimensions(result)
    others = {other: label for other, label in selection.items() if other != dim}
    shown = load_slice(result, axes_of_result(result), [*outputs, dim], others, {dim: positions})
    if is_series:
        figure = draw_series(shown.dataset, dim, outputs, overlays.samples)
    else:
        slices = [shown.panel(dim, number, int(at)) for number, at in enumerate(positions)]
        figure = _draw_slices(shown, dim, slices, overlays)
    figure.suptitle(title_of(result, shown.descriptions))
    return figure


def _suits_series(result: xr.Dataset, panels: Panels, selection: Mapping[str, object]) -> bool:
    """One place does. So do a few points or polygons, if they have more times than maps show."""
    if not _is_time(result, panels.dim):
        return False
    spatial_dims = spatial_dims_of(result, axes_of_result(result))
    if all(dim in selection or result.sizes[dim] == 1 for dim in spatial_dims):
        return len(panels.positions) > 1
    are_few = len(spatial_dims) == 1 and result.sizes[spatial_dims[0]] <= _MAX_SERIES
    return are_few and len(panels.positions) > _USUAL_PANELS


def _few_of(panels: Panels) -> np.ndarray:
    """Evenly spread, from the first to the last."""
    count = min(len(panels.positions), _MAX_PANELS if panels.is_chosen else _USUAL_PANELS)
    return panels.positions[np.linspace(0, len(panels.positions) - 1, count).round().astype(int)]


def _title_of_slice(shown: MapSlice, dim: str) -> str:
    """A date speaks for itself."""
    is_date = _is_time(shown.whole, dim) and shown.whole[dim].dtype.kind not in "fiu"
    return (label_at if is_date else description)(shown.whole, dim, shown.positions[dim])


def _draw_slices(shown: MapSlice, dim: str, slices: list[MapSlice], overlays: Overlays) -> Figure:
    outputs = panel_dimensions(shown.whole)
    views = [view_of(each, overlays) for each in slices]
    titles = [_title_of_slice(each, dim) for each in slices]
    if len(slices) == 1:
        layers = layers_of(slices[0].dataset, outputs)
        layers = [layer._replace(title=f"{layer.title}, {titles[0]}") for layer in layers]
        return figure_of_layers(layers, views[0])
    layers = layers_of(shown.dataset, outputs)
    rows = math.ceil(len(slices) / (_MAX_WIDE_COLUMNS if views[0].is_wide else _MAX_COLUMNS))
    columns = math.ceil(len(slices) / rows)
    width, height = np.multiply(views[0].size_of_panels(1, 1), _SHRINKAGE)
    figure = new_figure(width * columns + 0.8, (height * rows + 1.3) * len(layers))
    parts = figure.add_gridspec(len(layers), 1)
    for number, layer in enumerate(layers):
        part = figure.add_subfigure(parts[number])
        _draw_row(part, (rows, columns), with_limits(layer), dim, titles, views)
    return figure


def _draw_row(
    part: SubFigure,
    layout: tuple[int, int],
    layer: Layer,
    dim: str,
    titles: list[str],
    views: list[View],
) -> None:
    """A panel for each slice, with one colour bar, or one vertical axis, for them all."""
    for number, array in enumerate(layer.array.transpose(dim, ...)):
        is_profile = len(views[number].coordinates) == 1
        first = next(iter(part.axes), None)
        axes = part.add_subplot(*layout, number + 1, sharey=first if is_profile else None)
        cells = draw_layer(axes, layer._replace(title=titles[number], array=array), views[number])
        axes.label_outer()
    part.suptitle(with_units(layer.title, layer.array))
    if cells is not None:
        add_colour_bar(cells, part.axes, layer.array.values, units=None)
