"""The axes in which a kriging system on the sphere is solved.

Each system lays its samples and its target out in one Euclidean space, by one linear map of the
chords or else on one flat map. Its matrix is therefore positive definite, wherever the samples lie.
`kernels/local_frames.py` has the formulas.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import NO_NUMBERS, TargetArrays, kernel_array
from xkrige.models.anisotropy import is_level_and_round
from xkrige.models.checks import required
from xkrige.models.continuous import spatial_structures
from xkrige.models.model import Structure
from xkrige.models.space import HEIGHT_AXIS, Space
from xkrige.system.covariance_terms import is_valid_in_four_dimensions
from xkrige.system.drift import Drift
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.patches import Patches
from xkrige.system.points import Cells


class KernelPoints(NamedTuple):
    """Points as the solver's kernels take them, in flat arrays."""

    points: np.ndarray
    fourth_coordinates: np.ndarray


def kernel_points(points: np.ndarray, space: Space) -> KernelPoints:
    """A height takes the third place, and the z of the place below it the fourth."""
    if not space.has_heights:
        return KernelPoints(points=kernel_array(points).ravel(), fourth_coordinates=NO_NUMBERS)
    coordinates = space.lag_coordinates(points)
    return KernelPoints(
        points=kernel_array(coordinates[:, [0, 1, HEIGHT_AXIS]]).ravel(),
        fourth_coordinates=kernel_array(coordinates[:, 2]),
    )


def needs_flat_map(model: Iterable[Structure], space: Space) -> bool:
    """Whether the sphere must give way to a map, so that the lags have only three dimensions."""
    return space.has_heights and not is_valid_in_four_dimensions(model)


def depends_on_north(model: Iterable[Structure], drift: Drift, job: Job) -> bool:
    """Whether the samples are on the sphere, and each system needs a frame of its own."""
    if not job.space.is_sphere:
        return False
    structures = spatial_structures(model)
    if drift.degree > 0 or job.quantity.is_oriented or needs_flat_map(structures, job.space):
        return True
    if any(structure.velocity is not None for structure in structures):
        return True
    if job.space.has_heights:
        return not all(is_level_and_round(each.range or 1.0, each.angles) for each in structures)
    return any(structure.is_anisotropic for structure in structures)


def in_frames(
    right_side: TargetArrays,
    cells: Cells,
    neighbourhoods: Neighbourhoods,
    space: Space,
    *,
    is_oriented: bool,
) -> TargetArrays:
    """Each cell is solved in its own frame, or else in that of its patch."""
    if isinstance(neighbourhoods, Patches):
        frames = required(neighbourhoods.frames)[neighbourhoods.of_cell]
        origins = required(neighbourhoods.origins)[neighbourhoods.of_cell]
    else:
        frames = required(cells.frames)
        origins = space.lag_coordinates(cells.points)[:, :3]
    right_side = right_side._replace(
        in_local_frames=True,
        origins=kernel_array(origins).ravel(),
        frames=kernel_array(frames).ravel(),
    )
    if not is_oriented or not isinstance(neighbourhoods, Patches):
        return right_side
    # It is not a matrix product, whose rounding can depend on the number of cells.
    products = frames[:, :, None] * required(cells.frames)[:, None]
    turns = products[..., 0] + products[..., 1] + products[..., 2]
    if space.has_heights:
        turns = _turns_with_heights(turns, right_side.is_flattened)
        right_side = right_side._replace(fourth_turns=kernel_array(turns[:, 3]).ravel())
    return right_side._replace(has_turns=True, turns=kernel_array(turns[:, :3]).ravel())


def _turns_with_heights(turns: np.ndarray, is_flattened: bool) -> np.ndarray:
    """How the kernel's four coordinates change along a cell's three axes, as (cells, 4, 3).

    `turns` takes the cell's east, north and up to those of the frame.
    """
    derivatives = np.zeros((len(turns), 4, 3))
    derivatives[:, 2, 2] = 1.0
    if not is_flattened:
        derivatives[:, [0, 1, 3], :2] = turns[:, :, :2]
        return derivatives
    # At an angle θ from its centre, the map stretches a chord's level part by √(2 / (1 + cos θ)).
    stretch = np.sqrt(2 / (1 + turns[:, 2:, 2:]))
    stretch_slopes = -stretch * stretch * stretch / 4 * turns[:, 2:, :2]
    derivatives[:, :2, :2] = stretch * turns[:, :2, :2] + turns[:, :2, 2:] * stretch_slopes
    return derivatives
