"""The classes into which cutoffs divide the values of one slice."""

import numpy as np

from xkrige.methods.linear import exact_mean


def class_bounds(sorted_values: np.ndarray, count: int) -> np.ndarray:
    """Cutoffs, at least one, that give at most so many classes of about equal size.

    Tied values cannot be divided, so the values above them share all the classes that are left.
    """
    below_greatest = int(np.searchsorted(sorted_values, sorted_values[-1]))
    bounds = []
    start = 0
    for classes_left in range(count, 1, -1):
        if start >= below_greatest:
            break
        size = max((len(sorted_values) - start) // classes_left, 1)
        bound = sorted_values[min(start + size, below_greatest) - 1]
        bounds.append(bound)
        start = int(np.searchsorted(sorted_values, bound, side="right"))
    return np.array(bounds or sorted_values[-1:])


def class_moments(sorted_values: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """The means, then the variances, of the classes between the cutoffs.

    An empty class stands at the middle of its bounds.
    """
    edges = np.array([*cutoffs[:1], *cutoffs, *cutoffs[-1:]])
    middles = (edges[1:] + edges[:-1]) / 2
    classes = np.split(sorted_values, np.searchsorted(sorted_values, cutoffs, side="right"))
    moments = np.zeros((2, len(middles)))
    for index, middle in enumerate(middles):
        values = classes[index]
        if len(values):
            moments[0, index] = exact_mean(values)
            moments[1, index] = np.var(values - values[0])
        else:
            moments[0, index] = middle
    return moments


def proportions_up_to(sorted_values: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """The proportion of the values that is at most each cutoff."""
    return np.searchsorted(sorted_values, cutoffs, side="right") / len(sorted_values)
