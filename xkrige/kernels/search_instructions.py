"""The vector instructions that only the search uses.

Lists of samples or nodes are int32. Those that pack one write a whole vector, with the chosen items
first, so the list needs spare room.
"""

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.addresses import Address, PointerKind, PointerType
from xkrige.kernels.instructions import (
    BIT,
    FLOAT_VECTOR,
    INT32,
    INT64,
    INTEGER,
    INTEGER_VECTOR,
    LANE_BITS,
    LANES,
    NOTHING,
    OPERAND,
    VECTOR,
    instruction,
    shuffle,
)
from xkrige.kernels.pointers import VECTOR_ALIGNMENT, Integers
from xkrige.kernels.vectors import MANTISSA_BITS

_LIST = PointerKind[Integers](PointerType(types.int32))
_WORDS = PointerKind[Integers](PointerType(types.int64))
_LIST_VECTOR = ir.VectorType(INT32, LANES)
_ALIGNMENT = 4


def packing_moves() -> np.ndarray:
    """For each byte that chooses some of eight items, the `moves` that bring those to the front.

    Items move by 1, then by 2, then by 4 places. Each stage has a byte, whose bits are the places
    that are moved into.
    """
    is_chosen = np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1
    shifts = np.cumsum(1 - is_chosen, axis=1) * is_chosen
    moves = np.zeros(1 << LANES, np.int64)
    for stage in range(LANE_BITS):
        arrivals = np.arange(LANES) - shifts % (2 << stage)
        moves |= ((shifts >> stage & 1) << arrivals).sum(axis=1) << (stage * LANES)
    return moves


def _first_eight(builder: ir.IRBuilder, items: Address) -> ir.Value:
    (first,) = items.numbers([INT64(0)], LANES)
    return builder.bitcast(first, _LIST_VECTOR.as_pointer())


def _load(builder: ir.IRBuilder, items: Address) -> ir.Value:
    return builder.load(_first_eight(builder, items), align=_ALIGNMENT)


def _store_packed(builder: ir.IRBuilder, target: Address, items: ir.Value, moves: ir.Value) -> None:
    for stage in range(LANE_BITS):
        byte = builder.trunc(builder.lshr(moves, INT64(stage * LANES)), ir.IntType(LANES))
        order = [(lane + (1 << stage)) % LANES for lane in range(LANES)]
        moved = shuffle(builder, items, items, order)
        items = builder.select(builder.bitcast(byte, ir.VectorType(BIT, LANES)), moved, items)
    builder.store(items, _first_eight(builder, target), align=_ALIGNMENT)


@instruction(_LIST, _LIST, INTEGER, returns=NOTHING)
def pack_items(builder: ir.IRBuilder, target: Address, source: Address, moves: ir.Value) -> None:
    """Write some of the first eight items of a list."""
    _store_packed(builder, target, _load(builder, source), moves)


@instruction(_LIST, INTEGER, INTEGER, returns=NOTHING)
def pack_range(builder: ir.IRBuilder, target: Address, first: ir.Value, moves: ir.Value) -> None:
    """Write some of the eight numbers from `first` on."""
    vector = ir.Constant(_LIST_VECTOR, None)
    vector = builder.insert_element(vector, builder.trunc(first, INT32), INT32(0))
    firsts = shuffle(builder, vector, vector, [0] * LANES)
    numbers = builder.add(firsts, ir.Constant(_LIST_VECTOR, list(range(LANES))))
    _store_packed(builder, target, numbers, moves)


@instruction(_LIST, _LIST, returns=INTEGER)
def differing_bits(builder: ir.IRBuilder, first: Address, second: Address) -> ir.Value:
    """One bit for each of the first eight items at which two lists differ."""
    differs = builder.icmp_signed("!=", _load(builder, first), _load(builder, second))
    return builder.zext(builder.bitcast(differs, ir.IntType(LANES)), INT64)


@instruction(OPERAND, OPERAND, OPERAND, OPERAND, returns=VECTOR)
def if_equal(
    builder: ir.IRBuilder, left: ir.Value, right: ir.Value, then: ir.Value, otherwise: ir.Value
) -> ir.Value:
    """``then if left == right else otherwise``, in each lane."""
    return builder.select(builder.fcmp_ordered("==", left, right), then, otherwise)


@instruction(_WORDS, OPERAND, OPERAND, OPERAND, returns=VECTOR)
def if_bit_set(
    builder: ir.IRBuilder, words: Address, position: ir.Value, then: ir.Value, otherwise: ir.Value
) -> ir.Value:
    """``then if words[lane] >> position & 1 else otherwise``, for whole positions below 64."""
    (first,) = words.numbers([INT64(0)], LANES)
    bits = builder.load(builder.bitcast(first, INTEGER_VECTOR.as_pointer()), align=VECTOR_ALIGNMENT)
    bits = builder.lshr(bits, _as_shifts(builder, position))
    return builder.select(builder.trunc(bits, ir.VectorType(BIT, LANES)), then, otherwise)


@instruction(VECTOR, returns=INTEGER)
def bits_at(builder: ir.IRBuilder, positions: ir.Value) -> ir.Value:
    """The word that has a bit set at each lane's position, which is whole and below 64."""
    bits = builder.shl(ir.Constant(INTEGER_VECTOR, [1] * LANES), _as_shifts(builder, positions))
    for span in (4, 2, 1):
        order = [lane ^ span for lane in range(LANES)]
        bits = builder.or_(bits, shuffle(builder, bits, bits, order))
    return builder.extract_element(bits, INT32(0))


def _as_shifts(builder: ir.IRBuilder, positions: ir.Value) -> ir.Value:
    """Not every CPU can convert a vector, but this sum has the position in its lowest bits."""
    total = builder.fadd(positions, ir.Constant(FLOAT_VECTOR, [2.0**MANTISSA_BITS] * LANES))
    mask = ir.Constant(INTEGER_VECTOR, [63] * LANES)
    return builder.and_(builder.bitcast(total, INTEGER_VECTOR), mask)
