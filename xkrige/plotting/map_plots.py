"""Maps of a result, or profiles where its cells lie along one axis."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypedDict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from xkrige.errors import InputError
from xkrige.io.frame_targets import has_polygons
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.plotting.figures import add_panels, new_figure, panel_layout, with_units
from xkrige.plotting.map_layers import Layer, layers_of, panel_dimensions
from xkrige.plotting.map_slice import load_slice, mapped_variable
from xkrige.plotting.polygon_maps import SHAPES, fill_polygons, polygon_coordinates
from xkrige.plotting.sample_marks import sample_places


class _ColourScale(TypedDict):
    """Keywords for Matplotlib."""

    cmap: str
    vmin: float | None
    vmax: float | None


def draw_maps(
    result: xr.Dataset, samples: xr.Dataset | xr.DataArray | None, selection: Mapping[str, object]
) -> Figure:
    """A panel for each layer of the selected slice, with the samples marked if they are given."""
    axis_names = axes_of_result(result)
    panel_dims = panel_dimensions(result)
    shown, descriptions = load_slice(result, axis_names, panel_dims, selection)
    coordinates = drawn_coordinates(shown, axis_names)
    layers = layers_of(shown, panel_dims)
    places = None if samples is None else sample_places(samples, result, axis_names)
    figure = new_figure(*size_of_panels(len(layers), coordinates))
    draw_layers(add_panels(figure, len(layers)), layers, coordinates, places)
    figure.suptitle(title_of(result, descriptions))
    return figure


def drawn_coordinates(shown: xr.Dataset, axis_names: Sequence[str]) -> list[xr.DataArray]:
    """Those that vary in a slice: one for a profile, and two or more for a map."""
    coordinates = [shown[name] for name in axis_names if shown[name].ndim > 0]
    if coordinates and has_polygons(shown):
        return polygon_coordinates(shown, axis_names)
    if not coordinates:
        raise InputError("A single cell makes no picture. Print it instead.")
    return coordinates


def title_of(result: xr.Dataset, descriptions: list[str]) -> str:
    """What is mapped, and which slice of it."""
    variable = read_record(result.attrs)["variable"]
    return ", ".join([str(mapped_variable(result).attrs.get("long_name", variable)), *descriptions])


def size_of_panels(count: int, coordinates: list[xr.DataArray]) -> tuple[float, float]:
    """The width and height, in inches, that so many panels of these cells need."""
    height_to_width = 0.7
    if len(coordinates) > 1:
        x, y = coordinates[:2]
        height_to_width = float(np.clip(_true_aspect(y) * _span(y) / _span(x), 0.35, 1.4))
    rows, columns = panel_layout(count)
    return 5.2 * columns, (0.9 + 3.6 * height_to_width) * rows


def draw_layers(
    all_axes: list[Axes],
    layers: list[Layer],
    coordinates: list[xr.DataArray],
    places: Mapping[Hashable, np.ndarray] | None,
    *,
    has_colour_bars: bool = True,
) -> None:
    """A map or a profile of each layer, with samples marked at `places`."""
    x = coordinates[0]
    for axes, layer in zip(all_axes, layers, strict=True):
        axes.set(title=layer.title, xlabel=with_units(x.name, x))
        axes.locator_params(nbins=4)
        if len(coordinates) == 1:
            _draw_profile(axes, layer, x, places)
        else:
            cells = _draw_map(axes, layer, x, coordinates[1], places)
            if has_colour_bars:
                units = layer.array.attrs.get("units")
                axes.figure.colorbar(cells, ax=axes, label=units, shrink=0.85)


def _draw_profile(
    axes: Axes, layer: Layer, x: xr.DataArray, places: Mapping[Hashable, np.ndarray] | None
) -> None:
    order = np.argsort(x.values)
    axes.plot(x.values[order], layer.array.values[order])
    if places is not None:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom - 0.05 * (top - bottom), top)
        _mark_samples(axes, places[x.name], np.full(len(places[x.name]), bottom))


def _draw_map(
    axes: Axes,
    layer: Layer,
    x: xr.DataArray,
    y: xr.DataArray,
    places: Mapping[Hashable, np.ndarray] | None,
) -> Collection:
    # A very long or very tall area, such as a section, is stretched to fill its panel.
    is_to_scale = 0.05 < _span(y) / _span(x) < 20
    cells = _draw_cells(axes, x, y, layer)
    axes.set(ylabel=with_units(y.name, y), aspect=_true_aspect(y) if is_to_scale else "auto")
    if places is not None:
        _mark_samples(axes, places[x.name], places[y.name])
    return cells


def _span(coordinate: xr.DataArray) -> float:
    return float(coordinate.max() - coordinate.min()) or 1.0


def _true_aspect(y: xr.DataArray) -> float:
    """How much longer a unit of y is than one of x. Near the poles it is held to 5."""
    if y.attrs.get("standard_name") != "latitude":
        return 1.0
    return 1 / max(math.cos(math.radians(float(y.mean()))), 0.2)


def _draw_cells(axes: Axes, x: xr.DataArray, y: xr.DataArray, layer: Layer) -> Collection:
    """A mesh where the cells form a grid, and otherwise a polygon or a square for each."""
    if SHAPES in x.coords:
        return fill_polygons(axes, x[SHAPES].values, layer)
    array = layer.array
    scale = _ColourScale(cmap=layer.colour_map, vmin=layer.lowest, vmax=layer.highest)
    is_rectilinear = array.ndim == 2 and x.ndim == y.ndim == 1 and x.dims != y.dims
    if is_rectilinear:
        raster = array.sortby([x, y]).transpose(*y.dims, *x.dims).values
        return axes.pcolormesh(np.sort(x), np.sort(y), raster, rasterized=True, **scale)
    east = x.variable.set_dims(array.sizes).values
    north = y.variable.set_dims(array.sizes).values
    if array.ndim == 2 and np.isfinite(east + north).all():
        return axes.pcolormesh(
            east, north, array.values, shading="gouraud", rasterized=True, **scale
        )
    return axes.scatter(
        east.ravel(),
        north.ravel(),
        s=np.clip(40_000 / array.size, 0.5, 30),
        c=array.values.ravel(),
        marker="s",
        linewidths=0,
        **scale,
    )


def _mark_samples(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Those beyond the view are cut off, so that a close-up still fills its panel."""
    size = 9 if len(x) < 2000 else 1
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.scatter(x, y, s=size, c="white", edgecolors="black", linewidths=0.4)
