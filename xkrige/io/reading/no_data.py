"""No-data codes: masking the declared ones, and warning of the likely ones."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xkrige.errors import warn
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import RowLocator

_USUAL_CODES = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
# These are also plausible measurements, so they count only when far from all other values.
_CODES_IF_ISOLATED = (-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999)
# No code lies between these two.
_MAX_NEGATIVE_CODE = -99
_MIN_POSITIVE_CODE = 999
# Fill values such as 1e30 and 1.70141e38 are all beyond this.
_MIN_FILL_MAGNITUDE = 1e20
# A code is isolated if it lies this many times the other values' range away from them.
_ISOLATION_IN_RANGES = 3


def mask_no_data(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Turn the values that missing= lists into NaN."""
    for name, variable in list(dataset.variables.items()):
        if name in dataset.indexes:
            continue
        for code in _declared_codes(options, variable.dtype):
            is_data = variable != code
            if variable.chunks or not is_data.all():
                variable = xr.Variable(variable.dims, variable.where(is_data).data, variable.attrs)
                dataset = dataset.assign({name: variable})
    return dataset


def warn_of_no_data(
    values: np.ndarray,
    name: str,
    options: ReadOptions,
    locate_row: RowLocator,
    *,
    is_coordinate: bool = False,
) -> None:
    """Warn of the first value that probably stands for no data. ``missing=[]`` says none does."""
    if values.dtype.kind not in "iuf" or options.missing == ():
        return
    declared_codes = _in_precision_of(options.missing_numbers, values.dtype)
    rows = np.flatnonzero((values <= _MAX_NEGATIVE_CODE) | (values >= _MIN_POSITIVE_CODE))
    rows = rows[~np.isin(values[rows], declared_codes)]
    candidates = values[rows]

    is_suspect = np.abs(candidates) >= _MIN_FILL_MAGNITUDE
    usual_codes = _in_precision_of(_USUAL_CODES, values.dtype)
    for code in _in_precision_of(_USUAL_CODES + _CODES_IF_ISOLATED, values.dtype):
        is_code = candidates == code
        if not is_code.any():
            continue
        # Any number is a plausible coordinate.
        if (code in usual_codes and not is_coordinate) or _is_isolated(code, values):
            is_suspect |= is_code

    if is_suspect.any():
        row = int(rows[is_suspect.argmax()])
        value = values[row]
        warn(
            f"{locate_row(row)}: {name!r} holds {value:g}, which looks like a no-data code and "
            f"was read as a number. Pass missing={str(value)!r} to leave it out, or missing=[] "
            "if it is real."
        )


def _declared_codes(options: ReadOptions, dtype: np.dtype) -> np.ndarray:
    """The codes of missing=, as they would stand in a column of this type."""
    if dtype.kind == "O":
        return np.array([str(code) for code in options.missing or ()], object)
    if dtype.kind in "iuf":
        return _in_precision_of(options.missing_numbers, dtype)
    return np.empty(0)


def _is_isolated(code: float, values: np.ndarray) -> bool:
    others = values[(values != code) & np.isfinite(values)].astype(float)
    if others.size < 2:
        return False
    distance = np.abs(others - code).min()
    # Fill values may be the largest floats that there are.
    with np.errstate(over="ignore"):
        return bool(distance > _ISOLATION_IN_RANGES * np.ptp(others) + abs(code) / 2)


def _in_precision_of(codes: Sequence[float], dtype: np.dtype) -> np.ndarray:
    """-999.9 in float32 is another number than in float64."""
    with np.errstate(over="ignore"):
        return np.array(codes, dtype if dtype.kind == "f" else float)
