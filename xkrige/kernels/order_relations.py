"""Order relations of kriged indicators, and the moments of the distribution that they give."""

import numpy as np

from xkrige.kernels.compiling import kernel


@kernel
def correct_order(raw: np.ndarray, out: np.ndarray) -> None:
    """Clip to [0, 1], then average an upward and a downward pass. Both are (cutoffs, cells)."""
    for cell in range(raw.shape[1]):
        floor, ceiling = 0.0, 1.0
        for cutoff in range(len(raw)):
            out[cutoff, cell] = floor = min(max(floor, raw[cutoff, cell]), 1.0)
        for cutoff in range(len(raw) - 1, -1, -1):
            ceiling = max(min(ceiling, raw[cutoff, cell]), 0.0)
            value = 0.5 * (out[cutoff, cell] + ceiling)
            out[cutoff, cell] = np.nan if np.isnan(raw[cutoff, cell]) else value


@kernel
def class_moments(
    probability: np.ndarray, means: np.ndarray, variances: np.ndarray, out: np.ndarray
) -> None:
    """Write the mean and the variance of a mixture of classes to the two rows of `out`."""
    for cell in range(probability.shape[1]):
        mean = 0.0
        for turn in range(2):
            below = total = 0.0
            for index in range(len(means)):
                upper = probability[index, cell] if index < len(probability) else 1.0
                offset = means[index] - mean
                total += (upper - below) * (offset * offset + variances[index] if turn else offset)
                below = upper
            out[turn, cell] = mean = total
