"""Elementary functions that stay in vectors."""

from math import factorial, log, pi

from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.vectors import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    absolute,
    add_product,
    as_exponent,
    if_at_most,
    splat,
    subtract_product,
)

# Adding this rounds a number to an integer, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**MANTISSA_BITS
_BIASED_ROUNDER = _ROUNDER + EXPONENT_BIAS
# ln 2 in two parts, the first so short that its multiples are exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_INVERSE_LOG2 = 1 / log(2)
# Beyond this, exp(−x) counts as 0, before products of it could turn subnormal and slow.
_MAX_DECAY = 100.0
# Taylor's coefficients: of exp(r) from the lowest power, and of sin(πr)/r in r² from the highest.
_EXP = tuple(1 / factorial(n) for n in range(14))
_SINE = tuple((-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(10, -1, -1))
_FIRST_ROUGH_TERM = 5


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0, as 2⁻ⁿ exp(r), where n is the integer nearest to x / ln 2."""
    biased_exponent = subtract_product(_BIASED_ROUNDER, x, _INVERSE_LOG2)
    halvings = _BIASED_ROUNDER - biased_exponent
    r = add_product(halvings * _LOG2_HIGH - x, halvings, _LOG2_LOW)
    square = r * r
    # Two interleaved chains halve the latency of one.
    even = add_product(_EXP[10], _EXP[12], square)
    odd = add_product(_EXP[11], _EXP[13], square)
    for n in range(8, -1, -2):
        even = add_product(_EXP[n], even, square)
        odd = add_product(_EXP[n + 1], odd, square)
    value = add_product(even, odd, r) * as_exponent(biased_exponent)
    return if_at_most(x, _MAX_DECAY, value, 0.0)


@inline
def sin_pi(x: Lanes) -> Lanes:
    """sin(πx), with x first brought into [−1, 1] and then mirrored into [−½, ½]."""
    periods = (x * 0.5 + _ROUNDER) - _ROUNDER
    r = x - 2.0 * periods
    mirrored = if_at_most(r, 0.0, -1.0, 1.0) - r
    r = if_at_most(absolute(r), 0.5, r, mirrored)
    total = splat(0.0)
    for n in range(len(_SINE)):
        total = add_product(_SINE[n], total, r * r)
    return total * r


@inline
def rough_sin_pi(x: Lanes) -> Lanes:
    """sin(πx) to within 10⁻⁷, in half the time."""
    from_crest = x - 0.5
    periods = add_product(_ROUNDER, from_crest, 0.5) - _ROUNDER
    r = 0.5 - absolute(subtract_product(from_crest, periods, 2.0))
    total = splat(_SINE[_FIRST_ROUGH_TERM])
    for n in range(_FIRST_ROUGH_TERM + 1, len(_SINE)):
        total = add_product(_SINE[n], total, r * r)
    return total * r
