"""An even grid around the samples, as a Dataset of coordinates."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import check_latitudes, sample_axes, wrapped_degrees
from xkrige.io.crs import with_crs
from xkrige.io.grid_axes import (
    SPACING_OR_SHAPE,
    EvenAxis,
    PerAxisCounts,
    PerAxisLengths,
    check_degrees,
    checked_counts,
    checked_pads,
    checked_steps,
)
from xkrige.io.variables import Attributes, numbers_of
from xkrige.models.space import Space
from xkrige.system.sources import even_spacing

_METRES_PER_DEGREE = 111e3


def grid_around_samples(
    dataset: xr.Dataset,
    *,
    coords: str | Sequence[str] | None,
    spacing: PerAxisLengths | None = None,
    shape: PerAxisCounts | None = None,
    pad: PerAxisLengths = 0,
) -> xr.Dataset:
    """A grid whose cell centres reach the outermost samples. See `xkrige.covering_grid`."""
    if spacing is not None and shape is not None:
        raise InputError(SPACING_OR_SHAPE)
    axes = sample_axes(dataset, None, coords)
    names = axes.names
    variables = [numbers_of(dataset, name, "A coordinate") for name in names]
    pads = checked_pads(pad, names)
    limits = _limits(variables, axes.space)
    if spacing is None and shape is None:
        spacing = _default_spacing(variables, limits, axes.space)
    steps = checked_steps(spacing, names) if shape is None else {}
    counts = checked_counts(shape, names) if shape is not None else {}
    if axes.space.is_sphere:
        check_degrees([*_horizontal(steps, names), *_horizontal(pads, names)], at_most=90)

    coordinates = {}
    for index, (name, axis) in enumerate(zip(names, "xyz", strict=False)):
        low = limits[index, 0] - pads[name]
        high = limits[index, 1] + pads[name]
        if shape is None:
            centres = _multiples_of_step(low, high, steps[name])
        else:
            centres = _evenly_between(low, high, counts[name])
        coordinate = centres.coordinate(name, axis, axes.crs)
        coordinate.attrs |= _inherited_attributes(variables[index])
        if axes.space.is_sphere:
            coordinate = _within_the_globe(coordinate, axis, centres)
        coordinates[name] = coordinate
    return with_crs(xr.Dataset(coords=coordinates), axes.crs)


def _horizontal(lengths: dict[str, float], names: Sequence[str]) -> list[float]:
    return [lengths[name] for name in names[:2] if name in lengths]


def _limits(variables: Sequence[xr.Variable], space: Space) -> np.ndarray:
    """The least and the greatest value of each coordinate, of shape (axes, 2)."""
    limits = [
        _shortest_range(variable, is_longitude=space.is_sphere and index == 0)
        for index, variable in enumerate(variables)
    ]
    if space.is_sphere:
        check_latitudes(np.array(limits[1]), "samples")
    return np.array(limits)


def _shortest_range(variable: xr.Variable, is_longitude: bool) -> tuple[float, float]:
    """For longitudes, in whichever convention gives the shortest span."""
    finite = variable.where(np.isfinite(variable)).astype(float)
    conventions = [finite]
    if is_longitude:
        conventions += [wrapped_degrees(finite), finite % 360]
    ranges = [(float(values.min().values), float(values.max().values)) for values in conventions]
    if np.isnan(ranges).any():
        raise InputError(
            "No sample has finite coordinates, so there is nothing for a grid to cover."
        )
    # Rounding lets the samples' own convention win where the spans differ only by round-off.
    return min(ranges, key=lambda ends: round(ends[1] - ends[0], 6))


def _default_spacing(
    variables: Sequence[xr.Variable], limits: np.ndarray, space: Space
) -> list[float]:
    """A round number near a quarter of the samples' spacing, or a half in 3-D."""
    sizes: dict[Hashable, int] = {}
    for variable in variables:
        sizes.update(variable.sizes)
    unit_lengths = np.ones(space.dimensions)
    if space.is_sphere:
        unit_lengths[:2] = _METRES_PER_DEGREE
    extent = np.ptp(limits, axis=1) * unit_lengths
    sample_spacing = even_spacing(extent, math.prod(sizes.values()), space.dimensions)
    cells_per_sample = 2 if space.dimensions == 3 else 4
    return [_rounded_down(sample_spacing / unit / cells_per_sample) for unit in unit_lengths]


def _rounded_down(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten that is no longer."""
    power = 10.0 ** math.floor(math.log10(length))
    factors = [factor for factor in (1, 2, 2.5, 5) if factor * power <= length * (1 + 1e-9)]
    return max(factors) * power


def _multiples_of_step(low: float, high: float, step: float) -> EvenAxis:
    # The margins keep round-off from adding a cell where a limit is itself a multiple.
    first = math.floor(low / step + 1e-9)
    last = math.ceil(high / step - 1e-9)
    return EvenAxis(first=first * step, step=step, size=last - first + 1)


def _evenly_between(low: float, high: float, count: int) -> EvenAxis:
    if count > 1 and low != high:
        return EvenAxis(first=low, step=(high - low) / (count - 1), size=count)
    # No centres can lie on both limits, so they are placed about the middle.
    step = (high - low) or 1.0
    return EvenAxis(first=(low + high) / 2 - step * (count - 1) / 2, step=step, size=count)


def _inherited_attributes(variable: xr.Variable) -> Attributes:
    keys = ("units", "standard_name", "long_name", "positive")
    return {key: variable.attrs[key] for key in keys if key in variable.attrs}


def _within_the_globe(coordinate: xr.Variable, axis: str, centres: EvenAxis) -> xr.Variable:
    """Drop longitudes that come round a second time, and latitudes beyond the poles."""
    if axis == "x":
        return coordinate[coordinate < centres.first + 360 - centres.step / 2]
    if axis == "y":
        return coordinate[abs(coordinate) <= 90]
    return coordinate
