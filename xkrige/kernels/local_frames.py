"""Places on the sphere, as offsets east, north and up from the origin of their kriging system.

Without heights, those are the three coordinates. With heights, the third coordinate is always the
height, so that metrics, drifts and supports find it where they would on a plane. The part of the
chord that it displaces becomes the fourth: (x, y, height, z) from the Earth's centre turns into
(east, north, height, up).

A system that is flattened has Lambert's azimuthal equal-area map in place of the sphere. Each chord
from the origin keeps its length and its bearing, and the fourth coordinate is 0.
"""

from xkrige.kernels.arguments import TargetArrays
from xkrige.kernels.compiling import inline
from xkrige.kernels.lane_geometry import Place, Triple, transform_each
from xkrige.kernels.pointers import Integers
from xkrige.kernels.vectors import add_product, if_at_most, splat, sqrt


@inline
def in_local_frames(targets: TargetArrays, cells: Integers, origin: Triple, place: Place) -> Place:
    """A place in each lane, in the frame of that lane's cell."""
    x, y, third, fourth, time = place
    has_heights = targets.terms.has_fourth_axis
    z = fourth if has_heights else third
    chord = (x - origin[0], y - origin[1], z - origin[2])
    east, north, up = transform_each(targets.frames, cells, chord)
    if not has_heights:
        return east, north, up, fourth, time
    if not targets.is_flattened:
        return east, north, third, up, time
    squared_level = add_product(east * east, north, north)
    length = sqrt(add_product(squared_level, up, up))
    stretch = length / sqrt(if_at_most(squared_level, 0.0, 1.0, squared_level))
    # The antipode has no bearing, and is put to the north.
    north = if_at_most(squared_level, 0.0, length, north * stretch)
    return east * stretch, north, third, splat(0.0), time
