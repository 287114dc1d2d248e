"""Experimental variograms with their model and pair counts."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.variogram_fitting import experiment_of
from xkrige.errors import InputError
from xkrige.models.model import Model
from xkrige.models.model_checks import check_model
from xkrige.plotting.figures import panels, with_units


def draw(variograms: list[xr.Dataset], model: Any) -> Any:
    if model is not None:
        if not isinstance(model, Model) or not model.is_complete:
            raise InputError(f"Only a complete model can be drawn, not {model!r}. Fit it first.")
        check_model(model, experiment_of(variograms[0]).space)
    first = variograms[0]
    if "lag_x" in first.dims:
        return _draw_map(first, model)
    figure, (axes,) = panels(1, 7, 4.8)
    curves = [curve for variogram in variograms for curve in _curves(variogram)]
    for index, curve in enumerate(curves):
        _draw_curve(axes, curve, model, f"C{index % 10}", len(curves))
    axes.set(
        xlabel=with_units("distance", first.distance),
        ylabel=with_units("semivariance", first.semivariance),
    )
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    title = " × ".join(str(first.attrs[key]) for key in ("variable", "other") if key in first.attrs)
    axes.set_title("\n".join([title, *map(repr, model or ())]), fontsize=9)
    axes.legend(fontsize=8, loc="lower right")
    return figure


def _curves(variogram: xr.Dataset) -> list[xr.Dataset]:
    experiment_of(variogram)
    dims = [dim for dim in variogram.semivariance.dims if dim != "lag"]
    places = itertools.product(*(range(variogram.sizes[dim]) for dim in dims))
    curves = (variogram.isel(dict(zip(dims, place, strict=True))) for place in places)
    return [curve.isel(lag=curve.n_pairs.values > 0) for curve in curves if curve.n_pairs.any()]


def _draw_curve(axes: Any, curve: xr.Dataset, model: Any, colour: str, count: int) -> None:
    words = [
        f"{name} {float(curve[name]):g}°"
        for name in ("azimuth", "dip")
        if name in curve.coords and (curve[name] or name == "azimuth")
    ]
    words += [f"{curve.pairs.item()} groups"] if curve.get("pairs", "all") != "all" else []
    is_residual, pairs = bool(curve.attrs.get("drift")), curve.n_pairs.values
    label = ", ".join(words) or ("residuals" if is_residual else "experimental")
    axes.scatter(
        curve.distance,
        curve.semivariance,
        10 + 50 * pairs / pairs.max(),
        colour,
        label=label,
        zorder=3,
    )
    for x, y, own in zip(curve.distance.values, curve.semivariance.values, pairs, strict=True):
        if count * len(pairs) <= 64:
            text = (
                f"{own / 1e6:.1f}M"
                if own >= 1e6
                else f"{own / 1e3:.0f}k"
                if own >= 1e4
                else str(own)
            )
            axes.annotate(
                text, (x, y), (0, 6), textcoords="offset points", ha="center", size=6, color=colour
            )
    if model is None:
        return
    lags = np.linspace(1e-6, 1.03, 200) * float(curve.distance.max())
    smooth = (
        curve.isel(lag=np.zeros(len(lags), int))
        .assign(distance=("lag", lags))
        .assign_attrs(drift=0)
    )
    axes.plot(
        lags,
        experiment_of(smooth).predicted(model),
        colour,
        label="model" if colour == "C0" else None,
    )
    if is_residual:
        label = "what it predicts for residuals" if colour == "C0" else ""
        axes.plot(
            curve.distance,
            experiment_of(curve).predicted(model),
            colour,
            linestyle="--",
            label=label,
        )


def _draw_map(variogram: xr.Dataset, model: Any) -> Any:
    figure, (axes,) = panels(1, 5.8, 4.8)
    x, y = variogram.lag_x, variogram.lag_y
    mesh = axes.pcolormesh(x, y, variogram.semivariance.transpose("lag_y", "lag_x"))
    figure.colorbar(mesh, label=with_units("semivariance", variogram.semivariance))
    if model is not None:
        east, north = (np.linspace(own.min().item(), own.max().item(), 100) for own in (x, y))
        offsets = np.stack(np.broadcast_arrays(east, north[:, None], 0.0), axis=-1)
        axes.contour(
            east,
            north,
            model.covariance_at(offsets * 0) - model.covariance_at(offsets),
            5,
            colors="white",
        )
    axes.set(xlabel=with_units("lag east", x), ylabel=with_units("lag north", y), aspect="equal")
    axes.set_title(variogram.attrs.get("variable", ""))
    return figure
