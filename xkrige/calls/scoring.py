"""Scores of a cross-validation."""

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError


def scores(cv: xr.Dataset) -> pd.Series:
    """Summarise a cross-validation, over the samples that got an estimate.

    Parameters
    ----------
    cv : xarray.Dataset
        From ``ds.krige.cross_validate``.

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
    known = cv.observed.notnull() & cv.estimate.notnull()

    def column(array: xr.DataArray) -> np.ndarray:
        return array.transpose(*known.dims).values[known.values]

    if not known.any():
        raise InputError("No sample got an estimate; `status` says why. Widen the search.")
    observed, estimate, result = column(cv.observed), column(cv.estimate), {"n": float(known.sum())}
    if "category_probability" in cv:
        is_text = cv.category.dtype.kind not in "fiu"
        codes = cv.category.copy(data=np.arange(cv.category.size)) if is_text else cv.category
        misses = ((cv.category_probability - (cv.observed == codes)) ** 2).sum("category")
        return pd.Series(
            result | {"accuracy": np.mean(observed == estimate), "brier": column(misses).mean()}
        )
    variance = column(cv["variance"]) if "variance" in cv else np.full(len(observed), np.nan)
    result |= _error_scores(observed, estimate, np.sqrt(variance))
    if "probability" in cv:
        result["brier"] = column(
            ((cv.probability - (cv.observed <= cv.cutoff)) ** 2).mean("cutoff")
        ).mean()
    return pd.Series(result)


def _error_scores(
    observed: np.ndarray, estimate: np.ndarray, spread: np.ndarray
) -> dict[str, float]:
    from scipy.special import ndtr, ndtri

    residual, is_spread = observed - estimate, np.ptp(observed) > 0 and np.ptp(estimate) > 0
    with np.errstate(all="ignore"):
        z = np.where((residual == 0) & (spread == 0), 0.0, residual / spread)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return {
        "mean_error": residual.mean(),
        "mae": np.abs(residual).mean(),
        "rmse": np.sqrt(np.mean(residual**2)),
        "mean_squared_zscore": np.mean(z**2),
        "correlation": np.corrcoef(observed, estimate)[0, 1] if is_spread else np.nan,
        "coverage_95": np.where(np.isnan(z), np.nan, np.abs(z) <= ndtri(0.975)).mean(),
        "crps": np.mean(residual * (2 * ndtr(z) - 1) + spread * (2 * density - 1 / np.sqrt(np.pi))),
    }
