"""The pairs of samples at which different groups come closest, as where survey lines cross.

Such a pair measures the difference between its groups' errors, so patches take pairs from far
beyond the distance at which they take neighbouring samples. The pairs are thinned as samples are:
each box of the samples' own curve is stood for by its tightest pair.
"""

import numpy as np

from xkrige.kernels.hilbert_curve import BITS_PER_AXIS, curve_axes, curve_keys, curve_side
from xkrige.models.checks import required
from xkrige.system.points import Samples


def crossing_lengths(samples: Samples, curve_bounds: np.ndarray) -> np.ndarray:
    """For each sample, the side of the largest box that a pair of its stands for, or else 0.

    The samples are in the order of the curve through these bounds, along which the two samples of
    a box's tightest pair are neighbours. Lengths are in the coordinates' units.
    """
    keys = curve_keys(samples.points, curve_bounds)
    bits_per_level = len(curve_axes(curve_bounds))
    firsts = np.flatnonzero(np.diff(required(samples.groups)))
    # The two samples share their boxes from this level up, counted from the finest.
    levels = np.zeros(len(firsts), np.int64)
    for level in range(BITS_PER_AXIS):
        levels += (keys[firsts] ^ keys[firsts + 1]) >> (level * bits_per_level) != 0
    order = np.argsort(levels, kind="stable")
    firsts = firsts[order]
    levels = levels[order]
    lengths = np.zeros(len(samples))
    for level in range(BITS_PER_AXIS + 1):
        candidates = firsts[levels <= level]
        _, tightest = np.unique(keys[candidates] >> (level * bits_per_level), return_index=True)
        side = curve_side(curve_bounds) * 2.0 ** (level - BITS_PER_AXIS)
        lengths[candidates[tightest]] = side
        lengths[candidates[tightest] + 1] = side
    return lengths
