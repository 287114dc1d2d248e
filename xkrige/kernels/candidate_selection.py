"""How each cell of a block picks its nearest samples from the block's candidates.

Counting is cheap in vectors, so nothing is sorted. A limit on the squared distance is narrowed,
from the neighbouring cell's, until it admits just enough samples. Candidates go a vector at a time.
"""

from xkrige.kernels.arguments import SearchRules
from xkrige.kernels.box_tree import wins_tie
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.instructions import LANE_BITS, LANES
from xkrige.kernels.lane_geometry import Point, squared_length, transform
from xkrige.kernels.pointers import Floats, Integers, interleaved
from xkrige.kernels.search_buffers import BITS_PER_WORD, Candidates
from xkrige.kernels.vectors import (
    HUGE,
    absolute,
    add_product,
    bits_at_most,
    count_bits,
    if_at_most,
    largest_lane,
    lowest_bit,
    maximum,
    minimum,
    ones_at,
    splat,
)

# A limit that admits no true distance, and a mark that even this limit admits.
_BELOW_ANY_DISTANCE = -0.5
_CHOSEN = -1.0
_TINY = 1e-300
_MAX_ATTEMPTS = 60
# The first attempts may interpolate between the bounds. From a later one on, counting gives way
# to choosing one by one, for a number of undecided candidates that grows with each attempt.
_INTERPOLATED_ATTEMPTS = 3
_PATIENT_ATTEMPTS = 4
_VECTOR_BITS = BITS_PER_WORD.bit_length() - 1 - LANE_BITS
_VECTORS_PER_WORD = 1 << _VECTOR_BITS


@inline
def measure_distances(
    candidates: Candidates, vector_count: int, metric: Floats, is_isotropic: bool, point: Point
) -> None:
    """Write the squared distances from a cell, rounded exactly as `walk` rounds them."""
    x = interleaved(candidates.x)
    y = interleaved(candidates.y)
    z = interleaved(candidates.z)
    for vector in range(vector_count):
        offset = (x[vector] - point[0], y[vector] - point[1], z[vector] - point[2])
        if not is_isotropic:
            offset = transform(metric, offset)
        interleaved(candidates.squared_distances)[vector] = squared_length(offset)


@inline
def add_time_lags(
    candidates: Candidates, vector_count: int, rules: SearchRules, time: float
) -> None:
    """Add the lags in time to the distances. One beyond either limit is put out of reach."""
    squares = interleaved(candidates.squared_distances)
    for vector in range(vector_count):
        lags = absolute(interleaved(candidates.times)[vector] - time)
        lengths = lags * rules.time_weight
        total = add_product(squares[vector], lengths, lengths)
        total = if_at_most(squares[vector], rules.squared_radius, total, HUGE)
        squares[vector] = if_at_most(lags, rules.time_radius, total, HUGE)


@inline
def farthest_taken_and_nearest_left(
    candidates: Candidates, vector_count: int
) -> tuple[float, float]:
    """This cell's squared distances to the last cell's samples, and to the other candidates."""
    farthest = splat(0.0)
    nearest = splat(HUGE)
    for vector in range(vector_count):
        squares = interleaved(candidates.squared_distances)[vector]
        word = candidates.is_taken[vector >> _VECTOR_BITS]
        is_taken = ones_at(word >> ((vector & (_VECTORS_PER_WORD - 1)) * LANES))
        farthest = maximum(farthest, if_at_most(is_taken, 0.0, 0.0, squares))
        nearest = minimum(nearest, if_at_most(is_taken, 0.0, squares, HUGE))
    return largest_lane(farthest), -largest_lane(0.0 - nearest)


@inline
def _count_within(squared_distances: Floats, vector_count: int, limit: float) -> int:
    count = 0
    for vector in range(vector_count):
        count += count_bits(bits_at_most(interleaved(squared_distances)[vector], limit))
    return count


@step
def find_limit(
    points: Floats,
    rules: SearchRules,
    candidates: Candidates,
    candidate_count: int,
    guess: float,
    high: float,
    workspace: Integers,
) -> float:
    """A squared distance up to `high` that admits just the cell's own samples.

    `points` are the tree's.
    """
    vector_count = (candidate_count + LANES - 1) >> LANE_BITS
    needed = rules.max_points
    low = _BELOW_ANY_DISTANCE
    low_count = 0
    high_count = candidate_count
    if high < HUGE:
        high_count = _count_within(candidates.squared_distances, vector_count, high)
    if high_count <= needed:
        return high
    limit = min(guess, high)
    step_per_sample = (guess + _TINY) / needed
    is_bracketed = False
    for attempt in range(_MAX_ATTEMPTS):
        count = _count_within(candidates.squared_distances, vector_count, limit)
        if count == needed:
            return limit
        if count < needed:
            low = limit
            low_count = count
        else:
            high = limit
            high_count = count
            is_bracketed = True
        undecided = high_count - low_count
        is_slow = is_bracketed and attempt >= _PATIENT_ATTEMPTS
        if undecided <= 2 or (is_slow and undecided <= 2 * attempt):
            break
        limit += (needed - count) * step_per_sample
        step_per_sample *= 2
        if is_bracketed and low_count > 0 and attempt < _INTERPOLATED_ATTEMPTS:
            limit = low + (high - low) * (needed + 0.5 - low_count) / (undecided + 1)
        elif not max(low, 0.0) < limit < high:
            limit = (max(low, 0.0) + high) / 2
    _choose_between(points, candidates, vector_count, low, high, needed - low_count, workspace)
    return low


@inline
def _choose_between(
    points: Floats,
    candidates: Candidates,
    vector_count: int,
    low: float,
    high: float,
    needed: int,
    undecided: Integers,
) -> None:
    """Mark the nearest of the few that counting has not separated, with ties settled."""
    squares = candidates.squared_distances
    count = 0
    for vector in range(vector_count):
        values = interleaved(squares)[vector]
        bits = bits_at_most(values, high) & ~bits_at_most(values, low)
        while bits:
            undecided[count] = vector * LANES + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    for first in range(needed):  # A selection sort, which stops early.
        best = first
        for j in range(first + 1, count):
            candidate = undecided[j]
            leader = undecided[best]
            if squares[candidate] < squares[leader] or (
                squares[candidate] == squares[leader]
                and wins_tie(points, candidates.samples[candidate], candidates.samples[leader])
            ):
                best = j
        squares[undecided[best]] = _CHOSEN
        undecided[best] = undecided[first]


@inline
def take_within(candidates: Candidates, vector_count: int, limit: float) -> bool:
    """Set the bits of the candidates within the limit, and tell whether any bit changed."""
    squares = interleaved(candidates.squared_distances)
    changed_bits = 0
    for word in range((vector_count + _VECTORS_PER_WORD - 1) >> _VECTOR_BITS):
        first = word * _VECTORS_PER_WORD
        bits = 0
        for vector in range(first, min(first + _VECTORS_PER_WORD, vector_count)):
            bits |= bits_at_most(squares[vector], limit) << ((vector - first) * LANES)
        changed_bits |= bits ^ candidates.is_taken[word]
        candidates.is_taken[word] = bits
    return changed_bits != 0


@inline
def list_taken(candidates: Candidates, vector_count: int, taken: Integers) -> int:
    """Write out the samples whose bits are set, and return their count."""
    count = 0
    for word in range((vector_count + _VECTORS_PER_WORD - 1) >> _VECTOR_BITS):
        bits = candidates.is_taken[word]
        while bits:
            taken[count] = candidates.samples[word * BITS_PER_WORD + lowest_bit(bits)]
            count += 1
            bits &= bits - 1
    return count
