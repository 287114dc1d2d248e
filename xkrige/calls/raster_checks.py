"""Signs, in a raster's values at the samples, that it is not read as its user meant."""

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn_once

# A raster seldom ends just where a survey does, so a few lost samples are only counted.
_MAX_LOST_SHARE = 0.1
_MAX_CODES = 30
_MIN_SAMPLES_PER_CODE = 4


def warn_of_lost_samples(name: str, own: xr.Variable, read: xr.Variable) -> None:
    """Where a raster replaces a variable of the samples, and covers fewer of them."""
    if own.chunks is not None or read.chunks is not None:
        return
    is_lost = own.to_base_variable().notnull() & read.isnull()
    share = float(is_lost.values.mean())
    if share > _MAX_LOST_SHARE:
        warn_once(
            f"{share:.0%} of the samples are dropped, since the raster {name!r} has no data there, "
            f"though they have their own {name!r}. To keep them, give a larger raster, or leave it "
            "out of covariates= and let the target have that variable."
        )


def warn_of_class_codes(name: str, read: xr.Variable) -> None:
    """Within a patch of one class, even interpolation gives a whole number."""
    if read.chunks is not None or read.dtype.kind != "f":
        return
    values = read.values[np.isfinite(read.values)]
    whole = np.round(values[np.abs(values - np.round(values)) < 1e-9])
    count = len(np.unique(whole))
    are_repeated = len(whole) >= max(_MIN_SAMPLES_PER_CODE * count, len(values) / 2)
    if are_repeated and 2 < count <= _MAX_CODES:  # A drift in 0 and 1 is that of two classes.
        warn_once(
            f"The raster {name!r} is taken as a quantity, but holds only {count} whole numbers at "
            "most samples. If they are codes of classes, name it with xk.Classes in the method's "
            "external drift. If not, name it there as it is."
        )


def check_is_same_quantity(name: str, own: xr.Variable, read: xr.Variable) -> None:
    """Refuse a target's band that says less of the samples' covariate than its mean does."""
    differences = (own - read).compute()
    if int(differences.count().values) == 0:
        return
    miss = float(abs(differences).mean().values)
    spread = float(abs(own - own.mean()).mean().values)
    if miss > spread:
        raise InputError(
            f"The cells need the covariate {name!r}, and the target's band does not seem to be it: "
            f"it differs from the samples' {name!r} by {miss:.3g} on average. Give that "
            "covariate's raster in covariates=."
        )
