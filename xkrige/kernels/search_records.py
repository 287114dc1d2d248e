"""The list of the neighbourhoods found. Each recent one is listed once, so its factor is shared."""

from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import Integers, ahead, section
from xkrige.kernels.search_buffers import (
    MARKS_PER_WORD,
    RECENT_COUNT,
    Candidates,
    FoundNeighbourhoods,
)
from xkrige.kernels.search_instructions import differing_bits, pack_items
from xkrige.kernels.search_packets import ALL_LANES
from xkrige.kernels.vectors import count_bits, not_literal

# The high bits of a product with this odd number make a hash.
_HASH_MULTIPLIER = 0x1E3779B97F4A7C15
_HASH_SHIFT = 40
# A larger key would not fit an integer.
_LARGEST_KEY = 2.0**62


@inline
def members_of(found: FoundNeighbourhoods, neighbourhood: int) -> Integers:
    """A neighbourhood's row, with the room after it that whole vectors may reach into."""
    return section(found.members, neighbourhood * found.width, found.width + 2 * LANES)


@inline
def record_marked(
    found: FoundNeighbourhoods,
    candidates: Candidates,
    candidate_count: int,
    cells: Integers,
    min_points: int,
) -> None:
    """Give each cell of a packet the candidates that it has marked: at most `width` + 1."""
    for lane in range(LANES):
        members = members_of(found, found.total[0])
        count = not_literal(0)
        for first in range(0, candidate_count, MARKS_PER_WORD):
            marks = int(candidates.marks[first // MARKS_PER_WORD * LANES + lane])
            for j in range(first, min(first + MARKS_PER_WORD, candidate_count), LANES):
                bits = marks & ALL_LANES
                samples = ahead(candidates.samples, j)
                pack_items(ahead(members, count), samples, candidates.moves[bits])
                count += count_bits(bits)
                marks >>= LANES
        found.of_cell[cells[lane]] = record(found, count, candidates.keys[lane], min_points)


@inline
def record(found: FoundNeighbourhoods, count: int, key: float, min_points: int) -> int:
    """The number of the neighbourhood in the first free row, which is kept unless it is recent.

    It is −1 if the samples are too few, or do not fit. `key` is the sum of their squares.
    """
    if count > found.width:
        found.has_overflowed[0] = 1
        return -1
    if count < min_points:
        return -1
    new = found.total[0]
    members = members_of(found, new)
    slot = (int(min(key, _LARGEST_KEY)) * _HASH_MULTIPLIER >> _HASH_SHIFT) & (RECENT_COUNT - 1)
    recent = found.recent[slot]
    if found.recent_keys[slot] == key and found.sizes[recent] == count:
        recent_members = members_of(found, recent)
        differences = 0
        for first in range(0, count, LANES):
            in_use = (1 << min(count - first, LANES)) - 1
            differences |= (
                differing_bits(ahead(members, first), ahead(recent_members, first)) & in_use
            )
        if not differences:
            return recent
    for j in range(count, found.width):
        members[j] = -1
    found.sizes[new] = count
    found.recent[slot] = new
    found.recent_keys[slot] = key
    found.total[0] = new + 1
    return new


@inline
def leave_without(found: FoundNeighbourhoods, cells: Integers, lanes: int) -> None:
    """Take the neighbourhood from each cell whose bit is set."""
    for lane in range(LANES):
        if lanes >> lane & 1:
            found.of_cell[cells[lane]] = -1
