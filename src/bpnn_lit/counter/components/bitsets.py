"""Sets of whole numbers below `CAPACITY`, each held in one vector. `&`, `|` and `^` combine two of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit
from bpnn_lit.graph.simplify.compiled import inlined, intrinsic
from bpnn_lit.lanes import BYTES, Vector, aligned_zeros, load, splat, store, truths_of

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


def _call(builder: Any, name: str, result: Any, vector: Any) -> Any:
    kind, name = ir.FunctionType(result, [vector.type]), f"llvm.{name}.v{vector.type.count}i64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


@intrinsic
def sizes(typing: Any, bitset: Any) -> Any:
    """Of each word. Their `total` is slow, so several sets' sizes are best shifted into one vector first."""
    return _SET(_SET), lambda context, builder, _, given: _call(builder, "ctpop", _EMPTY.type, given[0])


@intrinsic
def total(typing: Any, words: Any) -> Any:
    return types.uint64(words), lambda context, builder, _, given: _call(
        builder, "vector.reduce.add", _WORD, given[0]
    )


@intrinsic
def _where(typing: Any, truths: Any, words: Any) -> Any:
    """Each word whose truth value holds, and 0 for the others."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.select(given[0], given[1], ir.Constant(given[1].type, None))

    return words(truths, words), emit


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


@inlined
def has(sets: Table, row: int, member: int) -> bool:
    return bool(sets[np.uint64(row), np.uint64(member >> 6)] >> np.uint64(member & 63) & np.uint64(1))


@inlined
def if_only(holds: bool, bitset: Bitset) -> Bitset:
    """The set, or else the empty one, with no branch."""
    return bitset & splat(np.uint64(-np.int64(holds)), WORDS)


@inlined
def list_members(bitset: Bitset, room: NDArray[np.uint32]) -> int:
    """Returns how many."""
    filled, count = _filled_words(bitset), 0
    while filled:
        place = lowest_bit(filled)
        filled, word = filled & (filled - np.uint64(1)), _word(bitset, place)
        while word:
            room[np.uint64(count)] = 64 * place + lowest_bit(word)
            word, count = word & (word - np.uint64(1)), count + 1
    return count


@inlined
def sum_over(bitset: Bitset, values: NDArray[np.uint64]) -> np.uint64:
    """Of its members' values, modulo 2⁶⁴."""
    filled, sums = _filled_words(bitset), splat(np.uint64(0), 64)
    while filled:
        place = lowest_bit(filled)
        filled &= filled - np.uint64(1)
        sums += _where(truths_of(_word(bitset, place)), load(values, 64 * place, 64))
    return np.uint64(total(sums))
