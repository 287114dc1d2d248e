"""The gaps between lines, tracks, holes or clusters, which a sample's nearest never cross."""

from typing import NamedTuple

import numpy as np

from xkrige.inference.box_thinning import box_side
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import empty_fraction

# Samples leave gaps if boxes of the size of a cell's usual distance to them hold this many each.
_CROWDED = 2.5
# They fill their bounding box if hardly any box that should hold so many is empty.
_SAMPLES_PER_BOX = 8
_MAX_EMPTY = 0.05


class Gaps(NamedTuple):
    """How far a map's cells usually are from the samples, and samples about twice as far apart."""

    distance: float
    spread_rows: np.ndarray  # ascending


def gaps_among(samples: Samples, space: Space) -> Gaps | None:
    """None for samples that are spread evenly."""
    layout = SurveyLayout.of([[samples]], space)
    thinning = layout.thinnings[0][0]
    shares = thinning.map_shares(space.dimensions)
    if not shares.any():
        return None
    level = int(np.searchsorted(shares.cumsum(), 0.5))
    sizes = thinning.level_sizes
    if len(samples) < _CROWDED * sizes[level]:
        return None
    return Gaps(
        distance=layout.extent * float(box_side(level)),
        spread_rows=np.sort(thinning.rows[: sizes[level - 1]]),
    )


def fills_its_box(layout: SurveyLayout) -> bool:
    """Whether the kriged variable's samples leave no gap, not even a cloud, in any replicate."""
    if layout.timing is not None:
        return layout.timing.places_repeat
    for variables in layout.replicates:
        coordinates = np.array(layout.space.native(variables[0].points))
        coordinates -= coordinates.min(axis=1, keepdims=True)
        coordinates[2:] *= layout.vertical_stretch or 1.0
        box_count = len(variables[0]) // _SAMPLES_PER_BOX
        if empty_fraction(coordinates, coordinates.max(axis=1), box_count) > _MAX_EMPTY:
            return False
    return True
