"""Text or number labels, for groups, domains and categories, as whole-number codes."""

from collections.abc import Hashable, Sequence

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

# The code where there is no label at all, and the code of a label that is not in the list.
MISSING = -2
UNKNOWN = -1


def labels_of(variable: xr.Variable) -> list[Hashable]:
    """The distinct labels, in an order that does not depend on the rows': numbers, then text."""
    if variable.chunks is None:
        by_block = [_distinct(variable.values)]
    else:
        blocks = variable.data.to_delayed().ravel()
        by_block = dask.compute(*(dask.delayed(_distinct)(block) for block in blocks))
    labels = {label for found in by_block for label in found}
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def _distinct(block: ArrayLike) -> list[Hashable]:
    labels = pd.Series(np.asarray(block).ravel()).dropna().unique().tolist()
    return [_without_decimal_point(label) for label in labels]


def _without_decimal_point(label: Hashable) -> Hashable:
    """A single NaN turns a column of integers into floats, but its labels are the same."""
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label


def coded(variable: xr.Variable, labels: Sequence[Hashable]) -> xr.Variable:
    """The position of each entry in `labels`, or `UNKNOWN` or `MISSING`. It stays lazy."""
    if variable.chunks is None:
        return xr.Variable(variable.dims, _codes(variable.values, labels))
    meta = np.zeros((0,) * variable.ndim, np.int64)
    return xr.Variable(variable.dims, variable.data.map_blocks(_codes, labels=labels, meta=meta))


# Dask names the lazy codes after this function and its module, and an early store's record holds
# that name. If either is renamed, such a store's finished tiles are computed again to check them.
def _codes(block: np.ndarray, labels: Sequence[Hashable]) -> np.ndarray:
    positions_in_block, labels_in_block = pd.factorize(np.asarray(block).ravel())
    code_by_label = {label: code for code, label in enumerate(labels)}
    codes = [code_by_label.get(label, UNKNOWN) for label in pd.Index(labels_in_block).tolist()]
    # pandas gives a missing label the position −1, which picks the last entry.
    lookup = np.array([*codes, MISSING])
    return lookup[positions_in_block].reshape(np.shape(block))
