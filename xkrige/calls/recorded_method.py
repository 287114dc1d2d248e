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

    See Also
    --------
    fit : Fill in a method without making a map.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> result = xk.krige(table, "t", table, xk.Simple(xk.Spherical(sill=1, range=20)))
    >>> xk.method_of(result).mean
    2.0
    """
    method = decode(read_record(result.attrs).get("method"))
    if not isinstance(method, Method):
        raise InputError("This Dataset's record names no method, so xkrige did not write it.")
    return method
