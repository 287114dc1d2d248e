"""Least squares in space and time, on more samples than one matrix holds.

A tree of neighbours would miss what distant places share at one time, or what one place keeps for
ever. So the samples are dealt at random into parts, which each span the survey and are whitened
exactly. Least squares on all their rows is unbiased, but the rows of two parts are correlated.
With the weights Wₖ = Kₖ⁻¹Fₖ of each part, the scores Σ Wₖᵀzₖ have the covariance

    Σₖ FₖᵀWₖ + Σⱼ≠ₖ WⱼᵀKⱼₖWₖ.

Any two parts are alike, so each part's term with the next stands for those with all the others.
"""

import math

import numpy as np

from xkrige.models.checks import required
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances
from xkrige.system.whitening import whitened_and_solved


def whitened_in_parts(
    covariances: SampleCovariances, samples: Samples, columns: np.ndarray, max_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows, and the sum over pairs of parts, for all the columns but the values."""
    count = math.ceil(len(samples) / max_size)
    dealt = np.array_split(np.random.RandomState(0).permutation(len(samples)), count)
    parts = [samples.take(members) for members in dealt]
    rows, weights = [], []
    for part, members in zip(parts, dealt, strict=True):
        whitened, solved = whitened_and_solved(covariances, part, columns[members])
        rows.append(whitened)
        weights.append(solved[:, :-1])
    pairs = [(0, 1)] if count == 2 else [(k - 1, k) for k in range(count)]
    shared = np.mean(
        [weights[j].T @ _between(covariances, parts[j], parts[k]) @ weights[k] for j, k in pairs],
        axis=0,
    )
    return np.vstack(rows), math.comb(count, 2) * (shared + shared.T)


def _between(covariances: SampleCovariances, first: Samples, second: Samples) -> np.ndarray:
    matrix = covariances.between(first, second)
    if covariances.group_sill:
        matrix[required(first.groups)[:, None] == second.groups] += covariances.group_sill
    return matrix
