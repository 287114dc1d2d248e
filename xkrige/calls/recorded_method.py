"""`xkrige.method_of`: the method that a result records."""

import xarray as xr

from xkrige.errors import InputError, suggests_keywords
from xkrige.io.metadata import read_record
from xkrige.methods.base import Method
from xkrige.models.serialization import decode


@suggests_keywords
def method_of(result: xr.Dataset) -> Method:
    """Read the filled-in method behind a result. This is also ``result.krige.method``.

    Parameters
    ----------
    result : xarray.Dataset
        From `krige`, `open_result`, `cross_validate`, `explain` or `suggest_samples`.

    Returns
    -------
    Method
        Passed back to `krige`, it gives the same numbers, with no new fit.
    """
    method = decode(read_record(result.attrs).get("method"))
    if not isinstance(method, Method):
        raise InputError("This Dataset's record names no method, so xkrige did not write it.")
    return method
