"""`xkrige.suggest_samples`: where to sample next."""

from typing import Literal

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, MaskLike, Names, SamplesLike
from xkrige.calls.arranged_samples import arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.masks import as_mask
from xkrige.calls.planning import make_plan
from xkrige.calls.request import make_request
from xkrige.calls.spread_cells import spread_cells
from xkrige.errors import InputError, suggests_keywords
from xkrige.io import metadata
from xkrige.io.crs import with_crs
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.io.target_matching import make_target
from xkrige.io.targets import Target, TargetLike
from xkrige.methods.composite import MethodLike, leaves_of
from xkrige.methods.dispatch import has_inputs
from xkrige.methods.linear import LinearMethod
from xkrige.methods.plan import Plan
from xkrige.methods.sampling_design import MAX_CELLS, SamplingDesign, Site
from xkrige.models.checks import checked_choice, checked_integer
from xkrige.system.points import Cells
from xkrige.system.sources import InMemorySource


@suggests_keywords
def suggest_samples(
    samples: SamplesLike,
    name: str,
    target: TargetLike,
    method: MethodLike = None,
    *,
    n: int,
    mask: MaskLike | None = None,
    criterion: Literal["mean", "maximum"] = "mean",
    coords: Names | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Choose the next places to sample, one after another, among a target's cells.

    This is also ``ds.krige.suggest_samples``.

    Parameters
    ----------
    n : int
        The number of sites.
    criterion : {"mean", "maximum"}
        Take the site that cuts the target's mean kriging variance most, or the one with the most.
    samples, name, target, method, mask, coords, error_variance, groups, domains, duplicates
        As for `krige`. A large target is thinned to about 60,000 cells.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    xarray.Dataset
        The coordinates along ``site``, with the `variance` there and the `mean_variance` left.

    See Also
    --------
    krige : Its variance shows where the map is weakest.

    Examples
    --------
    Between two samples, the middle is least known.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> line = xk.grid((-0.5, 10.5), (-0.5, 0.5), spacing=1)
    >>> xk.suggest_samples(table, "t", line, xk.Spherical(sill=1, range=20), n=1).x.values
    array([5.])
    """
    site_count = checked_integer("n", n, 1)
    checked_choice("criterion", criterion, ("mean", "maximum"))
    options = SampleOptions(
        coords=coords,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, method, options, target=target)
    request.refuse_stack("suggest_samples")
    if not all(isinstance(leaf, LinearMethod) for leaf in leaves_of(request.method)):
        raise InputError(
            "suggest_samples must know the variance that a site leaves before its value is known. "
            "Use a linear kriging method, with variance_scale='local' for skewed values."
        )
    table = request.table
    area = make_target(
        target, table, request.method.covariate_names, mask=as_mask(mask, table, target)
    )
    job = request.checked_job()
    arranged = arrange_samples(request)
    fitted = fit_method(arranged, job)
    loaded = arranged.in_memory().samples
    plan = make_plan(table, fitted, job, InMemorySource(loaded, arranged.bounds), [0])
    cells, positions = _candidate_cells(area, plan)
    sites = SamplingDesign(plan, loaded, cells).choose(site_count, by_mean=criterion == "mean")
    result = _labelled(sites, positions, area)
    return result.assign_attrs({metadata.ATTRIBUTE: metadata.record(table, fitted, None)})


def _candidate_cells(target: Target, plan: Plan) -> tuple[Cells, list[np.ndarray]]:
    """An even share of the cells that can be estimated, and their coordinates."""
    cells, coordinates = spread_cells(target, MAX_CELLS)
    is_candidate = has_inputs(plan, cells)
    return cells.take(is_candidate), [along_axis[is_candidate] for along_axis in coordinates]


def _labelled(sites: list[Site], positions: list[np.ndarray], target: Target) -> xr.Dataset:
    chosen = [site.cell for site in sites]
    coordinates = {
        axis: ("site", along_axis[chosen], target.dataset[axis].attrs)
        for axis, along_axis in zip(target.axes.names, positions, strict=True)
    }
    variables = {
        "variance": (
            "site",
            [site.variance_before for site in sites],
            {"long_name": "variance at the site before it is sampled"},
        ),
        "mean_variance": (
            "site",
            [site.mean_variance_after for site in sites],
            {"long_name": "mean variance of the target once it is"},
        ),
    }
    return with_crs(xr.Dataset(variables, coordinates), target.crs)
