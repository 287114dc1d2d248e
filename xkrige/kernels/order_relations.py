"""Order relations of kriged indicators, and the moments of the distribution that they give."""

import numpy as np

from xkrige.kernels.compiling import kernel


@kernel
def correct_order(kriged: np.ndarray, out: np.ndarray) -> None:
    """Clip to [0, 1], then average an upward and a downward pass. Both are (cutoffs, cells)."""
    cutoff_count, cell_count = kriged.shape
    for cell in range(cell_count):
        upward = 0.0
        for cutoff in range(cutoff_count):
            upward = min(max(upward, kriged[cutoff, cell]), 1.0)
            out[cutoff, cell] = upward
        downward = 1.0
        for cutoff in range(cutoff_count - 1, -1, -1):
            downward = max(min(downward, kriged[cutoff, cell]), 0.0)
            average = 0.5 * (out[cutoff, cell] + downward)
            out[cutoff, cell] = np.nan if np.isnan(kriged[cutoff, cell]) else average


@kernel
def class_moments(
    cumulative: np.ndarray, means: np.ndarray, variances: np.ndarray, out: np.ndarray
) -> None:
    """Write m = Σ pₖmₖ and Σ pₖ((mₖ − m)² + vₖ) to the two rows of `out`.

    The probability pₖ of a class is the step in the cumulative ones, of shape (cutoffs, cells).
    """
    cutoff_count, cell_count = cumulative.shape
    for cell in range(cell_count):
        mean = 0.0
        lower = 0.0
        for index in range(len(means)):
            upper = cumulative[index, cell] if index < cutoff_count else 1.0
            mean += (upper - lower) * means[index]
            lower = upper
        variance = 0.0
        lower = 0.0
        for index in range(len(means)):
            upper = cumulative[index, cell] if index < cutoff_count else 1.0
            departure = means[index] - mean
            variance += (upper - lower) * (departure * departure + variances[index])
            lower = upper
        out[0, cell] = mean
        out[1, cell] = variance
