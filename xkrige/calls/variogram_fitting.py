"""`xkrige.fit_variogram`: least-squares fits to the Dataset of an experimental variogram."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xkrige.errors import InputError, suggests_keywords
from xkrige.inference.least_squares import fit_least_squares
from xkrige.inference.residual_bias import ResidualBias
from xkrige.inference.variogram_points import VariogramPoints
from xkrige.models.anisotropy import axes_of
from xkrige.models.durations import as_time_lags
from xkrige.models.model import Model
from xkrige.models.model_checks import check_model
from xkrige.models.space import Space
from xkrige.models.structures import Nugget, Spherical

_POOLED_DIRECTIONS = 24
_GOLDEN_ANGLE = 137.508


@suggests_keywords
def fit_variogram(variogram: xr.Dataset, model: Model | None = None) -> Model:
    """Fit a model to an experimental variogram by weighted least squares.

    Each class is weighted by its pairs over its squared distance. A variogram of residuals is
    matched by what the model predicts for residuals, so the fit is free of their bias. In
    time there is no such correction, and the longest lag counts as the longest distance.

    Parameters
    ----------
    variogram : xarray.Dataset
        From `variogram` or `variogram_map`.
    model : Model, optional
        What is left out is fitted, and the rest is pinned. A range left out becomes an ellipse
        where the variogram has three directions, or six in 3-D. The default is
        ``Nugget() + Spherical()``. In time it has three spherical structures, in space, in time
        and in both, and a persistent nugget if there are pairs at one place. Those whose sills
        vanish are left out.

    Returns
    -------
    Model

    See Also
    --------
    fit : Fit a model to the samples themselves, by likelihood.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xkrige as xk
    >>> x, y = np.random.default_rng(0).uniform(0, 1000, (2, 600))
    >>> samples = xr.Dataset(coords={"x": ("i", x), "y": ("i", y)})
    >>> truth = xk.Spherical(sill=4, range=100)
    >>> samples["t"] = xk.random_field(samples, truth).squeeze(drop=True).compute()
    >>> model = xk.fit_variogram(xk.variogram(samples, "t", lag=20), xk.Spherical())
    >>> round(model.sill), round(model.range, -2)
    (4, 100.0)
    """
    if not isinstance(model, Model | None):
        raise InputError(
            f"model must be a model such as xk.Nugget() + xk.Spherical(), not {model!r}."
        )
    experiment = experiment_of(variogram)
    is_chosen_in_time = model is None and bool(experiment.time_lags.any())
    if model is None:
        model = _usual_model(experiment)
    check_model(model, experiment.space)
    if not model.is_complete:
        experiment = experiment.without_idle_time()
        check_model(model, experiment.space)
    if model.is_complete:
        return model
    return fit_least_squares(experiment, model, drops_vanished=is_chosen_in_time)


def _usual_model(experiment: VariogramPoints) -> Model:
    """In time it is the sum-metric model, less the parts of which the classes can say nothing."""
    if not experiment.time_lags.any():
        return Nugget() + Spherical()
    in_time = Spherical(range=math.inf)
    if not experiment.distances.any():
        return Nugget() + in_time
    nuggets: Model = Nugget()
    if not experiment.distances.all():
        nuggets += Nugget(persistent=True)
    return nuggets + Spherical(time_range=math.inf) + in_time + Spherical()


def experiment_of(variogram: xr.Dataset) -> VariogramPoints:
    """The classes that hold pairs, in the order of the Dataset's own values."""
    needed = {"semivariance", "distance", "n_pairs"}
    if not isinstance(variogram, xr.Dataset) or not needed <= set(variogram):
        raise InputError(
            "This needs a Dataset from ds.krige.variogram: semivariance, distance and n_pairs."
        )
    semivariance = variogram.semivariance
    has_pairs = ((variogram.n_pairs > 0) & semivariance.notnull()).transpose(*semivariance.dims)
    if not has_pairs.any():
        raise InputError("The variogram has no class with pairs. Raise max_lag or the tolerance.")

    def by_class(name: str, otherwise: float | str = 0.0) -> np.ndarray:
        variable = variogram.variables.get(name, xr.Variable((), otherwise))
        return variable.set_dims(semivariance.sizes).values[has_pairs.values]

    attributes = variogram.attrs
    space = Space(int(attributes.get("dimensions", 2)), bool(attributes.get("on_sphere")))
    if "lag_x" in variogram.coords:
        azimuths = np.degrees(np.arctan2(by_class("lag_x"), by_class("lag_y")))
        directions = _one_direction_each(azimuths, np.zeros(len(azimuths)))
    elif "azimuth" in variogram.coords:
        directions = _one_direction_each(by_class("azimuth"), by_class("dip"))
    else:
        directions = _every_direction(space.dimensions)[None]
    offsets = by_class("distance")[:, None, None] * directions
    residual_bias = None
    if "time_difference" in variogram:
        time_lags = by_class("time_difference")
        space = replace(space, time_unit="days" if time_lags.dtype.kind == "m" else "numbers")
        in_time = np.broadcast_to(as_time_lags(time_lags)[:, None], offsets.shape[:2])
        offsets = np.dstack([offsets, in_time])
    elif attributes.get("drift") or attributes.get("external"):
        places = np.reshape(attributes["places"], (-1, 3))
        covariates = np.reshape(attributes.get("covariates", ()), (len(places), -1))
        residual_bias = ResidualBias(places, space, attributes["drift"], offsets, covariates)
    return VariogramPoints(
        offsets=offsets,
        semivariance=by_class("semivariance"),
        pair_counts=by_class("n_pairs"),
        space=space,
        pairing=by_class("pairs", "all"),
        error_variance=attributes.get("error_variance", 0.0),
        residual_bias=residual_bias,
    )


def _one_direction_each(azimuths: np.ndarray, dips: np.ndarray) -> np.ndarray:
    """Unit vectors of shape (classes, 1, 3)."""
    return np.array(
        [axes_of(azimuth, dip)[:1] for azimuth, dip in zip(azimuths, dips, strict=True)]
    )


def _every_direction(dimensions: int) -> np.ndarray:
    """Evenly spread unit vectors, over which a model is averaged for a pooled variogram."""
    if dimensions == 1:  # More than one direction is what marks a variogram as pooled.
        return np.array([[1.0, 0.0, 0.0], [1.0, 0.0, 0.0]])
    fractions = (np.arange(_POOLED_DIRECTIONS) + 0.5) / _POOLED_DIRECTIONS
    if dimensions == 2:
        return np.array([axes_of(180 * fraction)[0] for fraction in fractions])
    directions = []
    for index, height in enumerate(fractions):  # A Fibonacci spiral over the upper hemisphere.
        directions.append(axes_of(_GOLDEN_ANGLE * index, math.degrees(math.asin(height)))[0])
    return np.array(directions)
