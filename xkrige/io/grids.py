"""`xkrige.grid`: an even grid between stated edges, as a Dataset of coordinates."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xkrige.errors import InputError, suggests_keywords
from xkrige.io.axis_units import crs_unit_size
from xkrige.io.coordinates import check_latitudes
from xkrige.io.crs import CrsLike, parse_crs, with_crs
from xkrige.io.grid_axes import (
    SPACING_OR_SHAPE,
    EvenAxis,
    PerAxisCounts,
    PerAxisLengths,
    check_degrees,
    check_grid_size,
    check_step,
    checked_counts,
    checked_steps,
    warn_if_meant_as_metres,
)
from xkrige.models.checks import as_tuple, checked_number

EdgesLike: TypeAlias = Sequence[float] | np.ndarray


class _Edges(NamedTuple):
    low: float
    high: float


@suggests_keywords
def grid(
    x: EdgesLike,
    y: EdgesLike | None = None,
    z: EdgesLike | None = None,
    *,
    spacing: PerAxisLengths | None = None,
    shape: PerAxisCounts | None = None,
    crs: CrsLike | None = None,
) -> xr.Dataset:
    """Make an even grid to krige onto.

    Parameters
    ----------
    x, y, z : (float, float)
        The outer edges along each axis; `y` and `z` are optional.
    spacing : float, tuple or mapping, optional
        The cells' sides: one for all, x first, or by name. Where it does not divide an extent,
        the upper edge moves out to the next whole cell.
    shape : int, tuple or mapping, optional
        In place of `spacing`, the number of cells: by name, or in array order, (nz, ny, nx).
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. With a geographic one, x and y are longitude and latitude.

    Returns
    -------
    xarray.Dataset
        Ascending cell centres, and no data.

    See Also
    --------
    covering_grid : A grid around the samples.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.grid(x=(0, 30), y=(0, 20), spacing=10).x.values
    array([ 5., 15., 25.])
    """
    given = {"x": x, "y": y, "z": z}
    edges = {name: _checked_edges(name, pair) for name, pair in given.items() if pair is not None}
    if y is None and z is not None:
        raise InputError("A grid with z needs y too. For a section, call its second axis y.")
    if (spacing is None) == (shape is None):
        raise InputError(SPACING_OR_SHAPE)
    names = list(edges)
    if shape is None:
        steps = checked_steps(spacing, names)
        axes = {name: _axis_with_step(name, edges[name], steps[name]) for name in names}
    else:
        counts = checked_counts(shape, names)
        axes = {name: _axis_with_count(edges[name], counts[name]) for name in names}

    check_grid_size(axes)
    parsed_crs = None if crs is None else parse_crs(crs)
    coordinates = {name: axes[name].coordinate(name, name, parsed_crs) for name in names}
    if parsed_crs is not None and parsed_crs.is_geographic:
        degrees = crs_unit_size(parsed_crs)
        steps_in_degrees = [axes[name].step * degrees for name in names[:2] if shape is None]
        check_degrees(steps_in_degrees, at_most=360)
        if y is not None:
            check_latitudes(coordinates["y"].values * degrees, "grid")
        span = max(edges[name].high - edges[name].low for name in names[:2]) * degrees
        warn_if_meant_as_metres("spacing", max(steps_in_degrees, default=0), span)
    return with_crs(xr.Dataset(coords=coordinates), parsed_crs)


def _checked_edges(name: str, pair: EdgesLike) -> _Edges:
    edges = [checked_number(name, edge) for edge in as_tuple(pair)]
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise InputError(
            f"A grid's {name}, {pair!r}, must be the outer edges (min, max), the lower one first."
        )
    return _Edges(low=edges[0], high=edges[1])


def _axis_with_step(name: str, edges: _Edges, step: float) -> EvenAxis:
    check_step(name, step, edges.low, edges.high)
    # The margin keeps round-off from adding a cell where the step divides the extent.
    count = math.ceil((edges.high - edges.low) / step - 1e-9)
    return EvenAxis(first=edges.low + step / 2, step=step, size=max(count, 1))


def _axis_with_count(edges: _Edges, count: int) -> EvenAxis:
    step = (edges.high - edges.low) / count
    return EvenAxis(first=edges.low + step / 2, step=step, size=count)
