"""`xkrige.scores`: the summary of a cross-validation."""

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, suggests_keywords


@suggests_keywords
def scores(cv: xr.Dataset) -> pd.Series:
    """Summarise a cross-validation, over the samples that got an estimate.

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
    """
    if not isinstance(cv, xr.Dataset) or not {"observed", "estimate"} <= set(cv):
        raise InputError("scores needs the Dataset that ds.krige.cross_validate returns.")
    is_scored = cv.observed.notnull() & cv.estimate.notnull()
    if not is_scored.any():
        raise InputError("No sample got an estimate; `status` says why. Widen the search.")

    def scored(array: xr.DataArray) -> np.ndarray:
        return array.transpose(*is_scored.dims).values[is_scored.values]

    observed = scored(cv.observed)
    estimate = scored(cv.estimate)
    summary = {"n": float(is_scored.sum())}
    if "category_probability" in cv:
        summary["accuracy"] = np.mean(observed == estimate)
        summary["brier"] = scored(_category_brier_scores(cv)).mean()
        return pd.Series(summary)
    variance = scored(cv["variance"]) if "variance" in cv else np.full(len(observed), np.nan)
    summary |= _error_scores(observed, estimate, np.sqrt(variance))
    if "probability" in cv and "cutoff" in cv.coords:
        misses = cv.probability - (cv.observed <= cv.cutoff)
        summary["brier"] = scored((misses**2).mean("cutoff")).mean()
    return pd.Series(summary)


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
