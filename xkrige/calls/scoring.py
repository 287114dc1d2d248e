"""`xkrige.scores`: the summary of a cross-validation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, suggests_keywords
from xkrige.tiling import row_limits
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.chunking import cut
from xkrige.tiling.disk_arrays import release_memory

_SCORED_VARIABLES = ("observed", "estimate", "variance", "probability", "category_probability")


@suggests_keywords
def scores(cv: xr.Dataset) -> pd.Series:
    r"""Summarise a cross-validation, over the samples that got an estimate.

    Parameters
    ----------
    cv : xarray.Dataset
        From `cross_validate`.

    Returns
    -------
    pandas.Series
        ``n``; ``mean_error`` (observed − estimate), ``mae``, ``rmse`` and ``correlation``;
        ``mean_squared_zscore``, near 1 for an honest variance; ``coverage_95``, the share within
        1.96 standard deviations; and ``crps``, for a normal error. The last three are NaN for a
        method without a variance. Probabilities add ``brier``, the mean over the cutoffs or the
        sum over the categories; categories have ``accuracy`` in place of the errors.

    See Also
    --------
    compare : These scores for several methods.

    Notes
    -----
    For an error of t standard deviations σ,

    .. math:: \mathrm{CRPS} = \sigma \left(t \, (2 \Phi(t) - 1) + 2 \phi(t) - 1 / \sqrt{\pi}\right)

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 2, 3, 4], "y": 0, "t": [1.0, 2, 3, 4, 5]})
    >>> validation = xk.cross_validate(table, "t", xk.Power(slope=1, exponent=1))
    >>> xk.scores(validation)[["n", "rmse", "coverage_95"]].round(2).to_dict()
    {'n': 5.0, 'rmse': 0.63, 'coverage_95': 1.0}
    """
    if not isinstance(cv, xr.Dataset) or not {"observed", "estimate"} <= set(cv):
        raise InputError("scores needs the Dataset that ds.krige.cross_validate returns.")
    parts = [part for part in map(_scored_part, _blocks(cv)) if part is not None]
    if not parts:
        raise InputError("No sample got an estimate; `status` says why. Widen the search.")
    return pd.Series(parts[0].summary if len(parts) == 1 else _pooled(parts))


def _blocks(cv: xr.Dataset) -> Iterator[xr.Dataset]:
    """A large result is scored a block at a time, since it may be lazy or lie on disk."""
    if cv.observed.size <= row_limits.TASK_ROWS:
        yield cv
        return
    needed = cv[[name for name in _SCORED_VARIABLES if name in cv]].reset_coords(drop=True)
    chunks = cv.observed.chunks or _consecutive_chunks(cv.observed.shape)
    for _, window in windows(chunks):
        yield needed.isel(dict(zip(cv.observed.dims, window, strict=True))).compute()
        for variable in needed.data_vars.values():
            release_memory(variable.data)


def _consecutive_chunks(shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Blocks that are cut along the first axes, and so are each in one piece of a file."""
    sizes = [row_limits.BUCKET_ROWS // math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return tuple(cut(length, max(size, 1)) for length, size in zip(shape, sizes, strict=True))


class _ScoredPart(NamedTuple):
    summary: dict[str, float]
    # Of the observed values and the estimates, for the correlation of several parts together.
    means: np.ndarray
    covariances: np.ndarray
    extremes: np.ndarray


def _pooled(parts: list[_ScoredPart]) -> dict[str, float]:
    summaries = pd.DataFrame([part.summary for part in parts])
    shares = summaries.n.to_numpy() / summaries.n.sum()
    pooled = {str(name): shares @ column.to_numpy() for name, column in summaries.items()}
    pooled["n"] = summaries.n.sum()
    if "rmse" in pooled:
        pooled["rmse"] = np.sqrt(shares @ summaries.rmse.to_numpy() ** 2)
        pooled["correlation"] = _pooled_correlation(parts, shares)
    return pooled


def _pooled_correlation(parts: list[_ScoredPart], shares: np.ndarray) -> float:
    if not np.ptp(np.vstack([part.extremes for part in parts]), axis=0).all():
        return np.nan
    means = np.array([part.means for part in parts])
    within = np.average([part.covariances for part in parts], axis=0, weights=shares)
    total = within + np.cov(means.T, aweights=shares, bias=True)
    return float(total[0, 1] / np.sqrt(total[0, 0] * total[1, 1]))


def _scored_part(cv: xr.Dataset) -> _ScoredPart | None:
    """None if no sample got an estimate."""
    is_scored = cv.observed.notnull() & cv.estimate.notnull()
    if not is_scored.any():
        return None

    def scored(array: xr.DataArray) -> np.ndarray:
        return array.transpose(*is_scored.dims).values[is_scored.values]

    observed = scored(cv.observed)
    estimate = scored(cv.estimate)
    summary = {"n": float(is_scored.sum())}
    pairs = np.array([observed, estimate])
    extremes = np.array([pairs.min(axis=1), pairs.max(axis=1)])
    moments = (pairs.mean(axis=1), np.cov(pairs, bias=True), extremes)
    if "category_probability" in cv:
        summary["accuracy"] = np.mean(observed == estimate)
        summary["brier"] = scored(_category_brier_scores(cv)).mean()
        return _ScoredPart(summary, *moments)
    variance = scored(cv["variance"]) if "variance" in cv else np.full(len(observed), np.nan)
    summary |= _error_scores(observed, estimate, np.sqrt(variance))
    if "probability" in cv and "cutoff" in cv.coords:
        misses = cv.probability - (cv.observed <= cv.cutoff)
        summary["brier"] = scored((misses**2).mean("cutoff")).mean()
    return _ScoredPart(summary, *moments)


def _category_brier_scores(cv: xr.Dataset) -> xr.DataArray:
    codes = cv.category
    if codes.dtype.kind not in "fiu":  # Text stands in the values by its position.
        codes = codes.copy(data=np.arange(codes.size))
    misses = cv.category_probability - (cv.observed == codes)
    return (misses**2).sum("category")


def _error_scores(
    observed: np.ndarray, estimate: np.ndarray, deviation: np.ndarray
) -> dict[str, float]:
    from scipy.special import ndtr, ndtri

    residual = observed - estimate
    with np.errstate(all="ignore"):
        z = np.where((residual == 0) & (deviation == 0), 0.0, residual / deviation)
    both_vary = np.ptp(observed) > 0 and np.ptp(estimate) > 0
    is_covered = np.where(np.isnan(z), np.nan, np.abs(z) <= ndtri(0.975))
    # The continuous ranked probability score of a normal distribution has a closed form.
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    crps = residual * (2 * ndtr(z) - 1) + deviation * (2 * density - 1 / np.sqrt(np.pi))
    return {
        "mean_error": residual.mean(),
        "mae": np.abs(residual).mean(),
        "rmse": np.sqrt(np.mean(residual**2)),
        "mean_squared_zscore": np.mean(z**2),
        "correlation": np.corrcoef(observed, estimate)[0, 1] if both_vary else np.nan,
        "coverage_95": is_covered.mean(),
        "crps": crps.mean(),
    }
