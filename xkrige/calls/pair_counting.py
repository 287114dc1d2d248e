"""Sums over the pairs of a call's samples, and the variogram Dataset that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import SamplesLike
from xkrige.calls.arranged_samples import arrange_samples
from xkrige.calls.covariate_sources import drift_rasters
from xkrige.calls.request import Request, make_request
from xkrige.errors import InputError
from xkrige.inference.experimental_variogram import thinned_sums
from xkrige.inference.residual_bias import KEPT_POINTS
from xkrige.inference.time_lag_classes import time_lag_classes
from xkrige.io.output_attributes import length_units, squared
from xkrige.io.samples import SampleOptions
from xkrige.kernels.arguments import LagClasses
from xkrige.methods.linear import Universal
from xkrige.methods.plan import Selection
from xkrige.models.checks import checked_integer, optional_number
from xkrige.models.classes import ExternalLike, variable_names
from xkrige.system.points import Samples
from xkrige.system.sources import SampleView, Source, evenly_spaced
from xkrige.system.trend import Trend, fit_trend
from xkrige.system.trend_basis import TrendBasis

_MAX_CLASSES = 100_000
_DESCRIBED_SAMPLES = 10_000  # The attributes describe an even subset of so many.


class PairSums(NamedTuple):
    """For each class, along the first axis: its pairs, distances, differences and time lags."""

    sums: np.ndarray
    is_sampled: bool  # Whether they come from subsets, since all the pairs were too many.


@dataclass(frozen=True)
class PairCounter:
    """Sums pairs within each domain, of values or of their residuals from a least-squares drift."""

    request: Request
    source: Source
    diagonal: float  # of a box around the samples
    drift: int
    other: str | None  # the second variable of a cross-variogram

    @property
    def _external(self) -> tuple[str, ...]:
        return self.request.method.covariate_names

    @property
    def _is_of_residuals(self) -> bool:
        return bool(self.drift or self._external)

    def lag_classes(self, lag: float | None, max_lag: float | None, usual_count: int) -> LagClasses:
        """Classes for all directions, with whatever the user left out filled in."""
        lag = optional_number("lag", lag, above=0)
        max_lag = optional_number("max_lag", max_lag, above=0)
        if max_lag is None:
            max_lag = self.diagonal / 3 or 1.0
            if lag is not None:
                max_lag = lag * math.ceil(max_lag / lag)
        if lag is None:
            lag = max_lag / usual_count
        count = math.ceil(max_lag / lag - 1e-9)
        if lag > max_lag * (1 + 1e-9) or count > _MAX_CLASSES:
            raise InputError(
                f"lag={lag:g} and max_lag={max_lag:g} must give from 1 to {_MAX_CLASSES:,} "
                "classes. Both are distances, in metres on the sphere."
            )
        return LagClasses(
            lag=lag,
            lag_count=count,
            squared_max_lag=(max_lag * (1 + 1e-12)) ** 2,  # It keeps a pair right at the limit.
            is_sphere=self.request.table.space.is_sphere,
        )

    def with_time_lags(
        self, classes: LagClasses, time_lag: object, max_time_lag: object
    ) -> LagClasses:
        """The classes for each lag in time, with whatever the user left out filled in."""
        table = self.request.table
        if table.time is None:
            if time_lag is None and max_time_lag is None:
                return classes
            raise InputError("time_lag and max_time_lag need time=, the samples' times.")
        width, count = time_lag_classes(
            self.source, table.space, classes.lag, time_lag, max_time_lag
        )
        if count * classes.lag_count > _MAX_CLASSES:
            raise InputError(
                f"{count:,} lags in time for each of {classes.lag_count:,} in space is past the "
                f"limit of {_MAX_CLASSES:,} classes. Use a longer time_lag, or a shorter "
                "max_time_lag."
            )
        return classes._replace(time_lag=width, time_lag_count=count)

    def count(self, classes: LagClasses) -> PairSums:
        """Over the pairs of every domain and slice."""
        by_domain = []
        is_sampled = False
        secondary = () if self.other is None else (0,)
        covariates = tuple(range(len(self._external)))
        for domain in self.request.domain_codes:
            selection = Selection(domain, slice(None), covariates, secondary)
            view = SampleView(self.source, selection)
            trends = self._trends(view) if self._is_of_residuals else []
            prepare = partial(_selected_residuals, selection, trends)
            sums, from_subsets = thinned_sums(
                self.source, self.request.table.space, classes, prepare
            )
            by_domain.append(sums)
            is_sampled |= from_subsets
        return PairSums(np.sum(by_domain, axis=0).T, is_sampled)

    def _trends(self, view: SampleView) -> list[list[Trend]]:
        """For each variable, a trend for each slice."""
        table = self.request.table
        basis = TrendBasis.polynomial(view.lag_bounds(table.space), table.space, self.drift)
        trends = []
        for variable in range(1 if self.other is None else 2):
            by_slice = []
            for number in range(table.slices):
                runs = (run.one_slice(number).variables()[variable] for run in view.runs())
                by_slice.append(fit_trend(basis, runs))
            trends.append(by_slice)
        return trends

    def labelled(
        self,
        pairs: PairSums,
        dims: tuple[str, ...],
        coordinates: Mapping[str, object],
        estimator: str,
    ) -> xr.Dataset:
        """The variogram, from sums whose further axes are these dimensions."""
        counts, distances, differences, time_lags = pairs.sums
        with np.errstate(all="ignore"):
            mean_distances = distances / counts
            mean_time_lags = time_lags / counts
            means = differences / counts
            if estimator == "matheron":
                semivariance = means / 2
            else:  # Cressie and Hawkins's fourth power of the mean root, less its bias.
                semivariance = means**4 / (2 * (0.457 + 0.494 / counts))
        variables = {
            "semivariance": (dims, semivariance, self._semivariance_units()),
            "distance": (dims, mean_distances, self.length_units()),
            "n_pairs": (dims, counts.astype(np.int64)),
        }
        if self.request.table.time is not None:
            variables["time_difference"] = (
                dims,
                *self.request.table.time.durations(mean_time_lags),
            )
        return xr.Dataset(variables, coordinates, self._attributes(estimator, pairs.is_sampled))

    def length_units(self) -> dict[str, str]:
        """The attributes of a distance."""
        units = length_units(self.request.table)
        return {"units": units} if units else {}

    def _semivariance_units(self) -> dict[str, str]:
        units = self.request.table.attributes.get("units")
        return {"units": squared(str(units))} if units and self.other is None else {}

    def _attributes(self, estimator: str, is_sampled: bool) -> dict[str, object]:
        table = self.request.table
        subset = self.source.take(evenly_spaced(self.source.count, _DESCRIBED_SAMPLES))
        error_variance = 0.0
        if subset.errors is not None and self.other is None:
            error_variance = float(np.nanmean(subset.errors))
        attributes: dict[str, object] = {
            "variable": str(table.name),
            "estimator": estimator,
            "drift": self.drift,
            "sampled": int(is_sampled),
            "dimensions": table.space.dimensions,
            "on_sphere": int(table.space.is_sphere),
            "error_variance": error_variance,
        }
        if self._external:
            attributes["external"] = ", ".join(variable_names(self.request.method._external))
        if self._is_of_residuals and table.time is None:
            attributes |= _drift_terms_at_some_samples(subset)
        if self.other is not None:
            attributes["other"] = str(self.other)
        return attributes


def _drift_terms_at_some_samples(samples: Samples) -> dict[str, object]:
    """The attributes from which a fit works out the residuals' bias."""
    if samples.covariates is not None and samples.covariates.shape[1] > 1:
        samples = samples.one_slice(int(samples.usable().sum(axis=0).argmax()))
    kept = samples.take(evenly_spaced(len(samples), KEPT_POINTS))
    attributes: dict[str, object] = {"places": kept.points.ravel().tolist()}
    if kept.covariates is not None:
        attributes["covariates"] = kept.covariates.ravel().tolist()
    return attributes


def pair_counter(
    samples: SamplesLike,
    name: str,
    other: str | None,
    drift: int,
    external: ExternalLike,
    options: SampleOptions,
) -> PairCounter:
    """Arrange the samples, with all the slices of a stack together."""
    with_covariates = Universal(
        external=external or [n for n in drift_rasters(options) if n != other]
    )
    request = make_request(samples, name, with_covariates, options, other=other, is_for_pairs=True)
    drift = checked_integer("drift", drift, 0, 2)
    whole_stack = {dim: (size,) for dim, size in request.table.stack.items()}
    (partition,) = arrange_samples(request, whole_stack).partitions
    diagonal = float(np.linalg.norm(np.ptp(partition.lag_bounds, axis=0)))
    return PairCounter(request, partition.source(), diagonal, drift, other)


def _selected_residuals(
    selection: Selection, trends: list[list[Trend]], samples: Samples
) -> Samples:
    samples = selection(samples)
    if not trends:
        return samples
    slices = [samples.select_slices(slice(number, number + 1)) for number in range(len(trends[0]))]
    fits = [np.column_stack(list(map(Trend.at, by_slice, slices))) for by_slice in trends]
    secondary = None if samples.secondary is None else samples.secondary - fits[1][:, :, None]
    return samples.replace(values=samples.values - fits[0], secondary=secondary)
