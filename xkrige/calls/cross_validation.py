"""`xkrige.cross_validate`, for any method."""

from collections.abc import Iterable
from dataclasses import replace

import xarray as xr

from xkrige.calls.argument_types import Duplicates, FoldsLike, MaskLike, Names, SamplesLike
from xkrige.calls.arranged_samples import arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.folds import FoldRules
from xkrige.calls.masks import as_mask
from xkrige.calls.predicting_in_memory import Predictions, labels_in_memory, predictions_in_memory
from xkrige.calls.predicting_in_parts import predictions_in_parts, why_loaded_whole
from xkrige.calls.request import Request, make_request
from xkrige.calls.validation_result import validation_result
from xkrige.errors import InputError, suggests_keywords, warn
from xkrige.io import metadata
from xkrige.io.crs import with_crs
from xkrige.io.moving_samples import at_own_times, with_fixed_positions
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.io.target_matching import as_dataset, make_target
from xkrige.io.targets import Target, TargetLike
from xkrige.methods.composite import MethodLike
from xkrige.models.checks import checked_number
from xkrige.models.quantities import Observation
from xkrige.system.limits import LimitsLike
from xkrige.tiling import row_limits


@suggests_keywords
def cross_validate(
    samples: SamplesLike,
    name: str,
    method: MethodLike = None,
    *,
    folds: FoldsLike | None = None,
    exclude_radius: float = 0,
    block_size: float | None = None,
    target: TargetLike | None = None,
    mask: MaskLike | None = None,
    limits: LimitsLike | None = None,
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Predict each observation from the others. This is also ``ds.krige.cross_validate``.

    Parameters
    ----------
    samples, name, method, limits, fit_each
        As for `krige`. The model is fitted once, to all the samples. A trend, a histogram or
        a local variance factor is learnt again without the withheld ones.
    coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.
    folds : int, str or array, optional
        A number of random folds; a variable's name or labels, to leave out one line or hole
        at a time; "blocks"; "places", for all the times at each; or, with `time`, "day", "month"
        or "year". The default leaves out one sample at a time. For a method without
        a search, more than 500 folds are merged into 10, with a warning.
    exclude_radius : float, default 0
        Also withhold the samples this near, whatever their times.
    block_size : float, optional
        Withhold squares of this side: one at a time, or dealt into `folds` folds.
    target, mask : optional
        The cells of a map, as for `krige`. The `folds`, 10 unless stated, are then chosen so that
        withheld samples lie as far from the others as these cells lie from the samples. The
        scores then describe that map.

    Returns
    -------
    xarray.Dataset
        `observed`, `estimate`, `variance`, `residual` and `zscore` along the samples. The
        variance includes measurement, group and filtered parts. They are NumPy arrays, which for
        over two million lazy values lie in temporary files.

    See Also
    --------
    scores : Summarise the result.
    compare : Rank several methods.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 3], "y": [0, 0, 0], "t": [1.0, 2.0, 7.0]})
    >>> xk.cross_validate(table, "t", xk.Nearest()).residual.values
    array([-1.,  1.,  5.])
    """
    options = SampleOptions(
        coords=coords,
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, method, options, target=target)
    table = with_fixed_positions(request.table)
    radius = checked_number("exclude_radius", exclude_radius, at_least=0)
    job = request.checked_job(Observation(), exclude_radius=radius, limits=limits)
    rules = FoldRules.of(table, folds, block_size, _target_to_match(table, target, mask, radius))
    blocks: Iterable[Predictions]
    if _goes_in_parts(request):
        arranged = arrange_samples(request, keeps_rows=not table.stack and rules.stated is None)
        fitted = fit_method(arranged, job, fit_each)
        blocks = predictions_in_parts(arranged, fitted, job, rules)
    else:
        arranged = arrange_samples(request)
        loaded = arranged.in_memory(rules.stated)
        labels = labels_in_memory(rules, request.method, loaded.samples, table.space)
        fitted = fit_method(arranged, job, fit_each)
        blocks = [
            predictions_in_memory(arranged, fitted, job, loaded, labels, row_count=table.rows)
        ]
    result = validation_result(table, fitted, job, blocks)
    result = at_own_times(result, request.table)
    record = metadata.record(
        table, fitted, None, exclude_radius=radius, limits=job.limits, samples=arranged.summary()
    )
    return with_crs(result, table.axes.crs).assign_attrs({metadata.ATTRIBUTE: record})


def _target_to_match(
    table: SampleTable, target: TargetLike | None, mask: MaskLike | None, exclude_radius: float
) -> Target | None:
    if target is None:
        if mask is not None:
            raise InputError("mask chooses among the cells of a target. Give target= too.")
        return None
    if exclude_radius > 0:
        raise InputError(
            "target sets how far withheld samples lie from the others. Leave out exclude_radius."
        )
    # Only the cells' places matter, so the target need not have the domains.
    places_only = replace(table, options=replace(table.options, domains=None))
    if table.time is not None and table.time.name not in as_dataset(target, table).variables:
        places_only = replace(places_only, time=None)
    return make_target(target, places_only, mask=as_mask(mask, table, target))


def _goes_in_parts(request: Request) -> bool:
    """Whether the samples are lazy and many. Where they must still be loaded, this warns."""
    table = request.table
    if not table.is_lazy or table.rows * table.slices <= row_limits.TASK_ROWS:
        return False
    obstacle = why_loaded_whole(request)
    if obstacle is not None:
        warn(
            f"All {table.rows * table.slices:,} lazy samples are loaded into memory, as "
            f"cross-validation needs for {obstacle}. Select some of them if they do not fit."
        )
    return obstacle is None
