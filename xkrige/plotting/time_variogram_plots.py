"""A variogram in space and time: its curves along each lag, and its surface."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xkrige.calls.variogram_fitting import experiment_of
from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.models.model import Model
from xkrige.plotting.drawn_model import drawn_model
from xkrige.plotting.figures import duration_unit, label_text, new_figure, with_units
from xkrige.plotting.variogram_plots import pairs_described, variogram_title

_MAX_CURVES = 6
_DIMS = ("time_lag", "lag")
# A model's line starts just above 0, and so at its nugget.
_ALONG_A_CURVE = np.linspace(1e-6, 1.03, 100)


def draw_time_variograms(variograms: Sequence[xr.Dataset], model: Model | Method | None) -> Figure:
    """A row of three panels for each variogram, direction and kind of pair."""
    if not all(set(_DIMS) <= set(each.dims) for each in variograms):
        raise InputError(
            "A variogram in space and time is drawn whole, and beside others of its kind. Draw "
            "each variogram on its own."
        )
    first = variograms[0]
    experiment_of(first)  # This refuses a Dataset that is not a variogram.
    drawn = None if model is None else drawn_model(model, first)
    surfaces = [surface for variogram in variograms for surface in _surfaces_of(variogram)]
    title = variogram_title(first, drawn)
    figure = new_figure(14, 4 * len(surfaces) + 0.16 * len(title.splitlines()))
    for row, surface in enumerate(surfaces):
        in_space, in_time, in_both = (
            figure.add_subplot(len(surfaces), 3, 3 * row + column) for column in (1, 2, 3)
        )
        _draw_curves(in_space, surface, "time_lag", drawn)
        _draw_curves(in_time, surface, "lag", drawn)
        _draw_surface(in_both, surface, drawn)
        in_time.set_title(", ".join(pairs_described(surface)))
    figure.suptitle(title, fontsize=9)
    return figure


def _surfaces_of(variogram: xr.Dataset) -> list[xr.Dataset]:
    """One for each direction and kind of pair that has any pairs."""
    dims = [dim for dim in variogram.semivariance.dims if dim not in _DIMS]
    positions = itertools.product(*(range(variogram.sizes[dim]) for dim in dims))
    surfaces = [variogram.isel(dict(zip(dims, each, strict=True))) for each in positions]
    return [surface.transpose(*_DIMS) for surface in surfaces if surface.n_pairs.any()]


def _time_unit(surface: xr.Dataset) -> tuple[str, np.timedelta64 | float]:
    """The label of an axis of time lags, and what its numbers count."""
    if surface.time_lag.dtype.kind != "m":
        return with_units("time lag", surface.time_lag), 1.0
    symbol, unit = duration_unit(surface.time_lag.values.max() / 2)
    return f"time lag ({symbol})", unit


def _draw_curves(axes: Axes, surface: xr.Dataset, fixed: str, model: Model | None) -> None:
    """Some curves, along each of which the `fixed` lag stays the same."""
    along, moving = ("lag", "distance") if fixed == "time_lag" else ("time_lag", "time_difference")
    label, unit = _time_unit(surface)
    if along == "lag":
        label, unit = with_units("distance", surface.distance), 1.0
    filled = np.flatnonzero(surface.n_pairs.sum(along).values)
    # The short lags matter most, so the curves are closest together there.
    ranks = np.geomspace(1, len(filled), _MAX_CURVES).round().astype(int) - 1
    chosen = filled if len(filled) <= _MAX_CURVES else filled[np.unique(ranks)]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(chosen)))
    for position, colour in zip(chosen, colours, strict=True):
        curve = surface.isel({fixed: position})
        curve = curve.isel({along: curve.n_pairs.values > 0})
        points = (curve[moving].values / unit, curve.semivariance.values)
        style = "o" if model is not None else "o-"
        axes.plot(*points, style, ms=4, lw=0.8, color=colour, label=_curve_label(curve, fixed))
        if model is not None:
            fine = _at_lags(curve, along, {moving: curve[moving].values.max() * _ALONG_A_CURVE})
            axes.plot(fine[moving].values / unit, experiment_of(fine).predicted(model), c=colour)
    axes.set(xlabel=label, ylabel=with_units("semivariance", surface.semivariance))
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))  # A cross-variogram may be negative.
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize=8, title="time lag" if along == "lag" else "distance", title_fontsize=8)


def _curve_label(curve: xr.Dataset, fixed: str) -> str:
    if fixed == "time_lag":
        return label_text(curve.time_lag.values)
    distance = float(curve.distance.mean())
    return f"{float(f'{distance:.3g}'):,.12g}" if distance else "same place"


def _at_lags(curve: xr.Dataset, dim: str, lags: dict[str, np.ndarray]) -> xr.Dataset:
    """Classes like the curve's fullest, but at other lags, for which a model can predict."""
    count = len(next(iter(lags.values())))
    repeated = curve.isel({dim: np.full(count, curve.n_pairs.values.argmax())})
    return repeated.assign({name: (dim, values) for name, values in lags.items()})


def _draw_surface(axes: Axes, surface: xr.Dataset, model: Model | None) -> None:
    """The classes in colour, under the contours of the model."""
    label, unit = _time_unit(surface)
    distances = surface.lag.values
    time_lags = surface.time_lag.values / unit
    mesh = axes.pcolormesh(distances, time_lags, surface.semivariance.values, shading="nearest")
    axes.figure.colorbar(mesh, ax=axes, label=with_units("semivariance", surface.semivariance))
    axes.set(xlabel=with_units("distance", surface.distance), ylabel=label)
    axes.locator_params(axis="x", nbins=5)
    if model is None or min(surface.semivariance.shape) < 2:
        return
    east, north = np.meshgrid(_ALONG_A_CURVE[::2], _ALONG_A_CURVE[::2])
    lags = {
        "distance": east.ravel() * distances.max(),
        "time_difference": north.ravel() * surface.time_lag.values.max(),
    }
    fullest = surface.isel(time_lag=int(surface.n_pairs.sum("lag").values.argmax()))
    predicted = experiment_of(_at_lags(fullest, "lag", lags)).predicted(model).reshape(east.shape)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    lines = axes.contour(
        east * distances.max(), north * time_lags.max(), predicted, 6, colors="white", linewidths=1
    )
    axes.clabel(lines, fontsize=7)
