"""The Matérn correlation 2^(1−ν) / Γ(ν) · x^ν K_ν(x), safe from overflow."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

_NEGLIGIBLE_BEYOND = 150
_NEARLY_OVERFLOWING = 1e290


def matern_form(smoothness: float, order: float, x: ArrayLike, at_zero: float) -> np.ndarray:
    """2^(1−ν) / Γ(ν) · x^μ K_μ(x) for ν = `smoothness` and μ = `order`.

    With μ = ν it is the correlation, and with μ = ν − 1 it is minus its derivative over x.
    `at_zero` is its limit, which stands in wherever the Bessel function would overflow.
    """
    from scipy.special import kv

    x = np.asarray(x, float)
    result = np.where(x < 1, at_zero, x * 0.0)
    # Below this the function differs from its limit by less than round-off.
    smallest = 10 ** (-9 / min(order, 1)) if order > 0.1 else 0
    is_computed = (x > smallest) & (x < _NEGLIGIBLE_BEYOND)
    with np.errstate(all="ignore"):
        bessel = kv(order, x[is_computed])
        values = 2 ** (1 - smoothness) / math.gamma(smoothness) * (x[is_computed] ** order * bessel)
    result[is_computed] = np.where(bessel < _NEARLY_OVERFLOWING, values, at_zero)
    return result


@lru_cache(maxsize=256)
def matern_scale(smoothness: float) -> float:
    """The x at which the correlation is exp(−3), by Newton's method on its logarithm."""
    x = math.sqrt(12 * smoothness + 3) * min(1.0, 3 * smoothness)
    for _ in range(50):
        correlation = float(matern_form(smoothness, smoothness, x, 1.0))
        fall_over_x = float(matern_form(smoothness, smoothness - 1, x, 1.0))
        step = (math.log(correlation) + 3) * correlation / (x * fall_over_x)
        x = max(x + step, x / 2)
        if abs(step) < 1e-14 * x:
            break
    return x
