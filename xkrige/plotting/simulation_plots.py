"""Some realizations, and their histograms and variograms beside the samples' and the model's."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xkrige.io.frame_targets import has_polygons
from xkrige.io.metadata import axes_of_result
from xkrige.plotting.figures import add_panels, label_text, new_figure, with_units
from xkrige.plotting.map_layers import Layer
from xkrige.plotting.map_plots import draw_layers, drawn_coordinates, size_of_panels, title_of
from xkrige.plotting.map_slice import load_slice
from xkrige.plotting.sample_marks import sample_places, samples_at_time_of
from xkrige.plotting.simulation_checks import Comparison, comparison_of
from xkrige.plotting.variogram_plots import curves_of, draw_model
from xkrige.system.realizations import REALIZATION, SIMULATION
from xkrige.system.sources import evenly_spaced

_QUANTILE = "quantile"
_MAPS = 3
_MAX_QUANTILES = 9
_CURVES = 20
_HISTOGRAM_BINS = 25
# The ends of the colour scale and of the histograms leave out this share of the values.
_TAIL = 0.005
_CHECKS_WIDTH = 10
_CHECKS_HEIGHT = 3.8


def draw_simulation(
    result: xr.Dataset, samples: xr.Dataset | xr.DataArray | None, selection: Mapping[str, object]
) -> Figure:
    """The first few realizations of the selected slice, and below them checks of some more."""
    if REALIZATION not in (*result.dims, *result.coords):
        return _draw_statistics(result, samples, selection)
    if REALIZATION not in result.dims:
        result = result.assign({SIMULATION: result[SIMULATION].expand_dims(REALIZATION)})
    axis_names = axes_of_result(result)
    result = _with_labelled_stack(result, axis_names)
    first_few = {REALIZATION: result[REALIZATION].values[:_CURVES]}
    shown, descriptions = load_slice(result, axis_names, [REALIZATION], first_few | dict(selection))
    coordinates = drawn_coordinates(shown, axis_names)
    samples = samples_at_time_of(shown, result, samples)
    places = None if samples is None else sample_places(samples, result, axis_names)
    layers = _layers(shown[SIMULATION].isel({REALIZATION: slice(_MAPS)}), REALIZATION)
    width, height = size_of_panels(len(layers), coordinates)
    if has_polygons(shown):  # Their averages have neither the samples' histogram nor the model's.
        figure = new_figure(width, height)
        draw_layers(add_panels(figure, len(layers)), layers, coordinates, places)
        figure.suptitle(title_of(result, descriptions))
        return figure
    figure = new_figure(max(width, _CHECKS_WIDTH), height + _CHECKS_HEIGHT)
    rows = figure.add_gridspec(2, 1, height_ratios=[height, _CHECKS_HEIGHT])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    draw_layers(add_panels(above, len(layers)), layers, coordinates, places)
    histogram_axes, variogram_axes = add_panels(below, 2)
    comparison = comparison_of(shown, axis_names, samples)
    _draw_histograms(histogram_axes, comparison, shown[SIMULATION])
    _draw_variograms(variogram_axes, comparison)
    figure.suptitle(title_of(result, descriptions))
    return figure


def _draw_statistics(
    result: xr.Dataset, samples: xr.Dataset | xr.DataArray | None, selection: Mapping[str, object]
) -> Figure:
    """Only maps, since a mean or a quantile has neither the samples' histogram nor the model's."""
    axis_names = axes_of_result(result)
    if _QUANTILE in result.coords and _QUANTILE not in result.dims:
        result = result.assign({SIMULATION: result[SIMULATION].expand_dims(_QUANTILE)})
    shown, descriptions = load_slice(result, axis_names, [_QUANTILE], selection)
    coordinates = drawn_coordinates(shown, axis_names)
    samples = samples_at_time_of(shown, result, samples)
    places = None if samples is None else sample_places(samples, result, axis_names)
    array = shown[SIMULATION]
    if _QUANTILE in array.dims:
        chosen = evenly_spaced(array.sizes[_QUANTILE], _MAX_QUANTILES)
        layers = _layers(array.isel({_QUANTILE: chosen}), _QUANTILE)
    else:
        layers = [Layer(title="over the realizations", array=array, colour_map="viridis")]
    figure = new_figure(*size_of_panels(len(layers), coordinates))
    draw_layers(add_panels(figure, len(layers)), layers, coordinates, places)
    figure.suptitle(title_of(result, descriptions))
    return figure


def _with_labelled_stack(result: xr.Dataset, axis_names: Sequence[str]) -> xr.Dataset:
    """Slices without labels get their numbers, by which the samples' slice is then found."""
    spatial_dims = {dim for name in axis_names for dim in result[name].dims}
    sizes = result[SIMULATION].sizes
    unlabelled = [dim for dim in sizes if dim not in (*spatial_dims, *result.coords)]
    return result.assign_coords({dim: np.arange(sizes[dim]) for dim in unlabelled})


def _robust_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    lowest, highest = np.quantile(finite, [_TAIL, 1 - _TAIL]) if finite.size else (0.0, 1.0)
    return (lowest, highest) if lowest < highest else (lowest - 0.5, highest + 0.5)


def _layers(mapped: xr.DataArray, dim: str) -> list[Layer]:
    """One for each label of a dimension, on one colour scale."""
    lowest, highest = _robust_range(mapped.values)
    return [
        Layer(f"{dim} {label_text(array[dim].values)}", array, "viridis", lowest, highest)
        for array in mapped.transpose(dim, ...)
    ]


def _draw_histograms(axes: Axes, comparison: Comparison, realizations: xr.DataArray) -> None:
    edges = np.linspace(*_robust_range(realizations.values), _HISTOGRAM_BINS + 1)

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
