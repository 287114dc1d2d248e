"""`xkrige.identify`: the candidates behind the choice of a generalized covariance."""

import pandas as pd

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import arrange_samples
from xkrige.calls.fitting import fit_data
from xkrige.calls.request import make_request
from xkrige.errors import InputError, suggests_keywords
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.methods.intrinsic import Intrinsic, identification, needs_identifying


@suggests_keywords
def identify(
    samples: SamplesLike,
    name: str,
    method: Intrinsic | None = None,
    *,
    coords: Names | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> pd.DataFrame:
    """Show the candidates from which `Intrinsic` chooses its generalized covariance.

    This is also ``ds.krige.identify``.

    Parameters
    ----------
    method : Intrinsic, optional
    samples, name, coords, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    pandas.DataFrame
        A row for each form, the chosen one first. ``attrs`` has the order, and the mean rank
        of each degree.

    See Also
    --------
    Intrinsic : The method that uses the first.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xkrige as xk
    >>> x, y = np.random.default_rng(0).uniform(0, 1000, (2, 100))
    >>> samples = xr.Dataset(coords={"x": ("i", x), "y": ("i", y)})
    >>> truth = xk.Power(slope=0.01, exponent=1)
    >>> samples["t"] = xk.random_field(samples, truth).squeeze(drop=True).compute()
    >>> samples["t"] += samples.x / 10
    >>> xk.identify(samples, "t").attrs["order"]
    1
    """
    method = Intrinsic() if method is None else method
    if not isinstance(method, Intrinsic) or not needs_identifying(method):
        raise InputError(
            f"identify needs an Intrinsic whose Generalized terms are left out, not {method!r}."
        )
    options = SampleOptions(
        coords=coords,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, method, options)
    job = request.checked_job()
    data = fit_data(arrange_samples(request), job, method, range(request.table.slices))
    candidates = identification(method, data).table
    if candidates is None:
        raise InputError(
            "There are too few samples to identify a model: at least three are needed."
        )
    return candidates
