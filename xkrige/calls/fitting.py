"""The third step of a call, and `xkrige.fit`: filling in what a method leaves out."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Literal, TypeVar, overload

import numpy as np

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.request import check_method, make_request
from xkrige.errors import InputError, KrigingWarning, suggests_keywords, warn
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.methods.base import Method, fill_in
from xkrige.methods.composite import (
    ByDomain,
    BySlice,
    MethodLike,
    leaf_for,
    leaves_of,
    with_each_leaf,
)
from xkrige.methods.crossover_check import warn_of_wild_crossovers
from xkrige.methods.ellipse_check import warn_of_long_ellipses
from xkrige.methods.linear import Ordinary
from xkrige.methods.plan import Selection, checked_view
from xkrige.methods.repeat_check import warn_of_cut_repeats
from xkrige.methods.size_check import check_matrix_size
from xkrige.models.checks import checked_flag
from xkrige.models.model import Model
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import FitData

# A fit pools at most so many slices, and so many rows in all.
_MAX_POOLED_SLICES = 32
_MAX_POOLED_ROWS = 2_000_000
_GOLDEN_RATIO = 0.6180339887

SomeMethod = TypeVar("SomeMethod", bound=Method)


@overload
def fit(
    samples: SamplesLike,
    name: str,
    method: Model | None = None,
    *,
    fit_each: Literal[False] = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> Ordinary: ...


@overload
def fit(
    samples: SamplesLike,
    name: str,
    method: SomeMethod,
    *,
    fit_each: Literal[False] = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> SomeMethod: ...


@overload
def fit(
    samples: SamplesLike,
    name: str,
    method: MethodLike = None,
    *,
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> Method: ...


@suggests_keywords
def fit(
    samples: SamplesLike,
    name: str,
    method: MethodLike = None,
    *,
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> Method:
    r"""Fill in every unset part of a method, as `krige` does by itself.

    A model is fitted by restricted maximum likelihood (REML). This is also ``ds.krige.fit``.

    Parameters
    ----------
    samples, name, method, fit_each, coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    Method
        Of the class that was given; a `BySlice` with `fit_each`.

    See Also
    --------
    fit_variogram : Fit a model to an experimental variogram by least squares.

    Notes
    -----
    With eᵢ the error of kriging a sample from earlier ones, and vᵢ its variance, it minimises

    .. math:: -2 \ln L = \sum_i w_i \left(\frac{e_i^2}{v_i} + \ln v_i\right)

    Examples
    --------
    >>> import numpy as np, xarray as xr, xkrige as xk
    >>> x, y = np.random.default_rng(0).uniform(0, 1000, (2, 150))
    >>> samples = xr.Dataset(coords={"x": ("i", x), "y": ("i", y)})
    >>> truth = xk.Spherical(sill=4, range=300)
    >>> samples["t"] = xk.random_field(samples, truth).squeeze(drop=True).compute()
    >>> model = xk.fit(samples, "t", xk.Spherical()).model
    >>> round(model.range, -2)
    300.0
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
    request = make_request(samples, name, method, options)
    job = request.checked_job()
    return fit_method(arrange_samples(request), job, fit_each)


def fit_method(arranged: ArrangedSamples, job: Job, fit_each: bool = False) -> Method:
    """The request's method with everything filled in."""
    method = arranged.request.method
    table = arranged.request.table
    if checked_flag("fit_each", fit_each) and not table.stack:
        raise InputError("fit_each fits each slice of a stack, but these samples have only one.")
    if fit_each or len(leaves_of(method)) > 1:
        method = _with_common_outputs(arranged, job, method)
    if fit_each and not isinstance(method, BySlice):
        method = BySlice([method] * table.slices)
    if fit_each or len(leaves_of(method)) > 1:
        with _one_warning_for_all_fits():
            fitted = _fit_slices(arranged, job, method)
    else:
        fitted = _fit_slices(arranged, job, method)
    check_method(fitted, job)
    return fitted


def _with_common_outputs(arranged: ArrangedSamples, job: Job, method: Method) -> Method:
    """Separate fits share one result, so its default cutoffs come from all the samples."""
    every_slice = range(arranged.request.table.slices)
    data = fit_data(arranged, job, leaves_of(method)[0], every_slice)
    return with_each_leaf(method, lambda leaf: leaf._with_common_outputs(data))


@contextmanager
def _one_warning_for_all_fits() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KrigingWarning)
        yield
    doubts = [warning.message for warning in caught if warning.category is KrigingWarning]
    if doubts:
        warn(f"In {len(doubts)} of the fits there is a doubt. The first: {doubts[0]}")


def _fit_slices(arranged: ArrangedSamples, job: Job, method: Method) -> Method:
    """One fit to all the slices together, unless each has a method of its own."""
    if not isinstance(method, BySlice):
        return _fit_domains(arranged, job, method, range(arranged.request.table.slices))
    has_samples = arranged.counts[:, :, 0].any(axis=1)
    fitted = {
        number: _fit_domains(arranged, job, method[number], [number])
        for number in np.flatnonzero(has_samples).tolist()
    }
    # An empty slice has nothing to fit, and must have the same outputs as the others.
    for number in np.flatnonzero(~has_samples).tolist():
        alike = next((other for other in fitted if method[other] == method[number]), None)
        if alike is None:
            fitted[number] = _fit_domains(arranged, job, method[number], [number])
        else:
            fitted[number] = fitted[alike]
    return BySlice([fitted[number] for number in sorted(fitted)])


def _fit_domains(
    arranged: ArrangedSamples, job: Job, method: Method, slice_numbers: Sequence[int]
) -> Method:
    """One fit to all the domains together, unless each has a method of its own."""
    request = arranged.request
    if not isinstance(method, ByDomain):
        return _filled_in(arranged, job, method, slice_numbers)
    labels = request.table.labels["domains"] or [None]
    leaves = [leaf_for(method, label, 0) for label in labels]  # Refuses any that is missing.
    fitted = {}
    for code, (label, leaf) in enumerate(zip(labels, leaves, strict=True)):
        fitted[label] = _filled_in(arranged, job, leaf, slice_numbers, code)
    for label, leaf in method.methods:  # A domain without samples has nothing to fit.
        fitted.setdefault(label, leaf)
    return ByDomain(fitted)


def _filled_in(
    arranged: ArrangedSamples,
    job: Job,
    leaf: Method,
    slice_numbers: Sequence[int],
    domain: int | None = None,
) -> Method:
    """A slice with too few samples for a fit of its own is given the fit to the whole stack."""
    data = fit_data(arranged, job, leaf, slice_numbers, domain)
    check_matrix_size(leaf, data)
    every_slice = range(arranged.request.table.slices)
    try:
        filled = fill_in(leaf, data)
    except InputError as error:
        if len(slice_numbers) == len(every_slice):
            raise
        pooled = _filled_in(arranged, job, leaf, every_slice, domain)
        if data.count:
            warn(f"Slice {slice_numbers[0]} was given the fit to all the slices. {error}")
        return pooled
    warn_of_cut_repeats(filled, data)
    warn_of_long_ellipses(filled, data)
    warn_of_wild_crossovers(filled, data)
    return filled


def fit_data(
    arranged: ArrangedSamples,
    job: Job,
    leaf: Method,
    slice_numbers: Sequence[int],
    domain: int | None = None,
) -> FitData:
    """What a plain method is fitted to: some slices of one domain, or else of every domain."""
    counts = arranged.counts[list(slice_numbers)]
    domains = arranged.request.domain_codes
    if domain is not None:
        counts = counts[:, [domain]]
        domains = [domain]
    largest_count = int(counts.sum(axis=1).max())
    load = partial(_load_replicates, arranged, leaf, slice_numbers, domains)
    return FitData(job, largest_count, arranged.bounds, load)


def _load_replicates(
    arranged: ArrangedSamples,
    leaf: Method,
    slice_numbers: Sequence[int],
    domains: Sequence[int | None],
) -> list[Samples]:
    """The domains of some slices whose values vary. A constant slice serves only if none does."""
    request = arranged.request
    with_samples = [number for number in slice_numbers if arranged.counts[number, :, 0].any()]
    max_slices = max(min(_MAX_POOLED_SLICES, _MAX_POOLED_ROWS // request.table.rows), 1)
    selections = [Selection.of(leaf, request.method, domain, slice(1)) for domain in domains]
    varying: list[list[Samples]] = []
    constant: list[list[Samples]] = []
    # The golden ratio spreads the slices evenly along the stack, wherever the taking stops.
    for position in np.argsort(np.arange(len(with_samples)) * _GOLDEN_RATIO % 1):
        source = arranged.slice_source(with_samples[position])
        views = [checked_view(leaf, source, selection) for selection in selections]
        of_slice = [view.subset_for_fit(request.table.space) for view in views]
        if any(len(np.unique(samples.values)) > 1 for samples in of_slice):
            varying.append(of_slice)
        else:
            constant.append(of_slice)
        if len(varying) == max_slices:
            break
    return [samples for of_slice in varying or constant[:1] for samples in of_slice]
