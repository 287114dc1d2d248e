"""The first step of every call: the variables that a method needs, found and checked."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.calls.argument_types import Names, SamplesLike
from xkrige.calls.covariate_sources import method_for, names_no_method, with_covariates
from xkrige.calls.raster_checks import warn_of_class_codes
from xkrige.errors import InputError
from xkrige.io.moving_samples import with_times_as_domains, with_times_as_slices
from xkrige.io.pixel_grids import with_world_coordinates
from xkrige.io.samples import SampleOptions, SampleTable, make_sample_table
from xkrige.methods.base import Method
from xkrige.methods.composite import (
    BySlice,
    MethodLike,
    categories_of,
    leaf_for,
    leaves_of,
    needs_target_bounds,
)
from xkrige.methods.kriging_method import stated_models
from xkrige.methods.polygon_outputs import check_over_polygons
from xkrige.methods.simulator import check_can_simulate
from xkrige.models.checks import checked_names
from xkrige.models.model_checks import has_group_error
from xkrige.models.quantities import Point, Quantity
from xkrige.system.job import Job
from xkrige.system.limits import LimitsLike, checked_limits
from xkrige.system.realizations import Realizations

if TYPE_CHECKING:
    from xkrige.io.targets import Target


def as_sample_dataset(samples: SamplesLike, coords: Names | None) -> xr.Dataset:
    """A Dataset as it is, and a frame as `xkrige.read_samples` reads it."""
    if isinstance(samples, xr.Dataset):
        return with_world_coordinates(samples)
    if not isinstance(samples, pd.DataFrame):
        advice = "The samples come first."
        if isinstance(samples, xr.DataArray):
            advice = "For a DataArray, use its accessor, as in array.krige(target)."
        elif isinstance(samples, str | os.PathLike):
            advice = "Read a file with xk.read_samples."
        raise InputError(
            "samples must be a Dataset, a DataFrame or a GeoDataFrame, not a "
            f"{type(samples).__name__}. {advice}"
        )
    from xkrige.io.reading import read_samples

    axes = checked_names("coords", coords)
    if not axes or not set(axes) <= set(samples.columns):  # A geometry gives x and y itself.
        return read_samples(samples)
    y = axes[1] if len(axes) > 1 else None
    return read_samples(samples, x=axes[0], y=y, z=axes[2] if len(axes) > 2 else False)


@dataclass(frozen=True)
class Request:
    """A method as it was asked for, and the samples' variables, still as lazy as they came."""

    table: SampleTable
    method: Method
    # Whether the call compares pairs of samples, as a variogram does, and estimates nothing.
    is_for_pairs: bool

    @property
    def groups_stay_apart(self) -> bool | tuple[bool, ...]:
        """Whether coincident samples of different groups are kept; by domain, if that matters."""
        if self.is_for_pairs:
            return True
        if not any(map(has_group_error, stated_models(leaves_of(self.method)))):
            return False
        slice_numbers = range(self.table.slices if isinstance(self.method, BySlice) else 1)
        by_domain = []
        for label in self.table.labels["domains"] or [None]:
            leaves = [leaf_for(self.method, label, number) for number in slice_numbers]
            by_domain.append(any(map(has_group_error, stated_models(leaves))))
        return by_domain[0] if len(set(by_domain)) == 1 else tuple(by_domain)

    @property
    def domain_codes(self) -> Sequence[int | None]:
        """The code of each domain, or just None where the call has no domains."""
        labels = self.table.labels["domains"]
        return [None] if labels is None else range(len(labels))

    def checked_job(
        self,
        quantity: Quantity | None = None,
        *,
        diagnostics: Names = (),
        exclude_radius: float = 0.0,
        target: Target | None = None,
        wants_variance: bool = True,
        limits: LimitsLike | None = None,
        realizations: Realizations | None = None,
    ) -> Job:
        """The call's job, once the method has accepted it. That comes before any long work."""
        options = self.table.options
        target_axes = None if target is None else target.lattice()
        job = Job(
            self.table.space,
            quantity or Point(),
            checked_names("diagnostics", diagnostics),
            has_groups=options.groups is not None,
            has_errors=bool(options.error_variance),
            wants_variance=wants_variance,
            exclude_radius=exclude_radius,
            target_axes=target_axes,
            target_bounds=self._target_bounds(target),
            limits=checked_limits(limits),
            realizations=realizations,
            is_on_grid=target_axes is not None,
            over_polygons=target is not None and target.polygons is not None,
        )
        if job.limits is not None:
            _check_can_clip(self.method, job)
        check_method(self.method, job)
        return job

    def _target_bounds(self, target: Target | None) -> np.ndarray | None:
        """Lazy coordinates stay lazy unless the method cannot do without their extent."""
        is_needed = needs_target_bounds(self.method)
        if target is None or (target.has_lazy_extent and not is_needed):
            return None
        return target.extent(visits_every_cell=is_needed)

    def refuse_stack(self, call: str) -> None:
        """For the calls that take a single slice."""
        if self.table.stack:
            dim = next(iter(self.table.stack))
            raise InputError(f"{call} takes one slice. Choose it, as in ds.isel({dim}=0).")


def _check_can_clip(method: Method, job: Job) -> None:
    if job.quantity.is_derivative:
        raise InputError("limits bound the variable, and not its gradient. Leave them out.")
    if categories_of(method):
        raise InputError("Categories have no order, so limits cannot bound them. Leave them out.")


def check_method(method: Method, job: Job) -> None:
    """Refuse a method that cannot do the job, or whose outputs cannot make one result."""
    if job.realizations is not None:
        check_can_simulate(method, job)
    if job.over_polygons:
        check_over_polygons(method, job)
    method.check(job)
    names = [output.name for output in method.outputs(job)]
    if not {"estimate", "status"} <= set(names) or len(set(names)) < len(names):
        raise InputError(
            f"The outputs of {type(method).__name__} are {names}. They must have different names, "
            "and include those of super().outputs(job)."
        )


def make_request(
    samples: SamplesLike,
    name: str,
    method: MethodLike,
    options: SampleOptions,
    *,
    other: str | None = None,
    is_for_pairs: bool = False,
    target: object = None,
) -> Request:
    """Find the variables that a method needs. `other` is a cross-variogram's second variable.

    A gridded `target` gives the samples any covariate that they lack.
    """
    dataset = as_sample_dataset(samples, options.coords)
    prepared = with_covariates(dataset, name, method_for(method, options), options, target, other)
    if names_no_method(method):
        for key in prepared.method.covariate_names:
            if key in prepared.rasters:
                warn_of_class_codes(key, prepared.dataset.variables[key])
    dataset, method = prepared.dataset, prepared.method
    options = replace(options, covariates=None)  # A result must not keep what it does not use.
    if name in method.secondary_names:
        raise InputError(f"secondary names {name!r}, the kriged variable itself. Leave it out.")
    secondary = method.secondary_names if other is None else (other,)
    table = make_sample_table(
        dataset, name, options, method.covariate_names, secondary, categories_of(method)
    )
    table = replace(table, rasters=prepared.rasters, classes=prepared.classes)
    table = with_times_as_slices(table)
    if is_for_pairs:
        table = with_times_as_domains(table)
    if isinstance(method, BySlice) and len(method.methods) != table.slices:
        raise InputError(
            f"There are methods for {len(method.methods)} slices, but the samples have "
            f"{table.slices}. Pass one of them, as method[0], or fit again."
        )
    if len({leaf.covariate_names for leaf in leaves_of(method)}) > 1:
        table = table.with_unused_covariates_filled(_covariate_uses(method, table))
    return Request(table, method, is_for_pairs)


def _covariate_uses(method: Method, table: SampleTable) -> np.ndarray:
    """Whether each covariate is used, by slice (or for all slices alike), domain and covariate."""
    slice_count = table.slices if isinstance(method, BySlice) else 1
    labels = table.labels["domains"]
    domains = [None] if labels is None else labels
    # There is one domain even where no row has a label, so that any code can be looked up.
    is_used = np.ones((slice_count, max(len(domains), 1), len(method.covariate_names)), bool)
    for number in range(slice_count):
        for code, label in enumerate(domains):
            names = leaf_for(method, label, number).covariate_names
            is_used[number, code] = [name in names for name in method.covariate_names]
    return is_used
