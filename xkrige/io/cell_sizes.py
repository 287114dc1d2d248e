"""How large a target's cells are: their edges for block kriging, and their CF bounds.

An axis is straight if its coordinate has at most one dimension, which no other coordinate has.
The others, as on a rotated or curvilinear grid, are curved.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import Axes, scaled, wrapped_degrees

# The side of a cell's centre on which each corner lies, along each of its edges. The corners run
# anticlockwise, as CF asks, and the lower face comes first.
_CORNER_SIGNS = np.array(
    [
        [-1, 1, 1, -1, -1, 1, 1, -1],
        [-1, -1, 1, 1, -1, -1, 1, 1],
        [-1, -1, -1, -1, 1, 1, 1, 1],
    ]
)


class CellGeometry(NamedTuple):
    """The cells of a target, in its own coordinates."""

    # One for each axis. On an uneven grid they are not the target's coordinates.
    centres: list[xr.Variable]
    # For each edge of a cell, its component along each axis. Empty where cells give no size.
    edges: list[list[xr.Variable]]
    # The CF bounds, by the name of their coordinate.
    bounds: dict[str, xr.Variable]


def cell_geometry(target: xr.Dataset, axes: Axes, dims: Sequence[Hashable]) -> CellGeometry:
    """The cells that fill a grid. `dims` are its dimensions in array order, so x is last."""
    centres = [target.variables[name].to_base_variable() for name in axes.names]
    curved = _curved_axes(centres)
    edges = [[xr.Variable((), 0.0) for _ in centres] for _ in centres]
    bounds = {}
    for index, name in enumerate(axes.names):
        if index not in curved:
            cells = _straight_cells(centres[index], _intervals(target, name))
            centres[index] = cells.centres
            edges[index][index] = cells.widths
            bounds[name] = cells.bounds

    spanned = {dim for index in curved for dim in centres[index].dims}
    curved_dims = [dim for dim in reversed(dims) if dim in spanned]
    if len(curved_dims) != len(curved):
        raise _no_size("the target is points, not a grid")
    degrees_per_unit = axes.scales[0] if axes.space.is_sphere else None
    for index, dim in zip(curved, curved_dims, strict=True):
        edges[index] = [_step_along(centres[0], dim, degrees_per_unit)]
        edges[index] += [_step_along(centre, dim, None) for centre in centres[1:]]
    for index in curved:
        components = [edges[edge][index] for edge in curved]
        bounds[axes.names[index]] = _corners(centres[index], components)
    return CellGeometry(centres=centres, edges=edges, bounds=bounds)


def _curved_axes(centres: Sequence[xr.Variable]) -> list[int]:
    all_dims = [dim for centre in centres for dim in centre.dims]
    return [
        index
        for index, centre in enumerate(centres)
        if centre.ndim > 1 or any(all_dims.count(dim) > 1 for dim in centre.dims)
    ]


class _StraightCells(NamedTuple):
    centres: xr.Variable
    widths: xr.Variable
    bounds: xr.Variable


def _straight_cells(coordinate: xr.Variable, ends: np.ndarray) -> _StraightCells:
    widths = abs(ends[:, 1] - ends[:, 0])
    middles = ends.mean(axis=1)
    # The coordinate is kept to the bit where it is the middle but for round-off.
    centres = coordinate
    if (abs(middles - coordinate.values) > 1e-6 * widths).any():
        centres = xr.Variable(coordinate.dims, middles.reshape(coordinate.shape))
    return _StraightCells(
        centres=centres,
        widths=xr.Variable(coordinate.dims, widths.reshape(coordinate.shape)),
        bounds=xr.Variable((*coordinate.dims, "bounds"), ends.reshape(*coordinate.shape, 2)),
    )


def _intervals(target: xr.Dataset, name: str) -> np.ndarray:
    """Each cell's ends along a straight axis: its CF bounds, else midway to its neighbours."""
    coordinate = target.variables[name]
    centres = np.atleast_1d(coordinate.values).astype(float)
    bounds_name = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    stated = target.variables.get(bounds_name)
    if stated is not None and stated.size == 2 * len(centres):
        ends = stated.transpose(*coordinate.dims, ...).values
        return np.reshape(ends, (-1, 2)) * 1.0  # Integers become floats; floats keep their type.
    if len(centres) == 1:
        # A scalar coordinate without a spacing is a level, which has no thickness.
        if "spacing" not in coordinate.attrs and coordinate.ndim > 0:
            raise _no_size(f"the target has only one {name}")
        width = coordinate.attrs.get("spacing", 0.0)
        return centres[:, np.newaxis] + np.array([-0.5, 0.5]) * width
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise _no_size(f"the target's {name} is not in order")
    first = centres[0] - steps[0] / 2
    between = centres[:-1] + steps / 2
    last = centres[-1] + steps[-1] / 2
    return np.column_stack([np.append(first, between), np.append(between, last)])


def _step_along(
    coordinate: xr.Variable, dim: Hashable, degrees_per_unit: float | None
) -> xr.Variable:
    """The change from one cell to the next, as the mean of the steps before and after it.

    Only a longitude has `degrees_per_unit`, and its steps go the short way round.
    """
    if dim not in coordinate.dims:
        return xr.Variable((), 0.0)
    if coordinate.sizes[dim] < 2:
        raise _no_size(f"the target has only one {dim}")
    steps = (coordinate[{dim: slice(1, None)}] - coordinate[{dim: slice(-1)}]).astype(float)
    if degrees_per_unit is not None:
        steps = scaled(wrapped_degrees(scaled(steps, degrees_per_unit)), 1 / degrees_per_unit)
    before = steps.pad({dim: (1, 0)}, mode="edge")
    after = steps.pad({dim: (0, 1)}, mode="edge")
    return (before + after) / 2


def _corners(centres: xr.Variable, components: Sequence[xr.Variable]) -> xr.Variable:
    """One coordinate of each cell's corners, from that component of each of its curved edges."""
    corner_count = 2 ** len(components)
    halves = xr.Variable(("edge", "vertices"), _CORNER_SIGNS[:, :corner_count] / 2)
    shifts = sum(component * halves[edge] for edge, component in enumerate(components))
    return (centres + shifts).transpose(..., "vertices")


def _no_size(reason: str) -> InputError:
    return InputError(f"The cells have no size: {reason}. Give one, as in xk.Block(size=10).")
