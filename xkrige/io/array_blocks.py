"""The input variables of a call by their roles, and the reshaping of blocks of them into rows.

A block is a part of an array, as in Dask, or the entire array. Its first axes are those of the
stack, and the others run over places. An axis that the variable lacks has length 1.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    import dask.array as da

# What a variable is for, and its number among those of that role, such as ("axis", 0).
# A store's fingerprint holds these keys as text, so their spelling cannot change.
RoleKey: TypeAlias = tuple[str, int]
VariablesByRole: TypeAlias = Mapping[RoleKey, xr.Variable]
NumpyOrDask: TypeAlias = "np.ndarray | da.Array"
Blocks: TypeAlias = dict[RoleKey, NumpyOrDask]

Item = TypeVar("Item")


def with_role(role: str, items: Sequence[Item]) -> dict[RoleKey, Item]:
    """Number the items as the variables of one role."""
    return {(role, index): item for index, item in enumerate(items)}


def of_role(by_role: Mapping[RoleKey, Item], role: str) -> list[Item]:
    """The variables or blocks that have this role, in order."""
    return [item for (item_role, _), item in by_role.items() if item_role == role]


def site_variables(by_role: Mapping[RoleKey, Item]) -> list[Item]:
    """The coordinates, and the time if it is an axis. Together they have every place's shape."""
    return [*of_role(by_role, "axis"), *of_role(by_role, "time")]


def spread_over(variable: xr.Variable, dims: Sequence[Hashable]) -> NumpyOrDask:
    """The variable's array, with its axes in this order and new ones of length 1."""
    present = [dim for dim in dims if dim in variable.dims]
    data = variable.transpose(*present).data
    if variable.chunks is None:
        data = np.asarray(data)
    index = [slice(None) if dim in variable.dims else np.newaxis for dim in dims]
    return data[(*index, ...)]


def blocks_of(
    variables: VariablesByRole, window: Mapping[Hashable, slice], dims: Sequence[Hashable]
) -> Blocks:
    """The same window of every variable, each spread over all these dimensions."""
    return {
        key: spread_over(variable.isel(window, missing_dims="ignore"), dims)
        for key, variable in variables.items()
    }


def as_rows(array: np.ndarray, stack: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Reshape a block to (places, slices), or to (places, 1) if all its slices are alike."""
    varies_by_slice = math.prod(array.shape[: len(stack)]) > 1
    if not varies_by_slice:
        stack = (1,) * len(stack)
    full = np.broadcast_to(array, (*stack, *shape))
    return full.reshape(-1, math.prod(shape)).T


def rows_of_role(
    blocks: Blocks, role: str, stack: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray | None:
    """The variables of a role as floats of shape (places, slices or 1, variables), if any."""
    arrays = [as_rows(array, stack, shape) for array in of_role(blocks, role)]
    if not arrays:
        return None
    return np.stack(np.broadcast_arrays(*arrays), axis=2).astype(float, copy=False)


def codes_of_role(
    blocks: Blocks, role: str, stack: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray | None:
    """The code of each place's group or domain, or None if the call has no such labels."""
    if (role, 0) not in blocks:
        return None
    return as_rows(blocks[role, 0], stack, shape)[:, 0]


def times_of_rows(
    blocks: Blocks, stack: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray | None:
    """The time of each place, or None if time is not an axis."""
    if ("time", 0) not in blocks:
        return None
    return as_rows(blocks["time", 0], stack, shape)[:, 0] + 0.0  # Adding 0 turns −0 into 0.


def finite_rows(points: np.ndarray) -> np.ndarray:
    """Which of the points, of shape (n, 3), have three finite coordinates."""
    return np.isfinite(points[:, 0] + points[:, 1] + points[:, 2])
