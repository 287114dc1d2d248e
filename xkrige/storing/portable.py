"""A result without what a file cannot hold."""

import datetime

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.variables import numpy_values

_XARRAY_RELEASE = tuple(int(part) for part in xr.__version__.split(".")[:2] if part.isdigit())
_FIRST_TO_WRITE_NUMPY_TEXT = (2026, 9)
# xarray writes these itself for dates and durations, and refuses to replace them.
_TIME_ENCODING_ATTRIBUTES = ("units", "calendar", "dtype", "_FillValue", "missing_value")


def portable(result: xr.Dataset) -> xr.Dataset:
    """A copy without encodings from elsewhere, multi-indexes, or the types of pandas and Python."""
    stacked_dims = [
        dim for dim in result.dims if dim in result.indexes and result.indexes[dim].nlevels > 1
    ]
    result = result.reset_index(stacked_dims).drop_encoding()
    for name, variable in list(result.variables.items()):
        converted = _portable_variable(variable)
        if converted is variable:
            continue
        if name in result.coords:
            result = result.assign_coords({name: converted})
        else:
            result = result.assign({name: converted})
    return result


def check_names(result: xr.Dataset) -> None:
    """Zarr and netCDF take a slash for a folder, in which the variable would be lost."""
    for name in (*result.variables, *result.dims):
        if "/" in str(name):
            raise InputError(
                f"A store or a file cannot hold the name {name!r}, which has a slash. Rename it in "
                "the samples and the target."
            )


def with_writable_text(stored: xr.Dataset) -> xr.Dataset:
    """Zarr's text as Python strings, where xarray could not write it to netCDF as it is."""
    if _XARRAY_RELEASE >= _FIRST_TO_WRITE_NUMPY_TEXT:
        return stored
    for name, variable in list(stored.variables.items()):
        if variable.encoding.get("dtype", variable.dtype).kind == "T":
            text = variable.to_base_variable().astype(object)
            text.encoding = {}
            assign = stored.assign_coords if name in stored.coords else stored.assign
            stored = assign({name: text})
    return stored


def _portable_variable(variable: xr.Variable) -> xr.Variable:
    """The very same variable, if a file can hold it."""
    if _needs_conversion(variable):
        values = _converted(numpy_values(variable).ravel())
        # Given an array of objects with no dimensions, xarray would make NumPy's text of it again.
        converted = xr.Variable("value", values, variable.attrs)
        if variable.ndim == 0:
            variable = converted[0]
        else:
            variable = xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)
    is_time = variable.dtype.kind in "mM" or _holds_cftime(variable)
    if is_time and set(_TIME_ENCODING_ATTRIBUTES) & set(variable.attrs):
        variable = variable.copy(deep=False)
        attributes = variable.attrs.items()
        variable.attrs = {
            key: each for key, each in attributes if key not in _TIME_ENCODING_ATTRIBUTES
        }
    return variable


def _needs_conversion(variable: xr.Variable) -> bool:
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "UTS":
        return True
    if variable.dtype != object or variable.chunks or variable.size == 0:
        return False
    return not _holds_cftime(variable) and not _is_all_text(variable.values.ravel())


def _holds_cftime(variable: xr.Variable) -> bool:
    if variable.dtype != object or variable.chunks or variable.size == 0:
        return False
    return hasattr(variable.values.flat[0], "calendar")


def _is_all_text(values: np.ndarray) -> bool:
    """xarray writes a gap among text as empty text."""
    return pd.api.types.infer_dtype(values) == "string"


def _converted(values: np.ndarray) -> np.ndarray:
    """Dates, durations and numbers get NumPy's types, and all else becomes Python strings."""
    if values.dtype.kind == "S":
        return np.strings.decode(values, "utf-8", "replace").astype(object)
    if values.dtype.kind in "UT":
        return values.astype(object)
    if values.dtype != object:
        return values
    present = values[pd.notna(values)]
    if all(isinstance(value, datetime.date | pd.Period) for value in present):
        return np.array([_instant(value) for value in values])
    if all(isinstance(value, datetime.timedelta) for value in present):
        return pd.to_timedelta(values).to_numpy()
    if pd.api.types.infer_dtype(present) in (
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    ):
        return pd.to_numeric(pd.Series(values)).to_numpy()
    return np.array([str(value) for value in values], object)


def _instant(value: datetime.date | pd.Period | None) -> np.datetime64:
    """A day or a period stands for its first instant, and a time with a zone is given in UTC."""
    if value is None or pd.isna(value):
        return np.datetime64("NaT", "s")
    moment = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    return moment.to_datetime64()
