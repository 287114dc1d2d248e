"""From a Dataset of samples to the variables that a method needs."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import (
    Blocks,
    RoleKey,
    VariablesByRole,
    blocks_of,
    of_role,
    site_variables,
    with_role,
)
from xkrige.io.coordinates import Axes, sample_axes, scaled
from xkrige.io.labels import UNKNOWN, coded, labels_of
from xkrige.io.rasters.raster import Covariates, Raster, check_covariates
from xkrige.io.times import TimeAxis, times_of
from xkrige.io.variables import Attributes, numbers_of, variable_of
from xkrige.models.checks import checked_choice, checked_number, listed
from xkrige.models.classes import Classes
from xkrige.models.space import Space

_ESTIMATED = "The variable to estimate"


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """The keywords of every call that reads samples. A result records them in this order."""

    coords: str | Sequence[str] | None = None
    error_variance: float | str | None = None
    groups: str | None = None
    domains: str | None = None
    duplicates: str = "mean"
    time: str | None = None
    # This one is not recorded. The fingerprints hold the rasters' values at samples and cells.
    covariates: Covariates | None = None

    def __post_init__(self) -> None:
        check_covariates(self.covariates)
        checked_choice("duplicates", self.duplicates, ("mean", "first", "raise"))
        if not isinstance(self.error_variance, str | None):
            variance = checked_number("error_variance", self.error_variance, at_least=0)
            object.__setattr__(self, "error_variance", variance)


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleTable:
    """The samples' variables, still in their own shapes and as lazy as they came.

    `make_sample_table` builds one.
    """

    dataset: xr.Dataset
    # The name and the attributes of the variable to estimate.
    name: str
    attributes: Attributes
    options: SampleOptions
    axes: Axes
    time: TimeAxis | None = None
    # The roles are "values", "axis", "time", "covariate", "secondary", "error_variance", "groups"
    # and "domains". The last two hold codes, which are positions in `labels`. Cross-validation
    # may add the codes of its "folds".
    fields: VariablesByRole
    covariate_names: tuple[str, ...]
    # The distinct labels of the "groups" and of the "domains"; None where the call has none.
    labels: Mapping[str, list[Hashable] | None]
    # The dimensions along which the samples lie, which are those of their coordinates. Those of a
    # time are among them only where it is an axis.
    dims: tuple[Hashable, ...]
    # The sizes of the variable's other dimensions, such as time.
    stack: Mapping[Hashable, int]
    # What some variables were read from, or are the indicators of. A target gets its own likewise.
    rasters: Mapping[str, Raster] = field(default_factory=dict)
    classes: tuple[Classes, ...] = ()

    @property
    def space(self) -> Space:
        """Where the samples live."""
        if self.time is None:
            return self.axes.space
        return replace(self.axes.space, time_unit=self.time.unit)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of `dims`."""
        return tuple(self.dataset.sizes[dim] for dim in self.dims)

    @property
    def rows(self) -> int:
        """The number of samples in one slice, usable or not."""
        return math.prod(self.shape)

    @property
    def slices(self) -> int:
        """The number of slices in the stack, which is 1 where there is no stack."""
        return math.prod(self.stack.values())

    @property
    def moving_sizes(self) -> dict[Hashable, int]:
        """The part of the stack along which the samples' positions, groups or domains change."""
        roles = ("axis", *self.labels)
        dims = {dim for role in roles for each in of_role(self.fields, role) for dim in each.dims}
        return {dim: size for dim, size in self.stack.items() if dim in dims}

    @property
    def is_lazy(self) -> bool:
        """Whether any of the variables is a Dask array."""
        return any(variable.chunks is not None for variable in self.fields.values())

    def coordinates(self, dims: Collection[Hashable]) -> xr.Dataset:
        """The Dataset's coordinates that lie along these dimensions and no others."""
        coordinates = self.dataset.coords.to_dataset()
        unwanted = [
            name
            for name, variable in coordinates.variables.items()
            if variable.ndim == 0 or not set(variable.dims) <= set(dims)
        ]
        return coordinates.drop_vars(unwanted)

    def slab(self, slab: Sequence[slice]) -> Blocks:
        """Every variable in some slices, which are chosen along each dimension of the stack."""
        window = dict(zip(self.stack, slab, strict=True))
        return blocks_of(self.fields, window, (*self.stack, *self.dims))

    def with_unused_covariates_filled(self, is_used: np.ndarray) -> SampleTable:
        """With 0 for a missing covariate that the row's method does not use, so the row is kept.

        `is_used` has the shape (slices or 1, domains or 1, covariates).
        """
        slice_numbers = xr.Variable((), 0)
        if len(is_used) > 1:
            numbers = np.arange(self.slices).reshape(tuple(self.stack.values()))
            slice_numbers = xr.Variable(tuple(self.stack), numbers)
        domains = self.fields.get(("domains", 0), xr.Variable((), 0))
        fields = dict(self.fields)
        for index, covariate in enumerate(of_role(self.fields, "covariate")):
            is_complete = covariate.chunks is None and np.isfinite(covariate.values).all()
            if not is_complete:
                fields["covariate", index] = xr.apply_ufunc(
                    partial(_filled_where_unused, is_used[:, :, index]),
                    covariate,
                    slice_numbers,
                    domains,
                    dask="parallelized",
                    output_dtypes=[float],
                )
        return replace(self, fields=fields)


def _filled_where_unused(
    is_used: np.ndarray, covariate: np.ndarray, slice_numbers: np.ndarray, domains: np.ndarray
) -> np.ndarray:
    # A row with no domain has a negative code, and is dropped whatever its covariate.
    is_kept = np.isfinite(covariate) | is_used[slice_numbers, np.maximum(domains, 0)]
    return np.where(is_kept, covariate, np.float64(0))


def make_sample_table(
    dataset: xr.Dataset,
    name: str,
    options: SampleOptions,
    covariates: Sequence[str],
    secondary: Sequence[str],
    categories: Sequence[str | float] = (),
) -> SampleTable:
    """Find and check the variables. Only those of labels are computed, to list the labels."""
    attributes = dict(variable_of(dataset, name, _ESTIMATED).attrs)
    axes = sample_axes(dataset, name, options.coords, options.time)
    values = _values(dataset, name, categories)
    fields = with_role("values", [values])
    fields |= with_role("axis", scaled_axes(dataset, axes))
    time = None
    if options.time is not None:
        _check_time_is_no_axis(options.time, name, axes)
        time, fields["time", 0] = times_of(dataset, options.time)
    fields |= _numeric_fields(dataset, "covariate", covariates, "A covariate")
    fields |= _numeric_fields(dataset, "secondary", secondary, "A secondary")
    fields |= _error_field(dataset, options.error_variance)

    labels: dict[str, list[Hashable] | None] = {"groups": None, "domains": None}
    for role, label_name in (("groups", options.groups), ("domains", options.domains)):
        if label_name is not None:
            variable = variable_of(dataset, label_name, role)
            distinct = labels_of(variable)
            labels[role] = distinct
            fields[role, 0] = coded(variable, distinct)

    sample_dims = {dim for axis in site_variables(fields) for dim in axis.dims}
    table = SampleTable(
        dataset=dataset,
        name=name,
        attributes=attributes,
        options=options,
        axes=axes,
        time=time,
        fields=fields,
        covariate_names=tuple(covariates),
        labels=labels,
        dims=tuple(dim for dim in values.dims if dim in sample_dims),
        stack={dim: size for dim, size in values.sizes.items() if dim not in sample_dims},
    )
    _check_dimensions(table)
    return table


def _check_time_is_no_axis(time: str, name: str, axes: Axes) -> None:
    if time == name:
        raise InputError(f"time names {name!r}, the kriged variable itself. Name its times.")
    if time in axes.names:
        others = tuple(axis for axis in axes.names if axis != time)
        raise InputError(
            f"{time!r} is both the time and an axis of space. Name only the axes of space, as in "
            f"coords={others!r}."
        )


def scaled_axes(dataset: xr.Dataset, axes: Axes) -> list[xr.Variable]:
    """The samples' coordinates in the units of their space."""
    return [
        scaled(numbers_of(dataset, name, "A coordinate"), scale)
        for name, scale in zip(axes.names, axes.scales, strict=True)
    ]


def _values(dataset: xr.Dataset, name: str, categories: Sequence[str | float]) -> xr.Variable:
    """The variable to estimate. Categories that are text become their positions in the list."""
    if not categories or not isinstance(categories[0], str):
        return numbers_of(dataset, name, _ESTIMATED)
    variable = variable_of(dataset, name, _ESTIMATED)
    unlisted = [label for label in labels_of(variable) if label not in categories]
    if unlisted:
        raise InputError(
            f"The samples hold {listed(unlisted, 5)}, which categories= lacks. "
            "List every category, or drop those samples."
        )
    codes = coded(variable, categories)
    return codes.where(codes > UNKNOWN)


def _numeric_fields(
    dataset: xr.Dataset, role: str, names: Sequence[str], description: str
) -> dict[RoleKey, xr.Variable]:
    return with_role(role, [numbers_of(dataset, name, description) for name in names])


def _error_field(
    dataset: xr.Dataset, error_variance: float | str | None
) -> dict[RoleKey, xr.Variable]:
    if isinstance(error_variance, str):
        return _numeric_fields(dataset, "error_variance", [error_variance], "Error_variance")
    if not error_variance:
        return {}
    return with_role("error_variance", [xr.Variable((), error_variance)])


def _check_dimensions(table: SampleTable) -> None:
    values = table.fields["values", 0]
    for (role, _), variable in table.fields.items():
        # A sample has the same group and domain in every slice.
        allowed = table.dims if role in table.labels else values.dims
        if not set(variable.dims) <= set(allowed):
            raise InputError(
                f"{table.name!r} has its samples along {listed(allowed)}, but the {role} "
                f"variable lies along {listed(variable.dims)}. They must share their dimensions."
            )
    if values.size == 0:
        raise InputError(f"{table.name!r} has no usable samples: it is empty.")
