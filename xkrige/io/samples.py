"""From a Dataset to the variables that a method needs, and from blocks of those to `Samples`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.coordinates import check_latitudes, numbers_of, sample_axes, variable_of
from xkrige.io.labels import UNKNOWN, coded, labels_of
from xkrige.models.checks import checked_choice, checked_number, listed
from xkrige.models.space import Space
from xkrige.system.points import Samples

# Variables by their role and number, such as ("axis", 0), each a block of an array or the whole.
Blocks = dict[tuple[str, int], Any]


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """The keywords of every call that reads samples."""

    coords: Any = None
    error_variance: Any = None
    groups: Any = None
    domains: Any = None
    duplicates: str = "mean"

    def __post_init__(self) -> None:
        checked_choice("duplicates", self.duplicates, ("mean", "first", "raise"))
        if not isinstance(self.error_variance, str | None):
            variance = checked_number("error_variance", self.error_variance, at_least=0)
            object.__setattr__(self, "error_variance", variance)


class SampleTable:
    """The samples' variables, still in their own shapes and as lazy as they came."""

    def __init__(
        self, dataset: xr.Dataset, name: Any, options: SampleOptions, covariates: tuple[str, ...],
        secondary: tuple[str, ...], categories: tuple[Any, ...] = (),
    ) -> None:  # fmt: skip
        self.dataset, self.name, self.options = dataset, name, options
        self.attributes = dict(variable_of(dataset, name, "The variable to estimate").attrs)
        self.axes = sample_axes(dataset, name, options.coords)
        self.fields: Blocks = {("values", 0): self._values(categories)}
        errors = [options.error_variance] * isinstance(options.error_variance, str)
        roles = {"axis": self.axes.names, "covariate": covariates, "secondary": secondary}
        for role, chosen in {**roles, "error_variance": errors}.items():
            for index, own in enumerate(chosen):
                self.fields[role, index] = numbers_of(dataset, own, f"A {role}".replace("A e", "E"))
        if options.error_variance and not errors:
            self.fields["error_variance", 0] = xr.Variable((), options.error_variance)
        self.labels: dict[str, Any] = {"groups": None, "domains": None}
        for role in self.labels:
            if getattr(options, role) is not None:
                variable = variable_of(dataset, getattr(options, role), role)
                self.labels[role] = labels_of(variable)
                self.fields[role, 0] = coded(variable, self.labels[role])
        self._find_dimensions()

    def _values(self, categories: tuple[Any, ...]) -> xr.Variable:
        if not categories or not isinstance(categories[0], str):
            return numbers_of(self.dataset, self.name, "The variable to estimate")
        variable = variable_of(self.dataset, self.name, "The variable to estimate")
        if other := [label for label in labels_of(variable) if label not in categories]:
            raise InputError(
                f"The samples hold {listed(other, 5)}, which categories= lacks. "
                "List every category, or drop those samples."
            )
        codes = coded(variable, categories)
        return codes.where(codes > UNKNOWN)

    def _find_dimensions(self) -> None:
        values = self.fields["values", 0]
        spatial = {d for (role, _), v in self.fields.items() if role == "axis" for d in v.dims}
        self.dims = tuple(d for d in values.dims if d in spatial)
        self.stack = {d: size for d, size in values.sizes.items() if d not in spatial}
        self.shape = tuple(values.sizes[d] for d in self.dims)
        for (role, _), variable in self.fields.items():
            allowed = self.dims if role in self.labels else values.dims
            if not set(variable.dims) <= set(allowed):
                raise InputError(
                    f"{self.name!r} has its samples along {listed(allowed)}, but the {role} "
                    f"variable lies along {listed(variable.dims)}. They must share their "
                    "dimensions."
                )
        if not values.size:
            raise InputError(f"{self.name!r} has no usable samples: it is empty.")

    @property
    def space(self) -> Space:
        return self.axes.space

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> int:
        return math.prod(self.stack.values())

    @property
    def is_lazy(self) -> bool:
        return any(variable.chunks is not None for variable in self.fields.values())

    def coordinates(self, dims: Any) -> xr.Dataset:
        """The Dataset's coordinates that lie along these dimensions."""
        coords = self.dataset.coords.to_dataset()
        return coords.drop_vars(
            [k for k, v in coords.variables.items() if not v.dims or set(v.dims) - set(dims)]
        )

    def slab(self, slab: tuple[slice, ...]) -> Blocks:
        """Some slices of every variable, each with all the dimensions, if only of length 1."""
        chosen = dict(zip(self.stack, slab, strict=True))
        dims = (*self.stack, *self.dims)
        return {
            key: spread_over(variable.isel(chosen, missing_dims="ignore"), dims)
            for key, variable in self.fields.items()
        }


def spread_over(variable: xr.Variable, dims: tuple[Any, ...]) -> Any:
    """The variable's array, NumPy or Dask, with its axes in this order and new ones of length 1."""
    data = variable.transpose(*(d for d in dims if d in variable.dims)).data
    index = tuple(slice(None) if d in variable.dims else None for d in dims)
    return (data if variable.chunks is not None else np.asarray(data))[(*index, ...)]


def of_role(blocks: Blocks, role: str) -> list[Any]:
    return [array for (own, _), array in blocks.items() if own == role]


def as_rows(array: np.ndarray, stack: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """From (stack..., places...) to (places, slices or 1)."""
    is_sliced = math.prod(array.shape[: len(stack)]) > 1
    full = np.broadcast_to(array, (*(stack if is_sliced else (1,) * len(stack)), *shape))
    return full.reshape(-1, math.prod(shape)).T


def stacked(arrays: list[np.ndarray]) -> Any:
    """Variables of shape (places, slices or 1) along a new last axis, or None if there are none."""
    return (
        np.stack(np.broadcast_arrays(*arrays), axis=2).astype(float, copy=False) if arrays else None
    )


def places_of(blocks: Blocks, space: Space, owner: str = "samples") -> np.ndarray:
    axes = [np.asarray(axis, float) for axis in of_role(blocks, "axis")]
    if space.is_sphere:
        check_latitudes(axes[1], owner)
    with np.errstate(invalid="ignore"):
        return space.embed(axes)


def finite_rows(points: np.ndarray) -> np.ndarray:
    return np.isfinite(points[:, 0] + points[:, 1] + points[:, 2])


def as_samples(
    blocks: Blocks, space: Space, stack_rank: int, corner: Any = 0, whole: Any = None
) -> Samples:
    """The usable rows of a block that starts at `corner` of an array of shape `whole`."""
    full = blocks["values", 0].shape
    stack, shape = full[:stack_rank], full[stack_rank:]
    columns = {key: as_rows(a, stack, shape) for key, a in blocks.items() if key[0] != "axis"}
    points, values = places_of(blocks, space), np.array(columns["values", 0], float, order="C")
    covariates, secondary, errors = (
        stacked(of_role(columns, role)) for role in ("covariate", "secondary", "error_variance")
    )
    _check_numbers(values, secondary, errors)
    groups, domains = (
        columns[r, 0][:, 0] if (r, 0) in columns else None for r in ("groups", "domains")
    )
    is_placed = finite_rows(points)
    for codes in (groups, domains):
        is_placed &= True if codes is None else codes >= 0
    for needed in (covariates, errors):
        if needed is not None:
            values[np.broadcast_to(~np.isfinite(needed).all(axis=2), values.shape)] = np.nan
    rows = np.arange(len(points))
    if whole is not None and shape != tuple(whole):
        rows = np.ravel_multi_index(
            np.indices(shape).reshape(len(shape), -1) + np.c_[list(corner)], whole
        )
    errors = None if errors is None else errors[:, :, 0]
    samples = Samples(
        points=points,
        covariates=covariates,
        groups=groups,
        domains=domains,
        values=values,
        secondary=secondary,
        errors=errors,
        rows=rows,
    )
    return samples.take(is_placed & samples.usable().any(axis=1))


def _check_numbers(values: np.ndarray, secondary: Any, errors: Any) -> None:
    if np.isinf(values).any() or (secondary is not None and np.isinf(secondary).any()):
        raise InputError(
            "The samples hold infinite values, as the logarithm of 0 gives. Replace them, or "
            "drop them with ds.where(np.isfinite(ds))."
        )
    if errors is not None and (errors < 0).any():
        raise InputError(
            f"error_variance is {np.nanmin(errors):g} somewhere; it must be at least 0."
        )
