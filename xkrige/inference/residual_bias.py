"""The variogram that a model predicts for the residuals from a least-squares drift.

With H = QQᵀ the projection on the drift's terms, the residuals have covariance (I − H) K (I − H).
Their variogram lies below the model's, most at long lags (Ramos and Vázquez, 1981, III.4 to III.6).
For the samples i and j, with qᵢ a row of Q and cᵢ one of (I − H/2) K Q, it is

    γ(xᵢ − xⱼ) − (qᵢ − qⱼ) · (cᵢ − cⱼ).

The drift has a constant, so −γ can stand for K.
"""

import numpy as np

from xkrige.models.model import Model, joined
from xkrige.models.space import Space
from xkrige.models.structures import GroupError
from xkrige.system.trend_basis import TrendBasis

# A variogram of residuals keeps the places of at most so many samples, to work out its bias.
KEPT_POINTS = 300
# A lag class is represented by one in so many of their pairs.
_PAIRS_PER_REPRESENTATIVE = 50


class ResidualBias:
    """The relative bias, worked out on a spread of the samples' places and carried to any lags.

    Parameters
    ----------
    points : numpy.ndarray
        The places, of shape (samples, 3).
    space : Space
    degree : int
        Of the polynomial drift.
    offsets : numpy.ndarray
        The lags that each class stands for, of shape (classes, directions, 3).
    covariates : numpy.ndarray
        Those in the drift, of shape (samples, covariates).
    """

    def __init__(
        self,
        points: np.ndarray,
        space: Space,
        degree: int,
        offsets: np.ndarray,
        covariates: np.ndarray,
    ) -> None:
        trend = TrendBasis.polynomial(space.lag_bounds(points), space, degree)
        centred = covariates - covariates.mean(axis=0)
        sizes = np.abs(centred).max(axis=0)
        design = np.column_stack([*trend.columns(points), centred / np.where(sizes > 0, sizes, 1)])
        vectors, singular_values, _ = np.linalg.svd(design, full_matrices=False)
        self._basis = vectors[:, singular_values > 1e-9 * singular_values[0]]
        self._offsets = offsets
        if space.has_heights:
            points = space.lags(points[len(points) // 2], points)
        elif space.is_sphere:
            points = points @ space.frame_at(trend.origin).T
        self._first, self._second = np.triu_indices(len(points), 1)
        self._pair_lags = points[self._first] - points[self._second]
        self._pairs_of_class = [_nearest_pairs(self._pair_lags, lags) for lags in offsets]

    def predicted(self, model: Model) -> np.ndarray:
        """The semivariance of the residuals in each class, without any group error."""
        structures = [structure for structure in model if not isinstance(structure, GroupError)]
        if not structures:
            return np.zeros(len(self._offsets))
        spatial = joined(structures)
        at_zero = spatial.covariance_at(np.zeros(3))
        of_classes = at_zero - spatial.covariance_at(self._offsets).mean(axis=1)
        of_pairs = at_zero - spatial.covariance_at(self._pair_lags)
        return of_classes * (1 - self._relative_biases(of_pairs))

    def _relative_biases(self, semivariances: np.ndarray) -> np.ndarray:
        """For each class, from the model's semivariance for every pair of the places."""
        basis = self._basis
        covariances = np.zeros((len(basis), len(basis)))
        covariances[self._first, self._second] = -semivariances
        covariances[self._second, self._first] = -semivariances
        coupling = covariances @ basis
        coupling -= basis @ (basis.T @ coupling) / 2
        relative_biases = []
        for pairs in self._pairs_of_class:
            i = self._first[pairs]
            j = self._second[pairs]
            biases = ((basis[i] - basis[j]) * (coupling[i] - coupling[j])).sum(axis=1)
            relative_biases.append(biases.mean() / (semivariances[pairs].mean() or 1.0))
        return np.array(relative_biases)


def _nearest_pairs(pair_lags: np.ndarray, class_lags: np.ndarray) -> np.ndarray:
    """The pairs most like a class: in length if it has all directions, and else as vectors."""
    if len(class_lags) > 1:
        differences = abs(np.linalg.norm(pair_lags, axis=1) - np.linalg.norm(class_lags[0]))
    else:
        forward = np.linalg.norm(pair_lags - class_lags, axis=1)
        backward = np.linalg.norm(pair_lags + class_lags, axis=1)
        differences = np.minimum(forward, backward)
    count = max(len(pair_lags) // _PAIRS_PER_REPRESENTATIVE, 1)
    return np.argsort(differences, kind="stable")[:count]
