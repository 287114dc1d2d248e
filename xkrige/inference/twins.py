"""Sites that were measured twice, at coordinates which differ too little to be two places.

Their difference tells of the nugget and of nothing else. Where no nugget is fitted, it would be put
down to the other parameters, and would decide them alone.
"""

import numpy as np

from xkrige.inference.box_thinning import Thinning
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.system.points import Samples

# Twins are nearer than this fraction of the usual spacing.
_TWIN_DISTANCE = 0.03


def without_twins(layout: SurveyLayout) -> list[list[Samples]]:
    """The layout's replicates, with one sample of each set of twins."""
    distance = _TWIN_DISTANCE * layout.spacing / layout.extent
    return [
        [
            samples.take(_kept_rows(thinning, distance))
            for samples, thinning in zip(variables, thinnings, strict=True)
        ]
        for variables, thinnings in zip(layout.replicates, layout.thinnings, strict=True)
    ]


def _kept_rows(thinning: Thinning, distance: float) -> np.ndarray:
    from scipy.spatial import KDTree

    kept = np.arange(len(thinning))
    while len(kept) > 1:
        coordinates = thinning.coordinates[kept]
        _, nearest = KDTree(coordinates).query(coordinates, 2, distance_upper_bound=distance)
        is_later_twin = nearest.min(axis=1) < np.arange(len(kept))
        if not is_later_twin.any():
            break
        kept = kept[~is_later_twin]
    return np.sort(thinning.rows[kept])
