"""How large a target's cells are: their edges for block kriging, and their CF bounds."""

from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError


def _no_size(reason: str) -> InputError:
    return InputError(f"The cells have no size: {reason}. Give one, as in xk.Block(size=10).")


def intervals(target: xr.Dataset, name: str) -> np.ndarray:
    """Each cell's ends along a straight axis: its CF bounds, else midway to its neighbours."""
    variable = target.variables[name]
    centres = np.atleast_1d(variable.values).astype(float)
    stated = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    if stated in target.variables and target.variables[stated].size == 2 * len(centres):
        return (
            np.reshape(target.variables[stated].transpose(*variable.dims, ...).values, (-1, 2))
            * 1.0
        )
    if len(centres) == 1:
        if "spacing" not in variable.attrs and variable.ndim:
            raise _no_size(f"the target has only one {name}")
        return centres[:, None] + np.array([-0.5, 0.5]) * variable.attrs.get("spacing", 0.0)
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise _no_size(f"the target's {name} is not in order")
    ends = np.r_[centres[0] - steps[0] / 2, centres[:-1] + steps / 2, centres[-1] + steps[-1] / 2]
    return np.column_stack([ends[:-1], ends[1:]])


def step_along(variable: xr.Variable, dim: Any, is_longitude: bool) -> xr.Variable:
    """The change from one cell to the next, centred."""
    if dim not in variable.dims:
        return xr.Variable((), 0.0)
    if variable.sizes[dim] < 2:
        raise _no_size(f"the target has only one {dim}")
    steps = (variable[{dim: slice(1, None)}] - variable[{dim: slice(-1)}]).astype(float)
    steps = (steps + 180) % 360 - 180 if is_longitude else steps
    return (steps.pad({dim: (1, 0)}, mode="edge") + steps.pad({dim: (0, 1)}, mode="edge")) / 2


def cell_geometry(
    target: xr.Dataset, names: tuple[str, ...], dims: tuple[Any, ...], in_degrees: bool
) -> tuple[list[xr.Variable], list[xr.Variable], dict[str, xr.Variable]]:
    """The cells' centres, the components of their edges, and their bounds by coordinate."""
    centres = [target.variables[name].to_base_variable() for name in names]
    edges, bounds = [[xr.Variable((), 0.0)] * len(names) for _ in names], {}
    sharing = [d for variable in centres for d in variable.dims]
    curved = [
        i for i, v in enumerate(centres) if v.ndim > 1 or any(sharing.count(d) > 1 for d in v.dims)
    ]
    for index, name in enumerate(names):
        if index not in curved:
            own, ends = centres[index], intervals(target, name)
            width, middle = abs(ends[:, 1] - ends[:, 0]), ends.mean(axis=1)
            edges[index][index] = xr.Variable(own.dims, width.reshape(own.shape))
            bounds[name] = xr.Variable((*own.dims, "bounds"), ends.reshape(*own.shape, 2))
            if (abs(middle - own.values) > 1e-6 * width).any():
                centres[index] = xr.Variable(own.dims, middle.reshape(own.shape))
    own_dims = [d for d in dims[::-1] if any(d in centres[i].dims for i in curved)]
    if len(own_dims) != len(curved):
        raise _no_size("the target is points, not a grid")
    for edge, dim in zip(curved, own_dims, strict=True):
        edges[edge] = [step_along(v, dim, in_degrees and i == 0) for i, v in enumerate(centres)]
    signs = xr.Variable(
        ("edge", "vertices"), np.array([[-1, 1, 1, -1] * 2, [-1, -1, 1, 1] * 2, [-1] * 4 + [1] * 4])
    )
    for index in curved:
        corners = signs[:, : 2 ** len(curved)] / 2
        shift = sum(edges[edge][index] * corners[place] for place, edge in enumerate(curved))
        bounds[names[index]] = (centres[index] + shift).transpose(..., "vertices")
    return centres, [part for edge in edges for part in edge], bounds
