"""Maps of a result, or profiles where its cells lie along one axis."""

import math
from collections.abc import Hashable, Mapping
from typing import TypedDict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from xkrige.errors import InputError
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.plotting.figures import panels, with_units
from xkrige.plotting.map_layers import Layer, layers_of, panel_dimensions
from xkrige.plotting.map_slice import load_slice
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
    if all(result[name].ndim == 0 for name in axis_names):
        raise InputError(
            "There is no map to draw: this has a single cell, or lost its coordinates."
        )
    panel_dims = panel_dimensions(result)
    shown, descriptions = load_slice(result, axis_names, panel_dims, selection)
    coordinates = [shown[name] for name in axis_names if shown[name].ndim > 0]
    if not coordinates:
        raise InputError("A single cell makes no picture. Print it instead.")
    layers = layers_of(shown, panel_dims)
    places = None if samples is None else sample_places(samples, result, axis_names)
    if len(coordinates) == 1:
        figure = _profile_figure(layers, coordinates[0], places)
    else:
        figure = _map_figure(layers, coordinates[0], coordinates[1], places)
    subject = result.estimate.attrs.get("long_name", read_record(result.attrs)["variable"])
    figure.suptitle(", ".join([str(subject), *descriptions]))
    return figure


def _labelled_panels(
    layers: list[Layer], x: xr.DataArray, height_to_width: float
) -> tuple[Figure, list[Axes]]:
    figure, all_axes = panels(len(layers), width=5.2, height=0.9 + 3.6 * height_to_width)
    for axes, layer in zip(all_axes, layers, strict=True):
        axes.set(title=layer.title, xlabel=with_units(x.name, x))
        axes.locator_params(nbins=4)
    return figure, all_axes


def _profile_figure(
    layers: list[Layer], x: xr.DataArray, places: Mapping[Hashable, np.ndarray] | None
) -> Figure:
    figure, all_axes = _labelled_panels(layers, x, height_to_width=0.7)
    order = np.argsort(x.values)
    for axes, layer in zip(all_axes, layers, strict=True):
        axes.plot(x.values[order], layer.array.values[order])
        if places is not None:
            bottom, _ = axes.get_ylim()
            _mark_samples(axes, places[x.name], np.full(len(places[x.name]), bottom))
    return figure


def _map_figure(
    layers: list[Layer],
    x: xr.DataArray,
    y: xr.DataArray,
    places: Mapping[Hashable, np.ndarray] | None,
) -> Figure:
    aspect = _true_aspect(y)
    height_to_width = float(np.clip(aspect * _span(y) / _span(x), 0.35, 1.4))
    # A very long or very tall area, such as a section, is stretched to fill its panel.
    is_to_scale = 0.05 < _span(y) / _span(x) < 20
    figure, all_axes = _labelled_panels(layers, x, height_to_width)
    for axes, layer in zip(all_axes, layers, strict=True):
        cells = _draw_cells(axes, x, y, layer)
        figure.colorbar(cells, ax=axes, label=layer.array.attrs.get("units"), shrink=0.85)
        axes.set(ylabel=with_units(y.name, y), aspect=aspect if is_to_scale else "auto")
        if places is not None:
            _mark_samples(axes, places[x.name], places[y.name])
    return figure


def _span(coordinate: xr.DataArray) -> float:
    return float(coordinate.max() - coordinate.min()) or 1.0


def _true_aspect(y: xr.DataArray) -> float:
    """How much longer a unit of y is than one of x. Near the poles it is held to 5."""
    if y.attrs.get("standard_name") != "latitude":
        return 1.0
    return 1 / max(math.cos(math.radians(float(y.mean()))), 0.2)


def _draw_cells(axes: Axes, x: xr.DataArray, y: xr.DataArray, layer: Layer) -> Collection:
    """A mesh where the cells form a grid, and otherwise a square for each."""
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
    size = 9 if len(x) < 2000 else 1
    axes.scatter(x, y, s=size, c="white", edgecolors="black", linewidths=0.4)
