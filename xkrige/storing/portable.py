"""A result without what a file cannot hold."""

import numpy as np
import pandas as pd
import xarray as xr


def portable(result: xr.Dataset) -> xr.Dataset:
    """A copy without encodings from elsewhere, multi-indexes, or the types of pandas."""
    stacked_dims = [
        dim for dim in result.dims if dim in result.indexes and result.indexes[dim].nlevels > 1
    ]
    result = result.reset_index(stacked_dims).drop_encoding()
    for name, variable in list(result.variables.items()):
        if _needs_conversion(variable):
            converted = xr.Variable(variable.dims, _converted(variable), variable.attrs)
            if name in result.coords:
                result = result.assign_coords({name: converted})
            else:
                result = result.assign({name: converted})
    return result


def _needs_conversion(variable: xr.Variable) -> bool:
    if not isinstance(variable.dtype, np.dtype) or _is_numpy_text(variable.dtype):
        return True
    if variable.dtype != object or variable.chunks or variable.size == 0:
        return False
    return isinstance(variable.values.flat[0], pd.Period | pd.Interval)


def _is_numpy_text(dtype: np.dtype) -> bool:
    return dtype.kind in "UT"


def _converted(variable: xr.Variable) -> np.ndarray:
    """Periods become their first instants, and other objects and text become Python strings."""
    values = np.asarray(variable.values)
    if isinstance(values.flat[0], pd.Period):
        return pd.PeriodIndex(values.ravel()).to_timestamp().values.reshape(values.shape)
    if values.dtype == object:
        values = values.astype(str)
    return values.astype(object) if _is_numpy_text(values.dtype) else values
