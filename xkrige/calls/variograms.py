"""`xkrige.variogram` and `xkrige.variogram_map`."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, Numbers, SamplesLike
from xkrige.calls.pair_counting import PairSums, pair_counter
from xkrige.errors import InputError, suggests_keywords
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.kernels.arguments import (
    ALL_PAIRS,
    BETWEEN_GROUPS,
    VARIOGRAM_MAP,
    WITHIN_GROUPS,
    LagClasses,
)
from xkrige.models.anisotropy import axes_of
from xkrige.models.checks import (
    as_tuple,
    checked_choice,
    checked_number,
    is_sequence,
    optional_number,
)
from xkrige.models.classes import ExternalLike
from xkrige.models.durations import DurationLike
from xkrige.models.space import Space

_Pairing: TypeAlias = Literal["all", "within", "between"]

_PAIRINGS = {"all": ALL_PAIRS, "within": WITHIN_GROUPS, "between": BETWEEN_GROUPS}
_ESTIMATORS = ("matheron", "cressie", "cressie-hawkins", "cressie_hawkins")
_USUAL_TOLERANCE = 22.5
_USUAL_LAGS = 15
_USUAL_MAP_LAGS = 10
_MAX_MAP_LAGS = 500


@suggests_keywords
def variogram(
    samples: SamplesLike,
    name: str,
    *,
    lag: float | None = None,
    max_lag: float | None = None,
    azimuth: Numbers | None = None,
    dip: Numbers = 0,
    tolerance: float = _USUAL_TOLERANCE,
    bandwidth: float | None = None,
    drift: int = 0,
    external: ExternalLike = (),
    estimator: Literal["matheron", "cressie", "cressie-hawkins", "cressie_hawkins"] = "matheron",
    pairs: _Pairing | Sequence[_Pairing] = "all",
    other: str | None = None,
    time_lag: DurationLike | None = None,
    max_time_lag: DurationLike | None = None,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    r"""Compute an experimental variogram: half the mean squared difference, by distance.

    The slices of a stack are pooled. With `time`, samples of different times are paired too, and
    the result has a ``time_lag`` dimension. This is also ``ds.krige.variogram``.

    Parameters
    ----------
    lag, max_lag : float, optional
        Class i holds the distances in (i·lag, (i + 1)·lag]. The default is 15 classes, to a
        third of the samples' diagonal.
    azimuth, dip : float or sequence, optional
        Directions, in degrees. Left out, all directions are pooled.
    tolerance : float, default 22.5
        The largest angle between a pair and the direction.
    bandwidth : float, optional
        The largest distance from the direction's line.
    drift : {0, 1, 2}
        Use the residuals from a least-squares polynomial of this degree.
    external : str, Classes or a sequence of them, optional
        Covariates that join the least-squares drift, as in `Universal` and `Residual`. The
        default is the rasters in `covariates`.
    estimator : {"matheron", "cressie"}
        The second, Cressie and Hawkins's, resists outliers.
    pairs : {"all", "within", "between"} or a list of them
        Which pairs count, by their `groups`.
    other : str, optional
        A second variable, for the cross-variogram.
    time_lag, max_time_lag : float, str or timedelta, optional
        With `time`, the classes are centred on 0, `time_lag`, twice that, and so on up to
        `max_time_lag`. The default is up to 15 of the samples' own steps or, for scattered times,
        of a round length that gives each class enough pairs.
    samples, name, coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    xarray.Dataset
        `semivariance`, `distance` and `n_pairs`. Past 500 million pairs they come from seeded
        subsets, and ``attrs["sampled"]`` is 1. With `time`, the first ``lag`` is 0, for the pairs
        at one place, and `time_difference` is each class's mean lag in time.

    See Also
    --------
    fit_variogram : Fit a model to it.
    variogram_map : See every direction at once.

    Notes
    -----
    For the N pairs in a class, Matheron's estimator is

    .. math:: \gamma^* = \frac{1}{2 N} \sum (z_i - z_j)^2

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 2], "y": [0, 0, 0], "t": [0.0, 2.0, 4.0]})
    >>> xk.variogram(table, "t", lag=1, max_lag=2).semivariance.values
    array([2., 8.])
    """
    is_robust = checked_choice("estimator", estimator, _ESTIMATORS) != "matheron"
    if is_robust and other is not None:
        raise InputError(
            "The Cressie–Hawkins estimator has no cross form. Use estimator='matheron'."
        )
    pairings = _checked_pairings(pairs, groups)
    options = SampleOptions(
        coords=coords,
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    counter = pair_counter(samples, name, other, drift, external, options)
    classes = counter.lag_classes(lag, max_lag, _USUAL_LAGS)._replace(is_robust=is_robust)
    classes = counter.with_time_lags(classes, time_lag, max_time_lag)
    coordinates: dict[str, object] = {"pairs": pairings}
    azimuths, dips = _checked_directions(azimuth, dip, counter.request.table.space)
    if azimuths:
        classes = _with_directions(classes, azimuths, dips, tolerance, bandwidth)
        coordinates |= {"azimuth": azimuths, "dip": ("azimuth", dips)}
    elif any(dips) or bandwidth is not None or tolerance != _USUAL_TOLERANCE:
        raise InputError("dip, tolerance and bandwidth shape a direction. Give an azimuth too.")
    centres = (np.arange(classes.lag_count) + 0.5) * classes.lag
    time_axis = counter.request.table.time
    if time_axis is not None:
        centres = np.append(0.0, centres)
        time_lags = np.arange(classes.time_lag_count) * classes.time_lag
        coordinates["time_lag"] = ("time_lag", *time_axis.durations(time_lags))
    coordinates["lag"] = ("lag", centres, counter.length_units())
    counted = [counter.count(classes._replace(pairing=_PAIRINGS[each])) for each in pairings]
    sums = np.stack([each.sums for each in counted], axis=1)
    sums = sums.reshape(*sums.shape[:2], -1, max(len(azimuths), 1), len(centres)).swapaxes(2, 3)
    joined = PairSums(sums, any(each.is_sampled for each in counted))
    dims = ("pairs", "azimuth", "time_lag", "lag")
    result = counter.labelled(joined, dims, coordinates, estimator)
    if time is None:
        result = result.isel(time_lag=0)
    # A dimension stays only where the user gave a list for it.
    if not is_sequence(pairs):
        result = result.isel(pairs=0)
    if not (is_sequence(azimuth) or is_sequence(dip)):
        result = result.isel(azimuth=0)
    return result


def _checked_pairings(pairs: object, groups: str | None) -> list[str]:
    pairings = [checked_choice("pairs", each, _PAIRINGS) for each in as_tuple(pairs) or [pairs]]
    if set(pairings) != {"all"} and groups is None:
        raise InputError(
            f"pairs={pairs!r} needs groups=, the variable that holds each sample's line."
        )
    return pairings


def _checked_directions(
    azimuth: object, dip: object, space: Space
) -> tuple[list[float], list[float]]:
    """An azimuth and a dip for each direction; no azimuths where all directions are pooled."""
    dips = [checked_number("dip", each, at_least=-90, at_most=90) for each in as_tuple(dip)]
    azimuths = [checked_number("azimuth", each) for each in as_tuple(azimuth)]
    if not azimuths and all(abs(each) == 90 for each in dips):
        azimuths = [0.0]  # The vertical needs none.
    if not azimuths:
        return [], dips
    if space.dimensions < 2 or (space.dimensions < 3 and any(dips)):
        raise InputError(
            f"{space.dimensions}-D samples have no such direction. Leave out the angle."
        )
    if len(dips) not in (1, len(azimuths)):
        raise InputError(
            f"There are {len(dips)} dips for {len(azimuths)} azimuths. Give one, or one each."
        )
    return azimuths, dips * (len(azimuths) // len(dips))


def _with_directions(
    classes: LagClasses,
    azimuths: list[float],
    dips: list[float],
    tolerance: float,
    bandwidth: float | None,
) -> LagClasses:
    tolerance = checked_number("tolerance", tolerance, above=0, at_most=90)
    bandwidth = optional_number("bandwidth", bandwidth, above=0) or math.inf
    directions = [axes_of(azimuth, dip)[0] for azimuth, dip in zip(azimuths, dips, strict=True)]
    # The margins keep a pair that lies right on a limit, as many do on a lattice.
    return classes._replace(
        direction_count=len(azimuths),
        directions=np.ravel(directions),
        min_cosine=math.cos(math.radians(tolerance)) - 1e-12,
        squared_bandwidth=bandwidth**2 * (1 + 1e-9),
    )


@suggests_keywords
def variogram_map(
    samples: SamplesLike,
    name: str,
    *,
    lag: float | None = None,
    max_lag: float | None = None,
    drift: int = 0,
    external: ExternalLike = (),
    coords: Names | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Compute the semivariance on square classes of offsets, to show anisotropy.

    This is also ``ds.krige.variogram_map``.

    Parameters
    ----------
    lag, max_lag, drift, external
        As for `variogram`.
    samples, name, coords, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    xarray.Dataset
        Along ``lag_y`` and ``lag_x``.

    See Also
    --------
    variogram : Curves in chosen directions.

    Examples
    --------
    These values change only to the north.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], "t": [0.0, 0, 2, 2]})
    >>> surface = xk.variogram_map(table, "t", lag=1, max_lag=1).semivariance
    >>> float(surface.sel(lag_x=1, lag_y=0)), float(surface.sel(lag_x=0, lag_y=1))
    (0.0, 2.0)
    """
    options = SampleOptions(
        coords=coords,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    counter = pair_counter(samples, name, None, drift, external, options)
    if counter.request.table.space.dimensions != 2:
        raise InputError("A variogram map is 2-D. Choose its two axes with coords=.")
    classes = counter.lag_classes(lag, max_lag, _USUAL_MAP_LAGS)
    if classes.lag_count > _MAX_MAP_LAGS:
        raise InputError(
            f"lag={classes.lag:g} gives a map over {2 * _MAX_MAP_LAGS} classes wide. "
            "Use a longer one."
        )
    half_side = (classes.lag_count + 0.5) * classes.lag
    to_the_corners = 2.001 * half_side**2
    counted = counter.count(
        classes._replace(direction_count=VARIOGRAM_MAP, squared_max_lag=to_the_corners)
    )
    offsets = np.arange(-classes.lag_count, classes.lag_count + 1) * classes.lag
    sums = counted.sums.reshape(-1, len(offsets), len(offsets))
    # Each pair was counted once, and belongs to the opposite offset as well.
    symmetric = PairSums(sums + sums[:, ::-1, ::-1], counted.is_sampled)
    dims = ("lag_y", "lag_x")
    coordinates = {dim: (dim, offsets, counter.length_units()) for dim in dims}
    return counter.labelled(symmetric, dims, coordinates, "matheron")
