"""Elementary functions that stay in vectors."""

from collections.abc import Callable
from math import factorial, log, pi

from llvmlite.ir import Constant, IRBuilder, Value

from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import OPERAND, VECTOR, Lanes, instruction
from xkrige.kernels.vectors import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    absolute,
    add_product,
    as_exponent,
    call_llvm,
    if_at_most,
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
# Taylor's coefficients from the lowest power: of exp(r), and of sin(πr)/r in r².
_EXP = [1 / factorial(n) for n in range(14)]
_SINE = [(-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(11)]


def _polynomial(coefficients: list[float]) -> Callable[[Lanes], Lanes]:
    """Horner's rule for these coefficients, as an instruction, so that it has no loop."""

    @instruction(OPERAND, returns=VECTOR)
    def evaluate(builder: IRBuilder, x: Value) -> Value:
        total, *others = (Constant(x.type, [each] * x.type.count) for each in coefficients[::-1])
        for coefficient in others:
            total = call_llvm(builder, "llvm.fmuladd", total, x, coefficient)
        return total

    return evaluate


_even_exp = _polynomial(_EXP[::2])
_odd_exp = _polynomial(_EXP[1::2])
_sine = _polynomial(_SINE)
_rough_sine = _polynomial(_SINE[:6])


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0, as 2⁻ⁿ exp(r), where n is the integer nearest to x / ln 2."""
    biased_exponent = subtract_product(_BIASED_ROUNDER, x, _INVERSE_LOG2)
    halvings = _BIASED_ROUNDER - biased_exponent
    r = add_product(halvings * _LOG2_HIGH - x, halvings, _LOG2_LOW)
    square = r * r
    # Two interleaved chains halve the latency of one.
    value = add_product(_even_exp(square), _odd_exp(square), r) * as_exponent(biased_exponent)
    return if_at_most(x, _MAX_DECAY, value, 0.0)


@inline
def sin_pi(x: Lanes) -> Lanes:
    """sin(πx), with x first brought into [−1, 1] and then mirrored into [−½, ½]."""
    periods = (x * 0.5 + _ROUNDER) - _ROUNDER
    r = x - 2.0 * periods
    mirrored = if_at_most(r, 0.0, -1.0, 1.0) - r
    r = if_at_most(absolute(r), 0.5, r, mirrored)
    return _sine(r * r) * r


@inline
def rough_sin_pi(x: Lanes) -> Lanes:
    """sin(πx) to within 10⁻⁷, in half the time."""
    from_crest = x - 0.5
    periods = add_product(_ROUNDER, from_crest, 0.5) - _ROUNDER
    r = 0.5 - absolute(subtract_product(from_crest, periods, 2.0))
    return _rough_sine(r * r) * r
