"""`xkrige.drift`: the coefficients of the drift, and their standard errors."""

import itertools
from collections.abc import Hashable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.request import make_request
from xkrige.errors import InputError, suggests_keywords
from xkrige.io import metadata
from xkrige.io.array_blocks import of_role
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.methods.base import Method
from xkrige.methods.composite import MethodLike, leaf_for, leaves_of
from xkrige.methods.drift_models import SliceDrift, UserAxes, drift_by_slice, method_with_drift
from xkrige.methods.lognormal import Lognormal
from xkrige.methods.plan import Selection, checked_view
from xkrige.methods.transformed import Transformed
from xkrige.system.outputs import TERM_DIMENSION
from xkrige.system.points import Samples

_DOMAIN_DIMENSION = "domain_label"
_NAMES = ("coefficient", "standard_error", "count", TERM_DIMENSION, _DOMAIN_DIMENSION)
# Degrees, and then a z, come back from the sphere with round-off beyond so many decimals.
_DECIMALS_ON_SPHERE = (10, 10, 7)


@suggests_keywords
def drift(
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
) -> xr.Dataset:
    r"""Estimate the drift's coefficients by generalised least squares.

    This is also ``ds.krige.drift``. Each slice and each domain has coefficients of its own, from
    all its samples, whatever the method's search. They are exact for up to 5,000 samples, and
    approximated beyond, from an even million at most, or with `time` an even 100,000.

    Parameters
    ----------
    method : Method or Model, optional
        `Universal`, `Intrinsic`, `Residual`, or `Ordinary` for the mean alone. `Transformed` and
        `Lognormal` give the drift of the transformed values. What it leaves out is fitted.
    samples, name, fit_each, coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`. With no method, they are the drift.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` along ``term``, and the `count` of samples. The terms
        are "1", products of the coordinates as they are, such as "x" and "x y", and the
        covariates. A term such as "soil=clay" is that class's difference from the first. A term is
        NaN where the samples do not determine it, or where a model without a sill does not define
        it. Domains lie along ``domain_label``.

    See Also
    --------
    Mean : The drift as a map.

    Notes
    -----
    With F the terms at the samples and K the samples' covariances,

    .. math:: \beta = (F^T K^{-1} F)^{-1} F^T K^{-1} z

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 2], "y": 0, "dem": [0, 1e3, 2e3], "t": [15, 9, 2]})
    >>> out = xk.drift(table, "t", xk.Universal(xk.Nugget(0.5), drift=0, external="dem"))
    >>> out.to_dataframe()[["coefficient", "standard_error"]].round(4)  # doctest: +ELLIPSIS
          coefficient  standard_error
    term...
    1         15.1667          0.6455
    dem       -0.0065          0.0005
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
    for leaf in leaves_of(request.method):
        method_with_drift(leaf)
    for dim in request.table.stack:
        if dim in _NAMES:
            raise InputError(f"The result needs the name {dim!r}, which the stack has. Rename it.")
    job = request.checked_job()
    arranged = arrange_samples(request)
    fitted = fit_method(arranged, job, fit_each)
    result = _labelled(dict(_drifts(arranged, fitted)), request.table, fitted)
    record = metadata.record(request.table, fitted, None, samples=arranged.summary())
    return result.assign_attrs({metadata.ATTRIBUTE: record})


def _drifts(
    arranged: ArrangedSamples, method: Method
) -> Iterator[tuple[tuple[int, int], SliceDrift]]:
    """Each with the numbers of its slice and its domain."""
    request = arranged.request
    axes = _user_axes(request.table, arranged.bounds)
    labels = request.table.labels["domains"] or [None]
    for partition in arranged.partitions:
        source = partition.source()
        for domain, label in zip(request.domain_codes, labels, strict=True):
            start = 0
            leaves = [leaf_for(method, label, number) for number in partition.columns]
            for leaf, alike in itertools.groupby(leaves):
                slices = slice(start, start + len(list(alike)))
                view = checked_view(leaf, source, Selection.of(leaf, method, domain, slices))
                drifts = drift_by_slice(leaf, view, axes)
                for number, found in zip(partition.columns[slices], drifts, strict=False):
                    yield (int(number), domain or 0), found
                start = slices.stop


def _user_axes(table: SampleTable, bounds: np.ndarray) -> UserAxes:
    middle = _middle_longitude(table, bounds) if table.space.is_sphere else 0.0
    return UserAxes(table.space, table.axes.names, partial(_coordinates, table, middle))


def _middle_longitude(table: SampleTable, bounds: np.ndarray) -> float:
    """As the user counts them, so that a survey across 0° or 180° has no jump in its longitudes."""
    longitudes = of_role(table.fields, "axis")[0]
    least, greatest = float(longitudes.min().values), float(longitudes.max().values)
    x, y, _ = bounds.mean(axis=0)
    surrounds_axis = (bounds[0, :2] < 0).all() and (bounds[1, :2] > 0).all()
    if greatest - least <= 180 or surrounds_axis:
        return (least + greatest) / 2
    return least + (float(np.degrees(np.arctan2(y, x))) - least) % 360


def _coordinates(table: SampleTable, middle_longitude: float, samples: Samples) -> list[np.ndarray]:
    native = table.space.native(samples.points)
    if table.space.is_sphere:
        native[0] -= 360 * np.round((native[0] - middle_longitude) / 360)
        native = list(map(np.round, native, _DECIMALS_ON_SPHERE))
    return table.axes.unscaled(native)


def _labelled(
    drifts: dict[tuple[int, int], SliceDrift], table: SampleTable, method: Method
) -> xr.Dataset:
    labels = table.labels["domains"]
    terms = list(dict.fromkeys(term for key in sorted(drifts) for term in drifts[key].by_term))
    terms.sort(key=lambda term: term in method.covariate_names)
    counts = np.zeros((table.slices, len(labels or [None])), np.int64)
    numbers = np.full((*counts.shape, len(terms), 2), np.nan)
    for position, found in drifts.items():
        numbers[position] = [found.by_term.get(term, (np.nan, np.nan)) for term in terms]
        counts[position] = found.count

    sizes: dict[Hashable, int] = dict(table.stack)
    coordinates: dict[Hashable, object] = dict(table.coordinates(table.stack).variables)
    if labels is not None:
        sizes[_DOMAIN_DIMENSION] = len(labels)
        coordinates[_DOMAIN_DIMENSION] = labels
    coordinates[TERM_DIMENSION] = terms
    numbers = numbers.reshape(*sizes.values(), len(terms), 2)
    dims = (*sizes, TERM_DIMENSION)
    subject = str(table.attributes.get("long_name", table.name))
    if any(isinstance(leaf, Transformed | Lognormal) for leaf in leaves_of(method)):
        subject = f"transformed {subject}"
    variables = {
        "coefficient": (dims, numbers[..., 0], {"long_name": f"drift coefficient of {subject}"}),
        "standard_error": (dims, numbers[..., 1], {"long_name": "standard error"}),
        "count": (tuple(sizes), counts.reshape(tuple(sizes.values())), {"long_name": "samples"}),
    }
    unclaimed = {name: each for name, each in coordinates.items() if name not in variables}
    return xr.Dataset(variables, unclaimed)
