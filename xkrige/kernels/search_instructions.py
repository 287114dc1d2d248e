"""Vector instructions on lists of samples or nodes, which are int32, eight at a time.

Those that pack write a whole vector, with the chosen items first. So a list needs spare room.
"""

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.addresses import Address, PointerKind, PointerType
from xkrige.kernels.instructions import (
    BIT,
    INT32,
    INT64,
    INTEGER,
    LANE_BITS,
    LANES,
    NOTHING,
    instruction,
    shuffle,
)
from xkrige.kernels.pointers import Integers

_LIST = PointerKind[Integers](PointerType(types.int32))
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
