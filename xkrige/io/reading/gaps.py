"""No-data codes: masking the declared ones, and pointing out the likely ones."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xkrige.errors import warn
from xkrige.io.reading.options import Options

_CODES = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
# These are also plausible measurements, so they count only when far from all other values.
_CODES_IF_ISOLATED = (-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999)
_HUGE = 1e20


def mask_codes(dataset: xr.Dataset, options: Options) -> xr.Dataset:
    """Turn the values that missing= lists into NaN."""
    words = [str(code) for code in options.missing or ()]
    for name, variable in list(dataset.variables.items()):
        kind = variable.dtype.kind
        if name in dataset.indexes or kind not in "iufO":
            continue
        for code in words if kind == "O" else _like(options.missing_numbers, variable.dtype):
            is_real = variable != code
            if variable.chunks or not is_real.all():
                variable = xr.Variable(variable.dims, variable.where(is_real).data, variable.attrs)
                dataset = dataset.assign({name: variable})
    return dataset


def point_out_codes(
    values: np.ndarray,
    name: str,
    options: Options,
    place: Callable[[int], str],
    is_coordinate: bool = False,
) -> None:
    """Warn of the first value that probably stands for no data. ``missing=[]`` says none does."""
    if values.dtype.kind not in "iuf" or options.missing == ():
        return
    declared = _like(options.missing_numbers, values.dtype)
    large = np.flatnonzero((values <= -99) | (values >= 999))
    large = large[~np.isin(values[large], declared)]
    candidates = values[large]
    suspect = np.abs(candidates) >= _HUGE
    for code in _like([*_CODES, *_CODES_IF_ISOLATED], values.dtype):
        if (matches := candidates == code).any():
            is_typical = code <= -999 and not is_coordinate
            suspect |= matches & (is_typical or _is_isolated(code, values))
    if suspect.any():
        position = large[suspect.argmax()]
        value = values[position]
        warn(
            f"{place(position)}: {name!r} holds {value:g}, which looks like a no-data code and "
            f"was read as a number. Pass missing={str(value)!r} to leave it out, or missing=[] "
            "if it is real."
        )


def _is_isolated(code: float, values: np.ndarray) -> bool:
    others = values[(values != code) & np.isfinite(values)].astype(float)
    if others.size < 2:
        return False
    return bool(np.abs(others - code).min() > 3 * np.ptp(others) + abs(code) / 2)


def _like(codes: list[float], dtype: np.dtype) -> np.ndarray:
    """-999.9 in float32 is another number than in float64."""
    with np.errstate(over="ignore"):
        return np.array(codes, dtype if dtype.kind == "f" else float)
