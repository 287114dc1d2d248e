"""The calls to the solver's kernels, with the room that they need."""

import numpy as np

from xkrige.kernels import solver_loops as kernels
from xkrige.kernels.left_hand_side import IS_UNSTABLE, Known, factor_rows
from xkrige.kernels.pointers import aligned
from xkrige.kernels.right_hand_side import Solution, Wanted
from xkrige.kernels.vectors import LANES
from xkrige.system.neighbourhoods import MOST_GLOBAL, Neighbourhoods, too_large

# Up to this size the factor of all the samples is kept in every lane. That takes eight times the
# memory, but the local kernel then serves, and a first small map compiles no other.
MOST_IN_LANES = 256
_NUMBERS, _CODES = np.zeros(0), np.zeros(1, np.int64)


def _scratch(sets: Neighbourhoods, columns: int) -> tuple[np.ndarray, np.ndarray]:
    return aligned(kernels.spare_rows(sets.members.shape[1], columns)), np.zeros(
        4 * LANES, np.int64
    )


def _runs(sets: Neighbourhoods, is_shared: bool) -> tuple[kernels.Runs, int]:
    if not is_shared:
        cells = np.flatnonzero(sets.set_of >= 0)
        ones = np.ones_like(cells)
        return kernels.Runs(cells, np.arange(len(cells)), ones, sets.set_of[cells]), len(cells)
    runs = kernels.Runs(*np.empty((4, len(sets.set_of)), np.int64))
    ends = np.zeros(len(sets.members) + 2, np.int64)
    places = np.zeros(kernels.LONGEST_RUN + 1, np.int64)
    return runs, kernels.arrange_runs(sets.set_of, ends, places, runs)


def solve_each(
    known: Known, wanted: Wanted, sets: Neighbourhoods, out: Solution, columns: int
) -> None:
    """Factorise each neighbourhood, and solve its cells."""
    room, runs = aligned(factor_rows(out.width, columns)), _runs(sets, not wanted.has_frames)
    kernels.solve_local(
        known, wanted, sets.members, sets.sizes, *runs, out, room, False, *_scratch(sets, columns)
    )


def factorise_once(known: Known, sets: Neighbourhoods, columns: int) -> np.ndarray | None:
    """The factor of the one set of all the samples, or None if round-off spoils it."""
    size = sets.members.shape[1]
    if size > MOST_GLOBAL + 4 * known.variables:
        raise too_large(size, MOST_GLOBAL)
    if size > MOST_IN_LANES:
        room = np.zeros(factor_rows(size, columns))
        kernels.factorise_all(known, sets.members[0], room, *_scratch(sets, columns))
        return None if room[IS_UNSTABLE] else room
    # One run of no cells, for which nothing is wanted.
    none = _NUMBERS
    wanted = Wanted(
        none,
        none,
        none,
        none,
        _CODES,
        none,
        none,
        False,
        False,
        False,
        False,
        1,
        known.terms,
        0,
        -1,
    )
    out = Solution(
        size, none, none, none, np.zeros(0, np.uint8), none, none, False, False, False, False
    )
    room, runs = aligned(factor_rows(size, columns)), kernels.Runs(*[_CODES] * 4)
    kernels.solve_local(
        known, wanted, sets.members, sets.sizes, runs, 1, out, room, False, *_scratch(sets, columns)
    )
    return None if room[IS_UNSTABLE * LANES] else room


def solve_with(
    factor: np.ndarray,
    known: Known,
    wanted: Wanted,
    sets: Neighbourhoods,
    out: Solution,
    columns: int,
) -> None:
    """Solve every cell with what `factorise_once` gave."""
    if out.width > MOST_IN_LANES:
        kernels.solve_global(known, wanted, out, factor, *_scratch(sets, columns))
    else:
        runs = _runs(sets, is_shared=False)
        kernels.solve_local(
            known,
            wanted,
            sets.members,
            sets.sizes,
            *runs,
            out,
            factor,
            True,
            *_scratch(sets, columns),
        )
