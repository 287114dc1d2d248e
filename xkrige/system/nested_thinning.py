"""A nested thinning: each box of the lattice, at every level, has one sample that stands for it.

The samples are sorted along a curve that fills each box before it leaves it, and a box's sample is
its first. A sample's *length* is the side of the largest box that it stands for. Whether a sample
is first in a box does not depend on any sample outside it, so a tile that has the first samples of
the boxes around it works out the same lengths as one that has all the samples.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

# The curve is Morton's, with alternate bits flipped. It then enters a box a third of the way
# across, and not at a corner that the box shares with three others.
_FLIPPED_BITS = 0x15555555
_HALF_BITS = 15
# Five axes, as of heights on the sphere and time, need three keys.
_THIRD_BITS = 10
_THIRD_MASK = (1 << _THIRD_BITS) - 1
_KEY_BITS = 62
# The exponent of the first sample of all, which stands for boxes of any size.
_ENDLESS = 60


@dataclass(frozen=True)
class NestedThinning:
    """Some samples along the curve."""

    order: np.ndarray  # their positions among those that were given
    boxes: np.ndarray  # int64 (axes, samples): their finest boxes, in that order

    @classmethod
    def of(cls, boxes: np.ndarray) -> NestedThinning:
        """Sort samples by their finest boxes. Those in one box keep their order."""
        flipped = boxes ^ _FLIPPED_BITS
        if _HALF_BITS * len(boxes) > _KEY_BITS:
            thirds = [flipped >> shift & _THIRD_MASK for shift in (0, _THIRD_BITS, 2 * _THIRD_BITS)]
            order = np.lexsort([_interleaved(third) for third in thirds])
            return cls(order, boxes.take(order, axis=1))
        coarse = _interleaved(flipped >> _HALF_BITS)
        fine = _interleaved(flipped & ((1 << _HALF_BITS) - 1))
        half_key_bits = _HALF_BITS * len(boxes)
        fine_bits = min(_KEY_BITS - half_key_bits, half_key_bits)
        keys = coarse << fine_bits | fine >> (half_key_bits - fine_bits)
        order = np.argsort(keys)
        if not np.diff(keys[order]).all():  # The quick sort leaves ties in any order.
            order = np.lexsort((fine, coarse))
        return cls(order, boxes.take(order, axis=1))

    def exponents(self, rank: int = 1) -> np.ndarray:
        """log₂ of the side of the largest box in which each sample is among the first so many.

        It is −1 where there is no such box.
        """
        differences = np.bitwise_or.reduce(self.boxes[:, rank:] ^ self.boxes[:, :-rank], axis=0)
        exponents = np.full(len(self.order), _ENDLESS, np.int32)
        exponents[rank:] = np.frexp(differences)[1] - 1
        return exponents

    def exponents_without_any_fold(self, rank: int, folds: np.ndarray) -> np.ndarray:
        """At least `exponents`, whichever one fold is not counted. `folds` are along the curve.

        The first so many of a box lie among its first twice as many, unless the fold has most of
        those. Only one fold can, and it is then their median.
        """
        exponents = self.exponents(2 * rank)
        as_first = self.exponents()
        for exponent in range(2 * _HALF_BITS + 1):
            starts = np.flatnonzero(as_first >= exponent)
            sizes = np.diff(starts, append=len(folds))
            is_full = sizes > 2 * rank
            if not is_full.any():
                continue
            medians = np.full(len(starts), np.nan)
            medians[is_full] = np.sort(folds[starts[is_full, None] + np.arange(2 * rank)])[:, rank]
            is_counted = folds != np.repeat(medians, sizes)
            before = np.cumsum(is_counted) - is_counted
            is_early = is_counted & (before - np.repeat(before[starts], sizes) < rank)
            exponents[is_early] = np.maximum(exponents[is_early], exponent)
        return exponents

    def lengths(self, longest: float) -> np.ndarray:
        """Each sample's length, up to `longest`.

        The nth sample in one finest box has 1/n of the length of the first, so that repeated
        measurements are averaged from afar too.
        """
        exponents = self.exponents()
        lengths = np.minimum(np.ldexp(1.0, exponents), longest)
        if (exponents >= 0).all():
            return lengths
        numbers = np.arange(len(lengths))
        firsts = np.maximum.accumulate(np.where(exponents >= 0, numbers, 0))
        return lengths[firsts] / (numbers - firsts + 1)


def _interleaved(coordinates: np.ndarray) -> np.ndarray:
    """One key from the bits of each axis in turn."""
    spread = _spread_bits(len(coordinates))
    keys = np.zeros(coordinates.shape[1], np.int64)
    for axis, along_axis in enumerate(coordinates):
        keys |= spread[along_axis] << axis
    return keys


@cache
def _spread_bits(dimensions: int) -> np.ndarray:
    """Every number of `_HALF_BITS` bits, with bit b moved to b × dimensions."""
    numbers = np.arange(1 << _HALF_BITS)
    spread = np.zeros_like(numbers)
    for bit in range(min(_HALF_BITS, _KEY_BITS // dimensions)):
        spread |= (numbers >> bit & 1) << (bit * dimensions)
    return spread
