"""Some realizations, and their histograms and variograms beside the samples' and the model's."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xkrige.io.frame_targets import has_polygons
from xkrige.io.metadata import axes_of_result
from xkrige.plotting.colour_scales import robust_limits
from xkrige.plotting.figures import add_panels, label_text, new_figure, with_units
from xkrige.plotting.map_layers import VALUE_COLOURS, Layer
from xkrige.plotting.map_plots import draw_layers, figure_of_layers, title_of
from xkrige.plotting.map_slice import MapSlice, load_slice
from xkrige.plotting.map_views import Overlays, View, view_of
from xkrige.plotting.sample_marks import samples_at_time_of
from xkrige.plotting.simulation_checks import Comparison, comparison_of
from xkrige.plotting.variogram_plots import curves_of, draw_model
from xkrige.system.realizations import REALIZATION, SIMULATION
from xkrige.system.sources import evenly_spaced

_QUANTILE = "quantile"
_MAPS = 3
_MAX_QUANTILES = 9
_CURVES = 20
_HISTOGRAM_BINS = 25
_SHRINKAGE = 0.85
_CHECKS_WIDTH = 10
_CHECKS_HEIGHT = 3.8


def draw_simulation(
    result: xr.Dataset, overlays: Overlays, selection: Mapping[str, object]
) -> Figure:
    """The first few realizations of the selected slice, and below them checks of some more."""
    if REALIZATION not in (*result.dims, *result.coords):
        return _draw_statistics(result, overlays, selection)
    if REALIZATION not in result.dims:
        result = result.assign({SIMULATION: result[SIMULATION].expand_dims(REALIZATION)})
    axis_names = axes_of_result(result)
    result = _with_labelled_stack(result, axis_names)
    first_few = {REALIZATION: result[REALIZATION].values[:_CURVES]}
    shown = load_slice(result, axis_names, [REALIZATION], first_few | dict(selection))
    view = view_of(shown, overlays)
    layers = _layers(shown.dataset[SIMULATION].isel({REALIZATION: slice(_MAPS)}), REALIZATION)
    # The averages of polygons have neither the samples' histogram nor the model's variogram.
    if has_polygons(shown.dataset):
        figure = figure_of_layers(layers, view)
    else:
        figure = _maps_over_checks(shown, layers, view, overlays.samples)
    figure.suptitle(title_of(result, shown.descriptions))
    return figure


def _maps_over_checks(
    shown: MapSlice, layers: list[Layer], view: View, samples: xr.Dataset | None
) -> Figure:
    width, height = view.size_of_panels(1, len(layers))
    width, height = _SHRINKAGE * width, _SHRINKAGE * height
    figure = new_figure(max(width, _CHECKS_WIDTH), height + _CHECKS_HEIGHT)
    rows = figure.add_gridspec(2, 1, height_ratios=[height, _CHECKS_HEIGHT])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    draw_layers(add_panels(above, len(layers)), layers, view)
    histogram_axes, variogram_axes = add_panels(below, 2)
    if samples is not None:
        samples = samples_at_time_of(shown.dataset, shown.whole, samples)
    comparison = comparison_of(shown.dataset, axes_of_result(shown.whole), samples)
    _draw_histograms(histogram_axes, comparison, shown.dataset[SIMULATION])
    _draw_variograms(variogram_axes, comparison)
    return figure


def _draw_statistics(
    result: xr.Dataset, overlays: Overlays, selection: Mapping[str, object]
) -> Figure:
    """Only maps, since a mean or a quantile has neither the samples' histogram nor the model's."""
    if _QUANTILE in result.coords and _QUANTILE not in result.dims:
        result = result.assign({SIMULATION: result[SIMULATION].expand_dims(_QUANTILE)})
    shown = load_slice(result, axes_of_result(result), [_QUANTILE], selection)
    array = shown.dataset[SIMULATION]
    if _QUANTILE in array.dims:
        chosen = evenly_spaced(array.sizes[_QUANTILE], _MAX_QUANTILES)
        layers = _layers(array.isel({_QUANTILE: chosen}), _QUANTILE)
    else:
        # It may as well be a spread as a mean, so the samples are not coloured on its scale.
        layers = [Layer(title="over the realizations", array=array, colour_map=VALUE_COLOURS)]
    figure = figure_of_layers(layers, view_of(shown, overlays))
    figure.suptitle(title_of(result, shown.descriptions))
    return figure


def _with_labelled_stack(result: xr.Dataset, axis_names: Sequence[str]) -> xr.Dataset:
    """Slices without labels get their numbers, by which the samples' slice is then found."""
    spatial_dims = {dim for name in axis_names for dim in result[name].dims}
    sizes = result[SIMULATION].sizes
    unlabelled = [dim for dim in sizes if dim not in (*spatial_dims, *result.coords)]
    return result.assign_coords({dim: np.arange(sizes[dim]) for dim in unlabelled})


def _layers(mapped: xr.DataArray, dim: str) -> list[Layer]:
    """One for each label of a dimension, on one colour scale."""
    lowest, highest = robust_limits(mapped.values)
    shared = Layer("", mapped, VALUE_COLOURS, lowest, highest, is_of_values=True)
    return [
        shared._replace(title=f"{dim} {label_text(array[dim].values)}", array=array)
        for array in mapped.transpose(dim, ...)
    ]


def _draw_histograms(axes: Axes, comparison: Comparison, realizations: xr.DataArray) -> None:
    edges = np.linspace(*robust_limits(realizations.values), _HISTOGRAM_BINS + 1)

    def shares(values: np.ndarray) -> np.ndarray:
        return np.histogram(values, edges)[0] / max(np.isfinite(values).sum(), 1)

    if comparison.sample_values is not None:
        axes.stairs(
            shares(comparison.sample_values), edges, fill=True, color="0.8", label="samples"
        )
    for index, values in enumerate(realizations.transpose(REALIZATION, ...).values):
        label = None if index else "realizations"
        axes.stairs(shares(values), edges, color="C0", alpha=0.5, linewidth=0.8, label=label)
    axes.set(title="histograms", xlabel=with_units("value", realizations), ylabel="share")
    axes.legend(fontsize=8)


def _draw_variograms(axes: Axes, comparison: Comparison) -> None:
    """A colour for each direction."""
    for index, variogram in enumerate(comparison.of_realizations):
        for colour, curve in _coloured_curves(variogram):
            label = None if index else f"realizations{_direction(curve)}"
            axes.plot(curve.distance, curve.semivariance, colour, alpha=0.35, lw=0.7, label=label)
            if index == 0 and comparison.model is not None:
                draw_model(axes, curve, comparison.model, colour)
    if comparison.of_samples is not None:
        for number, (colour, curve) in enumerate(_coloured_curves(comparison.of_samples)):
            label = None if number else "samples"
            points = (curve.distance, curve.semivariance)
            axes.scatter(*points, c=colour, edgecolors="black", zorder=3, label=label)
    axes.set(title=f"variograms of the {comparison.subject}", ylabel="semivariance")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    if comparison.of_realizations:
        axes.set_xlabel(with_units("distance", comparison.of_realizations[0].distance))
        axes.legend(fontsize=8, loc="best")


def _coloured_curves(variogram: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """A direction keeps its colour, even where another has no pairs."""
    if "azimuth" not in variogram.coords:
        return [("C0", curve) for curve in curves_of(variogram)]
    azimuths = variogram.azimuth.values.tolist()
    return [(f"C{azimuths.index(float(curve.azimuth))}", curve) for curve in curves_of(variogram)]


def _direction(curve: xr.Dataset) -> str:
    return f", azimuth {float(curve.azimuth):.0f}°" if "azimuth" in curve.coords else ""
