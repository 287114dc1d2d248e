"""Which results on the sphere have other numbers than the first stores of format 1 would hold.

Those counted the Earth's curvature as a lag in z or along an ellipse's minor axis, and gave a pole
the east and north of each longitude. Such a result records a version of the geometry, so that it
never completes one of those stores. Every other result keeps its record, and resumes them.
"""

from collections.abc import Iterable

import numpy as np

from xkrige.io.targets import Target
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import stated_models
from xkrige.methods.moving_window import MovingWindowMethod
from xkrige.models.anisotropy import Lengths
from xkrige.models.model import continuous_structures
from xkrige.models.search import Search, has_sector_rules
from xkrige.models.space import is_pole
from xkrige.system.job import Job

_VERSION = 2


def geometry_version(method: Method, job: Job, target: Target) -> int | None:
    """The version that the result of a filled-in method records, if its numbers depend on it."""
    if not job.space.is_sphere:
        return None
    leaves = leaves_of(method)
    searches = _searches(leaves)
    lengths = [search.radius for search in searches]
    for model in stated_models(leaves):
        lengths += [structure.range for structure in continuous_structures(model)]
    if job.space.has_heights or any(map(_depends_on_direction, lengths)):
        return _VERSION
    uses_north = (
        job.quantity.is_oriented
        or any(map(has_sector_rules, searches))
        or any(isinstance(leaf, MovingWindowMethod) for leaf in leaves)
    )
    return _VERSION if uses_north and _may_hold_a_pole(target) else None


def _searches(leaves: Iterable[Method]) -> list[Search]:
    searches = [leaf.search for leaf in leaves if isinstance(leaf, LocalMethod)]
    return [search for search in searches if isinstance(search, Search)]


def _depends_on_direction(lengths: Lengths | None) -> bool:
    return isinstance(lengths, tuple) and len(set(lengths)) > 1


def _may_hold_a_pole(target: Target) -> bool:
    """A projected target counts if it surrounds the Earth's axis, to save converting every cell."""
    if target.locator.conversion is None:
        latitudes = target.scaled_axes()[1]
        return bool(is_pole(np.asarray(abs(latitudes).max(), float)))
    box = target.extent()
    # A metre's margin allows for round-off, where the pole is on the target's edge.
    return box is not None and bool((box[0, :2] <= 1).all() and (box[1, :2] >= -1).all())
