"""What each cell of a walking packet has taken, and which of its sectors and groups are full."""

from math import inf
from typing import NamedTuple

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import interleaved
from xkrige.kernels.search_buffers import Candidates, Tallies
from xkrige.kernels.vectors import bits_at_most, if_at_most, maximum, ones_at


class Caps(NamedTuple):
    """The most that a cell takes in one walk, with what it has from an earlier one."""

    points: int
    per_sector: int
    per_group: int


@inline
def apply_caps(rules: SearchRules, caps: Caps, sector_count: int, tallies: Tallies) -> None:
    """Work out, before a walk, which sectors and groups have room."""
    for lane in range(LANES):
        open_sectors = 0
        for sector in range(sector_count):
            has_room = tallies.in_sectors[sector * LANES + lane] < caps.per_sector
            open_sectors |= has_room << sector
        tallies.open_sectors[lane] = open_sectors if tallies.sizes[lane] < caps.points else 0
    for j in range(tallies.taken_count[0]):  # Only a quota has taken any, so there are groups.
        group = rules.groups[tallies.taken[j]]
        counts = interleaved(tallies.in_groups)[group]
        tallies.full_groups[group] = bits_at_most(caps.per_group, counts)


@inline
def limits_of_open_cells(tallies: Tallies, ceiling: float) -> Lanes:
    """The ceiling for each cell that has room for more, and less than any distance for the rest."""
    lanes = 0
    for lane in range(LANES):
        lanes |= (tallies.open_sectors[lane] != 0) << lane
    return if_at_most(ones_at(lanes), 0.0, -1.0, ceiling)


@inline
def take(
    rules: SearchRules, caps: Caps, lane: int, sample: int, sector: int, tallies: Tallies
) -> None:
    """One cell takes a sample."""
    tallies.taken[tallies.taken_count[0]] = sample
    tallies.taken_count[0] += tallies.takers[sample] == 0
    tallies.takers[sample] |= 1 << lane
    tallies.sizes[lane] += 1
    tallies.in_sectors[sector * LANES + lane] += 1
    is_sector_full = tallies.in_sectors[sector * LANES + lane] >= caps.per_sector
    open_sectors = tallies.open_sectors[lane] & ~(is_sector_full << sector)
    tallies.open_sectors[lane] = open_sectors if tallies.sizes[lane] < caps.points else 0
    if rules.has_groups:
        group = rules.groups[sample]
        in_group = tallies.in_groups[group * LANES + lane] + 1
        tallies.in_groups[group * LANES + lane] = in_group
        tallies.group_counts[lane] += in_group == 1
        tallies.full_groups[group] |= (in_group >= caps.per_group) << lane


@inline
def list_taken(tallies: Tallies, candidates: Candidates) -> int:
    """Make candidates, in ascending order, of the samples taken, at 0 from the cells that did."""
    count = tallies.taken_count[0]
    for j in range(count):
        sample = tallies.taken[j]
        rank = 0
        for other in range(count):
            rank += tallies.taken[other] < sample
        candidates.samples[rank] = sample
        is_taken = ones_at(tallies.takers[sample])
        interleaved(candidates.distances)[rank] = if_at_most(is_taken, 0.0, inf, 0.0)
    return count


@inline
def lacks_groups(rules: SearchRules, tallies: Tallies) -> int:
    """A bit for each cell whose samples come from too few groups."""
    return bits_at_most(maximum(interleaved(tallies.group_counts)[0], 1.0), rules.min_groups - 1)


@inline
def clear_tallies(rules: SearchRules, sector_count: int, tallies: Tallies) -> None:
    """Ready for the next packet."""
    for j in range(tallies.taken_count[0]):
        sample = tallies.taken[j]
        tallies.takers[sample] = 0
        if rules.has_groups:
            interleaved(tallies.in_groups)[rules.groups[sample]] = 0.0
            tallies.full_groups[rules.groups[sample]] = 0
    for sector in range(sector_count):
        interleaved(tallies.in_sectors)[sector] = 0.0
    interleaved(tallies.sizes)[0] = 0.0
    interleaved(tallies.group_counts)[0] = 0.0
    tallies.taken_count[0] = 0
