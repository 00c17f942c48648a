"""Vectors as values inside kernels, for loops that the compiler would not keep in registers by itself.

They are LLVM's own vectors, so any processor runs them, with as many instructions as it needs. The
operators + - * ^ & | == < work lane by lane, on two vectors of one type or with such a scalar on the right.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import DTypeLike, NDArray

BYTES = 64  # A cache line, and the widest register.

_intrinsic: Any = extending.intrinsic
_overload: Any = extending.overload


def aligned_empty(entries: int, dtype: DTypeLike) -> NDArray[Any]:
    """With no vector across two cache lines."""
    return _aligned(np.empty(entries * np.dtype(dtype).itemsize + BYTES, np.uint8)).view(dtype)


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike) -> NDArray[Any]:
    room = np.zeros(rows * columns * np.dtype(dtype).itemsize + BYTES, np.uint8)
    return _aligned(room).view(dtype).reshape(rows, columns)


def _aligned(room: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return room[-room.ctypes.data % BYTES :][: len(room) - BYTES]


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@extending.register_model(Vector)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, models: Any, vector: Vector) -> None:
        super().__init__(
            models, vector, ir.VectorType(models.lookup(vector.element).get_value_type(), vector.lanes)
        )


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, place: Any, vector: Vector) -> Any:
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [place])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _splat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))


@_intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    """That many entries of a contiguous array, from its flat index `place`. `lanes` must be a constant."""
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, array, given[0], given[1], vector), align=1)

    return vector(array, types.intp, lanes), emit


@_intrinsic
def store(typing: Any, array: Any, place: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, array, given[0], given[1], vector), align=1)

    return (types.void(array, types.intp, vector), emit) if vector.element == array.dtype else None


@_intrinsic(prefer_literal=True)
def splat(typing: Any, scalar: Any, lanes: Any) -> Any:
    """The same value in every lane."""
    vector = Vector(scalar, lanes.literal_value)
    return vector(scalar, lanes), lambda context, builder, _, given: _splat(builder, given[0], vector.lanes)


@_intrinsic
def widen(typing: Any, vector: Any, number: Any) -> Any:
    """Truth values as whole numbers of that numpy type, or signed whole numbers as its floats."""
    wide = Vector(number.instance_type, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convert = builder.zext if vector.element == types.boolean else builder.sitofp
        return convert(given[0], context.get_value_type(wide))

    return wide(vector, number), emit


@_intrinsic
def truths_of(typing: Any, word: Any) -> Any:
    """The 64 bits of a word, as truth values."""
    truths = Vector(types.boolean, 64)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.bitcast(given[0], context.get_value_type(truths))

    return truths(types.uint64), emit


@_intrinsic
def bits_of(typing: Any, truths: Any) -> Any:
    """The reverse of `truths_of`."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.bitcast(given[0], ir.IntType(64))

    return (types.uint64(truths), emit) if truths == Vector(types.boolean, 64) else None


def _define(operations: list[Any], on_integers: str, on_floats: str, comparison: str = "") -> None:
    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            instruction = getattr(
                builder, on_floats if isinstance(left.element, types.Float) else on_integers
            )
            second = given[1] if right == left else _splat(builder, given[1], left.lanes)
            return instruction(*[comparison][: bool(comparison)], given[0], second)

        return (Vector(types.boolean, left.lanes) if comparison else left)(left, right), emit

    def implementation(left, right) -> Callable[..., Any] | None:  # type: ignore[no-untyped-def]  # numba compares them.
        if isinstance(left, Vector) and right in (left, left.element):
            return lambda left, right: apply(left, right)
        return None

    for operation in operations:
        _overload(operation, inline="always")(implementation)


_define([operator.add, operator.iadd], "add", "fadd")
_define([operator.sub], "sub", "fsub")
_define([operator.mul], "mul", "fmul")
_define([operator.xor], "xor", "")
_define([operator.and_], "and_", "")
_define([operator.or_], "or_", "")
_define([operator.lshift], "shl", "")
_define([operator.rshift], "lshr", "")
_define([operator.eq], "icmp_signed", "fcmp_ordered", "==")
_define([operator.lt], "icmp_signed", "fcmp_ordered", "<")
