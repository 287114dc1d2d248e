"""An even grid around the samples, as a Dataset of coordinates."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_units import AxisUnit
from xkrige.io.coordinates import Axes, check_latitudes, sample_axes, wrapped_degrees
from xkrige.io.crs import with_crs
from xkrige.io.grid_axes import (
    METRES_PER_DEGREE,
    SPACING_OR_SHAPE,
    EvenAxis,
    PerAxisCounts,
    PerAxisLengths,
    check_degrees,
    check_grid_size,
    check_step,
    checked_counts,
    checked_pads,
    checked_steps,
    warn_if_meant_as_metres,
)
from xkrige.io.moving_samples import time_dims_of
from xkrige.io.samples import scaled_axes
from xkrige.io.units import is_degrees
from xkrige.io.variables import Attributes
from xkrige.models.space import Space
from xkrige.system.sources import even_spacing

# A margin on the sphere is suspect once it is this many times as wide as the samples.
_WIDE_MARGIN = 10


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
    variables = scaled_axes(dataset, axes)
    pads = checked_pads(pad, names)
    limits_in_space = _limits(variables, axes.space)
    limits = np.sort(axes.unscaled(list(limits_in_space)))
    is_spacing_stated = spacing is not None
    if spacing is None and shape is None:
        count = _samples_per_time(dataset, variables)
        spacing = _default_spacing(count, limits_in_space, axes)
    steps = checked_steps(spacing, names) if shape is None else {}
    counts = checked_counts(shape, names) if shape is not None else {}
    if axes.space.is_sphere:
        span = np.ptp(limits_in_space[:2], axis=1).max()
        _check_angles(steps if is_spacing_stated else {}, pads, axes, span)

    even_axes = {}
    for name, (least, greatest) in zip(names, limits.tolist(), strict=True):
        low = least - pads[name]
        high = greatest + pads[name]
        if shape is None:
            check_step(name, steps[name], low, high)
            even_axes[name] = _multiples_of_step(low, high, steps[name])
        else:
            even_axes[name] = _evenly_between(low, high, counts[name])
    check_grid_size(even_axes)

    coordinates = {}
    for index, (name, axis) in enumerate(zip(names, "xyz", strict=False)):
        coordinate = even_axes[name].coordinate(name, axis, axes.crs)
        if "units" in coordinate.attrs and axes.units[index].text is not None:
            coordinate.attrs["units"] = axes.units[index].text  # It need not be that of the CRS.
        coordinate.attrs |= _inherited_attributes(dataset.variables[name], axes.units[index])
        if axes.space.is_sphere:
            coordinate = _within_the_globe(coordinate, axis, even_axes[name], axes.scales[index])
        coordinates[name] = coordinate
    return with_crs(xr.Dataset(coords=coordinates), axes.crs)


def _check_angles(steps: dict[str, float], pads: dict[str, float], axes: Axes, span: float) -> None:
    """Refuse or point out a spacing or a margin that was meant as metres."""
    degrees_per_unit = abs(axes.scales[0])
    step = max(steps.get(name, 0) for name in axes.names[:2]) * degrees_per_unit
    pad = max(pads[name] for name in axes.names[:2]) * degrees_per_unit
    check_degrees([step, pad], at_most=90)
    if pad >= _WIDE_MARGIN and pad > _WIDE_MARGIN * span > 0:
        warn_if_meant_as_metres("pad", pad, span)
    else:
        warn_if_meant_as_metres("spacing", step, span + 2 * pad)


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


def _samples_per_time(dataset: xr.Dataset, variables: Sequence[xr.Variable]) -> int:
    sizes: dict[Hashable, int] = {}
    for variable in variables:
        sizes.update(variable.sizes)
    times = time_dims_of(dataset, variables)
    return math.prod(size for dim, size in sizes.items() if dim not in times)


def _default_spacing(count: int, limits: np.ndarray, axes: Axes) -> list[float]:
    """A round number near a quarter of the samples' spacing, or a half in 3-D."""
    space = axes.space
    unit_lengths = np.ones(space.dimensions)
    if space.is_sphere:
        unit_lengths[:2] = METRES_PER_DEGREE
    extent = np.ptp(limits, axis=1) * unit_lengths
    sample_spacing = even_spacing(extent, count, space.dimensions)
    cells_per_sample = 2 if space.dimensions == 3 else 4
    own_unit_lengths = unit_lengths * np.abs(axes.scales)
    return [_rounded_down(sample_spacing / unit / cells_per_sample) for unit in own_unit_lengths]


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


def _inherited_attributes(variable: xr.Variable, unit: AxisUnit) -> Attributes:
    keys = ["standard_name", "long_name", "positive"]
    # Other units are outdated, or say no more than the CRS does.
    if unit.text is not None or is_degrees(str(variable.attrs.get("units"))):
        keys.append("units")
    return {key: variable.attrs[key] for key in keys if key in variable.attrs}


def _within_the_globe(
    coordinate: xr.Variable, axis: str, centres: EvenAxis, degrees_per_unit: float
) -> xr.Variable:
    """Drop longitudes that come round a second time, and latitudes beyond the poles."""
    full_turn = 360 / abs(degrees_per_unit)
    if axis == "x":
        return coordinate[coordinate < centres.first + full_turn - centres.step / 2]
    if axis == "y":
        return coordinate[abs(coordinate) <= full_turn / 4]
    return coordinate
