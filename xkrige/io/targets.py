"""A target: where to estimate, and what the method needs to know there."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import dask
import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import (
    Blocks,
    VariablesByRole,
    blocks_of,
    finite_rows,
    of_role,
    with_role,
)
from xkrige.io.cell_sizes import cell_geometry
from xkrige.io.cells import Locator
from xkrige.io.coordinates import Axes, check_latitudes, conversion, target_axes
from xkrige.io.covariate_slopes import covariate_slopes
from xkrige.io.samples import SampleTable
from xkrige.io.target_variables import TargetVariables
from xkrige.io.variables import numbers_of
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.quantities import Point, Quantity

if TYPE_CHECKING:
    from pyproj import CRS

TargetLike: TypeAlias = xr.Dataset | xr.DataArray | xr.Coordinates

# A rectilinear grid's extent is taken from this many places along each axis, and any other
# target's from about this many cells in all.
_EXTENT_PLACES_PER_AXIS = 17
_EXTENT_CELLS = 1e6

_POINT = Point()


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """A target's variables, matched to the samples and as lazy as they came.

    `make_target` builds one.
    """

    dataset: xr.Dataset
    table: SampleTable
    axes: Axes
    locator: Locator
    # The dimensions of the coordinates in array order, so x is last.
    sizes: Mapping[Hashable, int]
    # Whether each coordinate is a scalar, or has one dimension that no other has.
    is_rectilinear: bool
    # The roles are "axis", "edge", "covariate", "slope", "domains" and "mask".
    fields: VariablesByRole
    # The CF bounds of the blocks that are estimated, by the name of their coordinate.
    bounds: Mapping[str, xr.Variable]

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of a result: those of the samples' stack, then those of the cells."""
        return (*self.table.stack, *self.sizes)

    @property
    def crs(self) -> CRS | None:
        """The target's CRS, or else the samples' where the two share their coordinates."""
        if self.axes.crs is None and self.locator.conversion is None:
            return self.table.axes.crs
        return self.axes.crs

    @property
    def has_lazy_extent(self) -> bool:
        """Whether `extent` must compute lazy coordinates that are as large as the target."""
        is_lazy = any(axis.chunks is not None for axis in of_role(self.fields, "axis"))
        return is_lazy and not self.is_rectilinear

    def blocks(self, window: Mapping[Hashable, slice] | None = None) -> Blocks:
        """Every variable, or a window of each, spread over `dims`."""
        return blocks_of(self.fields, window or {}, self.dims)

    def lattice(self) -> tuple[np.ndarray, ...] | None:
        """The axes, where the target is a rectilinear grid in the samples' own coordinates."""
        if not self.is_rectilinear or self.locator.conversion is not None:
            return None
        # Multiplying turns integers into floats, and leaves floats their own precision.
        return tuple(np.atleast_1d(axis.values) * 1.0 for axis in of_role(self.fields, "axis"))

    def extent(self) -> np.ndarray | None:
        """A box of shape (2, 3) around the cells, or None if no cell has a place.

        It is only near enough where the cells are converted, on the sphere, or too many to visit.
        """
        axes = self._coarse_grid() if self.is_rectilinear else self._every_nth_cell()
        points = self.locator.points(axes)
        points = points[finite_rows(points)]
        return bounds_of(points) if len(points) else None

    def _coarse_grid(self) -> list[np.ndarray]:
        coarse_axes = [
            np.linspace(np.nanmin(axis.values), np.nanmax(axis.values), _EXTENT_PLACES_PER_AXIS)
            for axis in of_role(self.fields, "axis")
        ]
        return list(np.meshgrid(*coarse_axes, sparse=True))

    def _every_nth_cell(self) -> list[np.ndarray]:
        """Lazy coordinates are thinned before they are computed, which bounds the memory."""
        cells_per_dim = round(_EXTENT_CELLS ** (1 / len(self.sizes)))
        window = {
            dim: slice(None, None, math.ceil(size / cells_per_dim))
            for dim, size in self.sizes.items()
        }
        return list(dask.compute(*of_role(self.blocks(window), "axis")))


def as_dataset(target: TargetLike) -> xr.Dataset:
    """Any kind of target as a Dataset. A DataArray with a name is one of its variables."""
    if isinstance(target, xr.Dataset):
        return target
    if isinstance(target, xr.Coordinates):
        return target.to_dataset()
    if isinstance(target, xr.DataArray):
        is_named = target.name is not None and target.name not in target.coords
        return target.to_dataset() if is_named else target.coords.to_dataset()
    raise InputError(
        f"The target must be an xarray object with coordinates, such as xk.grid(...), not a "
        f"{type(target).__name__}. A method comes third, or as method=."
    )


def make_target(
    given: TargetLike,
    table: SampleTable,
    covariates: Sequence[str] = (),
    quantity: Quantity = _POINT,
    mask: object = None,
) -> Target:
    """Find and check what the method and the quantity need at the cells.

    `mask` is the user's: a DataArray, an array of the target's shape, or a variable's name.
    """
    centres = _cell_centres(as_dataset(given), table)
    target = _with_blocks(centres, quantity) if quantity.is_average else centres
    variables = TargetVariables(dataset=target.dataset, sizes=target.sizes, table=table)
    rasters = [variables.covariate(name) for name in covariates]
    fields = {**target.fields, **with_role("covariate", rasters)}
    if quantity.is_derivative and rasters:
        fields |= with_role("slope", _slopes(centres, rasters))
    if table.options.domains is not None:
        fields["domains", 0] = variables.domain_codes(table.options.domains)
    if mask is not None:
        fields["mask", 0] = variables.mask(mask)
    return replace(target, fields=fields)


def _cell_centres(dataset: xr.Dataset, table: SampleTable) -> Target:
    """A target that has nothing but its coordinates."""
    is_stated = table.options.coords is not None
    axes = target_axes(dataset, table.axes, table.name, is_stated)
    locator = Locator(
        space=table.space, conversion=conversion(axes, table.axes), stack_rank=len(table.stack)
    )
    coordinates = [numbers_of(dataset, name, "A coordinate", "target") for name in axes.names]
    sizes: dict[Hashable, int] = {}
    for coordinate in reversed(coordinates):
        sizes.update(coordinate.sizes)
    _check_sizes(sizes, table)
    if axes.space.is_sphere and coordinates[1].chunks is None:
        check_latitudes(coordinates[1].values, "target")
    ranks = [coordinate.ndim for coordinate in coordinates]
    return Target(
        dataset=dataset,
        table=table,
        axes=axes,
        locator=locator,
        sizes=sizes,
        is_rectilinear=max(ranks) <= 1 and sum(ranks) == len(sizes),
        fields=with_role("axis", coordinates),
        bounds={},
    )


def _check_sizes(sizes: dict[Hashable, int], table: SampleTable) -> None:
    for dim in sizes:
        if dim in table.stack:
            raise InputError(
                f"{dim!r} is a dimension of the target's coordinates, but the samples' "
                "coordinates lack it. Rename one, or name it in coords=."
            )
    if 0 in sizes.values():
        raise InputError(f"The target has no cells: its sizes are {sizes}.")


def _with_blocks(target: Target, quantity: Quantity) -> Target:
    """Add the bounds of what is averaged over, and the cells' edges where those set its size."""
    space = target.axes.space
    quantity.check(space.dimensions)
    if quantity.needs_cell_edges:
        geometry = cell_geometry(target.dataset, target.axes, list(target.sizes))
        components = [component for edge in geometry.edges for component in edge]
        fields = with_role("axis", geometry.centres) | with_role("edge", components)
        return replace(target, fields=fields, bounds=geometry.bounds)
    sides = quantity.sides(space.dimensions)
    # The sides are lengths in the samples' space, which these targets' coordinates are not.
    if not sides or space.is_sphere or target.locator.conversion is not None:
        return target
    halves = xr.Variable("bounds", [-0.5, 0.5])
    centres = of_role(target.fields, "axis")
    bounds = {
        name: centre + halves * side
        for name, centre, side in zip(target.axes.names, centres, sides, strict=True)
    }
    return replace(target, bounds=bounds)


def _slopes(target: Target, covariates: Sequence[xr.Variable]) -> list[xr.Variable]:
    axes = of_role(target.fields, "axis")
    is_raster = target.is_rectilinear and all(axis.size >= 2 for axis in axes)
    if not is_raster or target.locator.conversion is not None:
        raise InputError(
            "The gradient of a covariate or a varying mean is taken from its raster, so the "
            "target must be a rectilinear grid in the samples' CRS. Krige onto one."
        )
    return covariate_slopes(covariates, axes, target.axes.space)
