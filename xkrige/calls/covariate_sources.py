"""Rasters and classes become plain variables of the samples, before any other step sees them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeGuard

import pandas as pd
import xarray as xr

from xkrige.calls.raster_checks import check_is_same_quantity, warn_of_lost_samples
from xkrige.errors import InputError, did_you_mean, warn_once
from xkrige.io.class_indicators import (
    check_is_not_numbers_with_a_flaw,
    class_labels,
    holds_classes,
    indicators,
    is_categorical,
    with_labels,
)
from xkrige.io.coordinates import Axes, sample_axes
from xkrige.io.crs import find_crs, with_crs
from xkrige.io.moving_samples import time_dims_of
from xkrige.io.rasters.layers import Labels
from xkrige.io.rasters.raster import Covariates, Raster, RasterLike
from xkrige.io.rasters.raster_sources import RasterSource, open_raster
from xkrige.io.rasters.raster_targets import opened_if_raster
from xkrige.io.rasters.sampling import values_at
from xkrige.io.samples import SampleOptions
from xkrige.io.target_matching import as_dataset
from xkrige.io.variables import numbers_of, variable_of
from xkrige.methods.base import Method
from xkrige.methods.composite import MethodLike, as_method, leaves_of, with_each_leaf
from xkrige.methods.linear import Universal
from xkrige.models.checks import listed, required
from xkrige.models.classes import Classes, classes_among, variable_names
from xkrige.models.model import Model

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True, eq=False, kw_only=True)
class WithCovariates:
    """The samples with every covariate as a variable, and what a target needs to get the same."""

    dataset: xr.Dataset
    method: Method  # Its classes have their labels.
    rasters: dict[str, Raster]
    classes: tuple[Classes, ...]


def drift_rasters(options: SampleOptions) -> list[str]:
    """The rasters for which the call's keywords have no other use."""
    others = (options.domains, options.groups, options.error_variance)
    return [name for name in _names(options.covariates) if name not in others]


def method_for(given: MethodLike, options: SampleOptions) -> Method:
    """Where no method is named, rasters are an external drift."""
    external = drift_rasters(options)
    if external and names_no_method(given):
        return Universal(given, drift=0, external=external)
    return as_method(given)


def names_no_method(given: MethodLike) -> TypeGuard[Model | None]:
    """Whether a call gave at most a model."""
    return given is None or isinstance(given, Model)


def _names(covariates: Covariates | None) -> list[str]:
    if isinstance(covariates, xr.Dataset):
        return [str(name) for name, array in covariates.data_vars.items() if array.ndim]
    return list(covariates or ())


def covariate_variables(method: Method) -> list[str]:
    """The variables or rasters that a method's covariates come from."""
    names = [name for leaf in leaves_of(method) for name in variable_names(leaf._external)]
    return list(dict.fromkeys(names))


def rasters_used_by(
    method: Method, options: SampleOptions, other: str | None = None
) -> dict[str, RasterLike]:
    """Those of the call's rasters that the method or a keyword names."""
    given = options.covariates
    used = [*covariate_variables(method), *method.secondary_names, other]
    unused = [name for name in drift_rasters(options) if name not in used]
    if isinstance(given, xr.Dataset):
        return {name: (given, name) for name in _names(given) if name not in unused}
    return {name: raster for name, raster in (given or {}).items() if name not in unused}


def with_covariates(
    dataset: xr.Dataset,
    name: str,
    method: Method,
    options: SampleOptions,
    target: object,
    other: str | None,
) -> WithCovariates:
    """Read the rasters at the samples, and turn classes into indicators.

    A covariate that is neither among the samples nor the rasters is read from a gridded `target`.
    `other` is a cross-variogram's second variable.
    """
    used = rasters_used_by(method, options, other)
    _check_rasters_are_used(method, options, name, used)
    sources = {key: open_raster(key, given) for key, given in used.items()}
    lacking = [
        key for key in covariate_variables(method) if key not in sources and key not in dataset
    ]
    from_target = _rasters_in_target(target, lacking)
    rasters: dict[str, Raster] = {}
    if sources or from_target:
        variable_of(dataset, name, "The variable to estimate")
        dataset = _with_implied_crs(dataset, name, options, sources, target)
        axes = sample_axes(dataset, name, options.coords, options.time)
        rasters = _matched(sources, axes, method, options)
        rasters_of_target = _matched(_grids_only(from_target, axes), axes, method, options)
        dataset = _with_values(dataset, name, axes, rasters | rasters_of_target, options.time)
    return _with_indicators(dataset, method, rasters)


def opened_target(
    target: object, dataset: xr.Dataset, name: str, method: Method, options: SampleOptions
) -> xr.Dataset | None:
    """The grid of a raster's path; else None.

    Where the cells lack just one covariate, which the samples have, the band is that covariate.
    """
    cells = opened_if_raster(target)
    if cells is None:
        return None
    supplied = {*_names(options.covariates), *cells.variables}
    lacking = [key for key in covariate_variables(method) if key not in supplied]
    if len(lacking) != 1 or lacking[0] not in dataset or name not in dataset:
        return cells
    key = lacking[0]
    named = required(opened_if_raster(target, key))
    if key not in named or holds_classes(dataset.variables[key]):
        return cells
    axes = sample_axes(dataset, name, options.coords, options.time)
    rasters = _matched({key: open_raster(key, named)}, axes, method, options)
    read = _with_values(dataset.drop_vars(key), name, axes, rasters, options.time)
    check_is_same_quantity(key, numbers_of(dataset, key, "A covariate"), read.variables[key])
    return named


def _check_rasters_are_used(
    method: Method, options: SampleOptions, name: str, used: Collection[str]
) -> None:
    given = drift_rasters(options)
    if name in given:
        raise InputError(f"covariates= has {name!r}, the variable to estimate. Rename the raster.")
    if given and not set(given) & set(used):
        advice = f"as in xk.Universal(drift=0, external={given!r})"
        if method._regressor is not None:
            advice = f"with external={given!r}"
        warn_once(
            f"{type(method).__name__} uses none of the rasters {listed(given)}. Name them in the "
            f"method, {advice}."
        )


def _as_gridded(target: object) -> xr.Dataset | None:
    return as_dataset(target) if isinstance(target, xr.Dataset | xr.DataArray) else None


def _rasters_in_target(target: object, names: list[str]) -> dict[str, RasterSource]:
    cells = _as_gridded(target) if names else None
    if cells is None:
        return {}
    return {name: open_raster(name, cells) for name in names if name in cells.variables}


def _grids_only(sources: dict[str, RasterSource], axes: Axes) -> dict[str, RasterSource]:
    """A list of points has no values between them."""
    return {name: each for name, each in sources.items() if len(each.sizes) >= len(axes.names[:2])}


def _with_implied_crs(
    dataset: xr.Dataset,
    name: str,
    options: SampleOptions,
    sources: Mapping[str, RasterSource],
    target: object,
) -> xr.Dataset:
    """Samples on a plane that state no CRS have the target's, or the rasters' one projected CRS."""
    axes = sample_axes(dataset, name, options.coords, options.time)
    if not sources or axes.crs is not None or axes.space.is_sphere:
        return dataset
    cells = _as_gridded(target)
    of_target = _projected([None if cells is None else find_crs(cells)])
    candidates = of_target or _projected([source.crs for source in sources.values()])
    if len(candidates) > 1:
        raise InputError(
            f"The samples have no CRS, and the rasters have {listed(c.name for c in candidates)}. "
            "Give theirs, with crs= in xk.read_samples."
        )
    return with_crs(dataset, candidates[0] if candidates else None)


def _projected(systems: list[CRS | None]) -> list[CRS]:
    distinct: list[CRS] = []
    for crs in systems:
        if crs is None or crs.is_geographic:
            continue
        if not any(crs.equals(other, ignore_axis_order=True) for other in distinct):
            distinct.append(crs)
    return distinct


def _matched(
    sources: Mapping[str, RasterSource], axes: Axes, method: Method, options: SampleOptions
) -> dict[str, Raster]:
    labelled = [each.name for leaf in leaves_of(method) for each in classes_among(leaf._external)]
    rasters = {}
    for name, source in sources.items():
        raster = source.like(axes)
        is_labels = raster.pixels.is_text or name in (*labelled, options.domains, options.groups)
        rasters[name] = replace(raster, takes_nearest=is_labels)
    return rasters


def _with_values(
    dataset: xr.Dataset, name: str, axes: Axes, rasters: Mapping[str, Raster], time: str | None
) -> xr.Dataset:
    """A raster takes the place of any variable of its name."""
    coordinates = [numbers_of(dataset, axis, "A coordinate") for axis in axes.names]
    spatial = {dim for axis in coordinates for dim in axis.dims}
    if time is None:
        spatial -= set(time_dims_of(dataset, coordinates))
    else:
        spatial |= set(variable_of(dataset, time, "time").dims)
    values = dataset.variables[name]
    stack = {dim: size for dim, size in values.sizes.items() if dim not in spatial}
    labels = Labels.of(dataset, spatial, stack, time)
    read: dict[Hashable, xr.Variable] = {}
    for key, raster in rasters.items():
        if key in axes.names or key in dataset.dims:
            raise InputError(f"covariates= has {key!r}, which is a coordinate. Rename the raster.")
        read[key] = values_at(raster, axes, coordinates, labels, lazily=False)
        _check_covers_some(raster, read[key], axes)
        if key in dataset.variables:
            warn_of_lost_samples(key, dataset.variables[key], read[key])
    return dataset.drop_vars(list(read), errors="ignore").assign(read)


def _check_covers_some(raster: Raster, at_samples: xr.Variable, samples: Axes) -> None:
    if at_samples.chunks is None and at_samples.size and pd.isna(at_samples.values).all():
        systems = [crs.name if crs else "no CRS" for crs in (samples.crs, raster.axes.crs)]
        raise InputError(
            f"The raster {raster.name!r} has no data at any sample. The samples have {systems[0]}, "
            f"and the raster has {systems[1]}. Check those, that x and y are not swapped, and that "
            "it covers the samples' area and times."
        )


def _with_indicators(
    dataset: xr.Dataset, method: Method, rasters: dict[str, Raster]
) -> WithCovariates:
    variables = {name: _covariate(dataset, name) for name in covariate_variables(method)}
    is_text = {name: holds_classes(variable) for name, variable in variables.items()}
    found: dict[str, list[Hashable]] = {}

    def resolved(item: str | Classes) -> str | Classes:
        if isinstance(item, str) and not is_text[item]:
            return item
        classes = Classes(item) if isinstance(item, str) else item
        variable = variables[classes.name]
        if classes.name not in found:
            found[classes.name] = class_labels(variable)
        if isinstance(item, str) and not is_categorical(variable):
            check_is_not_numbers_with_a_flaw(item, found[item])
        return with_labels(classes, found[classes.name])

    def with_classes(leaf: Method) -> Method:
        external = tuple(map(resolved, leaf._external))
        return leaf if external == leaf._external else leaf._with_external(external)

    if not any(is_text.values()) and not _classes_of(method):
        return WithCovariates(dataset=dataset, method=method, rasters=rasters, classes=())
    method = with_each_leaf(method, with_classes)
    classes = _classes_of(method)
    for each in classes:
        dataset = dataset.assign(indicators(each, variables[each.name], "samples"))
    return WithCovariates(dataset=dataset, method=method, rasters=rasters, classes=classes)


def _classes_of(method: Method) -> tuple[Classes, ...]:
    classes = [each for leaf in leaves_of(method) for each in classes_among(leaf._external)]
    return tuple(dict.fromkeys(classes))


def _covariate(dataset: xr.Dataset, name: str) -> xr.Variable:
    if name not in dataset.variables:
        raise InputError(
            f"A covariate is {name!r}, but the samples have no such variable."
            f"{did_you_mean(name, map(str, dataset.variables))} Add it, give its raster in "
            f"covariates=, or name one of {listed(dataset.variables)}."
        )
    return dataset.variables[name].to_base_variable()
