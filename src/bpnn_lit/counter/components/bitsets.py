"""Sets of whole numbers below `CAPACITY`, each held in one vector. `&`, `|` and `^` combine two of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit
from bpnn_lit.graph.simplify.compiled import inlined, intrinsic
from bpnn_lit.lanes import BYTES, Vector, aligned_zeros, load, splat, store

Bitset = Any
Table = NDArray[np.uint64]  # [sets, WORDS]
WORDS = 2 * BYTES // 8  # Two of the widest registers. One is a fifth faster, but takes far fewer formulas.
CAPACITY = 64 * WORDS

_SET, _WORD = Vector(types.uint64, WORDS), ir.IntType(64)
_EMPTY = ir.Constant(ir.VectorType(_WORD, WORDS), None)


def table(sets: int) -> Table:
    return aligned_zeros(sets, WORDS, np.uint64)


@intrinsic
def _filled_words(typing: Any, bitset: Any) -> Any:
    """A bit for each word that is not zero."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.icmp_unsigned("!=", given[0], _EMPTY), ir.IntType(WORDS)), _WORD
        )

    return types.uint64(_SET), emit


@intrinsic
def _word(typing: Any, bitset: Any, place: Any) -> Any:
    return types.uint64(_SET, types.int64), lambda context, builder, _, given: builder.extract_element(*given)


@intrinsic
def _in_word(typing: Any, words: Any, places: Any) -> Any:
    """Only the word whose own place is given."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        is_kept = builder.icmp_unsigned("==", given[1], ir.Constant(_EMPTY.type, list(range(WORDS))))
        return builder.select(is_kept, given[0], _EMPTY)

    return _SET(_SET, _SET), emit


@intrinsic
def size(typing: Any, bitset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def call(name: str, result: Any, argument: Any) -> Any:
            kind, name = ir.FunctionType(result, [_EMPTY.type]), f"llvm.{name}.v{WORDS}i64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [argument])

        return call("vector.reduce.add", _WORD, call("ctpop", _EMPTY.type, given[0]))

    return types.int64(_SET), emit


@inlined
def empty() -> Bitset:
    return splat(np.uint64(0), WORDS)


@inlined
def only(member: int) -> Bitset:
    return _in_word(
        splat(np.uint64(1) << np.uint64(member & 63), WORDS), splat(np.uint64(member >> 6), WORDS)
    )


@inlined
def is_empty(bitset: Bitset) -> bool:
    return bool(_filled_words(bitset) == 0)


@inlined
def least(bitset: Bitset) -> int:
    """Of a set that is not empty."""
    place = lowest_bit(_filled_words(bitset))
    return int(64 * place + lowest_bit(_word(bitset, place)))


@inlined
def without(bitset: Bitset, others: Bitset) -> Bitset:
    return bitset ^ (bitset & others)


@inlined
def get(sets: Table, row: int) -> Bitset:
    return load(sets, row * WORDS, WORDS)


@inlined
def put(sets: Table, row: int, bitset: Bitset) -> None:
    store(sets, row * WORDS, bitset)


@inlined
def include(sets: Table, row: int, member: int) -> None:
    put(sets, row, get(sets, row) | only(member))
