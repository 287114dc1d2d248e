"""`xkrige.migrate`: map migration of reflection times."""

import warnings
from functools import partial

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.gridding import krige
from xkrige.calls.request import as_sample_dataset
from xkrige.errors import InputError, KrigingWarning, suggests_keywords
from xkrige.io.coordinates import sample_axes
from xkrige.io.crs import with_crs
from xkrige.io.variables import numbers_of
from xkrige.kernels.status import MEANINGS, MISSING_INPUT, OK, REGULARIZED, TOO_STEEP
from xkrige.methods.composite import MethodLike
from xkrige.methods.linear import Ordinary, Universal
from xkrige.models.checks import checked_flag, checked_number
from xkrige.models.quantities import Gradient
from xkrige.models.structures import Matern, Nugget

_SMOOTH_MODEL = Nugget(filtered=True) + Matern(smoothness=2.5)


@suggests_keywords
def migrate(
    ds: SamplesLike,
    *,
    time: str,
    velocity: str | float,
    two_way: bool = True,
    method: MethodLike = None,
    velocity_method: MethodLike = None,
    coords: Names | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
) -> xr.Dataset:
    """Move reflection times, picked at the surface, to the points that reflected them.

    With v the velocity (half of it for two-way times), sin α = v·‖∇T‖. Each point moves by
    −v²·T·∇T, its vertical time is T·cos α, and its depth is v·T·cos α.

    Parameters
    ----------
    ds : xarray.Dataset, pandas.DataFrame or geopandas.GeoDataFrame
        Samples with projected x and y.
    time : str
        The variable with the reflection times.
    velocity : str or float
        The average velocity to the reflector, in the coordinates' unit for each unit of time.
        A variable is kriged with its nugget filtered, and may be NaN where it was not measured.
    two_way : bool, default True
        Whether the times are down and back up.
    method : Method, optional
        For the gradient of the times. The default is ``Universal`` with a smooth, fitted model.
    velocity_method : Method, optional
        For the velocities.
    coords, error_variance, groups, domains, duplicates
        As for `krige`. ``error_variance`` is that of the times.

    Returns
    -------
    xarray.Dataset
        Samples at the migrated x and y, ready to be gridded: ``depth``, ``vertical_time``,
        ``dip`` in degrees, the ``velocity`` used, the surface positions, and ``status``. Where
        sin α > 1 the status is ``too_steep``, and the rest is NaN.

    See Also
    --------
    Gradient : The derivatives that it kriges.

    Examples
    --------
    The times grow to the east as they do over a plane that dips at 30°.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 90, 0, 90, 40], "y": [0, 0, 90, 90, 50]})
    >>> table["t"] = 1 + table.x / 2000
    >>> method = xk.Universal(xk.Cubic(sill=1e-6, range=200), drift=1)
    >>> picks = xk.migrate(table, time="t", velocity=2000, method=method)
    >>> [round(float(picks[name][0])) for name in ("dip", "x", "depth")]
    [30, -500, 866]
    """
    picks = as_sample_dataset(ds, coords)
    axes = sample_axes(picks, time, coords)
    if axes.space.dimensions != 2 or axes.space.is_sphere:
        raise InputError(
            "migrate needs projected x and y. Project the samples, or choose two axes with coords=."
        )
    one_way_share = 0.5 if checked_flag("two_way", two_way) else 1.0
    times = numbers_of(picks, time, "time").compute()
    krige_picks = partial(
        krige, picks, coords=axes.names, groups=groups, domains=domains, duplicates=duplicates
    )
    if isinstance(velocity, str):
        kriged = krige_picks(velocity, picks, velocity_method or Ordinary(_SMOOTH_MODEL))
        velocities = kriged.estimate.variable.compute()
    else:
        velocities = xr.Variable((), checked_number("velocity", velocity, above=0))
    if (times < 0).any() or (velocities <= 0).any():
        raise InputError(
            "Reflection times must be at least 0, and velocities above 0. Check for no-data codes."
        )
    method = method or Universal(_SMOOTH_MODEL, drift=1)
    with warnings.catch_warnings():  # The gradient's variance is not used.
        warnings.filterwarnings("ignore", ".*not differentiable", KrigingWarning)
        gradient = krige_picks(
            time, picks, method, quantity=Gradient(), error_variance=error_variance
        )
    variables = _migrated(picks, axes.names, times, velocities, one_way_share, gradient.compute())
    return with_crs(_as_samples(variables, picks, axes.names, times), axes.crs)


def _migrated(
    picks: xr.Dataset,
    axis_names: tuple[str, ...],
    times: xr.Variable,
    velocities: xr.Variable,
    one_way_share: float,
    kriged: xr.Dataset,
) -> dict[str, xr.Variable]:
    """Every variable of the result, still in the shape of the picks."""
    speed = velocities * one_way_share
    gradient = kriged.estimate.variable
    sine = np.hypot(gradient[0], gradient[1]) * speed
    cosine = np.sqrt(1 - sine.where(sine <= 1) ** 2)
    vertical_time = times * cosine
    status = kriged.status.variable.where(~(sine > 1), TOO_STEEP)
    is_flagged = (status != OK) & (status != REGULARIZED)
    status = status.where(vertical_time.notnull() | is_flagged, MISSING_INPUT)
    flag_values = np.arange(len(MEANINGS.split()), dtype=np.uint8)
    variables = {
        "depth": _with(vertical_time * speed, _units_of(picks.variables[axis_names[0]])),
        "vertical_time": _with(vertical_time, _units_of(times)),
        "dip": _with(np.degrees(np.arctan2(sine, cosine)), {"units": "degrees"}),
        "velocity": _with(velocities.set_dims(times.sizes), {}),
        "status": _with(
            status.astype(np.uint8), {"flag_values": flag_values, "flag_meanings": MEANINGS}
        ),
    }
    for axis, name in enumerate(axis_names):
        surface = picks.variables[name].to_base_variable().compute()
        moved = surface - speed**2 * times * gradient[axis]
        variables[f"surface_{name}"] = _with(surface.set_dims(times.sizes), {})
        variables[name] = _with(moved.where(cosine.notnull()), surface.attrs)
    return variables


def _units_of(variable: xr.Variable) -> dict[str, object]:
    return {"units": variable.attrs["units"]} if "units" in variable.attrs else {}


def _with(variable: xr.Variable, attributes: dict[str, object]) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, attributes)


def _as_samples(
    variables: dict[str, xr.Variable],
    picks: xr.Dataset,
    axis_names: tuple[str, ...],
    times: xr.Variable,
) -> xr.Dataset:
    """A grid of picks does not stay a grid, so its cells become a list of samples."""
    is_list = times.ndim == 1 and times.dims[0] not in axis_names
    dim = times.dims[0] if is_list else "sample"
    flattened = {
        name: (dim, variable.transpose(*times.dims).values.ravel(), variable.attrs)
        for name, variable in variables.items()
    }
    kept = {
        name: coordinate.variable
        for name, coordinate in picks.coords.items()
        if coordinate.dims == (dim,) and name not in flattened
    }
    return xr.Dataset(flattened, kept).set_coords(axis_names)
