"""A target's covariates, domains and mask, matched by label to its cells and to the slices."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.class_indicators import indicators
from xkrige.io.coordinates import Axes
from xkrige.io.covariate_units import covariate_like_samples
from xkrige.io.labels import coded
from xkrige.io.rasters.layers import Labels
from xkrige.io.rasters.sampling import values_at
from xkrige.io.samples import SampleTable
from xkrige.io.variables import variable_of
from xkrige.models.checks import listed, required
from xkrige.models.classes import indicator_labels


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetVariables:
    """Reads variables at the cells of a target, whose coordinates have these `sizes`."""

    dataset: xr.Dataset
    sizes: Mapping[Hashable, int]
    table: SampleTable
    # The cells' coordinates, x first, and what they mean. Rasters are read there.
    axes: Axes
    coordinates: Sequence[xr.Variable]

    def covariates(self, names: Sequence[str]) -> list[xr.Variable]:
        """The covariates' numbers in the samples' units, which may vary from slice to slice."""
        of_classes: dict[str, xr.Variable] = {}
        for classes in self.table.classes:
            if set(names) & set(indicator_labels(classes)):
                labels = self._labels(classes.name, "A covariate", may_vary_by_slice=True)
                of_classes |= indicators(classes, labels, "target")
        return [of_classes[name] if name in of_classes else self._numbers(name) for name in names]

    def _from_raster(self, name: str) -> xr.Variable:
        """The slices' labels are the samples'. Any others, such as times, are the cells' own."""
        labels = Labels.of(self.table.dataset, (), self.table.stack, self.table.options.time)
        of_cells = Labels.of(self.dataset, self.sizes, {}).variables
        own = {key: each for key, each in of_cells.items() if key not in self.table.stack}
        labels = replace(labels, variables={**labels.variables, **own})
        return values_at(self.table.rasters[name], self.axes, self.coordinates, labels, lazily=True)

    def _labels(self, name: str, description: str, *, may_vary_by_slice: bool) -> xr.Variable:
        if name in self.table.rasters:
            return self._from_raster(name)
        self._check_has(name, description)
        variable = self.dataset.variables[name].to_base_variable()
        return self._aligned(variable, self.dataset, name, may_vary_by_slice=may_vary_by_slice)

    def _numbers(self, name: str) -> xr.Variable:
        if name in self.table.rasters:
            return self._from_raster(name)
        self._check_has(name, "A covariate")
        numbers = covariate_like_samples(self.dataset, self.table.dataset, name)
        return self._aligned(numbers, self.dataset, name, may_vary_by_slice=True)

    def _check_has(self, name: str, description: str) -> None:
        if name not in self.dataset.variables:
            raise InputError(
                f"{description} is {name!r}, but the target has no such variable. Add it, give its "
                f"raster in covariates=, or name one of {listed(self.dataset.variables)}."
            )

    def domain_codes(self, name: str) -> xr.Variable:
        """The position of each cell's domain among those of the samples."""
        variable = self._labels(name, "domains", may_vary_by_slice=False)
        labels = required(self.table.labels["domains"])
        if any(isinstance(label, str) for label in labels):
            wrong_kinds, wrong_content = "fiub", "numbers"
        else:
            wrong_kinds, wrong_content = "UT", "text"
        if variable.dtype.kind in wrong_kinds:
            raise InputError(
                f"The samples' domains are {listed(labels, 3)}, but the target's {name!r} holds "
                f"{wrong_content}. Use the same labels in both."
            )
        return coded(variable, labels)

    def mask(self, given: object) -> xr.Variable:
        """True where a cell is wanted. In a mask of numbers, 0 and NaN are False."""
        array = self._mask_array(given)
        variable = array.variable.to_base_variable()
        variable = self._aligned(variable, array, "The mask", may_vary_by_slice=True)
        if variable.dtype.kind not in "bfiu":
            raise InputError(
                f"mask must be True where a cell is wanted, not of type {variable.dtype}."
            )
        if variable.dtype == bool:
            return variable
        return variable.notnull() & (variable != 0)

    def _mask_array(self, given: object) -> xr.DataArray:
        if isinstance(given, xr.DataArray):
            return given
        if isinstance(given, str):
            variable_of(self.dataset, given, "mask", "target")
            return self.dataset[given]
        shape = tuple(self.sizes.values())
        if self.table.time is not None and _shape_of(given) == shape[1:]:  # One for all the times.
            return xr.DataArray(given, dims=tuple(self.sizes)[1:])
        if _shape_of(given) != shape:
            raise InputError(
                f"mask must be a DataArray on the target, or an array of shape {shape}. "
                "ds.krige.mask makes one from a polygon, the samples' hull or a distance."
            )
        return xr.DataArray(given, dims=tuple(self.sizes))

    def _aligned(
        self,
        variable: xr.Variable,
        labelled: xr.Dataset | xr.DataArray,
        description: str,
        *,
        may_vary_by_slice: bool,
    ) -> xr.Variable:
        """Put a variable, whose coordinates are those of `labelled`, in the result's order."""
        sizes = dict(self.sizes)
        if may_vary_by_slice:
            sizes = {**self.table.stack, **sizes}
        for dim, size in dict(variable.sizes).items():
            if dim not in sizes and size == 1:  # Such as a raster's one band.
                variable = variable[{dim: 0}]
                continue
            positions = self._positions(labelled, dim) if dim in sizes else None
            if positions is not None and (positions >= 0).all():
                variable = variable[{dim: positions}]
            elif positions is not None or sizes.get(dim) != size:
                raise InputError(
                    f"{description} does not match the result along {dim!r}: the result's sizes "
                    f"are {sizes}. Select or reindex it so that their coordinates agree."
                )
        return variable

    def _positions(self, labelled: xr.Dataset | xr.DataArray, dim: Hashable) -> np.ndarray | None:
        """Where `labelled` has each of the result's labels, and −1 for one that cannot be found.

        It is None where the labels are the same already, or where either side has none.
        """
        reference = self.dataset if dim in self.sizes else self.table.dataset
        wanted = reference.indexes.get(dim)
        present = labelled.indexes.get(dim)
        if wanted is None or present is None or present.equals(wanted):
            return None
        if not present.is_unique:
            return np.full(len(wanted), -1)
        return present.get_indexer(wanted)


def _shape_of(given: object) -> tuple[int, ...]:
    """An array is asked for its shape, so that a lazy one is not computed."""
    return given.shape if hasattr(given, "shape") else np.asarray(given).shape
