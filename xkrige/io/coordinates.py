"""Finding the coordinates of samples and targets, and reading numbers from their variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.crs import find_crs, parse_crs
from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified
from xkrige.models.checks import checked_names, listed
from xkrige.models.space import Space

_DEGREES = {
    "x": ("longitude", ("degreeseast", "degreeeast", "degreese", "degreee"), LONGITUDES),
    "y": ("latitude", ("degreesnorth", "degreenorth", "degreesn", "degreen"), LATITUDES),
}


@dataclass(frozen=True)
class Axes:
    """The coordinates' names, x first, and what they mean."""

    names: tuple[str, ...]
    space: Space
    crs: Any


def _is_degrees(dataset: xr.Dataset, name: Any, axis: str) -> bool:
    standard, units, usual = _DEGREES[axis]
    attributes = dataset.variables[name].attrs
    return (
        attributes.get("standard_name") == standard
        or simplified(attributes.get("units", "")) in units
        or simplified(name) in usual
    )


def _candidates(dataset: xr.Dataset, axis: str, without: Any) -> list[Any]:
    """Likeliest first: by CF attributes, then by name. Only x and y may be data variables."""
    ranked = []
    for name, variable in dataset.variables.items():
        is_coordinate, attributes = name in dataset.coords, variable.attrs
        if name == without or (axis == "z" and not is_coordinate):
            continue
        is_marked = str(attributes.get("axis", "")).lower() == axis
        is_marked |= attributes.get("standard_name") == f"projection_{axis}_coordinate"
        is_degrees = axis != "z" and _is_degrees(dataset, name, axis)
        is_marked |= is_degrees and simplified(name) not in USUAL_NAMES[axis]
        is_marked |= is_degrees and ("units" in attributes or "standard_name" in attributes)
        usual = USUAL_NAMES[axis]
        place = usual.index(simplified(name)) if simplified(name) in usual else len(usual)
        # The axes of a rotated pole are degrees that no sphere formula may be applied to.
        is_rotated = str(attributes.get("standard_name", "")).startswith("grid_l")
        if is_marked or place < len(usual):
            ranked.append(((is_rotated, not is_coordinate, not is_marked, is_degrees, place), name))
    return [name for _, name in sorted(ranked, key=lambda pair: pair[0])]


def _discovered(dataset: xr.Dataset, without: Any, in_degrees: bool | None) -> dict[str, Any]:
    found = {}
    for axis in "xyz":
        options = _candidates(dataset, axis, without)
        if axis != "z" and in_degrees is not None:
            options.sort(key=lambda name: _is_degrees(dataset, name, axis) != in_degrees)
        if options:
            found[axis] = options[0]
            in_degrees = axis == "x" and _is_degrees(dataset, options[0], "x")
    return found


def _axes(dataset: xr.Dataset, chosen: tuple[Any, ...]) -> Axes:
    crs, is_sphere = find_crs(dataset), False
    if len(chosen) > 1:
        x, y = chosen[:2]
        if _is_degrees(dataset, x, "y") and _is_degrees(dataset, y, "x"):
            raise InputError(f"coords puts {x!r} first, but x comes first: coords=({y!r}, {x!r}).")
        is_named = _is_degrees(dataset, x, "x") and _is_degrees(dataset, y, "y")
        if is_named and crs is not None and (crs.is_projected or crs.is_derived):
            crs = crs.source_crs or crs.geodetic_crs
        is_sphere = is_named or (crs is not None and crs.is_geographic)
    return Axes(chosen, Space(len(chosen), is_sphere), crs)


def sample_axes(dataset: xr.Dataset, name: Any, coords: Any) -> Axes:
    if coords is not None:
        chosen = checked_names("coords", coords)
        if not 1 <= len(chosen) <= 3:
            raise InputError(f"coords={coords!r} must name one, two or three coordinates, x first.")
        for axis in chosen:
            variable_of(dataset, axis, "coords")
        return _axes(dataset, chosen)
    found = _discovered(dataset, name, None)
    if "z" in found and not dataset[found["z"]].ndim:
        del found["z"]
    is_line = list(found) == ["x"] and not any(
        other.dims == dataset[found["x"]].dims and other.dtype.kind == "f"
        for other in dataset.drop_vars(found["x"]).coords.values()
        if other.name not in other.dims
    )
    if not is_line and not ("x" in found and "y" in found):
        raise InputError(
            f"No x and y coordinates were found among {listed(dataset.variables)}. "
            "Name them, x first, as in coords=('easting', 'northing')."
        )
    return _axes(dataset, tuple(found.values()))


def target_axes(target: xr.Dataset, samples: Axes, name: Any, is_stated: bool) -> Axes:
    found, count = _discovered(target, name, samples.space.is_sphere), len(samples.names)
    chosen = [
        own if own in target.variables else found.get(axis)
        for own, axis in zip(samples.names, "xyz", strict=False)
    ]
    if any(own not in target.variables for own in samples.names[:2]):
        chosen[:2] = [found.get(axis) for axis in "xy"[:count]]
    spare = [found[a] for a in "xyz"[count:] if a in found and target[found[a]].ndim]
    if None in chosen or (spare and not is_stated):
        raise InputError(
            f"The samples lie on {listed(samples.names)}, but the target has "
            f"{listed(dict.fromkeys([*found.values(), *target.coords]))}. Give both the same axes, "
            "or name those to use, as in coords=('x', 'y'). A single level is a scalar z."
        )
    return _axes(target, tuple(chosen))


def conversion(source: Axes, destination: Axes) -> tuple[str, str] | None:
    """The two CRSs, as WKT, if a target's coordinates must be converted to the samples'."""
    both = (source, destination)
    first, second = (a.crs or (parse_crs(4326) if a.space.is_sphere else None) for a in both)
    if source.space.dimensions < 2 or (first is None and second is None):
        return None
    is_alike = source.space.is_sphere == destination.space.is_sphere
    if is_alike and (
        not (source.crs and destination.crs) or source.crs.equals(destination.crs, True)
    ):
        return None
    if first is None or second is None:
        lacking = "target" if first is None else "samples"
        raise InputError(
            "One of samples and target is in degrees and the other is not, and there is no CRS "
            f"for the {lacking}. Give it, with crs= in xk.grid or xk.read_samples."
        )
    return first.to_wkt(), second.to_wkt()


def variable_of(dataset: xr.Dataset, name: Any, role: str, owner: str = "samples") -> xr.Variable:
    if not isinstance(name, str | int) or name not in dataset.variables:
        shown = repr(name) if isinstance(name, str | int | None) else f"a {type(name).__name__}"
        raise InputError(
            f"{role} is {shown}, but the {owner} {'have' if owner == 'samples' else 'has'} no such "
            f"variable. Add it, or name one of {listed(dataset.variables)}."
        )
    return dataset.variables[name].to_base_variable()


def numbers_of(dataset: xr.Dataset, name: Any, role: str, owner: str = "samples") -> xr.Variable:
    """A numeric variable, with NaN for a no-data value that its attributes declare."""
    variable = variable_of(dataset, name, role, owner)
    if variable.dtype.kind in "mM":
        raise InputError(f"{name!r} holds times, not numbers. Convert it, to days for example.")
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "fiub":
        try:
            if variable.dtype.kind == "c":
                raise TypeError("they are complex")
            variable = variable.copy(data=np.asarray(variable.values, float))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name!r} in the {owner} must hold numbers ({error}). Replace such text by a "
                "number or NaN; for classes, use Indicator(categories=[...])."
            ) from None
    for key in ("_FillValue", "missing_value"):
        if np.isfinite(code := variable.attrs.get(key, np.nan)).all():
            variable = variable.where(variable != np.ravel(code)[0])
    return variable


def check_latitudes(latitudes: np.ndarray, owner: str) -> None:
    if (np.abs(latitudes) > 90 + 1e-9).any():
        raise InputError(
            f"A latitude in the {owner} is {np.nanmax(np.abs(latitudes)):g}, beyond ±90. Longitude "
            "and latitude may be swapped; if they are not degrees, give their projected CRS."
        )
