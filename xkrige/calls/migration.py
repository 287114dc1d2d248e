"""Map migration of reflection times."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError, KrigingWarning
from xkrige.io.coordinates import numbers_of, sample_axes
from xkrige.io.crs import with_crs
from xkrige.kernels.status import MEANINGS, MISSING_INPUT, OK, REGULARIZED, TOO_STEEP
from xkrige.methods.linear import Ordinary, Universal
from xkrige.models.checks import checked_flag, checked_number
from xkrige.models.quantities import Gradient
from xkrige.models.structures import Matern, Nugget


def migrate(
    ds: xr.Dataset, *, time: str, velocity: str | float, two_way: bool = True, method: Any = None,
    velocity_method: Any = None, coords: Any = None, **sample_options: Any,
) -> xr.Dataset:  # fmt: skip
    """Move reflection times, picked at the surface, to the points that reflected them.

    With v the velocity (half of it for two-way times), sin α = v·|∇T|. Each point moves by
    −v²·T·∇T, its vertical time is T·cos α, and its depth is v·T·cos α.

    Parameters
    ----------
    ds : xarray.Dataset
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
    coords, **sample_options
        As for ``ds.krige``. ``error_variance`` is that of the times.

    Returns
    -------
    xarray.Dataset
        Samples at the migrated x and y, ready to be gridded: ``depth``, ``vertical_time``,
        ``dip`` in degrees, the ``velocity`` used, the surface positions, and ``status``. Where
        sin α > 1 the status is ``too_steep``, and the rest is NaN.
    """
    axes = sample_axes(ds, time, coords)
    if axes.space.dimensions != 2 or axes.space.is_sphere:
        raise InputError(
            "migrate needs projected x and y. Project the samples, or choose two axes with coords=."
        )
    options, times = (
        {"coords": axes.names, **sample_options},
        numbers_of(ds, time, "time").compute(),
    )
    smooth = Nugget(filtered=True) + Matern(smoothness=2.5)
    if isinstance(velocity, str):
        own = {**options, "error_variance": None}
        speed = ds.krige(
            velocity, ds, velocity_method or Ordinary(smooth), **own
        ).estimate.variable.compute()
    else:
        speed = xr.Variable((), checked_number("velocity", velocity, above=0))
    if (times < 0).any() or (speed <= 0).any():
        raise InputError(
            "Reflection times must be at least 0, and velocities above 0. Check for no-data codes."
        )
    with warnings.catch_warnings():  # The gradient's variance is not used.
        warnings.filterwarnings("ignore", ".*not differentiable", KrigingWarning)
        slopes = ds.krige(
            time, ds, method or Universal(smooth, drift=1), quantity=Gradient(), **options
        ).compute()
    result = _migrated(
        ds, axes.names, times, speed, 0.5 if checked_flag("two_way", two_way) else 1.0, slopes
    )
    return with_crs(result, axes.crs)


def _migrated(
    ds: xr.Dataset,
    names: tuple[str, ...],
    times: xr.Variable,
    velocity: xr.Variable,
    share: float,
    slopes: xr.Dataset,
) -> xr.Dataset:
    speed, gradient = velocity * share, slopes.estimate.variable
    sine = np.hypot(gradient[0], gradient[1]) * speed
    cosine = np.sqrt(1 - sine.where(sine <= 1) ** 2)
    status = slopes.status.variable.where(~(sine > 1), TOO_STEEP)
    status = status.where(
        (times * cosine).notnull() | ((status != OK) & (status != REGULARIZED)), MISSING_INPUT
    )
    flags = {
        "flag_values": np.arange(len(MEANINGS.split()), dtype=np.uint8),
        "flag_meanings": MEANINGS,
    }
    variables = {
        "depth": (
            times * cosine * speed,
            {k: v for k, v in ds[names[0]].attrs.items() if k == "units"},
        ),
        "vertical_time": (times * cosine, {k: v for k, v in times.attrs.items() if k == "units"}),
        "dip": (np.degrees(np.arctan2(sine, cosine)), {"units": "degrees"}),
        "velocity": (velocity.set_dims(times.sizes), {}),
        "status": (status.astype(np.uint8), flags),
    }
    moved = {}
    for axis, name in enumerate(names):
        surface = ds.variables[name].to_base_variable().compute()
        variables[f"surface_{name}"] = (surface.set_dims(times.sizes), {})
        moved[name] = (
            (surface - speed**2 * times * gradient[axis]).where(cosine.notnull()),
            surface.attrs,
        )
    # A grid of picks does not stay a grid, so its cells become a list of samples.
    dim = times.dims[0] if times.ndim == 1 and times.dims[0] not in names else "sample"
    flat = {
        k: (dim, v.transpose(*times.dims).values.ravel(), attrs)
        for k, (v, attrs) in (variables | moved).items()
    }
    kept = {k: v.variable for k, v in ds.coords.items() if v.dims == (dim,) and k not in flat}
    return xr.Dataset(flat, kept).set_coords(names)
