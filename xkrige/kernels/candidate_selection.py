"""How each cell of a packet picks its nearest samples from the candidates.

Counting is cheap in vectors, so nothing is sorted. Each cell's limit is narrowed until it admits
just enough samples.
"""

from math import inf
from typing import NamedTuple

from xkrige.kernels.box_tree import wins_tie
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Floats, Integers, Rows, ahead, interleaved
from xkrige.kernels.search_buffers import MARKS_PER_WORD, Candidates
from xkrige.kernels.search_packets import ALL_LANES
from xkrige.kernels.vectors import (
    add_product,
    bits_at_most,
    if_at_most,
    lowest_bit,
    maximum,
    minimum,
    not_literal,
    splat,
)

# Interpolation can crawl where distances are bunched. After so many rounds, every other one halves.
_INTERPOLATED_ROUNDS = 4
_JUST_BELOW_ONE = 1 - 1e-12


class Cut(NamedTuple):
    """How a limit divides the candidates of each cell."""

    count_within: Lanes
    farthest_within: Lanes  # 0 if there are none
    nearest_beyond: Lanes


class Tie(NamedTuple):
    """Candidates that are equally near to one cell, and how many of them it has room for."""

    positions: Integers
    length: int
    room: int


@inline
def cut_at(distances: Rows, candidate_count: int, limits: Lanes) -> Cut:
    """One pass over the candidates."""
    count = splat(0.0)
    farthest = splat(0.0)
    nearest = splat(inf)
    for j in range(candidate_count):
        squares = distances[j]
        count += if_at_most(squares, limits, 1.0, 0.0)
        farthest = maximum(farthest, if_at_most(squares, limits, squares, 0.0))
        nearest = minimum(nearest, if_at_most(squares, limits, inf, squares))
    return Cut(count_within=count, farthest_within=farthest, nearest_beyond=nearest)


@inline
def narrow_limits(distances: Rows, candidate_count: int, cut: Cut, max_count: int) -> Lanes:
    """The distance of the last sample that each cell takes from those within a cut.

    It lies from `low` to `high`. Each round moves one of those inwards, to a candidate's own
    distance, so they meet even where many candidates tie.
    """
    needed = minimum(cut.count_within, max_count)
    high = cut.farthest_within
    up_to_high = cut.count_within
    low = if_at_most(up_to_high, needed, high, 0.0)
    below_low = splat(0.0)
    rounds = 0
    while bits_at_most(high, low) != ALL_LANES:
        share = _share_to_admit(needed - below_low, up_to_high - below_low)
        if rounds >= _INTERPOLATED_ROUNDS and rounds & 1:
            share = splat(0.5)
        limits = add_product(low, high - low, share)
        limits = if_at_most(high, limits, low, limits)  # Round-off must not stall it.
        count, within, beyond = cut_at(distances, candidate_count, limits)
        one_short = if_at_most(needed, count + 1.0, beyond, high)
        high = if_at_most(needed, count, within, one_short)
        up_to_high = if_at_most(needed, count, count, up_to_high)
        low = if_at_most(needed, count, if_at_most(count, needed, within, low), beyond)
        below_low = if_at_most(needed, count, below_low, count)
        rounds += 1
    return high


@inline
def _share_to_admit(needed: Lanes, undecided: Lanes) -> Lanes:
    """Where, from `low` to `high`, the last needed sample would be if they were evenly spread.

    Next to either end, a step past that end alone is sure to find it.
    """
    share = (needed - 1.0) / maximum(undecided - 1.0, 1.0)
    share = if_at_most(needed, 2.0, 0.0, share)
    return if_at_most(undecided, needed + 1.0, _JUST_BELOW_ONE, share)


@inline
def mark_taken(candidates: Candidates, candidate_count: int, limits: Lanes) -> Lanes:
    """Write each cell's marks and key for the candidates within its limit, and count those."""
    distances = interleaved(candidates.distances)
    count = splat(0.0)
    key = splat(0.0)
    for first in range(0, candidate_count, MARKS_PER_WORD):
        marks = splat(0.0)
        bit = splat(1.0)
        for j in range(first, min(first + MARKS_PER_WORD, candidate_count)):
            is_taken = if_at_most(distances[j], limits, 1.0, 0.0)
            sample = splat(candidates.samples[j])
            marks += is_taken * bit
            key += is_taken * sample * sample
            count += is_taken
            bit += bit
        interleaved(candidates.marks)[first // MARKS_PER_WORD] = marks
    interleaved(candidates.keys)[0] = key
    return count


@inline
def take_nearest(
    points: Floats, candidates: Candidates, candidate_count: int, cut: Cut, max_count: int
) -> Lanes:
    """Mark each cell's nearest within a cut, and return the distance of its last.

    `points` are the tree's, which settle ties.
    """
    limits = narrow_limits(interleaved(candidates.distances), candidate_count, cut, max_count)
    while True:
        counts = mark_taken(candidates, candidate_count, limits)
        overfull = ALL_LANES ^ bits_at_most(counts, max_count)
        if not overfull:
            return limits
        interleaved(candidates.tie_limits)[0] = limits
        while overfull:
            _settle_tie(points, candidates, candidate_count, lowest_bit(overfull), max_count)
            overfull &= overfull - 1


@inline
def _settle_tie(
    points: Floats, candidates: Candidates, candidate_count: int, lane: int, max_count: int
) -> None:
    """Of the candidates right at one cell's limit, keep as many as it has room for."""
    room = max_count
    tied_count = not_literal(0)
    for j in range(candidate_count):
        square = candidates.distances[j * LANES + lane]
        room -= square < candidates.tie_limits[lane]
        candidates.positions[tied_count] = j
        tied_count += square == candidates.tie_limits[lane]
    tie = Tie(candidates.positions, tied_count, room)
    drop_losers(points, candidates.samples, ahead(candidates.distances, lane), tie)


@step
def drop_losers(points: Floats, samples: Integers, distances: Floats, tie: Tie) -> None:
    """Put the losers of a tie out of a cell's reach. Its distances are one in every LANES."""
    tied = tie.positions
    for first in range(min(tie.room, tie.length)):  # A selection sort, which stops early.
        best = first
        for j in range(first + 1, tie.length):
            if wins_tie(points, samples[tied[j]], samples[tied[best]]):
                best = j
        tied[best] = tied[first]
    for j in range(tie.room, tie.length):
        distances[tied[j] * LANES] = inf
