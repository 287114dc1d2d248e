"""The shape of tiles in space and time.

Patches and searches are about as long in time as they are wide, once a time is taken as the
distance that it counts for. A tile that is a cube in that sense has the least border, and so
shares the fewest patches and samples with other tiles. Maps of dates that are close come many to a
tile, and those that are far apart, or in no order, one at a time.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from xkrige.io.targets import Target
from xkrige.methods.plan import Plan
from xkrige.system.sources import even_spacing
from xkrige.tiling.chunking import Scales
from xkrige.tiling.partition import Partition
from xkrige.tiling.regrouping import sides_in_time

# A list of places may be in any order, so that cutting it saves nothing. It is the last to be cut.
_STEP_OF_LIST = 1e-9


def scales_in_time(target: Target, partition: Partition, plan: Plan) -> Scales | None:
    """None unless the cells' places stay the same along a dimension of time."""
    times = target.fields.get(("time", 0))
    own_dims = [dim for dim in target.sizes if dim not in target.place_sizes]
    if times is None or not own_dims:
        return None
    sides = sides_in_time(partition, plan)
    bounds = plan.job.target_bounds
    of_places = _step_of_places(target, sides[:-1] if bounds is None else np.ptp(bounds, axis=0))
    steps: dict[Hashable, float] = dict.fromkeys(target.place_sizes, of_places)
    for dim in own_dims:
        line = times.isel({other: 0 for other in times.dims if other != dim})
        steps[dim] = _usual_step(line.values) * plan.speed or of_places
    return Scales(steps=steps, sample_sides=sides)


def _step_of_places(target: Target, extent: np.ndarray) -> float:
    sizes = [size for size in target.place_sizes.values() if size > 1]
    step = even_spacing(extent, int(np.prod(sizes)), max(len(sizes), 1))
    is_list = len(sizes) == 1 and not target.is_rectilinear
    return step * _STEP_OF_LIST if is_list else step


def _usual_step(times: np.ndarray) -> float:
    """From one time to the next; 0 where there is no other."""
    steps = np.abs(np.diff(times[np.isfinite(times)]))
    return float(np.median(steps)) if len(steps) else 0.0
