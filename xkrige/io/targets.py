"""A target: where to estimate, and what the method needs to know there."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.cell_sizes import cell_geometry
from xkrige.io.cells import Locator
from xkrige.io.coordinates import check_latitudes, conversion, numbers_of, target_axes, variable_of
from xkrige.io.labels import coded
from xkrige.io.samples import Blocks, SampleTable, finite_rows, of_role, spread_over
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.checks import listed
from xkrige.models.quantities import Point, Quantity
from xkrige.models.space import EARTH_RADIUS

TargetLike = xr.Dataset | xr.DataArray | xr.Coordinates

_POINT = Point()


def as_dataset(target: Any) -> xr.Dataset:
    if isinstance(target, xr.DataArray):
        is_named = target.name is not None and target.name not in target.coords
        return target.to_dataset() if is_named else target.coords.to_dataset()
    if isinstance(target, xr.Coordinates):
        return target.to_dataset()
    if not isinstance(target, xr.Dataset):
        raise InputError(
            f"The target must be an xarray object with coordinates, such as xk.grid(...), not a "
            f"{type(target).__name__}. A method comes third, or as method=."
        )
    return target


class Target:
    def __init__(
        self, given: Any, table: SampleTable, covariates: tuple[str, ...] = (),
        quantity: Quantity = _POINT, mask: Any = None,
    ) -> None:  # fmt: skip
        self.dataset, self.table = as_dataset(given), table
        self.axes = target_axes(
            self.dataset, table.axes, table.name, table.options.coords is not None
        )
        self.locator = Locator(table.space, conversion(self.axes, table.axes), len(table.stack))
        axes = [
            numbers_of(self.dataset, name, "A coordinate", "target") for name in self.axes.names
        ]
        self.sizes = {d: size for axis in axes[::-1] for d, size in axis.sizes.items()}
        self.is_rectilinear = sum(a.ndim for a in axes) == len(self.sizes) and all(
            a.ndim < 2 for a in axes
        )
        self._check(axes)
        self.fields: Blocks = {("axis", index): axis for index, axis in enumerate(axes)}
        self.bounds: dict[str, xr.Variable] = {}
        if quantity.is_average:
            self._add_cells(quantity, axes)
        for index, name in enumerate(covariates):
            numbers = numbers_of(self.dataset, name, "A covariate", "target")
            self.fields["covariate", index] = self._aligned(numbers, self.dataset, name, True)
        if quantity.is_derivative and covariates:
            self._add_slopes(axes)
        if table.options.domains is not None:
            self._add_domains(table.options.domains, table.labels["domains"])
        if mask is not None:
            self.fields["mask", 0] = self._mask(mask)

    def _check(self, axes: list[xr.Variable]) -> None:
        if shared := [d for d in self.sizes if d in self.table.stack]:
            raise InputError(
                f"{shared[0]!r} is a dimension of the target's coordinates, but the samples' "
                "coordinates lack it. Rename one, or name it in coords=."
            )
        if 0 in self.sizes.values():
            raise InputError(f"The target has no cells: its sizes are {self.sizes}.")
        if self.axes.space.is_sphere and axes[1].chunks is None:
            check_latitudes(axes[1].values, "target")

    def _add_cells(self, block: Quantity, axes: list[xr.Variable]) -> None:
        names, space = self.axes.names, self.axes.space
        block.check(len(axes))
        if block.needs_cell_edges:
            centres, edges, self.bounds = cell_geometry(
                self.dataset, names, (*self.sizes,), space.is_sphere
            )
            self.fields |= {("axis", index): centre for index, centre in enumerate(centres)}
            self.fields |= {("edge", index): part for index, part in enumerate(edges)}
            return
        sides = block.sides(len(axes))
        if sides and not space.is_sphere and self.locator.conversion is None:
            halves = xr.Variable("bounds", [-0.5, 0.5])
            self.bounds = {n: a + halves * s for n, a, s in zip(names, axes, sides, strict=True)}

    def _add_slopes(self, axes: list[xr.Variable]) -> None:
        if not self.is_rectilinear or self.locator.conversion or min(a.size for a in axes) < 2:
            raise InputError(
                "The gradient of a covariate or a varying mean is taken from its raster, so the "
                "target must be a rectilinear grid in the samples' CRS. Krige onto one."
            )
        metres = [1.0] * 3
        if self.axes.space.is_sphere:
            degree = np.radians(EARTH_RADIUS)
            metres = [np.cos(np.radians(axes[1])) * degree, degree, 1.0]  # type: ignore[list-item]
        for covariate in of_role(self.fields, "covariate"):
            for axis, unit in zip(axes, metres, strict=False):
                (dim,), slope = axis.dims, covariate * 0.0
                if dim in covariate.dims:
                    along = xr.DataArray(covariate.astype(float), coords={dim: axis.values})
                    slope = _differentiated(along, dim)
                self.fields["slope", len(of_role(self.fields, "slope"))] = slope / unit

    def _add_domains(self, name: str, labels: list[Any]) -> None:
        variable = self._aligned(
            variable_of(self.dataset, name, "domains", "target"), self.dataset, name
        )
        is_text = any(isinstance(label, str) for label in labels)
        if variable.dtype.kind in ("fiub" if is_text else "UT"):
            raise InputError(
                f"The samples' domains are {listed(labels, 3)}, but the target's {name!r} holds "
                f"{'numbers' if is_text else 'text'}. Use the same labels in both."
            )
        self.fields["domains", 0] = coded(variable, labels)

    def _mask(self, mask: Any) -> xr.Variable:
        if isinstance(mask, str):
            variable_of(self.dataset, mask, "mask", "target")
            mask = self.dataset[mask]
        if not isinstance(mask, xr.DataArray):
            shape = tuple(self.sizes.values())
            if np.shape(mask) != shape:
                raise InputError(
                    f"mask must be a DataArray on the target, or an array of shape {shape}. "
                    "ds.krige.mask makes one from a polygon, the samples' hull or a distance."
                )
            mask = xr.DataArray(mask, dims=(*self.sizes,))
        variable = self._aligned(mask.variable.to_base_variable(), mask, "The mask", True)
        if variable.dtype.kind not in "bfiu":
            raise InputError(
                f"mask must be True where a cell is wanted, not of type {variable.dtype}."
            )
        return variable if variable.dtype == bool else variable.notnull() & (variable != 0)

    def _aligned(
        self, variable: xr.Variable, owner: Any, name: str, may_be_sliced: bool = False
    ) -> xr.Variable:
        """Matched by label to the target's cells and the samples' slices."""
        sizes = {**(self.table.stack if may_be_sliced else {}), **self.sizes}
        for dim, size in dict(variable.sizes).items():
            wanted = (self.dataset if dim in self.sizes else self.table.dataset).indexes.get(dim)
            own, is_matched = owner.indexes.get(dim), sizes.get(dim) == size
            if dim in sizes and wanted is not None and own is not None and not own.equals(wanted):
                places = own.get_indexer(wanted) if own.is_unique else np.array([-1])
                variable, is_matched = variable[{dim: places}], (places >= 0).all()
            if dim not in sizes and size == 1:  # Such as a raster's one band.
                variable = variable[{dim: 0}]
            elif not is_matched:
                raise InputError(
                    f"{name} does not match the result along {dim!r}: the result's sizes are "
                    f"{sizes}. Select or reindex it so that their coordinates agree."
                )
        return variable

    @property
    def dims(self) -> tuple[Any, ...]:
        return (*self.table.stack, *self.sizes)

    @property
    def crs(self) -> Any:
        return self.axes.crs or (None if self.locator.conversion else self.table.axes.crs)

    def blocks(self, window: dict[Any, Any] | None = None) -> Blocks:
        chosen = window or {}
        return {
            key: spread_over(variable.isel(chosen, missing_dims="ignore"), self.dims)
            for key, variable in self.fields.items()
        }

    def lattice(self) -> tuple[np.ndarray, ...] | None:
        """The axes, where the target is a rectilinear grid in the samples' own coordinates."""
        if not self.is_rectilinear or self.locator.conversion:
            return None
        return tuple(np.atleast_1d(axis.values) * 1.0 for axis in of_role(self.fields, "axis"))

    def extent(self) -> np.ndarray | None:
        """A box around the cells; near enough, where they are projected or on the sphere."""
        axes = of_role(self.fields, "axis")
        if self.is_rectilinear:
            spread = [np.linspace(np.nanmin(a.values), np.nanmax(a.values), 17) for a in axes]
            points = self.locator.points(list(np.meshgrid(*spread, sparse=True)))
        else:
            steps = {
                d: slice(None, None, -(-n // round(1e6 ** (1 / len(self.sizes)))))
                for d, n in self.sizes.items()
            }
            if any(axis.chunks is not None for axis in axes):
                return None
            points = self.locator.points(of_role(self.blocks(steps), "axis"))
        points = points[finite_rows(points)]
        return bounds_of(points) if len(points) else None


def _differentiated(array: xr.DataArray, dim: Any) -> xr.Variable:
    """Dask's differences need two cells in every chunk."""
    if array.chunks is not None and min(array.chunksizes[dim]) < 2:
        count = max(array.sizes[dim] // max(*array.chunksizes[dim], 2), 1)
        array = array.chunk({dim: tuple(map(len, np.array_split(range(array.sizes[dim]), count)))})
    return array.differentiate(dim).variable
