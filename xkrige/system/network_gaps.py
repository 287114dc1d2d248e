"""Slices that lack some of a network's stations, kriged with the weights of the whole network.

Let A be the samples' block of the inverse of the kriging matrix, M the stations that a slice lacks,
and z its values with zeros at those. Kriging them from the rest gives −(A_MM)⁻¹(Az)_M, with the
error covariance (A_MM)⁻¹. With these in the gaps, the network's weights λ give exactly the estimate
from the rest, and its variance is the network's plus λ_Mᵀ(A_MM)⁻¹λ_M.
"""

import numpy as np

from xkrige.kernels.launch import unpack_factor
from xkrige.models.checks import required
from xkrige.system.kriging import Kriging
from xkrige.system.leave_one_out import inverse_of

# A pivot of A_MM this small, against A's usual diagonal, shows a drift term that only the missing
# stations support. Beyond this condition number, the inverse has too few digits.
_LEAST_PIVOT = 1e-6
_GREATEST_CONDITION = 1e9


class NetworkGaps:
    """For a kriging with one system of all its samples, whose values have gaps.

    Attributes
    ----------
    is_filled : numpy.ndarray
        For each slice, whether it has an answer here. The others must be kriged on their own.
    filled_values : numpy.ndarray
    """

    def __init__(self, kriging: Kriging, is_wanted: np.ndarray) -> None:
        from scipy.linalg import cho_solve

        self.filled_values = kriging.finder.samples.values.copy()
        self.is_filled = np.zeros(len(is_wanted), bool)
        self._groups: list[tuple[np.ndarray, list[int]]] = []
        self._inverse = _sound_inverse(kriging)
        if self._inverse is None:
            return
        least_pivot = _LEAST_PIVOT * np.median(np.diag(self._inverse))
        for missing, slices in _slices_by_gaps(self.filled_values, is_wanted):
            factor = self._factor(missing)
            if factor is None or (np.diag(factor) ** 2 < least_pivot).any():
                continue
            self.is_filled[slices] = True
            if len(missing) == 0:
                continue
            self._groups.append((missing, slices))
            rows = self._inverse[missing]
            for number in slices:  # One at a time, so that no rounding depends on the others.
                values = np.nan_to_num(self.filled_values[:, number])
                kriged = -cho_solve((factor, True), (rows * values).sum(axis=1))
                self.filled_values[missing, number] = kriged

    def __sizeof__(self) -> int:
        return self.filled_values.nbytes + (0 if self._inverse is None else self._inverse.nbytes)

    def _factor(self, missing: np.ndarray) -> np.ndarray | None:
        try:
            return np.linalg.cholesky(required(self._inverse)[np.ix_(missing, missing)])
        except np.linalg.LinAlgError:
            return None

    def added_variances(self, weights: np.ndarray) -> np.ndarray:
        """Of shape (slices, cells), for the network's weights of shape (cells, stations)."""
        from scipy.linalg import lapack
        from scipy.sparse import csr_array

        added = np.zeros((len(self.is_filled), len(weights)))
        by_station = np.ascontiguousarray(weights.T)
        for missing, slices in self._groups:
            whitening = lapack.dtrtri(required(self._factor(missing)), lower=True)[0]
            # Sparse products add in one order, however many cells there are.
            parts = csr_array(whitening) @ by_station[missing]
            added[slices] = csr_array(np.ones((1, len(missing)))) @ np.square(parts)
        return added


def _sound_inverse(kriging: Kriging) -> np.ndarray | None:
    """A; None unless the network's own system is solved without any remedy."""
    solver = kriging.solver_of_weights()
    ridge, factor = solver.stable_factor(required(kriging.finder.global_neighbourhood(0)))
    if factor is None or ridge:
        return None
    count = len(kriging.finder.samples)
    unpacked = unpack_factor(factor)
    pivots = np.diag(unpacked.lower_triangle)[:count] ** 2
    if unpacked.is_deficient or pivots.max() > _GREATEST_CONDITION * pivots.min():
        return None
    return inverse_of(unpacked)[:count, :count]


def _slices_by_gaps(
    values: np.ndarray, is_wanted: np.ndarray
) -> list[tuple[np.ndarray, list[int]]]:
    """Each set of missing stations, and the slices that lack just those."""
    groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    for number in np.flatnonzero(is_wanted).tolist():
        missing = np.flatnonzero(np.isnan(values[:, number]))
        groups.setdefault(missing.tobytes(), (missing, []))[1].append(number)
    return list(groups.values())
