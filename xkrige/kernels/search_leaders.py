"""The leaders of a sector: as many of its nearest samples as a cell may take from it.

Samples are met in blocks of eight, each in ascending order, and no two blocks overlap. Only the
leaders' distances are ranked. They are enough to tell, at the end, which samples those are.
"""

from math import inf

from xkrige.kernels.box_tree import BoxTree
from xkrige.kernels.candidate_selection import Tie, drop_losers
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Rows, ahead, interleaved, section
from xkrige.kernels.search_buffers import (
    Candidates,
    MetSamples,
    SectorLeaders,
)
from xkrige.kernels.search_instructions import if_equal, pack_items, pack_range
from xkrige.kernels.search_packets import (
    is_any_within,
)
from xkrige.kernels.vectors import (
    bits_at_most,
    count_bits,
    if_at_most,
    lowest_bit,
    maximum,
    minimum,
    not_literal,
    splat,
)


@inline
def clear_leaders(sector_count: int, limits: Lanes, leaders: SectorLeaders) -> None:
    """No sector has any leader yet, and none will count beyond the limits."""
    for row in range(sector_count * leaders.per_sector):
        interleaved(leaders.distances)[row] = inf
    for sector in range(sector_count):
        interleaved(leaders.runners_up)[sector] = inf
        interleaved(leaders.limits)[sector] = limits


@inline
def enter_block(block: int, wanted: int, met: MetSamples, leaders: SectorLeaders) -> None:
    """Let the samples of a block compete, in the sectors whose bits are set."""
    distances = section(interleaved(met.distances), block * LANES, LANES)
    numbers = section(interleaved(met.sectors), block * LANES, LANES)
    leaders.wanted[block] = wanted
    while wanted:
        _compete(lowest_bit(wanted), distances, numbers, leaders)
        wanted &= wanted - 1


@inline
def _compete(sector: int, distances: Rows, numbers: Rows, leaders: SectorLeaders) -> None:
    """Each rank in turn keeps the least of itself and four rivals, and passes the rest down."""
    ranks = section(interleaved(leaders.distances), sector * leaders.per_sector, leaders.per_sector)
    runner_up = interleaved(leaders.runners_up)[sector]
    least = splat(inf)
    for first in range(0, LANES, 4):
        a = if_equal(numbers[first], sector, distances[first], inf)
        b = if_equal(numbers[first + 1], sector, distances[first + 1], inf)
        c = if_equal(numbers[first + 2], sector, distances[first + 2], inf)
        d = if_equal(numbers[first + 3], sector, distances[first + 3], inf)
        for rank in range(leaders.per_sector):
            least, a = _in_order(ranks[rank], a)
            least, b = _in_order(least, b)
            least, c = _in_order(least, c)
            least, d = _in_order(least, d)
            ranks[rank] = least
        runner_up = minimum(runner_up, minimum(minimum(a, b), minimum(c, d)))
    interleaved(leaders.runners_up)[sector] = runner_up
    interleaved(leaders.limits)[sector] = minimum(least, interleaved(leaders.limits)[sector])


@inline
def _in_order(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    return minimum(first, second), maximum(first, second)


@inline
def settle_ties(
    tree: BoxTree,
    sector_count: int,
    block_count: int,
    met: MetSamples,
    leaders: SectorLeaders,
    candidates: Candidates,
) -> None:
    """Where a sector's runner-up is as near as its last leader, put the losers out of reach."""
    for sector in range(sector_count):
        limits = interleaved(leaders.limits)[sector]
        lanes = bits_at_most(interleaved(leaders.runners_up)[sector], limits)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            limit = leaders.limits[sector * LANES + lane]
            room = leaders.per_sector
            tied_count = not_literal(0)
            for j in range(block_count * LANES):
                is_in_sector = met.sectors[j * LANES + lane] == sector
                square = met.distances[j * LANES + lane]
                room -= is_in_sector & (square < limit)
                candidates.positions[tied_count] = j
                tied_count += is_in_sector & (square == limit)
            tied = Tie(candidates.positions, tied_count, room)
            drop_losers(tree.points, met.samples, ahead(met.distances, lane), tied)


@inline
def list_leaders(
    block_count: int, met: MetSamples, leaders: SectorLeaders, candidates: Candidates
) -> int:
    """Make candidates, in ascending order, of the samples that lead a sector of some cell.

    A sample is out of reach of the other cells. `met.order` says where each was met.
    """
    in_order = candidates.positions
    for j in range(block_count):
        rank = 0
        for other in range(block_count):
            rank += met.samples[other * LANES] < met.samples[j * LANES]
        in_order[rank] = j
        candidates.wanted[j] = _keep_leaders(j, met, leaders)
    count = 0
    for rank in range(block_count):
        j = in_order[rank]
        bits = candidates.wanted[j]
        moves = candidates.moves[bits]
        pack_items(ahead(candidates.samples, count), ahead(met.samples, j * LANES), moves)
        pack_range(ahead(met.order, count), j * LANES, moves)
        count += count_bits(bits)
    for j in range(count):
        interleaved(candidates.distances)[j] = interleaved(met.distances)[met.order[j]]
    return count


@inline
def _keep_leaders(position: int, met: MetSamples, leaders: SectorLeaders) -> int:
    """Put the rest of a block out of reach, and return a bit for each sample that stays."""
    distances = section(interleaved(met.distances), position * LANES, LANES)
    numbers = section(interleaved(met.sectors), position * LANES, LANES)
    limits = interleaved(leaders.by_sample)
    for child in range(LANES):
        limits[child] = -1.0
    wanted = leaders.wanted[position]
    while wanted:
        sector = lowest_bit(wanted)
        wanted &= wanted - 1
        sector_limits = interleaved(leaders.limits)[sector]
        for child in range(LANES):
            limits[child] = if_equal(numbers[child], sector, sector_limits, limits[child])
    bits = 0
    for child in range(LANES):
        squares = distances[child]
        bits |= is_any_within(squares, limits[child]) << child
        distances[child] = if_at_most(squares, limits[child], squares, inf)
    return bits


@inline
def count_by_sector(
    sector_count: int,
    candidate_count: int,
    limits: Lanes,
    met: MetSamples,
    leaders: SectorLeaders,
    candidates: Candidates,
) -> None:
    """How many samples each cell has taken from each sector."""
    for sector in range(sector_count):
        count = splat(0.0)
        for j in range(candidate_count):
            is_taken = if_at_most(interleaved(candidates.distances)[j], limits, 1.0, 0.0)
            count += if_equal(interleaved(met.sectors)[met.order[j]], sector, is_taken, 0.0)
        interleaved(leaders.by_sector)[sector] = count
