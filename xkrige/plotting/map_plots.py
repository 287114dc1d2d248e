"""Maps of a result, or profiles where its cells lie along one axis."""

import warnings
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from xkrige.errors import InputError
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.plotting.colour_scales import add_colour_bar, with_limits
from xkrige.plotting.figures import new_figure, panel_layout, with_units
from xkrige.plotting.hillshading import shading
from xkrige.plotting.map_layers import VALUE_COLOURS, Layer, layers_of, panel_dimensions
from xkrige.plotting.map_slice import load_slice, mapped_variable
from xkrige.plotting.map_views import Overlays, View, view_of
from xkrige.plotting.paper_axes import is_downward, label_x_axis, set_up_map, span, true_aspect
from xkrige.plotting.polygon_maps import SHAPES, fill_polygons
from xkrige.plotting.sample_dots import draw_dots, draw_on_profile


class _ColourScale(TypedDict, total=False):
    """Keywords for Matplotlib."""

    cmap: str
    vmin: float | None
    vmax: float | None


class _Mesh(NamedTuple):
    """Cells in rows and columns."""

    right: np.ndarray
    up: np.ndarray
    values: np.ndarray
    # A curved grid may fold or wrap, so that its cells' edges cannot be worked out.
    shading: Literal["nearest", "gouraud"]


def draw_maps(result: xr.Dataset, overlays: Overlays, selection: Mapping[str, object]) -> Figure:
    """A panel for each layer of the selected slice."""
    panel_dims = panel_dimensions(result)
    shown = load_slice(result, axes_of_result(result), panel_dims, selection)
    figure = figure_of_layers(layers_of(shown.dataset, panel_dims), view_of(shown, overlays))
    figure.suptitle(title_of(result, shown.descriptions))
    return figure


def figure_of_layers(layers: list[Layer], view: View) -> Figure:
    """A figure that holds just their panels."""
    layout = (len(layers), 1) if view.is_wide else panel_layout(len(layers))
    figure = new_figure(*view.size_of_panels(*layout), has_only_maps=True)
    draw_layers([figure.add_subplot(*layout, at + 1) for at in range(len(layers))], layers, view)
    return figure


def title_of(result: xr.Dataset, descriptions: list[str]) -> str:
    """What is mapped, and which slice of it."""
    variable = read_record(result.attrs)["variable"]
    return ", ".join([str(mapped_variable(result).attrs.get("long_name", variable)), *descriptions])


def draw_layers(all_axes: list[Axes], layers: list[Layer], view: View) -> None:
    """A map with its own colour bar, or a profile, of each layer."""
    for axes, layer in zip(all_axes, layers, strict=True):
        cells = draw_layer(axes, with_limits(layer), view)
        if cells is not None:
            add_colour_bar(cells, [axes], layer.array.values, layer.array.attrs.get("units"))


def draw_layer(axes: Axes, layer: Layer, view: View) -> Collection | None:
    """Returns the coloured cells of a map, and None for a profile."""
    axes.set_title(layer.title)
    if len(view.coordinates) == 1:
        _draw_profile(axes, layer, view)
        return None
    x, y = view.coordinates
    mesh = _mesh_of(x, y, layer.array)
    cells = _draw_cells(axes, x, y, layer, mesh)
    set_up_map(axes, x, y)
    if view.hillshade and layer.colour_map == VALUE_COLOURS:
        _draw_shading(axes, x, y, mesh)
    if view.marks is not None:
        places = view.marks.places
        scale = cells if layer.is_of_values else None
        draw_dots(axes, places[x.name], places[y.name], view.marks, scale)
    return cells


def _draw_profile(axes: Axes, layer: Layer, view: View) -> None:
    if view.hillshade:
        raise no_grid_to_shade()
    (x,) = view.coordinates
    order = np.argsort(x.values)
    axes.plot(x.values[order], layer.array.values[order])
    label_x_axis(axes, x)
    if "units" in layer.array.attrs:
        axes.set_ylabel(with_units("value", layer.array))
    if view.marks is not None:
        values = view.marks.values if layer.is_of_values else None
        draw_on_profile(axes, view.marks.places[x.name], values)


def _mesh_of(x: xr.DataArray, y: xr.DataArray, array: xr.DataArray) -> _Mesh | None:
    """None for polygons, for points, and for a grid in which some cells have no place."""
    if SHAPES in x.coords or array.ndim != 2:
        return None
    if x.ndim == y.ndim == 1 and x.dims != y.dims:
        raster = array.sortby([x, y]).transpose(*y.dims, *x.dims).values
        return _Mesh(np.sort(x), np.sort(y), raster, "nearest")
    right, up = (axis.variable.set_dims(array.sizes).values for axis in (x, y))
    if not np.isfinite(right + up).all():
        return None
    is_orderly = min(array.shape) > 1 and _is_orderly(right) and _is_orderly(up)
    return _Mesh(right, up, array.values, "nearest" if is_orderly else "gouraud")


def _is_orderly(coordinate: np.ndarray) -> bool:
    """Whether it runs one way along each dimension, as on a grid that is only turned."""
    rounding = 1e-9 * np.ptp(coordinate)
    steps = (np.diff(coordinate, axis=axis) for axis in (0, 1))
    return all((step >= -rounding).all() or (step <= rounding).all() for step in steps)


def _draw_cells(
    axes: Axes, x: xr.DataArray, y: xr.DataArray, layer: Layer, mesh: _Mesh | None
) -> Collection:
    """A mesh where the cells form a grid, and otherwise a polygon or a square for each."""
    scale = _ColourScale(cmap=layer.colour_map, vmin=layer.lowest, vmax=layer.highest)
    if mesh is not None:
        return _draw_mesh(axes, mesh, scale)
    if SHAPES in x.coords:
        return fill_polygons(axes, x[SHAPES].values, layer)
    array = layer.array
    return axes.scatter(
        x.variable.set_dims(array.sizes).values.ravel(),
        y.variable.set_dims(array.sizes).values.ravel(),
        s=np.clip(40_000 / array.size, 0.5, 30),
        c=array.values.ravel(),
        marker="s",
        linewidths=0,
        **scale,
    )


def _draw_mesh(axes: Axes, mesh: _Mesh, scale: _ColourScale) -> Collection:
    places = (mesh.right, mesh.up)
    with warnings.catch_warnings():
        # Matplotlib's own test of order allows for no rounding.
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        return axes.pcolormesh(*places, mesh.values, shading=mesh.shading, rasterized=True, **scale)


def _draw_shading(axes: Axes, x: xr.DataArray, y: xr.DataArray, mesh: _Mesh | None) -> None:
    if mesh is None or min(mesh.values.shape) < 2:
        raise no_grid_to_shade()
    right, up = (mesh.right, mesh.up) if mesh.right.ndim == 2 else np.meshgrid(mesh.right, mesh.up)
    aspect = true_aspect(x, y) or span(x) / span(y)
    upward = -aspect if is_downward(y) else aspect
    veil = shading(right.astype(float), upward * up, mesh.values)
    _draw_mesh(axes, mesh._replace(values=veil), _ColourScale())


def no_grid_to_shade() -> InputError:
    """The error for a hillshade of anything else."""
    return InputError(
        "A hillshade needs a grid with rows and columns, and this is a profile, points or "
        "polygons. Leave the hillshade out."
    )
