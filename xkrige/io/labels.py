"""Text or number labels, for groups, domains and categories, as whole-number codes."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

MISSING, UNKNOWN = -2, -1


def _distinct(block: Any) -> list[Any]:
    labels = pd.Series(np.asarray(block).ravel()).dropna().unique().tolist()
    return [
        int(label) if isinstance(label, float) and label.is_integer() else label for label in labels
    ]


def labels_of(variable: xr.Variable) -> list[Any]:
    """The distinct labels, in an order that does not depend on the rows'."""
    if variable.chunks is None:
        found = [_distinct(variable.values)]
    else:
        found = dask.compute(*map(dask.delayed(_distinct), variable.data.to_delayed().ravel()))
    return sorted(set().union(*found), key=lambda label: (isinstance(label, str), label))


def _codes(block: Any, labels: Sequence[Any]) -> np.ndarray:
    own, distinct = pd.factorize(np.asarray(block).ravel())
    places = {label: place for place, label in enumerate(labels)}
    table = np.array(
        [*(places.get(label, UNKNOWN) for label in pd.Index(distinct).tolist()), MISSING]
    )
    return table[own].reshape(np.shape(block))


def coded(variable: xr.Variable, labels: Sequence[Any]) -> xr.Variable:
    if variable.chunks is None:
        return xr.Variable(variable.dims, _codes(variable.values, labels))
    meta = np.zeros((0,) * variable.ndim, np.int64)
    return xr.Variable(variable.dims, variable.data.map_blocks(_codes, labels=labels, meta=meta))
