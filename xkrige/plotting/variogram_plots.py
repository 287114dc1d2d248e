"""Experimental variograms with their model and pair counts."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xkrige.calls.variogram_fitting import experiment_of
from xkrige.methods.base import Method
from xkrige.models.model import Model
from xkrige.plotting.drawn_model import drawn_model
from xkrige.plotting.figures import label_text, panels, with_units

# With more points than this in a figure, their pair counts would hide one another.
_MAX_POINTS_WITH_COUNTS = 64
# Matplotlib's colours are "C0" to "C9".
_COLOUR_COUNT = 10
_FIRST_COLOUR = "C0"


def draw_variograms(variograms: Sequence[xr.Dataset], model: Model | Method | None) -> Figure:
    """The curves of all the variograms on the same axes, or the first if it is a variogram map."""
    first = variograms[0]
    drawn = None if model is None else drawn_model(model, first)
    if "lag_x" in first.dims:
        return _map_figure(first, drawn)
    return _curve_figure(variograms, drawn)


def _curve_figure(variograms: Sequence[xr.Dataset], model: Model | None) -> Figure:
    curves = [curve for variogram in variograms for curve in curves_of(variogram)]
    figure, (axes,) = panels(1, width=7, height=4.8)
    for index, curve in enumerate(curves):
        colour = f"C{index % _COLOUR_COUNT}"
        _draw_points(axes, curve, colour)
        if len(curves) * curve.sizes["lag"] <= _MAX_POINTS_WITH_COUNTS:
            _draw_pair_counts(axes, curve, colour)
        if model is not None:
            draw_model(axes, curve, model, colour)
    first = variograms[0]
    axes.set_xlabel(with_units("distance", first.distance))
    axes.set_ylabel(with_units("semivariance", first.semivariance))
    axes.set_xlim(left=0)
    bottom, _ = axes.get_ylim()
    axes.set_ylim(bottom=min(0, bottom))  # A cross-variogram may be negative.
    axes.set_title(variogram_title(first, model), fontsize=9)
    axes.legend(fontsize=8, loc="lower right")
    return figure


def curves_of(variogram: xr.Dataset) -> list[xr.Dataset]:
    """One for each direction and kind of pair, with only the lag classes that hold pairs."""
    experiment_of(variogram)  # This refuses a Dataset that is not a variogram.
    dims = [dim for dim in variogram.semivariance.dims if dim != "lag"]
    curves = []
    for position in itertools.product(*(range(variogram.sizes[dim]) for dim in dims)):
        curve = variogram.isel(dict(zip(dims, position, strict=True)))
        has_pairs = curve.n_pairs.values > 0
        if has_pairs.any():
            curves.append(curve.isel(lag=has_pairs))
    return curves


def variogram_title(variogram: xr.Dataset, model: Model | None) -> str:
    """The variable, or the two of a cross-variogram, and a line for each structure."""
    names = [str(variogram.attrs[key]) for key in ("variable", "other") if key in variogram.attrs]
    lines = [" × ".join(names)]
    if variogram.attrs.get("external"):
        lines[0] += f", less its regression on {variogram.attrs['external']}"
    if model is not None:
        lines += [repr(structure) for structure in model]
    return "\n".join(lines)


def _is_of_residuals(curve: xr.Dataset) -> bool:
    return bool(curve.attrs.get("drift") or curve.attrs.get("external"))


def pairs_described(curve: xr.Dataset) -> list[str]:
    """A curve's direction and kind of pair, as far as it has any."""
    parts = []
    if "azimuth" in curve.coords:
        parts.append(f"azimuth {float(curve.azimuth):g}°")
    if "dip" in curve.coords and curve.dip != 0:
        parts.append(f"dip {float(curve.dip):g}°")
    if "pairs" in curve and curve.pairs != "all":
        parts.append(f"{curve.pairs.item()} groups")
    return parts


def _curve_label(curve: xr.Dataset) -> str:
    parts = pairs_described(curve)
    if "time_lag" in curve.coords:
        parts.append(f"time lag {label_text(curve.time_lag.values)}")
    if parts:
        return ", ".join(parts)
    return "residuals" if _is_of_residuals(curve) else "experimental"


def _draw_points(axes: Axes, curve: xr.Dataset, colour: str) -> None:
    """A point grows with its number of pairs."""
    pair_counts = curve.n_pairs.values
    sizes = 10 + 50 * pair_counts / pair_counts.max()
    label = _curve_label(curve)
    axes.scatter(curve.distance, curve.semivariance, s=sizes, c=colour, label=label, zorder=3)


def _draw_pair_counts(axes: Axes, curve: xr.Dataset, colour: str) -> None:
    points = zip(curve.distance.values, curve.semivariance.values, strict=True)
    for point, count in zip(points, curve.n_pairs.values, strict=True):
        axes.annotate(
            _short_count(count),
            xy=point,
            xytext=(0, 6),
            textcoords="offset points",
            ha="center",
            size=6,
            color=colour,
        )


def _short_count(count: int) -> str:
    if count >= 1e6:
        return f"{count / 1e6:.1f}M"
    if count >= 1e4:
        return f"{count / 1e3:.0f}k"
    return str(count)


def draw_model(axes: Axes, curve: xr.Dataset, model: Model, colour: str) -> None:
    """The model in the curve's direction. Only lines of the first colour enter the legend."""
    is_in_legend = colour == _FIRST_COLOUR
    # The lags start just above 0, so that the line starts at the nugget.
    lags = np.linspace(1e-6, 1.03, 200) * float(curve.distance.max())
    first_class_repeated = curve.isel(lag=np.zeros(len(lags), int))
    fine_curve = first_class_repeated.assign(distance=("lag", lags))
    fine_curve = fine_curve.assign_attrs(drift=0, external="")
    label = "model" if is_in_legend else None
    axes.plot(lags, experiment_of(fine_curve).predicted(model), colour, lw=2, label=label)
    if _is_of_residuals(curve) and "time_difference" not in curve:
        label = "what it predicts for residuals" if is_in_legend else None
        predicted = experiment_of(curve).predicted(model)
        axes.plot(curve.distance, predicted, colour, linestyle="--", label=label)


def _map_figure(variogram: xr.Dataset, model: Model | None) -> Figure:
    figure, (axes,) = panels(1, width=5.8, height=4.8)
    semivariance = variogram.semivariance.transpose("lag_y", "lag_x")
    mesh = axes.pcolormesh(variogram.lag_x, variogram.lag_y, semivariance)
    figure.colorbar(mesh, label=with_units("semivariance", semivariance))
    if model is not None:
        _draw_model_contours(axes, variogram, model)
    axes.set_xlabel(with_units("lag east", variogram.lag_x))
    axes.set_ylabel(with_units("lag north", variogram.lag_y))
    axes.set_aspect("equal")
    axes.set_title(variogram.attrs.get("variable", ""))
    return figure


def _draw_model_contours(axes: Axes, variogram: xr.Dataset, model: Model) -> None:
    east = np.linspace(variogram.lag_x.min().item(), variogram.lag_x.max().item(), 100)
    north = np.linspace(variogram.lag_y.min().item(), variogram.lag_y.max().item(), 100)
    lags = np.stack(np.broadcast_arrays(east, north[:, np.newaxis], 0.0), axis=-1)
    semivariance = model.covariance_at(np.zeros_like(lags)) - model.covariance_at(lags)
    axes.contour(east, north, semivariance, levels=5, colors="white")
