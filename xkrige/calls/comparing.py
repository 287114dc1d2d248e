"""`xkrige.compare`: several methods, cross-validated and ranked."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from xkrige.calls.argument_types import Duplicates, FoldsLike, MaskLike, Names, SamplesLike
from xkrige.calls.covariate_sources import rasters_used_by
from xkrige.calls.cross_validation import cross_validate
from xkrige.calls.request import as_sample_dataset
from xkrige.calls.scoring import scores
from xkrige.errors import InputError, suggests_keywords
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions
from xkrige.io.targets import TargetLike
from xkrige.methods.base import Method
from xkrige.methods.composite import MethodLike, as_method
from xkrige.models.checks import as_tuple
from xkrige.system.limits import LimitsLike


@suggests_keywords
def compare(
    samples: SamplesLike,
    name: str,
    methods: Sequence[MethodLike] | Mapping[str, MethodLike],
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
) -> pd.DataFrame:
    """Cross-validate several methods, and rank them by their RMSE.

    This is also ``ds.krige.compare``.

    Parameters
    ----------
    methods : sequence, or mapping from names to methods
    folds, exclude_radius, block_size, target, mask
        As for `cross_validate`.
    samples, name, limits, fit_each, coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    pandas.DataFrame
        A row of `scores` for each, over the ``n`` samples that it could estimate.

    See Also
    --------
    cross_validate : The errors of one method.
    scores : What the columns mean.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 2, 3, 4], "y": 0, "t": [1.0, 2, 3, 4, 5]})
    >>> methods = {"nearest": xk.Nearest(), "kriging": xk.Power(slope=1, exponent=1)}
    >>> xk.compare(table, "t", methods).rmse.round(2).to_dict()
    {'kriging': 0.63, 'nearest': 1.0}
    """
    named = _named_methods(methods)
    if not named:
        raise InputError("compare needs methods: a list, or a mapping from names to methods.")
    dataset = as_sample_dataset(samples, coords)
    options = SampleOptions(
        error_variance=error_variance, groups=groups, domains=domains, covariates=covariates
    )
    rows = []
    for method in named.values():
        validation = cross_validate(
            dataset,
            name,
            method,
            folds=folds,
            exclude_radius=exclude_radius,
            block_size=block_size,
            target=target,
            mask=mask,
            limits=limits,
            fit_each=fit_each,
            coords=coords,
            time=time,
            error_variance=error_variance,
            groups=groups,
            domains=domains,
            duplicates=duplicates,
            covariates=rasters_used_by(method, options),
        )
        rows.append(scores(validation))
    table = pd.DataFrame(rows, pd.Index(list(named), name="method")).astype({"n": int})
    return table.sort_values("rmse" if "rmse" in table else "brier", kind="stable")


def _named_methods(methods: object) -> dict[Hashable, Method]:
    """A method without a name goes by its class, with a number where that comes more than once."""
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    given = as_tuple(methods)
    kinds = [_kind_of(method) for method in given]
    seen: Counter[str] = Counter()
    named: dict[Hashable, Method] = {}
    for kind, method in zip(kinds, given, strict=True):
        seen[kind] += 1
        label = kind if kinds.count(kind) == 1 else f"{kind} {seen[kind]}"
        named[label] = as_method(method)
    return named


def _kind_of(method: object) -> str:
    if method is None:
        return "Ordinary"
    return type(method).__name__ if isinstance(method, Method) else repr(method)
