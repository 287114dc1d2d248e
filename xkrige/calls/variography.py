"""Experimental variograms as Datasets, and least-squares fits to them."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.errors import InputError
from xkrige.inference.experimental_variogram import thinned_sums
from xkrige.inference.least_squares import Experiment, fit_least_squares
from xkrige.inference.residual_bias import KEPT_POINTS, ResidualPairs
from xkrige.io import metadata
from xkrige.kernels.arguments import VARIOGRAM_MAP, LagClasses
from xkrige.methods.plan import Selection
from xkrige.models.anisotropy import axes_of
from xkrige.models.checks import (
    as_tuple,
    checked_choice,
    checked_integer,
    checked_number,
    is_sequence,
    optional_number,
)
from xkrige.models.model import Model
from xkrige.models.model_checks import check_model
from xkrige.models.space import Space
from xkrige.models.structures import Nugget, Spherical
from xkrige.system.points import Samples
from xkrige.system.sources import SampleView, evenly_spaced
from xkrige.system.trend import Trend, fit_trend
from xkrige.system.trend_basis import TrendBasis

_PAIRINGS = ("all", "within", "between")
_ESTIMATORS = ("matheron", "cressie", "cressie-hawkins", "cressie_hawkins")
_MOST_CLASSES = 100_000


class _Counter:
    """Sums pairs within each domain, of values or of their residuals."""

    def __init__(
        self, dataset: xr.Dataset, name: Any, other: Any, drift: Any, keywords: dict[str, Any]
    ):
        secondary = () if other is None else (other,)
        self.inputs = inputs = Inputs(
            dataset, name, None, keywords, secondary=secondary, groups_stay_apart=True
        )
        self.table, self.drift, self.other = (
            inputs.table,
            checked_integer("drift", drift, 0, 2),
            other,
        )
        inputs.read({dim: (size,) for dim, size in self.table.stack.items()})
        self.source, self.is_sampled = inputs.slabs[0].source(), False

    def classes(self, lag: Any, max_lag: Any, usual_count: int) -> LagClasses:
        lag, max_lag = (
            optional_number("lag", lag, above=0),
            optional_number("max_lag", max_lag, above=0),
        )
        extent = np.ptp(
            [corner for part in self.inputs.slabs[0].tallies if part.size for corner in part.box],
            axis=0,
        )
        third = float(np.linalg.norm(extent)) / 3 or 1.0
        max_lag = max_lag or (lag * math.ceil(third / lag) if lag else third)
        lag = lag or max_lag / usual_count
        count = math.ceil(max_lag / lag - 1e-9)
        if lag > max_lag * (1 + 1e-9) or count > _MOST_CLASSES:
            raise InputError(
                f"lag={lag:g} and max_lag={max_lag:g} must give from 1 to {_MOST_CLASSES:,} "
                "classes. Both are distances, in metres on the sphere."
            )
        reach, is_sphere = (max_lag * (1 + 1e-12)) ** 2, self.table.space.is_sphere
        return LagClasses(lag=lag, lag_count=count, squared_max_lag=reach, is_sphere=is_sphere)

    def sums(self, classes: LagClasses) -> np.ndarray:
        total = []
        for domain in self.inputs.domains:
            select = Selection(domain, slice(None), (), (0,) * (self.other is not None))
            trends = self._trends(SampleView(self.source, select)) if self.drift else []
            sums, is_sampled = thinned_sums(
                self.source, classes, partial(_prepared, select, trends)
            )
            self.is_sampled |= is_sampled
            total.append(sums)
        return np.sum(total, axis=0).T

    def _trends(self, view: SampleView) -> list[list[Trend]]:
        basis = TrendBasis.polynomial(self.source.bounds, self.table.space, self.drift)
        return [
            [
                fit_trend(
                    basis, (run.one_slice(column).variables()[variable] for run in view.runs())
                )
                for column in range(self.table.slices)
            ]
            for variable in range(1 + (self.other is not None))
        ]

    def labelled(
        self, sums: np.ndarray, dims: Any, coords: dict[str, Any], estimator: str
    ) -> xr.Dataset:
        count, distance, total = sums
        with np.errstate(all="ignore"):
            mean, distance = total / count, distance / count
            gamma = mean / 2 if estimator == "matheron" else mean**4 / (2 * (0.457 + 0.494 / count))
        table, length = self.table, metadata.length_units(self.table)
        units = table.attributes.get("units") if self.other is None else None
        lengths = {"units": length} if length else {}
        variables = {
            "semivariance": (dims, gamma, {"units": metadata.squared(str(units))} if units else {}),
            "distance": (dims, distance, lengths),
            "n_pairs": (dims, count.astype(np.int64)),
        }
        own = {k: (k, v, lengths) if k.startswith("lag") else v for k, v in coords.items()}
        return xr.Dataset(variables, own, self._attributes(estimator))

    def _attributes(self, estimator: str) -> dict[str, Any]:
        space, spread = self.table.space, self.source.take(evenly_spaced(self.source.count, 10_000))
        attributes = {
            "variable": str(self.table.name),
            "estimator": estimator,
            "drift": self.drift,
            "sampled": int(self.is_sampled),
            "dimensions": space.dimensions,
            "on_sphere": int(space.is_sphere),
            "error_variance": 0.0
            if spread.errors is None or self.other
            else float(np.nanmean(spread.errors)),
        }
        if self.drift:  # What the residuals' bias is worked out from.
            attributes["places"] = (
                spread.points[evenly_spaced(len(spread), KEPT_POINTS)].ravel().tolist()
            )
        return attributes | ({} if self.other is None else {"other": str(self.other)})


def _prepared(select: Selection, trends: list[list[Trend]], samples: Samples) -> Samples:
    samples = select(samples)
    fits = [np.column_stack([trend.at(samples) for trend in own]) for own in trends]
    if len(fits) > 1:
        samples = samples.replace(secondary=samples.secondary - fits[1][:, :, None])
    return samples.replace(values=samples.values - fits[0]) if fits else samples


def variogram(
    dataset: xr.Dataset, name: Any, *, lag: Any, max_lag: Any, azimuth: Any, dip: Any,
    tolerance: Any, bandwidth: Any, drift: Any, estimator: Any, pairs: Any, other: Any,
    keywords: dict[str, Any],
) -> xr.Dataset:  # fmt: skip
    is_robust = checked_choice("estimator", estimator, _ESTIMATORS) != "matheron"
    pairings = [checked_choice("pairs", own, _PAIRINGS) for own in as_tuple(pairs) or [pairs]]
    if is_robust and other is not None:
        raise InputError(
            "The Cressie–Hawkins estimator has no cross form. Use estimator='matheron'."
        )
    if set(pairings) != {"all"} and keywords.get("groups") is None:
        raise InputError(
            f"pairs={pairs!r} needs groups=, the variable that holds each sample's line."
        )
    counter = _Counter(dataset, name, other, drift, keywords)
    classes = counter.classes(lag, max_lag, 15)._replace(is_robust=is_robust)
    classes, directions = _directed(
        classes, counter.table.space, azimuth, dip, tolerance, bandwidth
    )
    sums = [counter.sums(classes._replace(pairing=_PAIRINGS.index(own))) for own in pairings]
    shaped = np.stack(sums, axis=1).reshape(3, len(pairings), -1, classes.lag_count)
    coords = {
        "pairs": pairings,
        **directions,
        "lag": (np.arange(classes.lag_count) + 0.5) * classes.lag,
    }
    result = counter.labelled(shaped, ("pairs", "azimuth", "lag"), coords, estimator)
    is_listed = {"pairs": is_sequence(pairs), "azimuth": is_sequence(azimuth) or is_sequence(dip)}
    return result.isel({dim: 0 for dim in is_listed if not is_listed[dim]})


def _directed(
    classes: LagClasses, space: Space, azimuth: Any, dip: Any, tolerance: Any, bandwidth: Any
) -> tuple[LagClasses, dict[str, Any]]:
    dips = [checked_number("dip", own, at_least=-90, at_most=90) for own in as_tuple(dip)]
    azimuths = [checked_number("azimuth", own) for own in as_tuple(azimuth)] or [0.0] * all(
        abs(d) == 90 for d in dips
    )
    if not azimuths:
        if any(dips) or bandwidth is not None or tolerance != 22.5:
            raise InputError("dip, tolerance and bandwidth shape a direction. Give an azimuth too.")
        return classes, {}
    if space.dimensions < 2 or (space.dimensions < 3 and any(dips)):
        raise InputError(
            f"{space.dimensions}-D samples have no such direction. Leave out the angle."
        )
    if len(dips) not in (1, len(azimuths)):
        raise InputError(
            f"There are {len(dips)} dips for {len(azimuths)} azimuths. Give one, or one each."
        )
    dips = dips * (len(azimuths) // len(dips))
    cosine = (
        math.cos(math.radians(checked_number("tolerance", tolerance, above=0, at_most=90))) - 1e-12
    )
    width = (optional_number("bandwidth", bandwidth, above=0) or math.inf) ** 2 * (1 + 1e-9)
    axes = np.array([axes_of(*angles)[0] for angles in zip(azimuths, dips, strict=True)]).ravel()
    classes = classes._replace(
        direction_count=len(azimuths), directions=axes, min_cosine=cosine, squared_bandwidth=width
    )
    return classes, {"azimuth": azimuths, "dip": ("azimuth", dips)}


def variogram_map(
    dataset: xr.Dataset, name: Any, lag: Any, max_lag: Any, drift: Any, keywords: dict[str, Any]
) -> xr.Dataset:
    counter = _Counter(dataset, name, None, drift, keywords)
    if counter.table.space.dimensions != 2:
        raise InputError("A variogram map is 2-D. Choose its two axes with coords=.")
    classes = counter.classes(lag, max_lag, 10)
    if classes.lag_count > 500:
        raise InputError(
            f"lag={classes.lag:g} gives a map over 1000 classes wide. Use a longer one."
        )
    classes = classes._replace(
        direction_count=VARIOGRAM_MAP,
        squared_max_lag=2.001 * ((classes.lag_count + 0.5) * classes.lag) ** 2,
    )
    offsets = np.arange(-classes.lag_count, classes.lag_count + 1) * classes.lag
    sums = counter.sums(classes).reshape(3, len(offsets), len(offsets))
    coords = {"lag_y": offsets, "lag_x": offsets}
    return counter.labelled(sums + sums[:, ::-1, ::-1], ("lag_y", "lag_x"), coords, "matheron")


def _directions(dimensions: int) -> np.ndarray:
    """Evenly spread, to average a model over all directions."""
    turns = (np.arange(24) + 0.5) / 24
    if dimensions < 3:
        return np.array(
            [axes_of(180 * turn)[0] for turn in turns] if dimensions == 2 else [[1.0, 0, 0]] * 2
        )
    return np.array(
        [axes_of(137.508 * i, math.degrees(math.asin(t)))[0] for i, t in enumerate(turns)]
    )


def experiment_of(variogram: Any) -> Experiment:
    """The classes that hold pairs, in the order of the Dataset's own values."""
    if not isinstance(variogram, xr.Dataset) or not {"semivariance", "distance", "n_pairs"} <= set(
        variogram
    ):
        raise InputError(
            "This needs a Dataset from ds.krige.variogram: semivariance, distance and n_pairs."
        )
    known = (
        ((variogram.n_pairs > 0) & variogram.semivariance.notnull())
        .transpose(*variogram.semivariance.dims)
        .values
    )
    if not known.any():
        raise InputError("The variogram has no class with pairs. Raise max_lag or the tolerance.")

    def column(name: str, default: Any = 0.0) -> np.ndarray:
        own = variogram.variables.get(name, xr.Variable((), default))
        return own.set_dims(variogram.semivariance.sizes).values[known]

    attributes = variogram.attrs
    space = Space(int(attributes.get("dimensions", 2)), bool(attributes.get("on_sphere")))
    units = _directions(space.dimensions)[None]
    if "lag_x" in variogram.coords:
        units = np.array(
            [axes_of(a)[:1] for a in np.degrees(np.arctan2(column("lag_x"), column("lag_y")))]
        )
    elif "azimuth" in variogram.coords:
        units = np.array(
            [axes_of(*angles)[:1] for angles in zip(column("azimuth"), column("dip"), strict=True)]
        )
    offsets, residual = column("distance")[:, None, None] * units, None
    if attributes.get("drift"):
        residual = ResidualPairs(
            np.reshape(attributes["places"], (-1, 3)), space, attributes["drift"], offsets
        )
    return Experiment(
        offsets, column("semivariance"), column("n_pairs"), space, column("pairs", "all"),
        attributes.get("error_variance", 0.0), residual,
    )  # fmt: skip


def fit_variogram(variogram: xr.Dataset, model: Model | None = None) -> Model:
    """Fit a model to an experimental variogram by weighted least squares.

    Each class is weighted by its pairs over its squared distance. A variogram of residuals is
    matched by what the model predicts for residuals, so the fit is free of their bias.

    Parameters
    ----------
    variogram : xarray.Dataset
        From ``ds.krige.variogram`` or ``ds.krige.variogram_map``.
    model : Model, optional
        What is left out is fitted, and the rest is pinned. A range left out becomes an ellipse
        where the variogram has three directions, or six in 3-D. The default is
        ``Nugget() + Spherical()``.

    Returns
    -------
    Model
    """
    model = Nugget() + Spherical() if model is None else model
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a model such as xk.Nugget() + xk.Spherical(), not {model!r}."
        )
    experiment = experiment_of(variogram)
    check_model(model, experiment.space)
    return model if model.is_complete else fit_least_squares(experiment, model)
