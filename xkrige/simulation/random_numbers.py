"""Random numbers that are a function of keys, so that no order of drawing them can matter.

A stream is a 64-bit number. Each key that is added to it gives another, independent stream. The
hash is the last step of SplitMix64 (Steele, Lea and Flood, 2014), and never depends on NumPy's
generators, which may change between its releases.
"""

import numpy as np
from numpy.typing import ArrayLike

_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
# Coordinates that agree to about eleven digits are one place, so that round-off changes no noise.
_PLACE_BITS = 36
# Dates need more, since they are far from their origin. These tell apart 10⁻⁴ s.
_TIME_BITS = 46


def substreams(streams: ArrayLike, *keys: ArrayLike) -> np.ndarray:
    """The streams that follow from others by some whole numbers, which broadcast with them."""
    result = np.atleast_1d(np.asarray(streams, np.uint64))
    for key in keys:
        steps = np.atleast_1d(np.asarray(key).astype(np.uint64)) + np.uint64(1)
        result = _scrambled(result + steps * _GOLDEN_STEP)
    return result


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """This overwrites its argument."""
    for shift, multiplier in zip((30, 27), _MULTIPLIERS, strict=True):
        bits ^= bits >> np.uint64(shift)
        bits *= multiplier
    bits ^= bits >> np.uint64(31)
    return bits


def uniform(streams: np.ndarray) -> np.ndarray:
    """Each stream's number from the uniform distribution, strictly between 0 and 1."""
    return ((streams >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def normal(streams: np.ndarray) -> np.ndarray:
    """Each stream's number from the standard normal distribution."""
    from scipy.special import ndtri

    return ndtri(uniform(streams))


def number_keys(numbers: np.ndarray) -> np.ndarray:
    """A key for each of some floats."""
    bits = (np.asarray(numbers, float) + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    # Round numbers differ only in their highest bits, which a multiplication would not spread.
    return _scrambled(bits)


def place_keys(places: np.ndarray, length: float, bits: int = _PLACE_BITS) -> np.ndarray:
    """A key for each row of coordinates. Those near 0 are rounded as `length` would be."""
    _, exponents = np.frexp(np.maximum(np.abs(places), length))
    units = np.ldexp(1.0, exponents - bits)
    rounded = np.round(places / units) * units
    return substreams(0, *(number_keys(axis) for axis in rounded.T))


def time_keys(times: np.ndarray) -> np.ndarray:
    """A key for each time."""
    return place_keys(times[:, None], 1.0, _TIME_BITS)
