"""A target's covariate in the units that it has in the samples."""

import math

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn_once
from xkrige.io.units import (
    LinearMap,
    is_pure_number,
    is_readable,
    stated_units,
    unit_conversion,
    water_conversion,
)
from xkrige.io.variables import no_data_codes, numbers_of

_INSPECTED_VALUES = 1 << 16
_CLEAR_GAIN_IN_LIKENESS = 0.2
_UNCHANGED = LinearMap(scale=1.0, offset=0.0)


def covariate_like_samples(target: xr.Dataset, samples: xr.Dataset, name: str) -> xr.Variable:
    """The covariate's numbers at the cells, converted where both sides state their units."""
    numbers = numbers_of(target, name, "A covariate", "target")
    at_cells = target.variables[name]
    at_samples = numbers_of(samples, name, "A covariate")
    numbers = _mapped(numbers, _unpacking(name, at_cells, numbers, at_samples))
    units = stated_units(at_cells)
    wanted = stated_units(samples.variables[name])
    if units is None or wanted is None:
        return numbers
    conversion = _conversion(name, units, wanted)
    if conversion != _UNCHANGED and _matches_only_unconverted(numbers, at_samples, conversion):
        warn_once(
            f"The target's {name!r} was converted from {units!r} to the samples' {wanted!r}, but "
            "its values were like theirs before, and no longer are. If it had been converted "
            "already, correct its 'units' attribute, which xarray keeps through arithmetic."
        )
    return _mapped(numbers, conversion)


def _conversion(name: str, units: str, wanted: str) -> LinearMap:
    conversion = unit_conversion(units, wanted) or water_conversion(units, wanted)
    if conversion is not None:
        return conversion
    labels = (
        f"The covariate {name!r} is in {wanted!r} in the samples and in {units!r} in the target"
    )
    if _names_an_index(units, wanted) or _names_an_index(wanted, units):
        warn_once(
            f"{labels}. These are taken to be the same scale, since one is no known unit and the "
            "other a pure number. Give both the same 'units' attribute."
        )
        return _UNCHANGED
    raise InputError(
        f"{labels}, and one cannot be converted to the other. Convert it yourself, and give both "
        "the same 'units' attribute."
    )


def _names_an_index(label: str, other_units: str) -> bool:
    """Such as "NDVI" or "PSU", for which another file writes "1" or "1e-3"."""
    return not is_readable(label) and is_pure_number(other_units)


def _mapped(numbers: xr.Variable, conversion: LinearMap) -> xr.Variable:
    if conversion == _UNCHANGED:
        return numbers
    return numbers.astype(float) * conversion.scale + conversion.offset


def _some_values(variable: xr.Variable) -> np.ndarray:
    """The finite ones among an even selection, or among the first of a lazy variable."""
    if variable.chunks is None:
        return _even_selection(variable)
    window = [slice(min(sizes[0], _inspected_side(variable))) for sizes in variable.chunks]
    return _finite_values(variable[tuple(window)])


def _even_selection(variable: xr.Variable) -> np.ndarray:
    window = [slice(None, None, size // _inspected_side(variable) + 1) for size in variable.shape]
    return _finite_values(variable[tuple(window)])


def _inspected_side(variable: xr.Variable) -> int:
    return round(math.pow(_INSPECTED_VALUES, 1 / max(variable.ndim, 1)))


def _finite_values(variable: xr.Variable) -> np.ndarray:
    values = np.asarray(variable.values, float)
    return values[np.isfinite(values)]


def _unpacking(
    name: str, at_cells: xr.Variable, numbers: xr.Variable, at_samples: xr.Variable
) -> LinearMap:
    """rioxarray leaves integers packed, even where it has made them floats to hold their gaps."""
    packing = LinearMap(
        scale=float(at_cells.attrs.get("scale_factor", 1)),
        offset=float(at_cells.attrs.get("add_offset", 0)),
    )
    # Arithmetic drops the encoding, so a raster that was scaled by hand is left alone.
    stored_type = str(at_cells.encoding.get("rasterio_dtype", at_cells.dtype))
    if packing == _UNCHANGED or "int" not in stored_type or "scale_factor" in at_samples.attrs:
        return _UNCHANGED
    samples = _some_values(at_samples)
    if (samples % 1).any():
        return packing

    # Samples of whole numbers may be those very integers, or heights rounded to a metre.
    cells = _even_selection(numbers)
    gain = _likeness(cells * packing.scale + packing.offset, samples) - _likeness(cells, samples)
    if abs(gain) < _CLEAR_GAIN_IN_LIKENESS:
        warn_once(
            f"The target's {name!r} holds packed integers, and the samples' whole numbers, which "
            "are taken to be packed too. If they are not, apply the target's 'scale_factor' and "
            "'add_offset'. If they are, give the samples' variable those attributes too."
        )
    return packing if gain >= _CLEAR_GAIN_IN_LIKENESS else _UNCHANGED


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The mean share of each set of values that lies within the other's range."""
    if not first.size or not second.size:
        return 0.0
    shares = [
        ((values >= others.min()) & (values <= others.max())).mean()
        for values, others in ((first, second), (second, first))
    ]
    return float(np.mean(shares))


def _matches_only_unconverted(
    at_cells: xr.Variable, at_samples: xr.Variable, conversion: LinearMap
) -> bool:
    if at_cells.chunks is not None:
        return False
    cells = _some_values(at_cells)
    samples = _some_values(at_samples)
    converted = cells * conversion.scale + conversion.offset
    return _overlap(cells, samples) and not _overlap(converted, samples)


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    if min(first.size, second.size) < 2:
        return False
    return bool(first.min() <= second.max() and second.min() <= first.max())


def class_taken_for_no_data(target: xr.Dataset, samples: xr.Dataset, name: str) -> float | None:
    """The no-data code that a dummy of 0 and 1 has inherited from a raster of classes, if any."""
    if name not in target.variables:
        return None
    codes = [code for code in no_data_codes(target.variables[name]) if code in (0, 1)]
    if not codes:
        return None
    values = _some_values(numbers_of(samples, name, "A covariate"))
    return float(codes[0]) if set(values.tolist()) == {0, 1} else None
