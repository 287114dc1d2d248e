"""`xkrige.random_field`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xkrige.calls.argument_types import ChunksLike, Names
from xkrige.calls.gridding import checked_dtype
from xkrige.errors import InputError, suggests_keywords
from xkrige.io.array_blocks import Blocks, site_variables, with_role
from xkrige.io.cells import Locator
from xkrige.io.coordinates import sample_axes
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.pixel_grids import with_world_coordinates
from xkrige.io.result_coordinates import result_coordinates
from xkrige.io.samples import SampleOptions, make_sample_table
from xkrige.io.target_matching import as_dataset, make_target
from xkrige.io.targets import Target, TargetLike
from xkrige.models.checks import checked_number
from xkrige.models.model import Model
from xkrige.models.model_checks import check_model, has_group_error
from xkrige.models.quantities import Point
from xkrige.models.space import Space
from xkrige.simulation.streams import random_field_streams
from xkrige.simulation.unconditional import UnconditionalField
from xkrige.system.points import Cells
from xkrige.system.realizations import (
    REALIZATION,
    SIMULATION,
    RealizationsLike,
    checked_realizations,
)
from xkrige.tiling.chunking import cut, stated_chunks, target_chunks

_REALIZATIONS_IN_TILE = 16


@suggests_keywords
def random_field(
    target: TargetLike,
    model: Model,
    realizations: RealizationsLike = 1,
    seed: int = 0,
    mean: float = 0,
    *,
    chunks: ChunksLike = "auto",
    dtype: DTypeLike = "float64",
    coords: Names | None = None,
    time: str | None = None,
) -> xr.DataArray:
    """Draw Gaussian fields that have a model's variogram, and that no samples constrain.

    A value depends only on the model, the seed, the realization's number and the position, so a
    window, a finer grid or a list of points shows the same field.

    Parameters
    ----------
    target : xarray object
        A grid or points, in one to three dimensions or on the sphere.
    model : Model
        Stated in full, from structures with a sill and `Power`. Filtered ones are left out.
    realizations : int or sequence of int, default 1
        How many, or their numbers, from 0.
    seed : int, default 0
        The fields are independent of those that `simulate` draws with the same seed.
    mean : float, default 0
        A `Power` field has no mean, so its part is 0 where the coordinates are.
    chunks, dtype, coords
        As for `krige`. `chunks` may also name ``"realization"``.
    time : str, optional
        The target's coordinate of time, for fields that vary with it.

    Returns
    -------
    xarray.DataArray
        Lazy, with `realization` as its first dimension.

    See Also
    --------
    simulate : Realizations that honour samples.

    Examples
    --------
    >>> import xkrige as xk
    >>> grid = xk.grid((0, 1000), (0, 1000), spacing=5)
    >>> field = xk.random_field(grid, xk.Spherical(sill=4, range=50), seed=1, mean=10)
    >>> round(float(field.mean())), round(float(field.std()))
    (10, 2)
    """
    wanted = checked_realizations(realizations, seed)
    cells = _as_own_samples(target, coords, time)
    _check_model(model, cells.table.space)
    drawer = _TileDrawer(
        model=model,
        space=cells.table.space,
        locator=cells.locator,
        is_grid=cells.is_rectilinear,
        mean=checked_number("mean", mean),
        floats=checked_dtype(dtype),
    )
    tiles = _tiles(chunks, len(wanted.numbers), cells.sizes)
    values = _lazy_values(drawer, random_field_streams(wanted), cells, tiles)
    coordinates = result_coordinates(cells).assign_coords({REALIZATION: list(wanted.numbers)})
    attributes = {"long_name": "random field", "model": repr(model), "seed": str(wanted.seed)}
    if GRID_MAPPING in coordinates:
        attributes["grid_mapping"] = GRID_MAPPING
    return coordinates.assign({SIMULATION: (tuple(tiles), values, attributes)})[SIMULATION]


def _as_own_samples(given: TargetLike, coords: Names | None, time: str | None) -> Target:
    """A target is read against samples, and here it stands in for them."""
    dataset = with_world_coordinates(as_dataset(given))
    first, *others = (dataset.variables[name] for name in sample_axes(dataset, None, coords).names)
    sizes = dict(first.sizes)
    for axis in others:
        sizes |= axis.sizes
    if time in dataset.variables:
        sizes |= dataset.variables[time].sizes
    if REALIZATION in sizes:
        raise InputError(f"The target has a dimension {REALIZATION!r} already. Rename it.")
    placeholder = np.broadcast_to(0.0, tuple(sizes.values()))
    samples = dataset.assign({SIMULATION: (tuple(sizes), placeholder)})
    table = make_sample_table(samples, SIMULATION, SampleOptions(coords=coords, time=time), (), ())
    return make_target(dataset, table)


def _check_model(model: object, space: Space) -> None:
    if not isinstance(model, Model) or not model.is_complete:
        raise InputError(
            "A random field has no samples to fit, so it needs a model that is stated in full, "
            f"such as xk.Spherical(sill=1, range=100); not {model!r}."
        )
    if has_group_error(model):
        raise InputError("A GroupError belongs to samples, and not to a field. Leave it out.")
    check_model(model, space, 1)
    UnconditionalField(model, space)  # This refuses a shape that has no spectrum.


def _tiles(
    chunks: ChunksLike, count: int, sizes: Mapping[Hashable, int]
) -> dict[Hashable, tuple[int, ...]]:
    stated = stated_chunks(chunks, {REALIZATION: count}, sizes)
    along_realizations = stated.get(REALIZATION, cut(count, _REALIZATIONS_IN_TILE))
    along_cells = target_chunks(sizes, stated, max(along_realizations), samples=0)
    return {REALIZATION: along_realizations, **along_cells}


@dataclass(frozen=True, kw_only=True)
class _TileDrawer:
    """From a block of streams and blocks of the coordinates and any time to one of the fields."""

    model: Model
    space: Space
    locator: Locator
    is_grid: bool
    mean: float
    floats: np.dtype

    def __call__(self, streams: np.ndarray, *axes: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(axis.shape for axis in axes))
        count = self.space.dimensions
        blocks: Blocks = {**with_role("axis", axes[:count]), **with_role("time", axes[count:])}
        cells, is_placed = self.locator.cells(blocks, ())
        if is_placed is not None:
            if not is_placed.any():
                return np.full((len(streams), *shape), np.nan, self.floats)
            cells = cells.take(np.where(is_placed, np.arange(len(cells)), np.argmax(is_placed)))
        field = UnconditionalField(self.model, self.space)
        values = field.at_cells(cells, streams, Point().keeps, is_grid=self.is_grid)
        values += self.mean - self._unbounded_part_at_origin(field, streams)
        if is_placed is not None:
            values[:, ~is_placed] = np.nan
        return values.astype(self.floats, copy=False).reshape(len(streams), *shape)

    def _unbounded_part_at_origin(
        self, field: UnconditionalField, streams: np.ndarray
    ) -> np.ndarray:
        point = self.space.embed([np.zeros(1)] * self.space.dimensions)
        origin = Cells(points=point, times=np.zeros(1) if self.space.has_time else None)
        return field.at_cells(origin, streams, lambda part: not part.has_sill, is_grid=False)


def _lazy_values(
    drawer: _TileDrawer,
    streams: np.ndarray,
    cells: Target,
    tiles: dict[Hashable, tuple[int, ...]],
) -> da.Array:
    indices = tuple(range(len(tiles)))
    arguments = [da.from_array(streams, (tiles[REALIZATION],)), indices[:1]]
    for axis in site_variables(cells.blocks()):
        # A coordinate has a length of 1 along a dimension that it lacks.
        axis_chunks = tuple(
            tiles[dim] if length > 1 else (1,)
            for dim, length in zip(cells.sizes, axis.shape, strict=True)
        )
        arguments += [da.asarray(axis, chunks=axis_chunks).rechunk(axis_chunks), indices[1:]]
    meta = np.zeros((0,) * len(tiles), drawer.floats)
    return da.blockwise(drawer, indices, *arguments, token="random-field", meta=meta)
