"""Maps of a result."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import conversion, sample_axes
from xkrige.io.crs import transformer
from xkrige.io.metadata import axes_of_result, read_record
from xkrige.models.checks import listed
from xkrige.plotting.figures import panels, with_units
from xkrige.system.sources import evenly_spaced
from xkrige.tiling.thinning import thinned

_MOST_CELLS, _MOST_SAMPLES, _MOST_PANELS = 640_000, 20_000, 7
_OWN_DIMS = ("direction", "cutoff", "category", "q")


def draw(result: xr.Dataset, samples: Any, selection: dict[str, Any]) -> Any:
    record = read_record(result.attrs)
    names = axes_of_result(result)
    if not any(result[name].ndim for name in names):
        raise InputError(
            "There is no map to draw: this has a single cell, or lost its coordinates."
        )
    straight = [result[n] for n in names if result[n].ndim == 1 and result[n].chunks is None]
    for axis in (own for own in straight if own.isnull().any()):
        result = result.isel({axis.dims[0]: result[axis.name].notnull().values})
    shown, titles = _slice(result, names, selection)
    axes_names = [name for name in names if shown[name].ndim][:2]
    if not axes_names:
        raise InputError("A single cell makes no picture. Print it instead.")
    layers = _layers(shown)
    x, y = shown[axes_names[0]], shown[axes_names[-1]]
    aspect = _aspect(x, y)
    ratio = float(np.clip(aspect * _span(y) / _span(x), 0.35, 1.4)) if len(axes_names) > 1 else 0.7
    figure, every = panels(len(layers), 5.2, 0.9 + 3.6 * ratio)
    marks = None if samples is None else _places(samples, result, record, names)
    for axes, (title, layer, style) in zip(every, layers, strict=True):
        if len(axes_names) == 1:
            axes.plot(x.values[np.argsort(x.values)], layer.values[np.argsort(x.values)])
        else:
            _draw_map(axes, x, y, layer, style)
            axes.set(
                ylabel=with_units(y.name, y),
                aspect=aspect if 0.05 < _span(y) / _span(x) < 20 else "auto",
            )
        if marks is not None:
            heights = (
                marks[axes_names[1]]
                if len(axes_names) > 1
                else np.full(len(marks[x.name]), axes.get_ylim()[0])
            )
            axes.scatter(
                marks[x.name],
                heights,
                9 if len(heights) < 2000 else 1,
                "white",
                edgecolors="black",
                linewidths=0.4,
            )
        axes.set(title=title, xlabel=with_units(x.name, x))
        axes.locator_params(nbins=4)
    figure.suptitle(
        ", ".join([str(result.estimate.attrs.get("long_name", record["variable"])), *titles])
    )
    return figure


def _span(axis: xr.DataArray) -> float:
    return float(axis.max() - axis.min()) or 1.0


def _aspect(x: xr.DataArray, y: xr.DataArray) -> float:
    is_degrees = y.attrs.get("standard_name") == "latitude" and x.name != y.name
    return 1 / max(math.cos(math.radians(float(y.mean()))), 0.2) if is_degrees else 1.0


def _slice(
    result: xr.Dataset, names: list[str], selection: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    """One slice of at most two dimensions, thinned and then loaded; and words for which it is."""
    places: dict[Any, Any] = {}
    for dim, label in selection.items():
        if dim not in result.dims:
            raise InputError(
                f"{dim!r} is not a dimension of the result, which has {listed(result.dims)}."
            )
        numbers = xr.DataArray(np.arange(result.sizes[dim]), {dim: result[dim]}, dim)
        try:
            chosen = numbers.sel(
                {dim: label}, method="nearest" if result[dim].dtype.kind == "f" else None
            )
        except KeyError as error:
            raise InputError(
                f"The result has no {dim}={label!r}: it has {listed(result[dim].values, 5)}."
            ) from error
        places[dim] = chosen.values if dim in _OWN_DIMS else int(chosen.values.flat[0])
    own = {dim: np.atleast_1d(places.pop(dim)) for dim in _OWN_DIMS if dim in places}
    spatial = list(
        dict.fromkeys(d for name in names for d in result[name].dims[::-1] if d not in places)
    )
    kept = sorted(spatial, key=lambda dim: result.sizes[dim] == 1)[:2]
    kept = [dim for dim in kept if result.sizes[dim] > 1] or kept
    for dim in result.estimate.dims:
        if dim not in (*kept, *places, *_OWN_DIMS):
            places[dim] = result.sizes[dim] // 2 if dim in spatial else 0
    step = math.ceil(
        (math.prod(result.sizes[dim] for dim in kept) / _MOST_CELLS) ** (1 / max(len(kept), 1))
    )
    window = {dim: slice(None, None, step) for dim in kept} | {
        d: slice(i, i + 1) for d, i in places.items()
    }
    shown = thinned(result, window).isel(dict.fromkeys(places, 0) | own).compute()
    words = [
        (dim, shown[dim].values if dim in shown.coords else index) for dim, index in places.items()
    ]
    return shown, [f"{dim} = {_label(value)}" for dim, value in words]


def _label(value: Any) -> str:
    kind = np.asarray(value).dtype.kind
    return (
        np.datetime_as_string(value, "auto")
        if kind == "M"
        else f"{value:g}"
        if kind == "f"
        else str(value)
    )


def _layers(shown: xr.Dataset) -> list[tuple[str, xr.DataArray, dict[str, Any]]]:
    estimate = shown.estimate
    layers: list[tuple[str, xr.DataArray, dict[str, Any]]] = []
    parts = (
        [(f"∂/∂{d}: ", shown.sel(direction=d)) for d in shown.direction.values]
        if "direction" in shown.dims
        else [("", shown)]
    )
    for prefix, part in parts:
        layers.append((f"{prefix}estimate", part.estimate, {"cmap": "viridis"}))
        if "variance" in part and not np.isinf(part["variance"]).any():
            deviation = (part["variance"] ** 0.5).drop_attrs().assign_attrs(estimate.attrs)
            layers.append((f"{prefix}standard deviation", deviation, {"cmap": "magma"}))
    chances = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}
    for name, dim, words in (
        ("probability", "cutoff", "chance of exceeding"),
        ("category_probability", "category", "chance of"),
    ):
        for index in (
            evenly_spaced(shown.sizes[dim], _MOST_PANELS)
            if name in shown and dim in shown.dims
            else ()
        ):
            layer = shown[name].isel({dim: index}).drop_attrs()
            layers.append(
                (
                    f"{words} {_label(layer[dim].values)}",
                    1 - layer if dim == "cutoff" else layer,
                    chances,
                )
            )
    return layers


def _draw_map(
    axes: Any, x: xr.DataArray, y: xr.DataArray, layer: xr.DataArray, style: dict[str, Any]
) -> None:
    if layer.ndim == 2 and x.dims != y.dims and x.ndim == y.ndim == 1:
        layer = layer.sortby([x, y]).transpose(*y.dims, *x.dims)
        drawn = axes.pcolormesh(np.sort(x), np.sort(y), layer.values, rasterized=True, **style)
    else:
        east, north = (own.variable.set_dims(layer.sizes).values for own in (x, y))
        if layer.ndim == 2 and np.isfinite(east + north).all():
            drawn = axes.pcolormesh(
                east, north, layer.values, shading="gouraud", rasterized=True, **style
            )
        else:
            size = np.clip(40_000 / layer.size, 0.5, 30)
            drawn = axes.scatter(
                east.ravel(),
                north.ravel(),
                size,
                layer.values.ravel(),
                marker="s",
                linewidths=0,
                **style,
            )
    axes.figure.colorbar(drawn, ax=axes, label=layer.attrs.get("units"), shrink=0.85)


def _places(
    samples: Any, result: xr.Dataset, record: dict[str, Any], names: list[str]
) -> dict[Any, np.ndarray]:
    """Some of the samples' places, in the result's coordinates."""
    if isinstance(samples, xr.DataArray):
        samples = samples.to_dataset(name=record["variable"])
    if not isinstance(samples, xr.Dataset):
        raise InputError(f"samples must be the Dataset that was kriged, not {samples!r}.")
    own = sample_axes(samples, None, record["sample_options"]["coords"])
    sizes = {dim: size for name in own.names for dim, size in samples[name].sizes.items()}
    step = math.ceil((math.prod(sizes.values()) / _MOST_SAMPLES) ** (1 / max(len(sizes), 1)))
    samples = samples.isel({dim: slice(None, None, step) for dim in sizes})
    columns, kept = xr.broadcast(*(samples[name] for name in own.names)), True
    if record["variable"] in samples:
        present = samples[record["variable"]].notnull()
        kept = present.any([dim for dim in present.dims if dim not in sizes])
    places = [column.where(kept).values.ravel() for column in columns]
    if (crss := conversion(own, sample_axes(result, None, names))) is not None:
        places[:2] = transformer(*crss).transform(*places[:2])
    return dict(zip(names, places, strict=True))
