"""Even grids, as Datasets of coordinates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import check_latitudes, numbers_of, sample_axes
from xkrige.io.crs import parse_crs, with_crs
from xkrige.models.checks import as_tuple, checked_integer, checked_number, is_sequence, listed
from xkrige.system.sources import even_spacing

# One number for all the axes, one for each in turn, or one for each by name.
PerAxisLengths = float | Sequence[float] | Mapping[str, float]
PerAxisCounts = int | Sequence[int] | Mapping[str, int]

_LONGEST_AXIS = 200_000_000


def grid(
    x: Any, y: Any = None, z: Any = None, *, spacing: Any = None, shape: Any = None, crs: Any = None
) -> xr.Dataset:
    """Make an even grid to krige onto.

    Parameters
    ----------
    x, y, z : (float, float)
        The outer edges along each axis; `y` and `z` are optional.
    spacing : float, tuple or mapping, optional
        The cells' sides: one for all, x first, or by name. Where it does not divide an extent,
        the upper edge moves out to the next whole cell.
    shape : int, tuple or mapping, optional
        In place of `spacing`, the number of cells: by name, or in array order, (nz, ny, nx).
    crs : optional
        Anything that pyproj reads. With a geographic one, x and y are longitude and latitude.

    Returns
    -------
    xarray.Dataset
        Ascending cell centres, and no data.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.grid(x=(0, 30), y=(0, 20), spacing=10).x.values
    array([ 5., 15., 25.])
    """
    edges = {
        name: _edges(name, pair)
        for name, pair in zip("xyz", (x, y, z), strict=True)
        if pair is not None
    }
    if "y" not in edges and z is not None:
        raise InputError("A grid with z needs y too. For a section, call its second axis y.")
    if (spacing is None) == (shape is None):
        raise InputError("Give a grid either spacing= or shape=, and not both.")
    steps, counts = _steps_and_counts(list(edges), spacing, shape)
    crs = None if crs is None else parse_crs(crs)
    if crs is not None and crs.is_geographic and steps:
        _check_degrees([steps[name] for name in list(edges)[:2]], most=360)
    coordinates = {}
    for name, (low, high) in edges.items():
        count = counts[name] if counts else max(math.ceil((high - low) / steps[name] - 1e-9), 1)
        step = steps[name] if steps else (high - low) / count
        coordinates[name] = _axis(name, name, low + step / 2, step, count, crs)
    if crs is not None and crs.is_geographic and "y" in edges:
        check_latitudes(coordinates["y"].values, "grid")
    return with_crs(xr.Dataset(coords=coordinates), crs)


def _edges(name: str, pair: Any) -> tuple[float, ...]:
    edges = tuple(checked_number(name, edge) for edge in as_tuple(pair))
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise InputError(
            f"A grid's {name}, {pair!r}, must be the outer edges (min, max), the lower one first."
        )
    return edges


def _by_axis(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        values = dict(given)
    else:
        items = as_tuple(given) if is_sequence(given) else (given,) * len(names)
        values = dict(zip(names, items, strict=True)) if len(items) == len(names) else {}
    if set(values) != set(names):
        raise InputError(f"{what}={given!r} must have one number for each of {listed(names)}.")
    return values


def _steps_and_counts(names: list[str], spacing: Any, shape: Any) -> tuple[Any, Any]:
    if shape is not None:
        return None, {
            k: checked_integer("shape", v, 1)
            for k, v in _by_axis("shape", shape, names[::-1]).items()
        }
    return {
        k: checked_number("spacing", v, above=0)
        for k, v in _by_axis("spacing", spacing, names).items()
    }, None


def _axis(name: str, axis: str, first: float, step: float, count: int, crs: Any) -> xr.Variable:
    if count > _LONGEST_AXIS:
        raise InputError(
            f"A spacing of {step:g} gives {count:,} cells along {name}. Check its units, which "
            "are those of the coordinates."
        )
    attributes: dict[str, Any] = {"axis": axis.upper()}
    if crs is not None and axis != "z":
        attributes |= next((a for a in crs.cs_to_cf() if a.get("axis") == axis.upper()), {})
    if count == 1:  # Nothing else would tell how wide the cell is.
        attributes["spacing"] = step
    return xr.Variable(name, first + step * np.arange(count), attributes)


def _check_degrees(lengths: list[float], most: float = 90) -> None:
    if max(lengths) > most:
        raise InputError(
            f"In longitude and latitude, spacing and pad are degrees, and {max(lengths):g} is too "
            "many. A degree is about 111,000 m; for cells in metres, use a projected CRS."
        )


def _round_spacing(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return max(step for step in (1, 2, 2.5, 5) if step * power <= value * (1 + 1e-9)) * power


def covering_grid(
    dataset: xr.Dataset, name: Any, spacing: Any, shape: Any, pad: Any, coords: Any
) -> xr.Dataset:
    """A grid whose cell centres reach the outermost samples."""
    if spacing is not None and shape is not None:
        raise InputError("Give a grid either spacing= or shape=, and not both.")
    axes = sample_axes(dataset, name, coords)
    names, is_sphere = list(axes.names), axes.space.is_sphere
    variables = [numbers_of(dataset, own, "A coordinate") for own in names]
    pads = {k: checked_number("pad", v, at_least=0) for k, v in _by_axis("pad", pad, names).items()}
    limits = np.array([_limits(v, is_sphere and i == 0) for i, v in enumerate(variables)])
    if is_sphere:
        check_latitudes(limits[1], "samples")
    if spacing is None and shape is None:
        count = math.prod({d: n for v in variables for d, n in v.sizes.items()}.values())
        units = np.array([111e3, 111e3, 1][: len(names)]) ** is_sphere
        usual = even_spacing(np.ptp(limits, axis=1) * units, count, len(names))
        spacing = [_round_spacing(usual / unit / (4 if len(names) < 3 else 2)) for unit in units]
    steps, counts = _steps_and_counts(names, spacing, shape)
    if is_sphere:
        _check_degrees([*(steps[n] for n in names[:2] if steps), *(pads[n] for n in names[:2])])
    coordinates = {}
    for own, axis, variable, (low, high) in zip(names, "xyz", variables, limits, strict=False):
        first, step, count = _spanning(low - pads[own], high + pads[own], steps, counts, own)
        made = _axis(own, axis, first, step, count, axes.crs)
        kept = {
            k: variable.attrs[k]
            for k in ("units", "standard_name", "long_name", "positive")
            if k in variable.attrs
        }
        made.attrs |= kept
        if is_sphere and axis != "z":
            made = made[abs(made) <= 90] if axis == "y" else made[made < first + 360 - step / 2]
        coordinates[own] = made
    return with_crs(xr.Dataset(coords=coordinates), axes.crs)


def _spanning(
    low: float, high: float, steps: Any, counts: Any, name: str
) -> tuple[float, float, int]:
    if steps:
        first, last = math.floor(low / steps[name] + 1e-9), math.ceil(high / steps[name] - 1e-9)
        return first * steps[name], steps[name], last - first + 1
    if counts[name] == 1 or low == high:
        step = (high - low) or 1.0
        return (low + high) / 2 - step * (counts[name] - 1) / 2, step, counts[name]
    return low, (high - low) / (counts[name] - 1), counts[name]


def _limits(variable: xr.Variable, is_longitude: bool) -> tuple[float, float]:
    """For longitudes, in whichever convention gives the shortest span."""
    finite = variable.where(np.isfinite(variable)).astype(float)
    forms = [finite, (finite + 180) % 360 - 180, finite % 360] if is_longitude else [finite]
    pairs = [(float(form.min().values), float(form.max().values)) for form in forms]
    if np.isnan(pairs).any():
        raise InputError(
            "No sample has finite coordinates, so there is nothing for a grid to cover."
        )
    return min(pairs, key=lambda pair: round(pair[1] - pair[0], 6))
